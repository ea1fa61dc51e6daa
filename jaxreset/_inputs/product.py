"""What sets one kind of product apart. The runtime treats all kinds alike."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from jaxreset._runtime.plan import Job
from jaxreset._types.market import Market
from jaxreset._types.rows import Rows, Sheet

Columns = dict[str, Any]  # by field. A constant is a scalar, and a series is (knots, rows or 1).
Rule = tuple[str, Any, str]  # a field, which of its elements keep the rule, and the remedy for the others


class Product(NamedTuple):
    terms: type  # the class in which users describe it
    # Its own fields with one value a row, which may be None, and its series, which have a last axis of their own.
    gather: Callable[[Any, Market], tuple[Columns, Columns]]
    rules: Callable[[Columns, Any], Iterator[Rule]]  # given NumPy or jax.numpy, as is the next
    rows: Callable[[Columns, Sheet | None, Any], Rows]
    # The terms and any further columns that stand for it when so many years are left.
    when_left: Callable[[Any, Any], tuple[Any, Columns]]
    valuation: type  # the class that `value` returns
    greeks: type  # and that `greeks` does
    greeks_job: Job
    unknowns: tuple[str, ...]  # that `implied` solves for
    is_asset: bool  # whether its price is above zero, as a net cost need not be
    without_rights: Columns | None = None  # the fields that give its "european" price, if its schemes do not
