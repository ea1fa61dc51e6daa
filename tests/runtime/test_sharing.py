"""Rows that are equal in all but spot and strike share a solve, and get the prices that they would alone."""

from dataclasses import replace

import books
import numpy as np
import pytest
from truth import VOLGA_ROUNDING

import jaxreset as jr
from jaxreset._evaluation import concrete_rows
from jaxreset._inputs.batch import Batch
from jaxreset._runtime import sharing


def repeated(book, size=3000):
    """Groups of very different sizes, shuffled."""
    contract, market = book
    random = np.random.default_rng(0)
    which = (len(market.spot) * random.random(size) ** 3).astype(int)

    def picked(value):
        if isinstance(value, jr.Curve | jr.Dividends):
            return replace(value, **{name: picked(part) for name, part in vars(value).items()})
        return value[which] if np.ndim(value) and len(value) == len(market.spot) else value

    contract, market = (replace(part, **{name: picked(x) for name, x in vars(part).items()}) for part in book)
    return replace(contract, strike=random.uniform(60, 140, size)), replace(market, spot=random.uniform(50, 150, size))


def rows_of(book):
    batch = Batch(*book)
    return concrete_rows(batch, 0, batch.size)[0], np.arange(batch.size)


def test_representatives_are_found_by_value_even_if_every_digest_collides(monkeypatch):
    rows, index = rows_of(repeated(books.terms(40)))
    assert len(set(representatives := sharing.representatives(rows, index))) == 40
    assert (rows.vol[representatives] == rows.vol).all()
    monkeypatch.setattr(sharing, "_MIXER", np.uint64(0))
    assert (rows.vol[sharing.representatives(rows, index)] == rows.vol).all()


@pytest.mark.parametrize(
    ("verb", "book"),
    [
        (jr.value, books.terms),
        pytest.param(jr.value, books.sheets, marks=pytest.mark.slow),
        pytest.param(jr.greeks, books.curves, marks=pytest.mark.exhaustive),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxreset.InputWarning")
def test_sharing_changes_no_result(monkeypatch, verb, book):
    inputs, calls, bundled = repeated(book(70)), [], sharing.bundled
    monkeypatch.setattr(sharing, "bundled", lambda *given: calls.append(1) or bundled(*given))
    shared = verb(*inputs)
    assert calls
    monkeypatch.setattr(sharing, "representatives", lambda rows, index: index)
    for name, alone in vars(verb(*inputs)).items():
        if alone is not None:
            rounding = VOLGA_ROUNDING if name == "volga" else 1e-8
            np.testing.assert_allclose(getattr(shared, name), alone, rtol=1e-9, atol=rounding, err_msg=name)
