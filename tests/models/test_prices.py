"""Options under jumps, regimes and Heston's model, against other methods and against identities."""

from dataclasses import replace

import books
import numpy as np
import peers
import policies
import pytest
import smiles
from scipy.linalg import expm
from scipy.stats import poisson
from truth import BATES, HESTON, KOU, MERTON, NOTE, REGIMES, assert_within, black_scholes

import jaxreset as jr

DATED = replace(NOTE, reset_times=[0.5, 1, 2])


@pytest.mark.parametrize("market", [HESTON, BATES], ids=["Heston", "Bates"])
def test_european_prices_are_quantlibs(market):
    strikes, expiries = np.array([[60.0], [100], [150]]), peers.in_days([0.02, 1, 15])
    expected = [[peers.heston_put(strike, years, market).NPV() for years in expiries] for strike in strikes[:, 0]]
    assert_within(jr.price(jr.Contract("reset_put", strike=strikes, expiry=expiries, rights=0), market), expected, 1e-6)


@pytest.mark.filterwarnings("ignore::jaxreset.InputWarning")
@pytest.mark.parametrize("name", ["Kou", "three regimes with jumps"])
def test_european_prices_over_the_limits_are_those_of_adaptive_quadrature(name):
    contract, market = books.plain(6, rights=0)
    inputs = contract, smiles.on_the_smile(market, name)
    found, each = jr.value(*inputs), (policies.row(inputs, row) for row in range(6))
    truth = np.array([smiles.european_put(one.strike, one.expiry, own)[0] for one, own in each])
    priced = found.status == jr.Status.OK
    assert priced.sum() >= 5
    assert_within(found.price[priced], truth[priced], 1e-6)


def test_jumps_of_one_size_give_a_poisson_mixture_of_lognormal_prices():
    """Their characteristic function dies away, and then comes back."""
    intensity, counts = np.array([[150.0], [300], [600]]), np.arange(900)
    market = jr.Market(spot=100, rate=0, vol=0.01, jumps=jr.Merton(intensity=intensity[:, 0], mean=-0.05, deviation=0))
    spots = 100 * np.exp(-0.05 * counts - intensity * np.expm1(-0.05))
    exact = (poisson.pmf(counts, intensity) * black_scholes(False, spots, 100, 1, 0, 0, 0.01)).sum(axis=1)
    assert_within(jr.price(replace(NOTE, expiry=1, rights=0), market), exact, 1e-6)


def test_a_floor_with_one_date_is_quantlibs_forward_start_put():
    """QuantLib's formula needs a variance that stays off zero."""
    market, multiples = replace(HESTON, vol=replace(HESTON.vol, sigma=0.3)), [0.9, 1, 1.1]
    floor = jr.Contract("shout_floor", expiry=3, reset_times=[1], strike_multiple=multiples)
    assert_within(jr.price(floor, market), [peers.forward_start_put(x, 1, 3, market) for x in multiples], 1e-3)


@pytest.mark.parametrize("name", ["no jumps", "equal regimes", "no vol of variance"])
def test_a_model_that_is_lognormal_gives_the_integral_price_up_to_the_boundary(name):
    market = jr.Market(spot=100, rate=0.04, dividend_yield=0.03, vol=0.25)
    boundary = jr.value(NOTE, market).boundary
    market = replace(market, spot=boundary * np.array([0.6, 0.9, 0.97, 0.995, 1, 1.02]))
    found, exact = jr.value(NOTE, smiles.lognormal_in_disguise(market)[name]), jr.value(NOTE, market)
    tolerance = 1e-4 if name == "no vol of variance" else 1e-5
    assert_within(found.price, exact.price, np.minimum(found.error, tolerance * np.maximum(market.spot, 100)))
    assert_within(found.boundary / boundary, 1, 3e-3)


