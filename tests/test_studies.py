"""Surfaces and plots."""

import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from truth import MARKET, PUT, assert_within, changed, price

import jaxreset as jr


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_surface_is_labelled_by_its_axes():
    surface = jr.surface(PUT, MARKET, kind=["reset_put", "shout_call"], vol=[0.2, 0.3], spot=[90, 100, 110])
    assert surface.price.dims == ("kind", "vol", "spot")
    assert_within(
        surface.price.sel(kind="shout_call", vol=0.3), price(kind="shout_call", vol=0.3, spot=surface.spot), 1e-9
    )
    with pytest.raises(jr.PricingError, match="sigma is not a field"):
        jr.surface(PUT, MARKET, sigma=[0.2])


def test_the_boundary_breaks_where_it_is_infinite(ax):
    times, levels = jr.plot.boundary(*changed(expiry=12), ax=ax).lines[0].get_data()
    assert (np.isnan(levels) == (times > 8.905)).all()


@pytest.mark.parametrize(
    "draw",
    [
        lambda ax: jr.plot.value(PUT, MARKET, ax=ax),
        lambda ax: jr.plot.reward(PUT, MARKET, ax=ax),
        lambda ax: jr.plot.reward_slope(PUT, MARKET, ax=ax),
        lambda ax: jr.plot.regimes(PUT, MARKET, [0.9, 1.1, 1.5], [0, 1], ax=ax),
        lambda ax: jr.plot.surface(jr.surface(PUT, MARKET, vol=[0.2, 0.3], spot=[90, 110]), ax=ax),
    ],
)
def test_each_plot_draws_on_the_given_axes_with_units(ax, draw):
    assert draw(ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel().endswith(")")
    assert ax.get_ylabel().endswith(")")


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"pip install .*\[study\]"):
        jr.surface(PUT, MARKET, vol=[0.2])
