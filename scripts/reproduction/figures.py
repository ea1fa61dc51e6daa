"""The papers' figures, on a strike of 1. Where a caption leaves out the values of its curves, they are our choice."""

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

import jaxreset as jr
from jaxreset import plot

SPOTS = np.linspace(0.6, 2.0, 141)


def _put(expiry: float, kind: str = "reset_put", **terms: object) -> jr.Contract:
    return jr.Contract(kind, strike=1, expiry=expiry, **terms)


def _market(rate: float, dividend_yield: float, vol: float = 0.2) -> jr.Market:
    return jr.Market(spot=1, rate=rate, dividend_yield=dividend_yield, vol=vol)


def _panels(heading: str, *titles: str) -> tuple[Figure, np.ndarray]:
    figure, (axes,) = pyplot.subplots(
        1, len(titles), figsize=(5 * len(titles), 4.2), layout="constrained", squeeze=False
    )
    figure.suptitle(heading)
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, fontsize="medium")
    return figure, axes


def _with_reward_line(contract: jr.Contract, market: jr.Market, ax: object) -> None:
    plot.value(contract, market, SPOTS, ax=ax, guides=False, label=f"years left: {contract.expiry:g}")
    ax.plot(SPOTS, SPOTS * jr.reward(contract, market, contract.expiry), ":", color=ax.lines[-1].get_color())


def dai_kwok_wu_1() -> Figure:
    heading = "Dai, Kwok and Wu, Figure 1: a reset put meets a new put (dotted) at its boundary (dot). Vol 20%"
    figure, axes = _panels(heading, "a: rate 2%, yield 6%", "b: rate 6%, yield 2%; no reset past 5.7121 years")
    for ax, market in zip(axes, (_market(0.02, 0.06), _market(0.06, 0.02)), strict=True):
        for expiry in (0.5, 1.5, 6):
            _with_reward_line(_put(expiry), market, ax)
    return figure


def dai_kwok_wu_2() -> Figure:
    titles = "a: rate 2%, yield 6%; tends to 1.5", "b: rate 6%, yield 6%; has no limit", "c: rate 6%, yield 2%; ends"
    figure, axes = _panels("Dai, Kwok and Wu, Figure 2: the boundary of a reset put. Vol 20%", *titles)
    for ax, expiry, rates in zip(axes, (50, 30, 7), ((0.02, 0.06), (0.06, 0.06), (0.06, 0.02)), strict=True):
        plot.boundary(_put(expiry), _market(*rates), ax=ax)
    return figure


def dai_kwok_1_2() -> Figure:
    titles = "1: the reward rises on an ever shorter stretch", "2: the times at which its behaviour changes"
    figure, (left, right) = _panels("Dai and Kwok, Figures 1 and 2. Rate 4%, no yield, vol 20%", *titles)
    market = _market(0.04, 0)
    for multiple in (1.1, 1.14, 1.18, 1.22):
        plot.reward_slope(_put(5, strike_multiple=multiple), market, ax=left, label=f"strike multiple {multiple}")

    # Past alpha_m there is no window, so the rising stretch is read off the slope itself.
    alpha_m, alpha_1 = jr.critical_multiples(market)
    multiples, times = 1 + (alpha_1 - 1) * np.sin(np.linspace(0.01, 1.55, 80)), np.linspace(0.03, 2.7, 900) ** 2
    rising = np.ma.masked_where(
        jr.reward_slope(_put(1, strike_multiple=multiples), market, times) <= 0, times * np.ones((80, 1))
    )
    right.plot(multiples, rising.min(axis=1), label="τ₁: the reward starts to rise")
    right.plot(multiples, rising.max(axis=1), label="τ₂: it peaks")
    multiples = 1 + (alpha_m - 1) * np.sin(np.linspace(0.01, 1.56, 80))
    right.plot(multiples, jr.policy(_put(1, strike_multiple=multiples), market).tau_min, label="τₘ: it sets a new high")
    right.set(xlabel="strike multiple (times spot)", ylabel="time to expiry (years)")
    right.legend()
    return figure