@pytest.mark.slow
def test_every_term_without_jumps_gives_the_integral_price():
    contract, market = books.sheets(10, seed=3)
    found = jr.value(contract, replace(market, jumps=replace(KOU.jumps, intensity=0)))
    assert_within(found.price, jr.price(contract, market), found.error + 1e-5)


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        (replace(DATED, rights=2, strike_multiple=0.95, extension=0.5), replace(REGIMES, jumps=KOU.jumps)),
        pytest.param(replace(NOTE, reset_fee=0.005), MERTON, marks=pytest.mark.slow),
        pytest.param(replace(DATED, kind="shout_call"), BATES, marks=pytest.mark.exhaustive),
    ],
    ids=["regimes and Kou", "Merton", "Bates"],
)
def test_a_holder_who_follows_the_boundary_gets_the_price(contract, market):
    simulated = jr.value(contract, market, jr.MonteCarlo(60_000, steps=16))
    assert simulated.error < 0.01 * simulated.price
    assert_within(jr.price(contract, market), simulated.price, 4 * simulated.error)


def test_regimes_that_never_switch_are_a_mixture_of_lognormal_markets():
    vol = jr.Regimes(vols=[0.12, 0.27], switching=np.zeros((2, 2)), start=[0.7, 0.3])
    each = jr.value(DATED, replace(REGIMES, vol=vol.vols))
    assert_within(jr.price(DATED, replace(REGIMES, vol=vol)), each.price @ vol.start, 1e-4)


def test_monthly_regimes_leave_with_the_chances_that_were_quoted():
    rates = jr.Regimes.from_monthly(vols=[0.0346, 0.0622], leaving=[0.0443, 0.1926]).switching
    month = expm((rates - np.diag(rates.sum(axis=1))) / 12)
    assert_within([month[0, 1], month[1, 0]], [0.0443, 0.1926], 1e-12)


def test_rows_share_a_solve_only_if_their_jumps_are_the_same():
    spots, intensities = np.linspace(80, 120, 150), np.array([[0.1], [1.0]])
    market = replace(MERTON, jumps=replace(MERTON.jumps, intensity=intensities))
    shared, alone = (jr.price(DATED, replace(market, spot=spot)) for spot in (spots, spots[[0, -1]]))
    assert_within(shared[:, [0, -1]], alone, 1e-9)
    assert (shared[1] > shared[0] + 1).all()


def test_the_boundary_parts_the_spots_at_which_to_reset_from_the_others():
    vol = replace(REGIMES.vol, start=[[1, 0], [0.2, 0.8]])
    contract, market = replace(DATED, reset_times=[0, 0.5, 1, 2]), replace(REGIMES, vol=vol, dividend_yield=0.05)
    found = jr.boundary(contract, market, times=[3, 1.5, 1])
    assert found.shape == (2, 3)
    assert np.isinf(found[:, 1]).all()
    assert found[1, 0] > found[0, 0], "the wild regime waits longer"
    beside = jr.value(contract, replace(market, spot=found[:, 0] * np.array([[0.999], [1.001]])))
    assert beside.reset_now.tolist() == [[False, False], [True, True]]


@pytest.mark.parametrize(
    ("market", "name"),
    [
        (replace(MERTON, jumps=replace(MERTON.jumps, intensity=[0.5, -1])), "jumps.intensity"),
        (replace(KOU, jumps=replace(KOU.jumps, up_mean=[0.05, 1])), "jumps.up_mean"),
        (replace(HESTON, vol=replace(HESTON.vol, rho=[-0.7, np.nan])), "vol.rho"),
        (replace(REGIMES, vol=replace(REGIMES.vol, start=[[1, 0], [0.5, 0.4]])), "vol.start"),
    ],
)
def test_a_parameter_out_of_range_marks_its_row_by_name(market, name):
    vanilla = replace(NOTE, rights=0)
    assert jr.value(vanilla, market).status.tolist() == [jr.Status.OK, jr.Status.INVALID_INPUT]
    with pytest.raises(jr.PricingError, match=f"row 1: {name} is"):
        jr.price(vanilla, market)


def test_a_variance_that_looks_like_a_percentage_gets_a_warning():
    with pytest.warns(jr.InputWarning, match="vol.theta is 20, which is rare"):
        jr.value(replace(NOTE, rights=0), replace(HESTON, vol=replace(HESTON.vol, theta=20)))


