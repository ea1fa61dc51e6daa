"""Guarantees from the whole of the stated limits, against a finer grid and against the simulation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import policies

import jaxreset as jr
from jaxreset._methods.guarantee.grid import Shape
from jaxreset._methods.guarantee.schemes import Induction, Unreset
from jaxreset._methods.interface import Request, Scheme
from stresses import verdicts

_TOLERANCE = 1e-5
_PARTS = ("price", "maturity_benefit", "death_benefit", "fees")
_PATHS = 8192
_STANDARD_ERRORS = 5
_MOST_GROWTH = 3  # in the logarithm of the fund's second moment, past which a standard error cannot be trusted


@dataclass(frozen=True)
class Referee(jr.Monthly):
    """One grid between the two of "high", whose last takes minutes for a term that restarts."""

    def _schemes(self, request: Request) -> tuple[Scheme, ...]:
        shape = Shape(half=768, tail=1e-7, tolerance=_TOLERANCE / 5)
        return Unreset(), *(Induction("lognormal", shape, restarts, True) for restarts in (False, True))


def has_light_tails(policy: jr.Guarantee, market: jr.Market) -> np.ndarray:
    horizon = np.fmax(policy.expiry, policy.last_reset_age - policy.holder.age + policy.restart_term)
    return market.vol.values.max(axis=-1) ** 2 * horizon < _MOST_GROWTH


def guarantees(rows: int, seed: int) -> Iterator[bool]:
    policy, market = inputs = policies.extreme(rows, seed)
    found, fine = jr.value(*inputs), jr.value(*inputs, Referee())
    sizes = [market.spot, policy.maturity_base, *(abs(getattr(fine, name)) for name in _PARTS)]
    scale, known = np.fmax.reduce(sizes, initial=policy.base), fine.status == jr.Status.OK
    miss, *parts = (abs(getattr(found, name) - getattr(fine, name)) / scale for name in _PARTS)
    yield verdicts.agree("guarantees, by a finer grid", found.status, miss, _TOLERANCE, known, least=0.6)
    yield verdicts.agree("their parts", found.status, np.max(parts, axis=0), 10 * _TOLERANCE, known, least=0.6)
    yield verdicts.covered("guarantees", found.status, miss, (found.error + fine.error) / scale, known, least=0.99)

    simulated = jr.value(*inputs, jr.MonteCarlo(_PATHS, seed))
    # A payment that no path met has no standard error.
    allowed = _STANDARD_ERRORS * (simulated.error / scale + 1 / _PATHS)
    known = (simulated.status == jr.Status.OK) & has_light_tails(*inputs)
    miss = abs(found.price - simulated.price) / scale
    yield verdicts.agree("guarantees, by simulation", found.status, miss, allowed, known, least=0.5)
    yield verdicts.stand_alone("guarantees that share solves", policies.related(rows, seed))
