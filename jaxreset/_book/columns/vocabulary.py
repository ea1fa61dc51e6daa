"""The fields of each kind of table, and the names by which headers give them."""

import difflib
import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from jaxreset._book import advice
from jaxreset._book.cells.words import squash
from jaxreset._book.columns import units
from jaxreset._book.settings import Reading
from jaxreset._types.status import PricingError

_PLAIN_UNIT = re.compile(
    r"[(\[]\s*(in )?(years?|yrs?|y|decimal|%|percent|pct|p\.?a\.?|% p\.?a\.?|usd|eur|gbp|[$€£])\s*[)\]]"
)
# A header with one of these words can give only a field that has it in a name.
_MEANINGS = {
    "used": r"used|taken|exercised|utili[sz]ed|\b(made|spent|done|so far|to date|ytd)\b",
    "age": r"\bage\b",
    "date": r"(?<!to )\bdates?\b",
    "surrender": "surrender",
}


class Field(NamedTuple):
    dimension: str | None  # None for words
    names: str = ""  # besides its own, squashed
    rarer: str = ""  # names that count only if no column has one of the others
    stem: str | None = None  # a pattern that makes an unknown header look like this field
    required: bool = False
    default: str | None = None  # as it is told to the user
    descriptive: bool = False  # it has no bearing on a price, so doubt about it never stops a run
    title: str | None = None  # its name for the user, if not its own
    gives: str | None = None  # the field that is worked out from this one, and which it stands in for
    needs: str | None = None  # a side file, without which its column is only one of the book's own


class Naming(NamedTuple):
    field: str
    is_usual: bool  # whether by a usual name, with no more than a plain unit


@dataclass(frozen=True, eq=False)
class Vocabulary:
    side_file: str | None
    fields: Mapping[str, Field]
    least_named: int = 0  # fields that a row must name to pass for a further header, if fewer are required

    @property
    def of_policies(self) -> bool:
        return "base" in self.fields

    def given(self, reading: Reading) -> "Vocabulary":
        """Without the fields that need a side file which is not there."""
        idle = {
            name: own.needs for name, own in self.fields.items() if own.needs and getattr(reading, own.needs) is None
        }
        for name in idle.keys() & {*reading.columns, *reading.constants}:
            remedy = advice.option(**{idle[name]: "FILE"})
            raise PricingError(f"{name} goes with a file of {idle[name]}, and there is none: pass {remedy}")
        return replace(self, fields={name: own for name, own in self.fields.items() if name not in idle})

    def title(self, name: str) -> str:
        return (name in self.fields and self.fields[name].title) or name

    def flag(self, name: str) -> str:
        """A field as flags name it."""
        return f"{self.side_file}.{self.title(name)}" if self.side_file else self.title(name)

    def retitled(self, message: str) -> str:
        """A message from the pricer, which knows each field by its own name."""
        for name, field in self.fields.items():
            message = re.sub(rf"\b{name}\b", field.title, message) if field.title else message
        return message

    def understanding(self, reading: Reading) -> Reading:
        """The same choices, with each of this table's fields under its own name, whichever name the user chose."""
        prefix = f"{self.side_file}." if self.side_file else ""

        def own(key: str) -> str:
            is_ours = key.startswith(prefix) and "." not in key.removeprefix(prefix)
            name = self._by_name[1].get(squash(key.removeprefix(prefix))) if is_ours else None
            return prefix + name if name else key

        def renamed(choices: Mapping[str, Any]) -> dict[str, Any]:
            if len(found := {own(key): value for key, value in choices.items()}) < len(choices):
                raise PricingError(f"two of {', '.join(choices)} are one field: give it once")
            return found

        columns, constants, stated = map(renamed, (reading.columns, reading.constants, reading.units))
        return replace(reading, columns=columns, constants=constants, units=stated)

    @functools.cached_property
    def _by_name(self) -> tuple[dict[str, str], dict[str, str]]:
        usual = {key: name for name, field in self.fields.items() for key in (squash(name), *field.names.split())}
        return usual, {key: name for name, field in self.fields.items() for key in field.rarer.split()} | usual

    def naming(self, header: str) -> Naming | None:
        usual, known = self._by_name
        if len(header) > 200:
            return None
        if name := usual.get(key_of(header)):
            return Naming(name, True)
        name = known.get(key_of(header)) or known.get(squash(units.split(header)[0]))
        return Naming(name, False) if name else None

    def contradicts(self, header: str, name: str) -> bool:
        """Whether a header has a word that changes its meaning, as "resets used" has beside resets_left."""
        known = f"{name} {self.fields[name].names}"
        return any(
            re.search(pattern, words_of(header)) and meaning not in known for meaning, pattern in _MEANINGS.items()
        )

    def resembles(self, header: str, name: str) -> bool:
        key, field = key_of(header), self.fields[name]
        is_result = key.endswith(("rho", "slope"))  # a Greek from an earlier run
        if not key or is_result or field.descriptive or self.contradicts(header, name):
            return False
        names = [known for known in (squash(name), *field.names.split()) if len(known) > 4 or known == name]
        return bool(difflib.get_close_matches(key, names, 1, 0.82) or (field.stem and re.search(field.stem, key)))


