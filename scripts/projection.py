"""A guarantee valued as actuaries do it: a monthly simulation in plain NumPy, with a rule for the holder.

It shares no code with jaxreset, so it is the peer in the benchmark and outside truth in the tests.
"""

import numpy as np

import jaxreset as jr


def _by_step(field: float | jr.Curve, power: int, ends: np.ndarray) -> np.ndarray:
    """What a rate, or a vol squared, adds up to between these times. A curve's last forward value goes on."""
    if not isinstance(field, jr.Curve):
        return field**power * np.diff(ends)
    times, totals = np.append(0, field.times), np.append(0, field.values**power * field.times)
    last = (totals[-1] - totals[-2]) / (times[-1] - times[-2])
    return np.diff(np.interp(ends, [*times, 1000], [*totals, totals[-1] + last * (1000 - times[-1])]))


def _death_rate(holder: jr.Holder, duration: float, time: float) -> float:
    """For a table that starts at age 0."""
    table, year = holder.mortality, int(duration + time + 1e-9)
    if table.select is not None and year < table.select.shape[1]:
        return table.select[int(holder.age - duration + 1e-9), year]
    return table.rates[min(int(holder.age + time + 1e-9), len(table.rates) - 1)]


def simulate(policy: jr.Guarantee, market: jr.Market, rise: float, paths: int = 10_000) -> tuple[float, float]:
    """One policy's net cost and its standard error, if the holder resets once the fund is `rise` above the base."""
    holder, random = policy.holder, np.random.default_rng(0)
    issued = int(12 * policy.duration + 1e-9)  # whole months ago
    elapsed, term = 12 * policy.duration - issued, round(12 * (policy.restart_term or 0))
    expiry, young_for = max(int(12 * policy.expiry + elapsed + 0.5), 1), policy.last_reset_age - holder.age - 1e-9
    months = max(expiry, int(12 * young_for) + 1 + term) if term and young_for > 0 else expiry
    times = np.maximum(np.arange(months + 1) - elapsed, 0) / 12
    interest, variance, steps = _by_step(market.rate, 1, times), _by_step(market.vol, 2, times), np.diff(times)
    drift = interest - variance / 2 + np.log(1 - (policy.guarantee_fee + policy.other_fees) * steps)

    fund, base = np.full(paths, float(market.spot)), np.full(paths, float(policy.base))
    maturity = np.full(paths, expiry)
    left = np.full(paths, int(policy.resets_per_year if policy.resets_left is None else policy.resets_left))
    cost, weight = np.zeros(paths), 1.0  # the weight is the chance of being in force, discounted
    for month, (time, step) in enumerate(zip(times, steps, strict=False)):
        is_live, is_anniversary = month < maturity, month > 0 and (issued + month) % 12 == 0
        if is_anniversary:
            left[:] = policy.resets_per_year
        if time < young_for:
            if policy.automatic_every:
                resets = (
                    is_live & (fund > base) & (is_anniversary and (issued + month) % (12 * policy.automatic_every) == 0)
                )
            else:
                resets = is_live & (left > 0) & (fund > base * (1 + rise))
            base[resets], left = fund[resets], left - resets
            if term:
                maturity[resets] = month + term
        paid = -weight * policy.guarantee_fee * step * fund
        fund *= np.exp(drift[month] + np.sqrt(variance[month]) * random.standard_normal(paths))
        weight *= np.exp(-interest[month])
        dying = 1 - (1 - min(holder.mortality_multiple * _death_rate(holder, policy.duration, time), 1)) ** step
        paid += weight * dying * np.maximum(policy.death_level * base - fund, 0)
        weight *= (1 - dying) * (1 - holder.lapse) ** step
        cost += paid * is_live
        due = maturity == month + 1
        cost[due] += weight * np.maximum(policy.maturity_level * base[due] - fund[due], 0)
    return cost.mean(), cost.std(ddof=1) / np.sqrt(paths)
