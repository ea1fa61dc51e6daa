"""Checks on the options that users give to a method."""

import numbers

from jaxreset._types.status import PricingError


def require_count(name: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise PricingError(f"{name} is {value!r}: give a whole number from {least} to {most:,}")
