"""What the words over a series say that it holds, and in what unit."""

import enum
import re

from jaxreset._book import advice
from jaxreset._book.columns import units
from jaxreset._book.published.axes import Axis
from jaxreset._book.published.series import Series
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError


class Measure(enum.Enum):
    """A column of a life table. Those that give the chance of dying come first, and the most direct of them first."""

    DYING = "qx"
    SURVIVING = "px"
    SURVIVORS = "lx"
    CENTRAL_RATE = "mx"
    OTHER = "other"


def _symbol(letters: str) -> str:
    """Such as qx, q(x), q_x, nqx or qxm."""
    return rf"(?<![^\W\d_])n?(?:{letters})_?(?:x[mf]?(?![^\W\d_])|\(x\)|ₓ)"


# The first that fits counts. Symbols come before phrases, which are looser.
_PATTERNS = {
    r"margin of error|standard (error|dev)|confidence|variance": Measure.OTHER,
    r"\b(se|ci|lower|upper)\W+qx|qx\W+(se|ci|lower|upper)\b": Measure.OTHER,
    _symbol("q"): Measure.DYING,
    _symbol("p"): Measure.SURVIVING,
    _symbol("m"): Measure.CENTRAL_RATE,
    r"(person|life)[ -]?years|years lived|pylived|durchlebte|stationary": Measure.OTHER,
    _symbol("l|s"): Measure.SURVIVORS,
    _symbol("[acdentμµ]|mu") + r"(?![ -]?smok)": Measure.OTHER,
    r"^(mu|μ)$|force of|\bhazard\b|expectancy|expectation|lifexp|erwartung|espérance": Measure.OTHER,
    r"^q$|prob\w* of (dying|death)|death prob|probdeath|proportion dying|sterbe\W*wahrsch|quotient": Measure.DYING,
    r"^survival$|prob\w* of surviv|surviv\w* (prob|rate)|probsurv|überlebens\W*wahrsch": Measure.SURVIVING,
    r"survivors|surviving|survivants|number (of lives|living|alive)|überlebende": Measure.SURVIVORS,
    r"central (death|mortality|rate)|age.specific death": Measure.CENTRAL_RATE,
    r"number (dying|of deaths)(?! per)|gestorbene": Measure.OTHER,
}
_PERIODS = {r"month|mthly|mensuel|monat": 12, r"quarter": 4, r"half.?year|semi.?annual": 2, r"weekly|per week": 365 / 7}
_SIZES = {
    r"(per|pour|je|/|x|×) ?100[,. ]?000|per hundred thousand": 1e5,
    r"(per|pour|je|/) ?10[,. ]?000|\b(bps?|basis points)\b": 1e4,
    r"(per|pour|je|/|x|×) ?(1[,. ]?000|thousand|mille?)|‰|\b1,?000 ?[*×]? ?q": 1e3,
    r"%|per ?cent|\b(pct|perc|pc)\b|per 100\b": 100,
    r"\bdecimal": 1,
}
_AMOUNT = re.compile(r"\b\d{1,3}(\.\d+)? ?(%|bps?|basis points|per ?cent|pct)")  # as in "80% male", where it is no unit
_NAME = re.compile(r"\s*(bp|pc)(\s+\1)*\s*")  # with no other word, these are initials
_YEARLY = re.compile(r"(\bper|\ba|/) ?(year|annum)|\b(annual|yearly)", re.IGNORECASE)


def _spaced(words: str) -> str:
    """In lower case, with the words of such as "maleQx" or "rate_per_1000" set apart."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_(?!x\b)", " ", words).lower()


def measure_in(words: str) -> Measure | None:
    words = _spaced(words.replace("DEATHRATE", "mx"))  # Eurostat's code. In plain words, a death rate is a qx.
    return next((measure for pattern, measure in _PATTERNS.items() if re.search(pattern, words)), None)


def periods_in(words: str) -> float:
    """How many of the periods that some words mention make a year."""
    return next((count for pattern, count in _PERIODS.items() if re.search(pattern, words, re.IGNORECASE)), 1)


def states_period(header: str) -> bool:
    """Whether a period is that of the rates. In "monthly premium" it is not."""
    period, rate = "|".join(_PERIODS), r"\b(qx?|px|rates?|prob\w*|deaths?|mortality|lapses?|surrenders?)"
    return bool(
        re.search(rf"(\bper|/) ?({period})|({period})\w*\W+{rate}\b|{rate}\W+({period})\w*\W*$", _spaced(header))
    )


def require_yearly_title(series: Series, rate: str) -> None:
    """A title's period may be that of the rates or of the report, so the header must settle it."""
    if states_period(series.titles) and periods_in(series.words) == 1 and not says_yearly(series.words):
        raise PricingError(
            f"has a title that speaks of another period than a year: put '{rate} per year' in its header, or"
            f" '{rate} per month', 'per quarter' or 'per half-year'"
        )


def says_yearly(header: str) -> bool:
    return bool(_YEARLY.search(_spaced(header)))


def size_in(words: str) -> float | None:
    """How many of the unit that some words state make 1."""
    words = _AMOUNT.sub("", _spaced(words))
    sizes = (size for pattern, size in _SIZES.items() if re.search(pattern, words))
    return None if _NAME.fullmatch(words) else next(sizes, None)


def flagged_size(axis: Axis, reading: Reading) -> float | None:
    """From the user's choices for a file of mortality or of lapses, which are checked too."""
    for name in ({*reading.columns, *reading.units.keys() - {"rates"}} - {axis.field}) | reading.constants.keys():
        known = f"{advice.column(axis.flag)} and {advice.unit(f'{axis.side_file}.rates')}"
        raise PricingError(f"{name!r} is not a field that can be given so: the choices are {known}")
    if "rates" not in reading.units:
        return None
    words = str(reading.units["rates"])
    try:
        return size_in(words) or (units.interpret(words, "chance") or units.base("chance")).per
    except units.UnknownUnitError:
        remedy = f"pass {advice.unit(f'{axis.side_file}.rates')} with one of {', '.join(units.choices('chance'))}"
        raise PricingError(f"{words!r} is no unit of rates: {remedy}") from None


def size_of(series: Series, flagged: float | None) -> float:
    """Of a series of chances. A title speaks of many columns, so its unit counts only for numbers that need one."""
    titled = size_in(series.titles) if series.values(1).max() > 1 else None
    return flagged or size_in(series.words) or titled or 1
