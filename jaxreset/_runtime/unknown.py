"""Stand-ins for traced values, so that a condition written with operators shows whether it could ever hold."""

from typing import Any

import jax
import numpy as np


class Truth:
    """An array in Kleene's logic: 0 is false, 1 is true, and a half may be either."""

    __array_ufunc__ = None  # so that NumPy leaves the operators to us

    def __init__(self, degree: Any) -> None:
        self.degree = np.asarray(degree, np.float32)

    def __and__(self, other: Any) -> "Truth":
        return Truth(np.minimum(self.degree, getattr(other, "degree", other)))

    def __or__(self, other: Any) -> "Truth":
        return Truth(np.maximum(self.degree, getattr(other, "degree", other)))

    def __invert__(self) -> "Truth":
        return Truth(1 - self.degree)

    def __eq__(self, other: Any) -> Any:
        return (self & other) | (~self & ~Truth(getattr(other, "degree", other)))

    def __bool__(self) -> bool:
        raise TypeError("a condition on traced values may hold or not: combine it with &, | and ~")

    def any(self, axis: int | None = None) -> Any:
        """With no axis: whether it may hold anywhere."""
        return bool(self.degree.any()) if axis is None else Truth(self.degree.max(axis))

    def all(self, axis: int) -> "Truth":
        return Truth(self.degree.min(axis))

    __rand__, __ror__ = __and__, __or__


class Unknown:
    """Any array of numbers."""

    __array_ufunc__ = None

    def _unknown(self, *other: Any) -> "Unknown":
        return self

    def _compared(self, other: Any) -> Any:
        return Truth([0.5])

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _unknown
    __pow__ = __abs__ = __neg__ = __getitem__ = _unknown
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _compared


def known(tree: Any) -> Any:
    """With a stand-in for each traced array."""
    return jax.tree.map(lambda x: Unknown() if isinstance(x, jax.core.Tracer | Unknown) else np.asarray(x), tree)
