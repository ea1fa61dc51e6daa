"""A projection as a page."""

from typing import Any

import polars as pl

from jaxreset._book.projection import charts
from jaxreset._book.projection.tables import Run
from jaxreset._book.results import pages
from jaxreset._projection.tail import Tail
from jaxreset._projection.years import NAMES

_MONEY = ("fees", "death_benefit", "maturity_benefit", "present_value")


def _name(level: float) -> str:
    return f"CTE {100 * level:g}" if level else "Mean"


def _groups(run: Run, currency: str) -> list[dict[str, Any]]:
    """The largest first, each with its CTE at every level."""
    keys, levels = run.block.keys, run.block.choices.levels
    rows = run.groups.counts.to_dicts() if run.block.by else []
    for row, losses in zip(rows, run.groups.losses, strict=False):
        names = ("(blank)" if row[key] in ("", None) else str(row[key]) for key in keys[:-1])
        row |= {"name": " · ".join(names), "cte": Tail(losses).cte(levels).tolist()}
    return sorted((row for row in rows if row["currency"] == currency), key=lambda row: -pages.largest(row["cte"]))


def _section(run: Run, counts: dict[str, Any], losses: Any) -> dict[str, Any]:
    currency, levels, tail = counts["currency"], run.block.choices.levels, Tail(losses)
    years = run.whole.lasting(["currency"]).filter(pl.col("currency") == currency).to_dicts()
    first = next(filter(None, levels), 0.0)  # the level that the page leads with
    marks = {_name(level): float(tail.cte(level)) for level in dict.fromkeys((0.0, first, max(levels)))}
    return counts | {
        "currency": currency or ("no currency" if len(run.whole.counts) > 1 else ""),
        "present_value": sum(row["present_value"] for row in years),
        "first": {"name": _name(first), "cte": tail.cte(first), "error": tail.standard_error(first), "level": first},
        "cte": tail.cte(levels).tolist(),
        "errors": tail.standard_error(levels).tolist(),
        "groups": _groups(run, currency),
        "years": years,
        "totals": {name: sum(row[name] for row in years) for name in NAMES},
        "largest": pages.largest([*(row[name] for row in years for name in _MONEY), *tail.cte(levels)]),
        "run_off": charts.run_off(counts["policies"], [row["in_force"] for row in years]),
        "flows": charts.flows(years),
        "distribution": charts.distribution(losses, float(tail.quantile(first)), marks),
    }


def render(run: Run) -> str:
    block, left_out = run.block, run.tables.left_out
    seed = f", from the seed {block.choices.seed}" * (block.reading.returns is None)
    return pages.render(
        "projection/page.html",
        block,
        run.notices,
        {"Funds grow": block.growth, "Paths": f"{block.path_count:,}{seed}", "Method": repr(block.method)},
        rows=run.count("rows"),
        simulated=run.count("simulated"),
        paths=block.path_count,
        by=list(block.by),
        levels=list(map(_name, block.choices.levels)),
        sections=[
            _section(run, counts, losses)
            for counts, losses in zip(run.whole.counts.to_dicts(), run.whole.losses, strict=True)
            if counts["rows"]
        ],
        left_out=left_out.head(pages.MOST_ROWS).to_dicts(),
        missing=len(left_out),
        frame=charts,
    )
