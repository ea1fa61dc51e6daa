"""A guarantee valued as actuaries do it: a monthly simulation in plain NumPy, with a rule for the holder.

It shares no code with jaxreset, so it is the peer in the benchmark and outside truth in the tests.
"""

import numpy as np

import jaxreset as jr


def _monthly(field: float | jr.Curve, power: int, months: int) -> np.ndarray:
    """What a rate, or a vol squared, adds up to in each month. A curve's last forward value goes on."""
    if not isinstance(field, jr.Curve):
        return np.full(months, field**power / 12)
    times, totals = np.append(0, field.times), np.append(0, field.values**power * field.times)
    last = (totals[-1] - totals[-2]) / (times[-1] - times[-2])
    return np.diff(
        np.interp(np.arange(months + 1) / 12, [*times, 1000], [*totals, totals[-1] + last * (1000 - times[-1])])
    )


def simulate(policy: jr.Guarantee, market: jr.Market, rise: float, paths: int = 10_000) -> tuple[float, float]:
    """One policy's net cost and its standard error, if the holder resets once the fund is `rise` above the base."""
    holder, random = policy.holder, np.random.default_rng(0)
    times = holder.age, policy.duration, policy.expiry, policy.last_reset_age, policy.restart_term or 0
    age, duration, expiry, last_age, term = (int(12 * time + 0.5) for time in times)
    months = max(expiry, last_age - age - 1 + term) if term and age < last_age else expiry
    interest, variance = _monthly(market.rate, 1, months), _monthly(market.vol, 2, months)
    drift = interest - variance / 2 + np.log(1 - (policy.guarantee_fee + policy.other_fees) / 12)
    deaths = 1 - (1 - np.minimum(holder.mortality_multiple * holder.mortality.rates, 1)) ** (1 / 12)

    fund, base, maturity = (
        np.full(paths, float(market.spot)),
        np.full(paths, float(policy.base)),
        np.full(paths, expiry),
    )
    left = np.full(paths, int(policy.resets_per_year if policy.resets_left is None else policy.resets_left))
    cost, weight = np.zeros(paths), 1.0  # the weight is the chance of being in force, discounted
    for month in range(months):
        is_live, dying = month < maturity, deaths[min((age + month) // 12, len(deaths) - 1)]
        if month and (duration + month) % 12 == 0:
            left[:] = policy.resets_per_year
        if age + month < last_age:
            resets = is_live & (left > 0) & (fund > base * (1 + rise))
            base[resets], left = fund[resets], left - resets
            if term:
                maturity[resets] = month + term
        paid = -weight * policy.guarantee_fee / 12 * fund
        fund *= np.exp(drift[month] + np.sqrt(variance[month]) * random.standard_normal(paths))
        weight *= np.exp(-interest[month])
        paid += weight * dying * np.maximum(policy.death_level * base - fund, 0)
        weight *= (1 - dying) * (1 - holder.lapse) ** (1 / 12)
        cost += paid * is_live
        due = maturity == month + 1
        cost[due] += weight * np.maximum(policy.maturity_level * base[due] - fund[due], 0)
    return cost.mean(), cost.std(ddof=1) / np.sqrt(paths)
