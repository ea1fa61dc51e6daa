"""Text whose columns are set apart by spaces."""

import collections
import re
from collections.abc import Iterable, Iterator, Sequence

from jaxreset._book.files.layout import Record

# A word, or several that make one cell: "100 and over", "6 months", "Male qx" or "qx (%)".
_WORD = re.compile(
    r'"[^"]*"|\d+ (and|or) [a-z]+|\d+ (years?|yrs?|months?|mo)\b|'
    r"((fe)?males? (?=\w\(?x))?\S+( %| \(\D.*?\)| per [\d,]+)?",
    re.IGNORECASE,
)
_PHRASE = re.compile(r"\S+( [^\s\d]\S*|(?<!\d) \S+)*")  # words with single spaces between them, but no two numbers
_DELIMITER = re.compile(r"[;\t|]|(?<!\d),|,(?!\d)")
_RULE = re.compile(r"[-=_+|\s]*")

Words = Sequence[re.Match[str]]


def fits(lines: Sequence[str]) -> bool:
    """Whether most lines with numbers have spaces between them, and no delimiter but a comma between two digits."""
    numeric = [line.strip() for line in lines if re.search(r"\d", line)]
    spaced = [line for line in numeric if re.search(r" [-.]?\d", line) and not _DELIMITER.search(line)]
    return 2 * len(spaced) > len(numeric)


def records(lines: Iterable[str]) -> Iterator[Record]:
    """A line with a word for each column is split at each space. In others, a phrase joins the nearest column."""
    texts = ["" if _RULE.fullmatch(line) else line.expandtabs() for line in lines]
    split = [list(_WORD.finditer(text)) for text in texts]
    columns = _columns([words for words in split if sum(word[0][-1].isdigit() for word in words) > len(words) / 3])
    for line, (text, words) in enumerate(zip(texts, split, strict=True), 1):
        if len(words) != len(columns):
            words = list(_PHRASE.finditer(text))
        in_order = len(words) >= len(columns) or (len(words) == 1 and words[0].start() < columns[0])  # or a title
        yield Record(line, [word[0].strip('"') for word in words] if in_order else _placed(words, columns))


def _columns(rows: Sequence[Words]) -> list[float]:
    """The middle of each, from the longest rows that are not rare."""
    lengths = collections.Counter(map(len, rows))
    width = max((length for length, count in lengths.items() if 3 * count > max(lengths.values())), default=0)
    full = [row for row in rows if len(row) == width]
    return [sum(map(_middle, column)) / len(full) for column in zip(*full, strict=True)]


def _middle(word: re.Match[str]) -> float:
    return (word.start() + word.end()) / 2


def _placed(phrases: Words, columns: Sequence[float]) -> list[str]:
    cells = [""] * len(columns)
    for phrase in phrases:
        distances = [abs(_middle(phrase) - middle) for middle in columns]
        cells[distances.index(min(distances))] += f" {phrase[0]}"
    return cells
