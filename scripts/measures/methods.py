"""The other methods: their error against their time, as in Table 3 of Dai, Kwok and Wu."""

import books
import numpy as np
import papers
import peers
from matplotlib.figure import Figure

import jaxreset as jr
from measures.timing import instruments, judge, peer_run, report, seconds

FAMILIES = {
    "Binomial": [jr.Binomial(int(steps)) for steps in papers.TABLE_3["tree_steps"]],
    "Binomial, extrapolated": [jr.Binomial(int(steps), True) for steps in papers.TABLE_3["tree_steps"]],
    "Recursive integration": [jr.RecursiveIntegration(int(steps)) for steps in papers.TABLE_3["recursive_steps"]],
    "Finite differences": [jr.FiniteDifference(points, points // 5, 1) for points in (100, 200, 400)],
    "Integral (the default)": [jr.Integral("fast"), jr.Integral("standard")],
}


def tree() -> None:
    theirs = peer_run(lambda: instruments(peers.tree(1000), False, *books.plain(100)))[0]
    book = books.plain(2048)
    ours = 2048 / seconds(lambda: jr.price(*book, jr.Binomial(1000)))
    report("QuantLib's binomial engine, American puts", f"{theirs:>12,.0f} /s")
    report("Binomial(1000)", f"{ours:>12,.0f} /s")
    judge("Tree / QuantLib's, at 1,000 steps", ours / theirs, "x", least=3)


def error_against_time() -> Figure:
    """On the contracts of Table 2 at five spots and three expiries, taken as shout calls for QuantLib's sake."""

    def book(spots: np.ndarray) -> tuple[jr.Contract, jr.Market]:
        puts, market = papers.table_2_inputs(spots[:, None, None], np.array([[1], [3], [5]]))
        return jr.Contract("shout_call", strike=puts.strike, expiry=puts.expiry), market

    small, large = book(np.linspace(80, 120, 5)), book(np.linspace(80, 120, 5000))
    exact, points = jr.price(*small, jr.Integral("high")), {}

    def record(family: str, name: str, time: float, prices: np.ndarray) -> None:
        error = np.sqrt(np.mean((prices - exact) ** 2))
        points.setdefault(family, []).append((time, error))
        report(name, f"{time * 1e6:>12,.1f} us  RMSE {error:.1e}")

    for family, methods in FAMILIES.items():
        for method in methods:
            timed = large if isinstance(method, jr.Integral) else small
            time = seconds(lambda m=method, t=timed: jr.price(*t, m), 1) / (timed[1].spot.size * 54)
            record(family, repr(method)[:50], time, jr.price(*small, method))
    for steps, grid in ((100, 100), (400, 200), (1600, 400)):
        rate, prices = peer_run(lambda s=steps, g=grid: instruments(peers.shout(s, g), True, *small), 1)
        record(
            "QuantLib's shout engine", f"QuantLib's shout engine, {steps} x {grid}", 1 / rate, prices.reshape(5, 3, 18)
        )

    figure = Figure((7.5, 4.5), layout="constrained")
    ax = figure.subplots()
    for family, pairs in points.items():
        ax.loglog(*np.transpose(pairs), "s--" if "QuantLib" in family else "o-", label=family)
    ax.set(xlabel="time for one contract (seconds)", ylabel="root mean squared error (on a strike near 100)")
    ax.set_title("Error against time: down and left is better")
    ax.grid(alpha=0.3)
    ax.legend(fontsize="small")
    return figure
