"""The wait for a first answer goes with the size of the programs, so each main one has a budget of equations.

To raise a budget, first see what it costs with `scripts/benchmark.py first-answer`.
"""

import books
import jax
import numpy as np
import pytest

from jaxreset._evaluation import concrete_rows
from jaxreset._inputs.batch import Batch
from jaxreset._methods.automatic import Automatic
from jaxreset._methods.interface import Request
from jaxreset._numerics.target import Target, target
from jaxreset._runtime import eager, traced
from jaxreset._runtime.plan import Job, Plan, scalars
from jaxreset._sensitivities.options import OptionGreeks
from jaxreset._types.rows import CURVES


def equations(jaxpr):
    """With those of each call, loop and branch, wherever it stands."""
    inner = (x for equation in jaxpr.eqns for x in jax.tree.leaves(equation.params) if hasattr(x, "eqns"))
    return len(jaxpr.eqns) + sum(map(equations, inner))


@pytest.mark.parametrize(
    ("book", "job", "schemes", "budget"),
    [
        (books.plain, Job(), 1, 1800),
        (books.terms, Job(), 1, 6800),
        (books.curves, Job(), 1, 10_000),
        (books.plain, OptionGreeks(), 1, 15_500),
        (books.curves, OptionGreeks(), 1, 19_000),
        (books.jumps, Job(), 1, 5000),
        (books.heston, Job(), 1, 5800),
        (books.plain, Job(), None, 13_500),
        (books.terms, Job(), None, 25_000),
        (books.curves, Job(), None, 13_500),
    ],
    ids=[
        *("table", "one right", "march", "table's Greeks", "march's Greeks", "jumps", "Heston"),
        *("all plain", "all terms", "all curves"),
    ],
)
def test_a_program_stays_within_its_budget(x64, book, job, schemes, budget):
    """Of the first scheme that the book reaches, or of all of them, as `jit` must compile."""
    rows = eager.take(concrete_rows(Batch(*book(1)), 0, 1)[0], np.arange(1))
    request, output = (Request(), "price") if job == Job() else (Request(moved=frozenset(CURVES)), "vega")
    plan = Plan(Automatic()._schemes(request), scalars(output), job).reachable(rows)
    plan = plan._replace(schemes=tuple(one for one in plan.schemes if not one.cost(rows).is_shortcut)[:schemes])
    with target(Target.CALLERS_CPU):
        size = equations(jax.make_jaxpr(lambda rows: traced.run(plan, rows, jax.numpy.ones(1, bool)))(rows))
    assert size <= budget
    assert size > 0.6 * budget, "a budget that is so wide should be lowered"