def dai_kwok_3_4() -> Figure:
    titles = "3: no extension", "4: strike multiple 1.147 (printed as 1.125)"
    figure, (left, right) = _panels("Dai and Kwok, Figures 3 and 4: boundaries. Rate 4%, no yield, vol 20%", *titles)
    market, times = _market(0.04, 0), np.linspace(0, 2.6, 900) ** 2
    for multiple in (0.95, 1, 1.1, 1.14):
        contract = _put(1, strike_multiple=multiple)
        plot.boundary(contract, market, times, ax=left, shade=False, label=f"strike multiple {multiple}")
    for extension in (0.1, 0.4):
        contract = _put(2.6, strike_multiple=1.147, extension=extension)
        plot.boundary(contract, market, ax=right, shade=False, label=f"extension {extension} years")
    return figure


def azimbayev_kitapbayev() -> Figure:
    heading = "Azimbayev and Kitapbayev: one-year reset puts. Rate 3%, yield 4%, vol 40%"
    figure, (left, right) = _panels(heading, "Figure 1: prices rise with the rights", "Figure 2: boundaries fall")
    for rights in range(1, 5):
        inputs, label = (_put(1, rights=rights), _market(0.03, 0.04, 0.4)), f"{rights} right{'s' * (rights > 1)}"
        plot.value(*inputs, SPOTS, ax=left, guides=False, label=label)
        plot.boundary(*inputs, ax=right, shade=False, label=label)
    return figure


def goard() -> Figure:
    titles = "Figure 1: reset puts, yield 2%", "Figure 2: boundaries", "Figure 3: shout calls, yield 2%"
    figure, axes = _panels("Goard: our solver (lines) and her series (crosses). Rate 3%, vol 20%", *titles)
    spots, times = np.linspace(0.7, 1.5, 9), np.linspace(0.25, 3, 12)
    for ax, kind in ((axes[0], "reset_put"), (axes[2], "shout_call")):
        for expiry in (0.5, 1, 3):
            contract, label = _put(expiry, kind), f"years left: {expiry:g}"
            plot.value(contract, _market(0.03, 0.02), SPOTS[:101], ax=ax, guides=False, label=label)
            market = jr.Market(spot=spots, rate=0.03, dividend_yield=0.02, vol=0.2)
            ax.plot(spots, jr.value(contract, market, jr.Series()).price, "kx")
    for dividend_yield in (0.01, 0.03, 0.05):
        market = _market(0.03, dividend_yield)
        plot.boundary(_put(3), market, ax=axes[1], shade=False, label=f"yield {dividend_yield:.0%}")
        axes[1].plot(times, jr.value(_put(times), market, jr.Series()).boundary, "kx")
    return figure


def kwok_dai_wu_talk() -> Figure:
    titles = "The reward peaks only if rate > yield", "Rate 2%, yield 6%: limits dotted", "Rate 6%, yield 2%"
    figure, axes = _panels("The talk of Kwok, Dai and Wu: rewards, and boundaries for several rights. Vol 20%", *titles)
    for rate in (0.06, 0.02, 0.0):
        plot.reward(_put(15), _market(rate, 0), ax=axes[0], label=f"rate {rate:.0%}, no yield")
    for rights in (1, 2, 3):
        label, falling = f"{rights} right{'s' * (rights > 1)}", (_put(50, rights=rights), _market(0.02, 0.06))
        plot.boundary(*falling, ax=axes[1], shade=False, label=label)
        axes[1].axhline(jr.policy(*falling).perpetual_boundary, ls=":", color=axes[1].lines[-1].get_color())
        plot.boundary(_put(14, rights=rights), _market(0.06, 0.02), ax=axes[2], shade=False, label=label)
    return figure


ALL = (dai_kwok_wu_1, dai_kwok_wu_2, dai_kwok_1_2, dai_kwok_3_4, azimbayev_kitapbayev, goard, kwok_dai_wu_talk)
