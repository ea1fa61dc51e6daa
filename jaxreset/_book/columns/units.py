"""Units: how they are written, and how many of each make one of ours."""

import re
from typing import NamedTuple

from jaxreset._book.columns import compounding


class Unit(NamedTuple):
    name: str
    per: float = 1.0  # for days and weeks, in a year of 365 days
    currency: str | None = None


class UnknownUnitError(Exception):
    def __init__(self, word: str) -> None:
        self.word = word
        self.is_surely_a_unit = any(word in names.split() for table in _UNITS.values() for names in table) or bool(
            _UNCONVERTED.fullmatch(word)
        )


PERCENT, FACTOR = Unit("%", 100), Unit("discount_factor")
FRACTION = Unit("fraction")  # of the spot, for a price; also the value behind a cell that is shown as a percentage
MULTIPLE = Unit("factor")  # for a relative move: 0.7 is a fall of 30%
OF_SPOT = (PERCENT.name, FRACTION.name)
_PERCENT = "% percent percentage pct perc pc"
_SCALES = {
    "thousands thousand k 000 000s 1000s": Unit("thousands", 1e-3),
    "millions million m mm mn": Unit("millions", 1e-6),
}
_PARTS = {_PERCENT: PERCENT, "bp bps": Unit("bp", 1e4)}
_RATIO = {"decimal decimals fraction x": Unit("decimal"), **_PARTS}
# By dimension. The first of each is the one that we work in.
_UNITS = {
    "ratio": _RATIO,
    "move": {"decimal decimals fraction": Unit("decimal"), **_PARTS, "factor factors multiple multiplier x": MULTIPLE},
    "curve": {**_RATIO, "df": FACTOR},
    "chance": {**_RATIO, "permille ‰": Unit("permille", 1000)},
    "time": {
        "years year yrs yr y": Unit("years"),
        "months month mths mth mos mo m": Unit("months", 12),
        "weeks week wks wk w": Unit("weeks", 365 / 7),
        "days day d": Unit("days", 365),
    },
    "money": {"money points pts": Unit("money"), **_SCALES},
    "price": {"money points pts": Unit("money"), _PERCENT: PERCENT, "fraction moneyness": FRACTION, **_SCALES},
    "count": {"units contracts lots shares options count number": Unit("units"), **_SCALES},
}
_CENTS = Unit("cents", 100)
_SIGNS = {"$": "$", "€": "eur", "£": "gbp", "¥": "¥", "₹": "inr", "₩": "krw"}
_CURRENCIES = (
    "usd eur gbp jpy chf cad aud nzd cny cnh hkd sgd sek nok dkk pln czk huf inr krw twd brl mxn zar ils try rub aed"
    " sar thb myr idr"
)
_PHRASES = {
    r"basis points?": " bp ",
    r"per ?cent(age)?( points?)?|% ?(points?|pts)|vol (points?|pts)": " % ",
    r"(per|/)[\s_-]?(1[,. ]?000|thousand|mille)": " permille ",
    r"discount[\s_-]?factors?": " df ",
    r"(business|trading|working|bus\.?)[\s_-]?days?": " businessdays ",
    r"\bp\.? ?a\b\.?|(per |/ ?|a )(annum|year|yr|share|unit|contract)\b|of (the )?(spot|underlying|initial)": " ",
    r"act(ual)?/\w+|30e?/360|\b[ymd]{1,4}([-/.][ymd]{1,4}){2}\b|yyyymmdd|year ?frac\w*|\bn/a\b": " ",
}
_HARMLESS = (
    "in annual annualised annualized yearly cc cont continuous continuously compounded zero implied atm flat mid bid"
    " ask close last spot calendar date decimal abs absolute optional total net signed no nr ccy currency local text"
    " s s0 k t r q σ sigma α alpha δ delta n"
)
_UNCONVERTED = re.compile(
    r"businessdays|bd|h|hours?|hrs|min(ute)?s?|sec(ond)?s?|quarters?|qtrs?|daily|weekly|monthly|quarterly|semi\w*|simple"
    r"|‰|permille|mille|pips?|ticks?|cents?|pence|p|gbx|bn|billions?|lakhs?|crores?|var|variance|notional"
)
_IN_A_NAME = r"%|percent(age)?|pct|perc|bps?|decimal|years?|yrs?|months?|mths?|weeks?|wks?|days?|hours?|" + "|".join(
    ("(business|trading|working)[ _]?days", "cents|pence|thousands|millions", *_CURRENCIES.split())
)
_YEARLY = re.compile(r"\b(per|a) (year|yr)\W*$", re.IGNORECASE)  # as in "resets per year", which is all name
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


