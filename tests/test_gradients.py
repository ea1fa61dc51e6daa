"""Gradients in one field at a time, and the Greeks that are hardest to get, against differences of accurate prices."""

from dataclasses import replace

import differences
import jax
import numpy as np
import pytest
from truth import assert_within, changed

import jaxreset as jr
from jaxreset._evaluation import run
from jaxreset._inputs.batch import Batch
from jaxreset._methods.finite_difference.method import Extrapolated
from jaxreset._runtime import primitive
from jaxreset._runtime.plan import Plan, scalars, takes
from jaxreset._sensitivities.options import OptionGreeks

KNOTS = np.array([0.4, 1.1, 3])
DATES = [0.3, 0.7, 1.2]


def flat():
    """With one right and several, plain and not."""
    terms = {"rights": [1, 1, 2, 2], "strike_multiple": [1, 0.95, 1, 1.05], "extension": 0.3 * np.array([0, 1, 0, 1])}
    return changed(
        kind=["reset_put", "reset_call"] * 2, expiry=np.full(4, 1.5), spot=np.array([97, 104, 99, 101.0]), **terms
    )


def sheets():
    """On curves: alone, with dates, with a lock-out and a fee, with dividends, and with two rights and all of those."""
    curves = {"rate": [0.02, 0.035, 0.04], "dividend_yield": [0.01, 0.015, 0.012], "vol": [0.3, 0.26, 0.24]}
    return changed(
        kind=["reset_put", "reset_call", "shout_call", "reset_put", "reset_put"],
        expiry=np.full(5, 1.5),
        spot=np.array([97, 104, 99, 101.0, 95]),
        rights=[1, 1, 1, 1, 2],
        strike_multiple=[1, 1.02, 1, 1.05, 1.05],
        extension=[0, 0.1, 0, 0.3, 0.25],
        reset_times=[None, DATES, None, None, DATES],
        first_reset=[0.1, 0.1, 0.5, 0.1, 0.5],
        reset_fee=[0.001, 0.001, 0.01, 0.001, 0.004],
        dividends=jr.Dividends([0.6, 1.3], proportional=np.outer([1e-3, 1e-3, 1e-3, 0.02, 0.01], [1, 1])),
        **{name: jr.Curve(KNOTS, values) for name, values in curves.items()},
    )


def cash():
    dividends = jr.Dividends([0.6, 1.3], cash=np.full((2, 2), 1.5))
    return changed(expiry=np.full(2, 1.5), strike_multiple=0.98, reset_times=[None, DATES], dividends=dividends)


_COMMON = ["spot", "strike", "expiry", "rate", "dividend_yield", "vol", "strike_multiple"]
FIELDS = {
    flat: [*_COMMON, "extension"],
    sheets: [*_COMMON, "extension", "first_reset", "reset_fee", "reset_times", "proportional"],
    cash: [*_COMMON, "cash"],
}
CASES = [(book, field) for book, fields in FIELDS.items() for field in fields]


def gradient(inputs, *fields):
    """In a step of each of these fields, for each row."""

    def priced(steps):
        moved = inputs
        for field, step in zip(fields, steps, strict=True):
            moved = differences.moved(moved, field, step)
        return jr.price(*moved).sum()

    return jax.grad(priced)([np.zeros_like(inputs[0].expiry)] * len(fields))


def assert_matches_differences(inputs, field, found):
    """To 1e-4 of a scale of 100, over a natural move."""
    contract = inputs[0]
    move = differences.natural_moves(*inputs)[field] * np.ones_like(contract.expiry)
    # A shout call has no multiple to move, and an extension of zero cannot fall.
    is_held = {"strike_multiple": contract.kind == "shout_call", "extension": contract.extension == 0}.get(field, False)

    def prices(steps):
        return [differences.accurate(*differences.moved(inputs, field, np.where(is_held, 0, x))) for x in steps]

    (expected, _), (doubt, _) = differences.of(
        prices, move * (5e-4 if field in ("reset_fee", "proportional") else 3e-3)
    )
    assert_within(doubt * move, 0, 3e-3)
    assert_within(np.where(is_held, 0, found) * move, expected * move, 1e-2)


@pytest.mark.slow
@pytest.mark.exhaustive
@pytest.mark.parametrize(("book", "field"), CASES, ids=lambda x: getattr(x, "__name__", x))
def test_the_gradient_in_each_field_alone_matches_differences(x64, book, field):
    assert_matches_differences(book(), field, *gradient(book(), field))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("book", "fields"),
    [(sheets, FIELDS[sheets]), pytest.param(cash, ["cash"], marks=pytest.mark.exhaustive)],
    ids=["sheets", "cash"],
)
def test_the_gradient_in_a_term_sheets_fields_at_once_matches_differences(x64, book, fields):
    """At an extension of zero its slope needs the grid, which would then answer for every field."""
    fields = [field for field in fields if field != "extension"]
    for field, found in zip(fields, gradient(book(), *fields), strict=True):
        assert_matches_differences(book(), field, found)


