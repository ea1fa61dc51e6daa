"""Rough values from which to fit a model, taken from the level and the slope of the quoted smile."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxreset._book import advice
from jaxreset._book.chains.quotes import Floats, UsableQuotes
from jaxreset._book.models.kinds import CURVE, FLAT, KINDS, Parts
from jaxreset._types.fields import stored
from jaxreset._types.status import PricingError

_DIFFUSING = 0.85  # the part of the vol that is left to the diffusion, beside jumps


class _Smile(NamedTuple):
    expiries: Floats
    vols: Floats  # nearest the money, at each expiry
    skew: float  # -1 if vols fall as the strike rises, and otherwise 1

    @classmethod
    def of(cls, quotes: UsableQuotes) -> "_Smile":
        moneyness = np.log(stored(quotes.vanillas.strike) / quotes.market.spot)
        expiries, which = np.unique(stored(quotes.vanillas.expiry), return_inverse=True)
        nearest = [np.where(which == number, abs(moneyness), np.inf).argmin() for number in range(len(expiries))]
        vols = quotes.vols[nearest]
        return cls(expiries, vols, -1 if (quotes.weights * moneyness) @ (quotes.vols - vols[which]) < 0 else 1)


_STARTS: dict[str, Callable[[_Smile], dict[str, Any]]] = {
    FLAT: lambda smile: {"vol": float(smile.vols.mean())},
    CURVE: lambda smile: {
        "times": smile.expiries,
        "values": np.sqrt(np.maximum.accumulate(smile.vols**2 * smile.expiries) / smile.expiries),
    },
    "heston": lambda smile: {
        "v0": smile.vols[0] ** 2,
        "kappa": 1.5,
        "theta": smile.vols[-1] ** 2,
        "sigma": 2.5 * smile.vols.mean(),
        "rho": 0.5 * smile.skew,
    },
    # Vols that rise with the expiry are those of a market that is calm today.
    "regimes": lambda smile: {
        "vols": smile.vols.mean() * np.array([0.7, 1.4]),
        "switching": [[0, 1], [1, 0]],
        "start": [1, 0] if smile.vols[0] <= smile.vols[-1] else [0, 1],
    },
    "merton": lambda smile: {"intensity": 0.5, "mean": 0.1 * smile.skew, "deviation": 0.1},
    "kou": lambda smile: {"intensity": 1, "up_chance": 0.5 + 0.2 * smile.skew, "up_mean": 0.07, "down_mean": 0.07},
}


def rough(kinds: Sequence[str], quotes: UsableQuotes) -> Parts:
    """Jumps that are asked for alone get a flat vol beside them."""
    for kind in set(kinds) - _STARTS.keys():
        raise PricingError(f"{kind} has no usual start: name a model from {advice.option(models='FILE')}")
    smile, fields = _Smile.of(quotes), {KINDS[kind].field for kind in kinds}
    smile = smile._replace(vols=smile.vols * _DIFFUSING) if "jumps" in fields else smile
    return {kind: KINDS[kind].build(**_STARTS[kind](smile)) for kind in [FLAT] * ("vol" not in fields) + [*kinds]}
