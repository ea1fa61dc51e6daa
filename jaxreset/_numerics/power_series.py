"""Truncated power series, as NumPy arrays with the constant term first."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Series = NDArray[Any]


def monomial(like: Series, power: int) -> Series:
    return np.asarray(np.arange(len(like)) == power, like.dtype)


def times(first: Series, second: Series) -> Series:
    return np.convolve(first, second)[: len(first)]


def exp(series: Series) -> Series:
    result, slope = np.zeros_like(series), series * np.arange(len(series))
    result[0] = np.exp(series[0])
    for power in range(1, len(series)):
        result[power] = slope[1 : power + 1] @ result[:power][::-1] / power
    return result


def chain(start: complex, derivative: Series, inner: Series) -> Series:
    """f(inner), given f at the constant term of `inner`, and the series of f'(inner)."""
    powers = np.arange(len(inner))
    return np.concatenate([[start], times(derivative, inner * powers)[1:] / powers[1:]])