@pytest.mark.parametrize(("book", "field"), CASES, ids=lambda x: getattr(x, "__name__", x))
def test_each_field_alone_is_offered_to_the_integral_method_wherever_its_price_is(x64, monkeypatch, book, field):
    """Which fields move decides the schemes, and that can be seen without compiling them."""
    plans, run_plan = [], primitive.run
    monkeypatch.setattr(
        primitive, "run", lambda plan, *rest: plans.append(plan) or run_plan(plan._replace(schemes=()), *rest)
    )
    contract, _ = inputs = book()
    gradient(inputs, field)
    rows, is_taken = Batch(*inputs).rows(0, len(contract.expiry))[0], np.zeros(len(contract.expiry), bool)
    for scheme in plans[0].schemes:
        is_taken |= takes(scheme, rows) & (book is cash or not isinstance(scheme, Extrapolated))
    assert is_taken[(contract.extension > 0) | (field != "extension")].all()


@pytest.mark.slow
def test_the_gradient_of_a_guarantee_matches_differences_even_where_a_term_is_switched_off(x64):
    def priced(point, maturity_base=np.nan):
        duration, sensitivity, attention, rise = point
        holder = jr.Holder(age=60, lapse=0.2, lapse_sensitivity=sensitivity, attention=attention, reset_after=rise)
        terms = {"resets_per_year": np.array([0, 1, 1]), "maturity_base": maturity_base}
        policy = jr.Guarantee(base=100, expiry=1.5, duration=duration, holder=holder, **terms)
        return jr.price(policy, jr.Market(spot=98, rate=0.03, vol=0.2))

    point = np.array([[0.96] * 3, [0] * 3, [1, 0, 1], [0, 0.1, 0]])
    moves = np.diag([2e-4, 0.02, 1.5e-3, 3e-4])[:, :, None] * np.where(point == 1, -1, 1)
    once, twice = (np.array([priced(point + n * move) - priced(point) for move in moves]) for n in (1, 2))
    slopes = jax.grad(lambda *given: priced(*given).sum())
    np.testing.assert_allclose(slopes(point), (4 * once - twice) / (2 * moves.sum(axis=0)), atol=0.003)
    assert np.isnan(slopes(point, 90)[:, 2]).tolist() == [False, True, False, False], "two bases have no such slope"


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, jr.Integral()])
def test_the_gradient_in_the_multiple_alone_is_right_with_two_rights(x64, method):
    def priced(multiple):
        return jr.price(*changed(rights=2, strike_multiple=multiple, rate=0.05, dividend_yield=0), method)

    assert jax.grad(priced)(1.05) == pytest.approx(64.24, abs=0.005)


@pytest.mark.slow
def test_greeks_are_right_where_the_march_of_a_price_gives_up():
    times = np.array([1, 2.5, 2.6, 3])
    vol = jr.Curve(times, np.sqrt(np.cumsum(np.array([0.25, 0.01] * 2) ** 2 * np.diff(times, prepend=0)) / times))
    inputs = changed(expiry=3, rights=3, strike_multiple=1.05, spot=96, rate=0.09, dividend_yield=0, vol=vol)
    assert jr.greeks(*inputs).rho == pytest.approx(-63.009, abs=0.003)


@pytest.mark.slow
def test_a_grid_that_holds_a_price_but_not_its_greeks_refuses_them():
    """A reset date half a day away leaves a kink that is narrower than a cell. Any price meets this tolerance."""
    batch = Batch(*changed(expiry=1, reset_times=[0.0015, 0.5], spot=[80, 111], vol=0.3))
    grid = Extrapolated(points=300, steps=60, tolerance=1).for_slopes(last=True)
    found = run(batch, Plan((grid,), scalars("gamma"), OptionGreeks()))
    assert found["status"].tolist() == [jr.Status.OK, jr.Status.NOT_CONVERGED]


@pytest.mark.slow
def test_a_gradient_keeps_its_other_fields_where_the_rate_meets_the_yield(x64):
    contract, market = changed(spot=80, expiry=1, strike_multiple=1.4, rate=0.03 - 1e-10)
    found = jax.grad(jr.price, argnums=1)(contract, market)
    above, below = (jr.price(contract, replace(market, spot=spot)) for spot in (80.01, 79.99))
    assert np.isnan([found.rate, found.dividend_yield]).all()
    assert found.spot == pytest.approx((above - below) / 0.02, abs=1e-4)
