"""Quotes as users give them, as the prices that a fit aims at."""

from typing import NamedTuple

import numpy as np

from jaxreset._inputs import limits
from jaxreset._inputs.batch import Batch
from jaxreset._inverse.black import Black, Floats, Mask
from jaxreset._types.status import PricingError


class Quotes(NamedTuple):
    """For the rows, flattened."""

    prices: Floats
    vols: Floats  # NaN where there is none
    weights: Floats
    is_given: Mask  # whether it is a number, and has a weight
    missing: int

    @classmethod
    def of(cls, batch: Batch) -> "Quotes":
        """Read as prices, and with no vols yet."""
        quotes, weights = (
            np.broadcast_to(batch.fields[x], batch.shape).astype(float).ravel() for x in ("quote", "weight")
        )
        if not (np.isfinite(weights) & (weights >= 0) | np.isnan(quotes)).all():
            raise PricingError("weights must be finite and 0 or more: a weight of 0 leaves its quote out")
        if not (is_given := np.isfinite(quotes) & (weights > 0)).any():
            raise PricingError("there is no quote to fit: every price is NaN or has a weight of 0")
        return cls(quotes, np.full_like(quotes, np.nan), weights, is_given, int((~np.isfinite(quotes)).sum()))

    def with_vols(self, black: Black, quoted: str) -> "Quotes":
        """From the numbers as they were given, which are those that `quoted` names."""
        limit = limits.LIMITS["vol"]
        if quoted == "vol" and (usual := np.median(self.prices[self.is_given])) > limit.high:
            raise PricingError(f"the quoted vols are about {usual:.3g}: {limit.remedy}")
        vols = self.prices if quoted == "vol" else black.vol(self.prices)
        vols = np.where((vols > 0) & limit.admits(vols) & (black.unit > 0), vols, np.nan)
        return self._replace(prices=black.price(vols) if quoted == "vol" else self.prices, vols=vols)

    @property
    def lack_vols(self) -> Mask:
        return self.is_given & np.isnan(self.vols)
