"""The names by which a book's rows choose a table or a curve, and what to say of each one that they use."""

import collections
import contextlib
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxreset._book.files.pages import is_number
from jaxreset._book.notices import Notice
from jaxreset._book.published.axes import unbracketed
from jaxreset._types.status import PricingError

_MOST_LISTED = 24
_SEXES = {
    ("male", "males", "m"): r"^m$|\b(males?|men|männer|männlich|hommes|hombres)\b",
    ("female", "females", "f"): r"^f$|\b(females?|women|frauen|weiblich|femmes|mujeres)\b",
}


@dataclass
class Entry:
    """A table or a curve. If it cannot be used, it has a `refusal` in place of a value."""

    labels: Sequence[str]  # the words that stand round it, from the outermost in
    names: Sequence[str] = ()  # those that its file gives it outright
    nicknames: Sequence[str] = ()  # which give way to any other's name
    value: Any = None
    refusal: str = ""
    notices: list[Notice] = field(default_factory=list)  # their texts, like a refusal, follow its name in a sentence

    @contextlib.contextmanager
    def refusing(self) -> Iterator[None]:
        """Keep a `PricingError` as its refusal."""
        try:
            yield
        except PricingError as error:
            self.refusal = str(error)


class Shelf(NamedTuple):
    """The entries of one file."""

    stem: str
    entries: Sequence[Entry]

    def require_usable(self) -> None:
        """A faulty entry matters only to the rows that name it, unless its file has no other kind."""
        if self.entries and all(entry.refusal for entry in self.entries):
            name = next(filter(None, (*self.entries[0].names, *reversed(self.entries[0].labels))), self.stem)
            raise PricingError(f"{name!r} {self.entries[0].refusal}")


def sex_in(text: str) -> Sequence[str]:
    """The usual names of the one sex that some words mention."""
    found = [names for names, pattern in _SEXES.items() if re.search(pattern, text.replace("_", " "), re.IGNORECASE)]
    return found[0] if len(found) == 1 else ()


def _plain(name: str) -> str:
    return unicodedata.normalize("NFKC", name).lower().strip()


def without_shared_words(texts: Sequence[str]) -> list[str]:
    """Each text, less the words with which they all begin and end."""
    split = [re.findall(r"\w+(?:\.\w+)*\+?", text) for text in texts]

    def shared(way: int) -> int:
        columns = zip(*(words[::way] for words in split), strict=False)
        return len(list(itertools.takewhile(lambda column: len(set(column)) == 1, columns)))

    start, end = shared(1), shared(-1)
    return [" ".join(words[start : len(words) - end]) for words in split]


def _candidates(shelf: Shelf) -> Iterator[tuple[Entry, list[str], list[str]]]:
    """Each entry's names and nicknames. Its first names are made of the labels that not all in its file have."""
    counts = collections.Counter(label for entry in shelf.entries for label in set(entry.labels))
    for entry in shelf.entries:
        own = [label for label in entry.labels if label and counts[label] < len(shelf.entries)]
        sex = next(filter(None, map(sex_in, reversed(entry.labels))), ())
        names = [*(" ".join(own[: count + 1]) for count in range(len(own))), *entry.names, " ".join([shelf.stem, *own])]
        nicknames = [*entry.nicknames, *entry.labels, " ".join(reversed(own)), *map(unbracketed, names), *sex]
        yield entry, list(map(_plain, names)), list(map(_plain, nicknames))


class Catalogue:
    """A name that would fit two entries means neither.

    With `beside_numbers`, a cell may hold a number in place of a name, so no name can be one.
    """

    def __init__(self, shelves: Iterable[Shelf] = (), beside_numbers: bool = False) -> None:
        candidates = [candidate for shelf in shelves for candidate in _candidates(shelf)]
        named = collections.Counter(name for _, names, _ in candidates for name in set(names))
        nicknamed = collections.Counter(name for *_, nicknames in candidates for name in set(nicknames))
        self.entries: dict[str, Entry] = {}
        self.listed: list[str] = []  # one name for each entry that can be used
        for number, (entry, names, nicknames) in enumerate(candidates, 1):
            own = [name for name in names if named[name] == 1]
            own += [name for name in nicknames if nicknamed[name] == 1 and name not in named]
            own = [name for name in own if name and not (beside_numbers and is_number(name))] or [f"#{number}"]
            self.entries |= dict.fromkeys(own, entry)
            self.listed += own[:1] * (not entry.refusal)
        usable = (name for name in (*self.listed, *self.entries) if not self.entries[name].refusal)
        self.values = {name: self.entries[name].value for name in usable}

    def add(self, name: str, entry: Entry) -> None:
        """One more entry, from another kind of file, that goes by this name alone."""
        if name in self.entries:
            entry = Entry((), refusal="is a name in two of the side files: change one of them")
            self.listed = [other for other in self.listed if other != name]
            self.values.pop(name, None)
        self.entries[name] = entry
        if not entry.refusal:
            self.values[name] = entry.value
            self.listed.append(name)

    def choices(self) -> str:
        """The names to offer for one that is unknown."""
        first, rest = ", ".join(map(repr, self.listed[:_MOST_LISTED])), self.listed[_MOST_LISTED:]
        return f"{first} and {len(rest):,} more, up to {rest[-1]!r}" if rest else first

    def notices(self, field: str, name: str) -> Iterator[Notice]:
        for notice in self.entries[name].notices if name in self.entries else ():
            yield notice._replace(text=f"{field} {name!r} {notice.text}")

    def refusals(self, names: Iterable[str]) -> list[tuple[str, str]]:
        """Those of these names that are known and cannot be used, each with its reason."""
        return [(name, entry.refusal) for name in names if (entry := self.entries.get(name)) and entry.refusal]
