"""What a model's name means in a book's cell. A model that has both a vol and jumps is applied whole or not at all."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from jaxreset._book.models import kinds
from jaxreset._book.models.kinds import Parts
from jaxreset._book.notices import Notice, Weight
from jaxreset._book.published.catalogue import Entry
from jaxreset._inputs.batch import Batch
from jaxreset._types.contract import Contract
from jaxreset._types.market import Market
from jaxreset._types.status import PricingError

FIELDS = ("vol", "jumps")
_LACKING = {
    "vol": "has jumps and no vol: name it in the column for jumps, and give the diffusion's vol here",
    "jumps": "has no jumps: name it in the column for vol",
}


def complaint(parts: Parts) -> str:
    """Which of a model's parameters are outside the pricer's limits, if any."""
    try:
        market = replace(Market(spot=1, rate=0, vol=0), **kinds.in_market(parts))
    except PricingError as error:
        return str(error)
    batch = Batch(Contract("reset_put", strike=1, expiry=1), market)
    columns = batch.columns(0, 1)
    return ". ".join(
        f"{name} is {', '.join(f'{value:.12g}' for value in np.ravel(columns[name]))}: {remedy}"
        for name, kept, remedy in batch.rules(columns)
        if not np.all(kept)
    )


def entries(parts: Parts) -> Iterator[tuple[str, Entry]]:
    """A model as each field would take it."""
    given, fault = kinds.in_market(parts), complaint(parts)
    for field in FIELDS:
        refusal = _LACKING[field] if field not in given else fault and f"is a model whose {fault}"
        notices = [Notice(f"has jumps too, which were applied ({'+'.join(parts)})", Weight.NOTE)]
        is_whole = field == "vol" and len(parts) > 1
        yield field, Entry((), value=given.get(field), refusal=refusal, notices=notices * is_whole)


def paired(models: Mapping[str, Parts], vol: pl.Series, jumps: pl.Series) -> tuple[pl.Series, dict[str, pl.Series]]:
    """From the names in each row's cells, that of its jumps. Also the rows whose cell for jumps is at fault, by why."""
    whole = pl.Series([name for name, parts in models.items() if len(parts) > 1], dtype=pl.String).implode()
    brings, differs = vol.is_in(whole), (jumps != "") & (jumps != vol)
    faults = {
        "the row's vol names a model with jumps of its own, so leave this blank": brings & differs,
        "it has a vol of its own, so name it in the column for vol": jumps.is_in(whole) & differs,
    }
    return vol.zip_with(brings, jumps), faults