def key_of(header: str) -> str:
    return squash(_PLAIN_UNIT.sub("", header.casefold()))


def words_of(header: str) -> str:
    """In lower case, with a space between each two."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()))


def unit_words(header: str) -> str:
    """What a header says of its unit, if only by an abbreviation."""
    return {"dte": "days", "ttmdays": "days", "dtm": "days"}.get(key_of(header), units.split(header)[1])


_COUNTED = "(no|nr|nb|num|number|n|max|count|total|remaining)(of)?(resets?|shouts?|rights)"
_BOOK = {
    "kind": Field(None, "type optiontype contracttype optionkind producttype", required=True),
    "spot": Field("price", "s s0 spotprice underlyingprice stockprice assetprice", "spotpx spotlevel", required=True),
    "strike": Field("price", "k x strikeprice exerciseprice", "strikepx strikelevel"),
    "expiry": Field(
        "time",
        "t tau maturity expiration expirydate maturitydate expirationdate timetoexpiry timetomaturity ttm tenor"
        " expiryyears",
        "dte dtm ttmdays expdate timetoexpiration",
        required=True,
    ),
    "rate": Field("ratio", "r interestrate riskfreerate riskfree", "zerorate", required=True),
    "dividend_yield": Field(
        "ratio", "q divyield yield dividendrate divrate", stem=r"^div(?!is|er)|yield|yld", default="0"
    ),
    "vol": Field("ratio", "sigma σ volatility impliedvol impliedvolatility", "iv ivol impvol implvol", required=True),
    "jumps": Field(None, "jump jumpmodel jumpsmodel", stem="^jump", needs="models"),
    "rights": Field(
        "count",
        "nrights numrights numberofrights resets shouts resetrights",
        "noofresets noofshouts noofrights numberofresets numberofshouts numresets numshouts nresets nshouts ofresets"
        " resetcount shoutcount maxresets maxshouts resetsleft resetsremaining remainingresets shoutrights",
        stem=rf"^{_COUNTED}|^(resets?|shouts?|rights)(count|left|remaining|allowed|available|no|num|number)$",
        default="1",
    ),
    "strike_multiple": Field(
        "ratio", "alpha α multiple strikemultiplier", stem="mult|^reset(ratio|factor)$", default="1"
    ),
    "extension": Field(
        "time", "maturityextension extensionyears", stem="^exten|^ext$|^(expiry|term|maturity|reset)exten", default="0"
    ),
    "first_reset": Field(
        "time",
        "lockout firstresetdate",
        "lockoutperiod lockoutend lockoutdate",
        stem="^(lockout|firstreset)(until|ends?|time|term)$",
    ),
    "reset_fee": Field(
        "ratio", "", "shoutfee resetcost resetcharge", stem="^fees?(bps?|pct)?$|^(reset|shout)fees?(rate)?$"
    ),
    "reset_times": Field(None, "resetdates resetschedule schedule"),
    "dividends": Field(None, "dividendschedule"),
    "quantity": Field("count", "qty position units"),
    "side": Field(None, "buysell bs direction longshort ls tradeside boughtsold buyorsell", descriptive=True),
    "currency": Field(None, "ccy cur curr crncy currencycode tradecurrency tradeccy", descriptive=True),
    "underlying": Field(
        None,
        "underlier underlyer underlyingname underlyingasset underlyingsymbol underlyingticker underlyingid",
        "ticker asset undl und",
        descriptive=True,
    ),
}
BOOK = Vocabulary(None, _BOOK)
QUOTED_BOOK = Vocabulary(
    None, _BOOK | {"quote": Field("price", "price marketprice quotedprice optionprice", required=True)}
)
TIME_NAMES = "t times date tenor maturity years exdate"
DIVIDENDS = Vocabulary(
    "dividends",
    {
        "name": Field(None, "dividends id", required=True),
        "time": Field("time", TIME_NAMES, "exdividenddate exdivdate", required=True),
        "cash": Field("money", "amount"),
        "proportional": Field("ratio", "proportion fraction"),
    },
)
SCHEDULES = Vocabulary(
    "schedules",
    {
        "name": Field(None, "schedule id", required=True),
        "time": Field("time", f"{TIME_NAMES} resettime resetdate", required=True),
    },
)
