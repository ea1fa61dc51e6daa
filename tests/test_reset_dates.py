"""Reset dates, as they are given and as they are drawn."""

import warnings

import matplotlib.pyplot as plt
import pytest

import jaxreset as jr
from jaxreset import plot

MARKET = jr.Market(spot=100, rate=0.03, vol=0.2)


def put(reset_times):
    return jr.Contract("reset_put", strike=100, expiry=2, reset_times=reset_times)


def test_pairs_in_tuples_are_schedules_with_a_warning_that_they_look_like_windows():
    with warnings.catch_warnings(action="error"):
        listed = put([[0.23, 0.25], [0.48, 0.5]])
        put((0.23, 0.25))
    with pytest.warns(jr.InputWarning, match="look like windows") as caught:
        paired = put([(0.23, 0.25), (0.48, 0.5)])
    assert (caught[0].filename, paired.reset_times.tolist()) == (__file__, listed.reset_times.tolist())


@pytest.mark.parametrize(("times", "left"), [(None, [0.3, 1.0, 1.6]), ([0.5, 0.7, 1.9], [1.0, 1.6])])
def test_a_boundary_is_drawn_on_its_dates_and_nowhere_between(times, left):
    contract = put([0.4, 1, 1.7, 5])
    ax = plot.boundary(contract, MARKET, times)
    plt.close(ax.figure)
    (points,), (region,) = ax.lines, ax.collections
    assert (points.get_linestyle(), points.get_xdata()) == ("None", pytest.approx(left))
    assert points.get_ydata() == pytest.approx(jr.boundary(contract, MARKET, left))
    assert [(low[0], high[0]) for low, high in region.get_segments()] == [pytest.approx((x, x)) for x in left]
