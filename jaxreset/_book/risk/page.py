"""A risk run as a page."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from jaxreset._book.results import pages
from jaxreset._book.risk import exposures
from jaxreset._book.risk.tables import Run

_WORST = 8  # scenarios
_MOST_POSITIONS = 8


def _tenor(years: float | None) -> str:
    if years is None:
        return "flat"
    return f"{years:.3g}y" if years > 0.99 else f"{12 * years:.2g}m" if years > 0.08 else f"{365 * years:.0f}d"


def _heat_map(run: Run, by_name: dict[str, dict[str, Any]]) -> dict[str, Any]:
    scenarios = run.book.scenarios
    grid = scenarios.grid()
    if scenarios.unlisted:
        grid = scenarios._replace(
            rules=[rule for rule in scenarios.rules if rule.scenario in scenarios.unlisted]
        ).grid()
    spots, vols = (sorted(set(axis)) for axis in zip(*grid, strict=True))
    rows = [(spot, [by_name.get(grid.get((spot, vol), "")) for vol in vols]) for spot in reversed(spots)]
    return {"vols": vols, "rows": rows, "largest": pages.largest(by_name[name]["pnl"] for name in grid.values())}


def _greeks(run: Run, currency: str) -> dict[str, Any]:
    keys, values = run.book.keys[:-1], run.grouped("scenarios").filter(currency=currency, number=0)
    greeks = run.grouped("greeks").filter(currency=currency)
    if greeks.is_empty():
        return {}
    greeks = greeks.join(values.select(*run.book.keys, "value"), run.book.keys, nulls_equal=True)
    rows = greeks.sort(pl.col("value").abs(), descending=True).to_dicts()
    for row in rows:
        row["name"] = " · ".join("(blank)" if row[key] in ("", None) else str(row[key]) for key in keys) or "All"
    total = {name: greeks[name].sum() for name in ("value", *exposures.names(run.book), "left_out")}
    return {
        "rows": rows,
        "total": total,
        "largest": {name: pages.largest([*greeks[name], total[name]]) for name in total},
    }


def _knots(run: Run, currency: str) -> Iterator[dict[str, Any]]:
    """Vega and rho on each curve, where the book has curves."""
    knots = run.grouped("knots").filter(currency=currency)
    for greek in ("vega", "rho") if len(knots) else ():
        own = knots.filter(greek=greek).group_by("curve", "time").agg(pl.sum("amount")).sort("time", nulls_last=True)
        if own["time"].count():
            amounts: dict[str, dict[str, float]] = {}
            for curve, time, amount in own.iter_rows():
                row = amounts.setdefault(curve or "no curve", {})
                row[_tenor(time)] = row.get(_tenor(time), 0) + amount
            tenors = dict.fromkeys(map(_tenor, own.filter(pl.col("amount") != 0)["time"]))
            yield {
                "greek": greek,
                "tenors": tenors,
                "rows": sorted(amounts.items()),
                "largest": pages.largest(own["amount"]),
            }


def _section(run: Run, currency: str, totals: pl.DataFrame) -> dict[str, Any]:
    base, *moved = rows = totals.to_dicts()
    listed = [row for row in moved if row["scenario"] not in run.book.scenarios.unlisted]
    return {
        "currency": currency or ("no currency" if len(run.currencies) > 1 else ""),
        "base": base,
        "worst": sorted(listed, key=lambda row: run.gain * row["pnl"])[:_WORST],
        "largest": pages.largest(row["pnl"] for row in listed),
        "heat": _heat_map(run, {row["scenario"]: row for row in rows}),
        "greeks": _greeks(run, currency),
        "knots": list(_knots(run, currency)),
    }


def render(run: Run) -> str:
    book, tables, own = run.book, run.tables, run.book.scenarios.table
    now, near = (tables.resets.filter(reset_now=wanted) for wanted in (True, False))
    return pages.render(
        "risk/page.html",
        book,
        run.notices,
        {"Scenarios": pages.source(own.source.paths) if own else "the standard set", "Method": repr(book.method)},
        contracts=run.rows,
        scenarios=len(book.scenarios.listed) - 1,
        by=list(book.by),
        gain=run.gain,
        asset=book.table.vocabulary.title("spot"),
        worth="Net cost" if book.is_block else "Value",
        change="Change in net cost" if book.is_block else "Profit or loss",
        sections=[
            _section(run, str(name), totals)
            for (name,), totals in run.by_currency().group_by("currency", maintain_order=True)
        ],
        now=now.head(_MOST_POSITIONS).to_dicts(),
        to_reset=len(now),
        near=near.head(_MOST_POSITIONS).to_dicts(),
        left_out=tables.left_out.head(pages.MOST_ROWS).to_dicts(),
        missing=len(tables.left_out),
    )