@pytest.mark.parametrize("method", [jr.Integral(), jr.FiniteDifference(), jr.Binomial(10), jr.Series()], ids=repr)
@pytest.mark.parametrize("market", [MERTON, HESTON], ids=["jumps", "Heston"])
def test_a_lognormal_method_refuses_a_model(method, market):
    with pytest.raises(jr.PricingError, match="needs a lognormal market: use the default method"):
        jr.price(NOTE, market, method)


def test_dates_a_day_apart_are_priced_as_the_integral_method_prices_them():
    """No coarse grid resolves that day."""
    first = np.linspace(6, 16, 24)[:, None]
    contract = jr.Contract(
        "shout_floor", expiry=18, strike_multiple=1.16, reset_times=np.hstack([first, first + 1 / 365])
    )
    market = jr.Market(spot=100, rate=0.03, vol=0.1)
    found = jr.value(contract, market, jr.Fourier())
    assert_within(found.price, jr.price(contract, market, jr.Integral("high")), found.error)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxreset.InputWarning")
def test_the_error_covers_the_kinks_that_a_regime_with_no_vol_leaves_unsmoothed():
    """The mean variance from that regime is large, and would make every step look smooth."""
    switching = [[0, 15, 3.3], [0.15, 0, 1.2], [1.5, 3.4, 0]]
    vol = jr.Regimes(vols=[0.23, 0.35, 0], switching=switching, start=[0.4, 0.35, 0.25])
    jumps = jr.Kou(intensity=2.8, up_chance=0.5, up_mean=0.08, down_mean=0.24)
    contract = jr.Contract("shout_call", strike=100, expiry=5.8, reset_times=[1.1, 1.9, 2.9, 4, 4.7, 5.6])
    market = jr.Market(spot=np.linspace(60, 140, 17), rate=0.05, dividend_yield=0.02, vol=vol, jumps=jumps)
    found = jr.value(contract, market)
    assert_within(found.price, jr.price(contract, market, jr.Fourier("high")), found.error)


@pytest.mark.filterwarnings("ignore::jaxreset.InputWarning")
def test_a_reward_that_coarse_grids_put_below_the_fee_is_not_lost():
    """A floor is worth nothing unless it is set, so the holder sets it in both regimes."""
    vol = jr.Regimes(vols=[5, 0.3708], switching=[[0, 2.564], [2.2706, 0]], start=[0.3, 0.7])
    market, left, fee = jr.Market(spot=100, rate=0, vol=vol), 0.00873, 0.00155
    contract = jr.Contract("shout_floor", expiry=20, strike_multiple=0.9393, reset_times=[20 - left], reset_fee=fee)
    puts = [smiles.european_put(93.93, left, replace(market, vol=replace(vol, start=start)))[0] for start in np.eye(2)]
    found = jr.value(contract, market)
    assert_within(found.price, np.average(puts, weights=[2.2706, 2.564]) - 100 * fee, found.error)


@pytest.mark.parametrize(
    ("contract", "market", "remedy"),
    [
        (NOTE, replace(MERTON, dividends=jr.Dividends([1], cash=2)), "give them as proportional"),
        (replace(NOTE, rights=np.inf), MERTON, "need reset dates"),
    ],
    ids=["cash dividends", "unlimited rights"],
)
def test_what_no_model_prices_is_unsupported_with_a_remedy(contract, market, remedy):
    assert jr.value(contract, market).status == jr.Status.UNSUPPORTED
    with pytest.raises(jr.PricingError, match=remedy):
        jr.price(contract, market)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: replace(MERTON, vol=MERTON.jumps), "give that as jumps"),
        (lambda: replace(MERTON, jumps=HESTON.vol), "jumps is a Heston"),
        (lambda: replace(REGIMES.vol, start=[1, 0, 0]), "start needs shape"),
        (lambda: jr.Regimes.from_monthly([0.03, 0.06], [0.6, 0.7]), "leaving is"),
    ],
)
def test_a_model_that_is_misplaced_or_misshapen_is_an_error(make, message):
    with pytest.raises(jr.PricingError, match=message):
        make()
