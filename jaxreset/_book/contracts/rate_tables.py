"""Reading a file of mortality, of its improvement or of lapses, whoever published it."""

import functools
from typing import Any

from jaxreset._book.files import pages, xtbml
from jaxreset._book.published import improvement, lapses, measures, mortality, series, society
from jaxreset._book.published.axes import Axis
from jaxreset._book.published.catalogue import Entry
from jaxreset._book.settings import Reading


def read(file: Any, axis: Axis, reading: Reading) -> tuple[list[Entry], pages.Document]:
    reading = reading.of(axis.side_file)
    flagged = measures.flagged_size(axis, reading)
    if xtbml.is_xml(file):
        document, publications = pages.Document([], [file], []), [xtbml.read(file)]
    else:
        document = pages.read(file, reading, axis.side_file)
        publications = list(filter(None, map(xtbml.exported, document.pages)))
    readers: dict[str, Any] = {
        "mortality": (mortality.entries, functools.partial(society.mortality_entries, ultimate=reading.ultimate)),
        "improvement": (improvement.entries, society.improvement_entries),
        "lapses": (lapses.entries, society.lapse_entries),
    }
    of_series, of_publication = readers[axis.side_file]
    if not publications:
        return list(of_series(series.read(document, axis, reading), flagged)), document
    entries = [
        entry for own in publications for entry in of_publication(society.divided(own, flagged) if flagged else own)
    ]
    return entries, document._replace(notices=[])  # the Society writes Windows-1252, so that is no guess
