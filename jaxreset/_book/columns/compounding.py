"""How zero rates compound, as headers and flags say it."""

import enum
import math
import re

import numpy as np
from numpy.typing import NDArray


class Compounding(enum.Enum):
    """By the times a year that interest is added."""

    SIMPLE = 0
    ANNUAL = 1
    SEMIANNUAL = 2
    QUARTERLY = 4
    MONTHLY = 12
    CONTINUOUS = math.inf

    def continuous(self, times: NDArray[np.float64], rates: NDArray[np.float64]) -> NDArray[np.float64]:
        """The continuously compounded rates that give the same discount factors. NaN where there are none."""
        periods = times if self is Compounding.SIMPLE else np.full_like(times, 1 / self.value)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(periods > 0, np.log1p(rates * periods) / periods, rates)


# The first that fits counts, so that "annual rate, continuously compounded" is continuous.
_WORDS = {
    Compounding.CONTINUOUS: r"continuous(ly)?|cont|cc|nacc",
    Compounding.SEMIANNUAL: r"semi(\W?annual(ly)?)?|half\W?yearly|bond\W?equivalent|bey|nacs",
    Compounding.SIMPLE: r"simple|simply|money\W?market",
    Compounding.QUARTERLY: r"quarterly|nacq",
    Compounding.MONTHLY: r"monthly|nacm",
    Compounding.ANNUAL: r"annual(ly)?|yearly|ann|effective|aer|naca",
}
_VERB = r"comp(ound(ed|ing)?)?"
# Without the verb, these may mean only "a year" or how often the data come, or be a part of a name.
_VAGUE = re.compile(r"annual|yearly|ann|quarterly|monthly|effective(?= (?!rate|yield|zero|spot|annual|yearly)\w)")
WORDS = re.compile(rf"\b({'|'.join(_WORDS.values())}|{_VERB}|interest)\b", re.IGNORECASE)


def plain(text: str) -> str:
    """In lower case, with the words of such as "parYield" set apart."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", text).lower()


def mentioned(text: str) -> Compounding | None:
    """For words whose subject is known to be compounding, such as a flag's."""
    return next((known for known, words in _WORDS.items() if re.search(rf"\b({words})\b", plain(text))), None)


def stated(text: str) -> Compounding | None:
    """For a header, in which a bare "annual" states nothing."""
    has_verb = re.search(rf"\b{_VERB}\b", plain(text))
    return mentioned(text if has_verb else re.sub(rf"(?<!semi\W)(?<!half\W)\b({_VAGUE.pattern})\b", "", plain(text)))


def stated_alone(cell: str) -> Compounding | None:
    """For a cell that holds nothing but units, such as "% annual"."""
    return None if re.sub(r"(?i)\W|bps?|decimal|per ?cent", "", WORDS.sub("", cell)) else mentioned(cell)


def stated_in_prose(text: str) -> Compounding | None:
    """For a title, where only the words next to "compounded" count."""
    phrase = re.search(r"(\w+\W+){0,2}compound\w*(\W+\w+){0,2}", text, re.IGNORECASE)
    return mentioned(phrase[0]) if phrase else None
