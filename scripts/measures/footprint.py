"""Peak memory, scaling and start-up, each in a process of its own. Memory is read from Linux's /proc."""

import multiprocessing
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import books
import polars as pl

import jaxreset as jr
from jaxreset._cli.main import run

MILLION = 10**6


def peak_memory() -> float:
    """In GB."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9


def alone(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _call(verb: str, book: str, size: int) -> tuple[float, float]:
    inputs, call = getattr(books, book)(size), getattr(jr, verb)
    call(*getattr(books, book)(min(size, 1 << 16)))
    start = time.perf_counter()
    call(*inputs)
    return size / (time.perf_counter() - start), peak_memory()


def _command(book: Path, output: Path) -> tuple[float, float]:
    jr.price(*books.plain(1 << 16))
    start = time.perf_counter()
    if run(["price", str(book), "-o", str(output)]):
        raise RuntimeError("some rows were not priced")
    return time.perf_counter() - start, peak_memory()


def memory() -> None:
    from measures.timing import judge, report  # here, so that the measured processes do not load QuantLib

    for size in (MILLION // 10, MILLION, 10 * MILLION):
        rate, peak = alone(_call, "price", "plain", size)
        arrays = size * (6 * 8 + 1) / 1e9
        report(f"{size:,} plain contracts", f"{rate:>12,.0f} /s  {peak - arrays:.2f} GB beyond inputs and outputs")
    judge("Peak, a million plain contracts", alone(_call, "value", "plain", MILLION)[1], "GB", most=1.5)
    judge("Peak, a million contracts with terms", alone(_call, "value", "terms", MILLION)[1], "GB", most=1.5)
    judge("Peak, a million contracts on curves", alone(_call, "value", "curves", MILLION)[1], "GB", most=1.5)
    judge("Peak, Greeks for the plain book", alone(_call, "greeks", "plain", 1 << 18)[1], "GB", most=2)


def files() -> None:
    from measures.timing import judge, report

    size = 10 * MILLION
    in_memory = alone(_call, "value", "plain", size)[0]
    report("Ten million rows in memory", f"{in_memory:>12,.0f} /s")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ("parquet", "csv"):
            book = Path(folder, f"book.{suffix}")
            getattr(books.table(*books.plain(size)), f"write_{suffix}")(book)
            taken, peak = alone(_command, book, book.with_stem("result"))
            report(f"Ten million rows, {suffix} to {suffix}", f"{size / taken:>12,.0f} /s")
            judge(f"Peak, {suffix}", peak, "GB", most=1.5)
            if suffix == "parquet":
                judge("Parquet / in memory", size / taken / in_memory, "x", least=0.5)


def csv() -> None:
    """The whole command, start-up included, against polars' own reading and writing of the same two files."""
    from measures.timing import judge, report, seconds

    size = 2 * MILLION
    with tempfile.TemporaryDirectory() as folder:
        book, result, copy = (Path(folder, f"{name}.csv") for name in ("book", "result", "copy"))
        books.table(*books.plain(size)).with_row_index("id").write_csv(book)
        command = [sys.executable, "-m", "jaxreset", "price", book, "-o", result]
        ours = seconds(lambda: subprocess.run(command, capture_output=True, check=True))
        priced = pl.read_csv(result)
        theirs = seconds(lambda: (pl.read_csv(book), priced.write_csv(copy)))
    report("Two million rows, the command", f"{ours:>12.2f} s")
    report("The same files, read and written by polars", f"{theirs:>12.2f} s")
    judge("The command / polars (aim 2)", ours / theirs, "x", most=5)


def start_up() -> None:
    from measures.timing import judge, report, seconds

    sample = Path(jr.__file__).with_name("sample_book.csv")
    bare, priced = (
        seconds(lambda words=words: subprocess.run([sys.executable, *words], capture_output=True, check=True))
        for words in (["-c", "import jax"], ["-m", "jaxreset", "price", sample])
    )
    report("Second run on the sample book", f"{priced:>12.2f} s")
    judge("Second run / import jax", priced / bare, "x", most=4)
