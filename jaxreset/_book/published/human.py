"""Whether yearly rates of death could be those of people."""

import numpy as np
from numpy.typing import NDArray

# Bounds on the rate at these ages. They leave room round the lightest tables of annuitants, and the heaviest of
# disabled lives and of the nineteenth century.
_AGES = (5, 40, 50, 65, 80, 90, 100)
_LOWEST = (1e-6, 5e-5, 2e-4, 8e-4, 5e-3, 0.02, 0.05)
_HIGHEST = (0.05, 0.08, 0.1, 0.15, 0.35, 0.7, 1)
_MOST_OUTSIDE = 0.2  # as a part of the ages, since crude rates are noisy
_SPIKE = 5  # times both neighbours, or under both: a slipped digit gives 10


def doubt(ages: NDArray[np.float64], rates: NDArray[np.float64]) -> str | None:
    """What no human life table has, and these rates do."""
    judged = (ages >= _AGES[0]) & (ages <= _AGES[-1]) & (ages < ages[-1])  # the last rate may just close the table
    ages, rates = ages[judged], rates[judged]
    low, high = (np.exp(np.interp(ages, _AGES, np.log(bounds))) for bounds in (_LOWEST, _HIGHEST))
    for outside, word in ((rates > high, "high"), ((rates < low) & (ages >= 40), "low")):
        if outside.sum() > _MOST_OUTSIDE * len(ages):
            middle = np.flatnonzero(outside)[outside.sum() // 2]
            return f"{rates[middle]:.3g} at age {ages[middle]:g} is too {word}"
    ages, rates = ages[ages >= 45], rates[ages >= 45]
    if len(ages) >= 20 and rates[-5:].mean() <= rates[:5].mean():
        return f"they do not rise from age {ages[0]:g} to {ages[-1]:g}"
    before, own, after = rates[:-2], rates[1:-1], rates[2:]
    for place in np.flatnonzero(
        (own > _SPIKE * np.maximum(before, after)) | (_SPIKE * own < np.minimum(before, after))
    ):
        return f"{own[place]:.3g} at age {ages[place + 1]:g} is far from the rates on either side"
    return None
