"""Reading a file of mortality or of lapses, whoever published it."""

from typing import Any

from jaxreset._book.files import pages, xtbml
from jaxreset._book.published import lapses, measures, mortality, series, society
from jaxreset._book.published.axes import AGES, Axis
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
    if not publications:
        found = series.read(document, axis, reading)
        return list((mortality if axis is AGES else lapses).entries(found, flagged)), document
    entries: list[Entry] = []
    for publication in (society.divided(own, flagged) if flagged else own for own in publications):
        entries += (
            society.mortality_entries(publication, reading.ultimate)
            if axis is AGES
            else society.lapse_entries(publication)
        )
    return entries, document._replace(notices=[])  # the Society writes Windows-1252, so that is no guess