def split(header: str) -> tuple[str, str]:
    """A header's name and its unit, from such as "Vol (%)", "rate_bp", "ExpiryDays" or "Days to expiry"."""
    inside, name = _BRACKETS.findall(header), _BRACKETS.sub(" ", header)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).replace("%", " % ").strip()
    for pattern in (
        rf"(?P<name>.*?)\W+(in )?(?P<unit>{_IN_A_NAME})\W*",
        rf"(?P<unit>{_IN_A_NAME})\s+(to |until )?(?P<name>.+)",
    ):
        if (match := re.fullmatch(pattern, name, re.IGNORECASE)) and not _YEARLY.search(name):
            return match["name"], " ".join([match["unit"], *inside])
    return name, " ".join(inside)


def base(dimension: str) -> Unit:
    return next(iter(_UNITS[dimension].values()))


def choices(dimension: str) -> list[str]:
    return [unit.name for unit in _UNITS[dimension].values()] + [_CENTS.name] * (dimension in ("money", "price"))


def interpret(text: str, dimension: str, *, flagged: bool = False) -> Unit | None:
    """The unit that some words state, or None if they only describe the column.

    Cents count only when `flagged`, since a header cannot say whether the other columns are in cents too.

    Raises:
        UnknownUnitError: for a word that may be a unit, and is none of this dimension's.
    """
    text = text.replace("GBp", "gbx").casefold()
    for pattern, plain in _PHRASES.items():
        text = re.sub(pattern, plain, text)
    if dimension == "curve":  # what kind of rates it holds is read apart from their scale
        text = re.sub(r"\b(par|swap)\b", " ", compounding.WORDS.sub(" ", text.replace("_", " ")))
    if dimension in ("ratio", "curve"):  # the tenor of a rate or vol is no unit of it
        text = re.sub(r"\b\d+ ?([dwmy]|days?|months?|years?)\b|\b(years?|yrs?|y)\b", " ", text)
    is_money, found, currency = dimension in ("money", "price"), None, None
    for word in re.findall(r"[%‰$€£¥₹₩]|[^\W_]+", text):
        unit = next((unit for names, unit in _UNITS[dimension].items() if word in names.split()), None)
        if word == "k" and is_money and not flagged and not currency:
            continue  # the symbol of the strike
        if word in ("cents", "pence") and is_money and flagged:
            unit = _CENTS
        if unit and found not in (None, unit, base(dimension)) and unit != base(dimension):
            raise UnknownUnitError(word)
        if unit:
            found = found if found and unit == base(dimension) else unit
        elif (word in _SIGNS or word in _CURRENCIES.split()) and dimension not in ("count", "time"):
            currency = _SIGNS.get(word, word) if is_money else None
        elif word not in _HARMLESS.split():
            raise UnknownUnitError(word)
    return (found or base(dimension))._replace(currency=currency) if found or currency else None


def of_format(number_format: str, dimension: str) -> Unit | None:
    """The unit that a workbook's number format gives its cell."""
    first = re.sub(r"\[[^\]]*\]|[_*].", "", number_format).split(";")[0]
    literal = r'"([^"]*)"|\\(.)'
    if "%" in re.sub(literal, "", first):
        return FRACTION
    try:
        unit = interpret("".join(map("".join, re.findall(literal, first))), dimension)
    except UnknownUnitError:
        return None
    # A format may show thousands, but the cell behind it holds the whole amount.
    return unit if unit and unit.per >= 1 and not unit.currency else None


def sizes(dimension: str, days_in_year: int) -> dict[str, float]:
    """How many of each unit make one of ours. A cell whose own unit is not among them cannot be read."""
    known = {unit.name: unit.per for unit in _UNITS[dimension].values()}
    if dimension == "time":
        return known | {"days": days_in_year, "weeks": days_in_year / 7}
    return known | {"money": 1.0, _CENTS.name: _CENTS.per} | ({FRACTION.name: 1.0} if "%" in known else {})
