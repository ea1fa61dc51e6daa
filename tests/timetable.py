"""One policy on given paths, straight from the timetable in the manual. It shares no code with jaxreset."""

import numpy as np

NAMES = ("in_force", "fees", "death_benefit", "maturity_benefit", "resets", "present_value")


def step_lengths(policy, months):
    return np.r_[1 - 12 * policy.duration % 1, np.ones(months - 1)] / 12


def lognormal(policy, drift, vol, months, paths):
    """The fund's growth before fees in each of the policy's own steps."""
    years = step_lengths(policy, months)
    shocks = np.random.default_rng(0).standard_normal((paths, months))
    return np.exp((drift - vol**2 / 2) * years + vol * np.sqrt(years) * shocks)


def project(policy, fund, rate, growth):
    """Each flow by path and year, for a holder with a rule, a flat lapse rate and a table that starts at age 0."""
    holder, (paths, months), issued = policy.holder, growth.shape, int(12 * policy.duration)
    fund, base, apart, in_force = (np.full(paths, float(x)) for x in (fund, policy.base, policy.maturity_base or 0, 1))
    maturity = np.full(paths, round(12 * policy.expiry + 12 * policy.duration % 1))
    left, time = np.full(paths, policy.resets_per_year), 0.0
    flows = {name: np.zeros((paths, -(-months // 12))) for name in NAMES}
    for month, years in enumerate(step_lengths(policy, months)):
        if month and (issued + month) % 12 == 0:
            left[:] = policy.resets_per_year
        resets = (left > 0) & (fund >= base * (1 + holder.reset_after)) & (holder.age + time < policy.last_reset_age)
        resets &= month < maturity
        base, left = np.where(resets, fund, base), left - resets
        maturity = np.where(
            resets & bool(policy.restart_term), month + round(12 * (policy.restart_term or 0)), maturity
        )

        deposit = (policy.yearly_deposit or 0) * years
        fund, base, apart = fund + deposit, base + deposit, apart + deposit
        kept = 1 - np.minimum((policy.yearly_withdrawal or 0) * years / np.maximum(fund, 1e-300), 1)
        fund, base, apart = fund * kept, base * kept, apart * kept
        fees = in_force * fund * policy.guarantee_fee * years
        fund = fund * (1 - (policy.guarantee_fee + policy.other_fees) * years) * growth[:, month]

        dying = 1 - (1 - holder.mortality.rates[int(holder.age + time + 1e-9)]) ** years
        excess = base / np.maximum(fund, 1e-300) - holder.lapse_threshold
        lapsing = (1 - (1 - holder.lapse) ** years) * np.clip(
            1 - holder.lapse_sensitivity * excess, holder.lapse_floor, 1
        )
        at_death = in_force * dying * np.maximum(policy.death_level * base - fund, 0)
        survivors, matures = in_force * (1 - dying) * (1 - lapsing), maturity == month + 1
        promised = policy.maturity_level * (apart if policy.maturity_base else base)
        at_maturity = survivors * matures * np.maximum(promised - fund, 0)
        cost = np.exp(-rate * (time + years)) * (at_death + at_maturity) - np.exp(-rate * time) * fees
        for name, amount in zip(NAMES[1:], (fees, at_death, at_maturity, in_force * resets, cost), strict=True):
            flows[name][:, month // 12] += amount
        flows["in_force"][:, month // 12] = in_force = survivors * ~matures
        time += years
    return flows
