"""Which column holds which field."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from jaxreset._types.status import PricingError

MOST_COLUMNS = 2000
_UNITS = re.compile(
    r"[(\[]\s*(in )?(years?|yrs?|y|decimal|%|percent|pct|p\.?a\.?|% p\.?a\.?|usd|eur|gbp|[$€£])\s*[)\]]"
)


def squash(name: str) -> str:
    """A name without its case, spacing, punctuation or a harmless unit."""
    return re.sub(r"[\W_]+", "", _UNITS.sub("", name.casefold()))


def in_percent(header: str) -> bool:
    return bool(re.search(r"%|[(\[]\s*(in )?(percent|pct)", header.casefold()))


@dataclass(frozen=True)
class Vocabulary:
    """The fields of one kind of table."""

    aliases: Mapping[str, str]  # each field, and its other names in squashed form
    required: Sequence[str]
    stems: Mapping[str, str]  # patterns that make an unknown header look like a field that has a default

    def field_of(self, header: str) -> str | None:
        key = squash(header)
        return next((name for name, others in self.aliases.items() if key in (squash(name), *others.split())), None)

    def score(self, headers: Sequence[str], mapped: Mapping[str, str]) -> int:
        """How many fields a row names, which tells a header from a title."""
        chosen = {squash(header) for header in mapped.values()}
        return len(
            {self.field_of(header) or header for header in headers if self.field_of(header) or squash(header) in chosen}
        )

    def match(
        self, headers: Sequence[str], mapped: Mapping[str, str], supplied: Sequence[str], ignore: Sequence[str]
    ) -> dict[str, int]:
        """The place of each field's column. `supplied` fields come from elsewhere."""
        for name in (*mapped, *supplied):
            if name not in self.aliases:
                raise PricingError(f"{name!r} is not a field: use one of {', '.join(self.aliases)}")
        places = {name: _find(headers, header, name) for name, header in mapped.items()}
        ignored = {squash(header) for header in ignore}
        spare = [n for n, header in enumerate(headers) if n not in places.values() and squash(header) not in ignored]
        for place in spare:
            found = self.field_of(headers[place])
            if found is None or found in mapped or found in supplied:
                continue
            if found in places:
                raise PricingError(
                    f"columns {headers[places[found]]!r} and {headers[place]!r} both give {found}:"
                    f" remove one, or choose with --column {found}=HEADER"
                )
            places[found] = place

        absent = [name for name in self.aliases if name not in places and name not in supplied]
        for header in (headers[place] for place in spare if self.field_of(headers[place]) is None):
            if likely := next((name for name in absent if self._resembles(header, name)), None):
                raise PricingError(
                    f"column {header!r} looks like {likely}, which the table lacks:"
                    f" pass --column '{likely}={header}' if it is, or --ignore '{header}' if not"
                )
        if missing := [name for name in self.required if name in absent]:
            raise PricingError(
                f"no column gives {', '.join(missing)}. The columns are {', '.join(map(repr, headers[:30]))}:"
                f" name one with --column {missing[0]}=HEADER, or give a constant with --set {missing[0]}=VALUE"
            )
        return places

    def _resembles(self, header: str, name: str) -> bool:
        key = squash(header)
        if key.endswith("rho"):  # a Greek from an earlier run
            return False
        names = [known for known in (squash(name), *self.aliases[name].split()) if len(known) > 4 or known == name]
        return bool(difflib.get_close_matches(key, names, 1, 0.82) or re.search(self.stems.get(name, "$^"), key))


def _find(headers: Sequence[str], header: str, name: str) -> int:
    places = [n for n, known in enumerate(headers) if known == header]
    places = places or [n for n, known in enumerate(headers) if squash(known) == squash(header)]
    if len(places) != 1:
        raise PricingError(
            f"{name} is mapped to {header!r}, but {len(places)} columns have that name: use one of {list(headers[:30])}"
        )
    return places[0]


def distinct(headers: Sequence[str]) -> list[str]:
    """Headers that a data frame can hold: a blank gets a name, and a repeat a number."""
    names: dict[str, None] = {}
    for place, header in enumerate(headers, 1):
        name = header if header.strip() else f"column_{place}"
        while name in names or (name != header and name in headers):
            name += f"_{place}"
        names[name] = None
    return list(names)


BOOK = Vocabulary(
    aliases={
        "kind": "type optiontype contracttype optionkind producttype",
        "spot": "s s0 spotprice underlyingprice stockprice assetprice",
        "strike": "k x strikeprice exerciseprice",
        "expiry": "t tau maturity expiration expirydate maturitydate expirationdate timetoexpiry timetomaturity"
        " ttm tenor expiryyears",
        "rate": "r interestrate riskfreerate riskfree",
        "dividend_yield": "q divyield yield dividendrate divrate",
        "vol": "sigma σ volatility impliedvol impliedvolatility",
        "rights": "nrights numrights numberofrights resets shouts resetrights",
        "strike_multiple": "alpha α multiple strikemultiplier",
        "extension": "maturityextension extensionyears",
        "first_reset": "lockout firstresetdate",
        "reset_fee": "",
        "reset_times": "resetdates resetschedule schedule",
        "dividends": "dividendschedule",
        "quantity": "qty position units",
    },
    required=("kind", "spot", "expiry", "rate", "vol"),
    stems={
        "dividend_yield": r"^div(?!is|er)|yield|yld",
        "strike_multiple": "mult",
        "extension": "^exten|^ext$",
        "reset_fee": "^fees?$",
    },
)
QUOTED_BOOK = Vocabulary(
    {**BOOK.aliases, "quote": "price marketprice quotedprice optionprice"}, (*BOOK.required, "quote"), BOOK.stems
)
_TIME = "t times date tenor maturity years exdate"
CURVES = Vocabulary(
    {"name": "curve curvename id", "time": _TIME, "value": "values rate zerorate vol volatility yield"},
    ("name", "time", "value"),
    {},
)
DIVIDENDS = Vocabulary(
    {"name": "dividends id", "time": _TIME, "cash": "amount", "proportional": "proportion fraction"},
    ("name", "time"),
    {},
)
SCHEDULES = Vocabulary({"name": "schedule id", "time": f"{_TIME} resettime resetdate"}, ("name", "time"), {})
