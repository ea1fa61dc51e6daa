"""The words over each column of a panel, from a header of any number of rows."""

from collections.abc import Sequence

from jaxreset._book.cells.words import squash
from jaxreset._book.files.layout import Record
from jaxreset._book.published.panels import Panel, cell, text

Header = tuple[str, ...]  # from the top down


def read(panel: Panel, places: Sequence[int]) -> tuple[dict[int, Header], list[str]]:
    """The headers of the columns at `places`, and the lines above them that are titles."""
    headers: dict[int, Header] = dict.fromkeys(places, ())
    for record in reversed(panel.head):
        headers = _under(record, headers, skipped=panel.keys)
    titles, top = list(panel.above), (panel.head or panel.rows)[0].line
    while titles and _is_upper_row(titles[-1], headers, panel.keys[0], top):
        top, headers = titles[-1].line, _under(titles.pop(), headers, skipped=())
    return headers, list(map(text, titles))


def _groups(headers: dict[int, Header]) -> list[list[int]]:
    """Runs of columns, with a new one wherever a header comes round again, as in "mx qx mx qx"."""
    groups: list[list[int]] = [[]]
    for place, header in headers.items():
        if header and header in map(headers.get, groups[-1]):
            groups.append([])
        groups[-1].append(place)
    return groups


def _is_upper_row(record: Record, headers: dict[int, Header], key: int, top: int) -> bool:
    """It is needed to tell the columns apart, or else it stands just over the `top` line and leaves the keys alone."""
    is_over_rates = any(cell(record, place) for place in headers)
    if len(_groups(headers)) > 1 and sum(map(bool, record.cells)) > 1:
        return True
    if not any(headers.values()):
        return is_over_rates
    over_keys = squash("".join(record.cells[: key + 1]))
    return is_over_rates and top - record.line == 1 and over_keys in ("", "year", "years")


def _under(record: Record, headers: dict[int, Header], skipped: Sequence[int]) -> dict[int, Header]:
    """With one more row on top. Where columns repeat, a word of it spans its group, wherever in that it stands."""
    words = {place: text for place, text in enumerate(record.cells) if text.strip("-–") and place not in skipped}
    groups = _groups(headers)
    spanning = [text for place, text in words.items() if place >= min(headers) or len(words) == len(groups)]
    if len(groups) == 1:
        own = words
    elif len(spanning) == len(groups):
        own = {place: text for group, text in zip(groups, spanning, strict=True) for place in group}
    else:
        own = {place: words[max(left)] for place in headers if (left := [n for n in words if n <= place])}
    return {place: (own[place], *header) if place in own else header for place, header in headers.items()}
