"""A risk run on a book that repeats itself, beside the curves book, in which no two rows share a solve."""

import time

import books
import numpy as np
import polars as pl

import jaxreset as jr
from jaxreset._evaluation import concrete_rows
from jaxreset._inputs.batch import Batch
from jaxreset._runtime import sharing
from measures.footprint import alone, peak_memory

SIZE = 100_000


def _run() -> dict[str, float]:
    from measures.timing import seconds

    spots, vols = np.meshgrid(np.linspace(-0.3, 0.3, 21).round(2), [-0.04, 0, 0.05, 0.1, 0.2])
    shocks = pl.DataFrame({"spot": spots.ravel(), "vol": vols.ravel()})
    (book, curves), unshared = books.desk(SIZE), books.curves(1 << 15)
    found = {"unshared": (1 << 15) / seconds(lambda: jr.price(*unshared), 2)}
    found["risk"] = SIZE * len(shocks) / seconds(lambda: jr.risk(book, shocks, "underlying", curves=curves), 1)
    found["peak"] = peak_memory()
    found["book"] = SIZE / seconds(lambda: jr.price_book(book, curves=curves), 2)
    jr.risk_report(book.head(SIZE // 4), shocks.head(1), curves=curves)
    start = time.perf_counter()
    jr.risk_report(book, shocks, "underlying", curves=curves)
    return found | {"report": time.perf_counter() - start}


def _cost_of_looking(book: tuple[jr.Contract, jr.Market]) -> float:
    """On one core, as a part of the time that all cores take to price the rows. It finds nothing."""
    from measures.timing import seconds

    batch = Batch(*book)
    rows, index = concrete_rows(batch, 0, batch.size)[0], np.arange(batch.size)
    return seconds(lambda: sharing.representatives(rows, index)) / seconds(lambda: jr.price(*book))


def scenarios() -> None:
    from measures.timing import judge, report  # here, so that importing this loads no QuantLib

    found = alone(_run)
    report("The curves book", f"{found['unshared']:>12,.0f} /s")
    report("100,000 contracts under 105 scenarios", f"{found['risk']:>12,.0f} prices /s")
    judge("  over the curves book", found["risk"] / found["unshared"], "x", least=30)
    judge("  peak", found["peak"], "GB", most=1.5)
    report("  the whole report, with Greeks by knot", f"{found['report']:>12.0f} s")
    report("The same book through price_book", f"{found['book']:>12,.0f} /s")
    for name, book in (("terms", books.terms), ("curves", books.curves)):
        judge(f"Looking for shared solves, {name} book", 100 * _cost_of_looking(book(1 << 15)), "%", most=10)
