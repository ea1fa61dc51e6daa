"""Columns that are not read, and yet look like terms of the contract, which the price then lacks."""

import re
from collections.abc import Iterator, Sequence

from jaxreset._book import advice
from jaxreset._book.cells import words
from jaxreset._book.columns import results
from jaxreset._book.columns.matching import Matcher
from jaxreset._book.columns.table import SAMPLE, Table
from jaxreset._book.columns.vocabulary import words_of
from jaxreset._book.notices import Notice
from jaxreset._book.settings import Reading

# Each pattern is for whole words of a header. These terms have no field.
_UNPRICED = (
    r"(cap|floor)(s|ped|ed|level|price|rate|strike|pct)?|ceiling|collar|buffer|barrier\w*|knock\w*|k[io]|rebates?",
    r"(max|min)(imum)? (payout|payoff|gain|return)|(upper|lower) (limit|bound|level|strike)|strike 2|second strike",
    r"participation\w*|part rate|gearing|leverage|coupons?|(contract|lot) size|conversion ratio|autocall\w*",
    r"american|bermudan|asian|averaging|lookback|quanto|cliquet|(exercise|option) style|early exercise",
    r"(reset|shout|ratchet|step ?up)s? (dates?|times|freq\w*|period|interval|schedule)|windows?|lock ?ins?|locks",
    r"gmwb|glwb|gmib|roll ?up\w*|bonus(es)?",
    r"(surrender|exit|redemption) (charges?|fees?|penalty)|cdsc",
    r"(monthly|quarterly|total|cumulative|ytd) (withdraw\w*|deposits?|contributions?)|monthly premiums?",
    r"(withdraw\w*|wd|deposits?) (rate|pct|percent\w*|to date|per month)",
    r"persistency|joint (life|age)|second life|spouse|borrow|repo|cost of carry",
)
# For these, the fields that a column may be meant for, of options or of policies. The first pattern to match decides.
_TERMS = dict.fromkeys(_UNPRICED, "") | {
    r"jumps?": "jumps",
    r"improvements?": "improvement",
    r"withdraw\w*|wd|wdl|swp": "yearly_withdrawal",
    r"deposits?|contributions?|(annual|regular|future|renewal) premiums?|premium payments?": "yearly_deposit",
    r"dvd\w*|div[sd]?|dividend\w*|yield|yld|foreign rate": "dividend_yield",
    r"lock ?(out|up)|vesting|waiting period": "first_reset",
    r"(reset|shout)s? (fees?|costs?|charges?)": "reset_fee",
    r"exten(sions?|dible|dable)|ext (years|term)": "extension",
    r"(new|restart) term|term after (a )?resets?": "restart_term",
    r"(death|db|gmdb)( \w+)? (level|pct|percent\w*|ratio)": "death_level",
    r"(maturity|mb|gm[ma]b)( \w+)? (level|pct|percent\w*|ratio)": "maturity_level",
    r"(guaranteed?|protection|benefit) (level|pct|percent\w*|ratio)": "maturity_level death_level",
    r"ratchet\w*|step ?ups?": "automatic_every",
    r"(shout|reset|right)s? (remaining|rem|left|available)|(rem\w*|unused) (shout|reset)s?": "rights resets_left",
    r"(shout|reset)s?|rights|(shouts|resets)\w+": "rights resets_per_year resets_used_this_year",
    r"lapses?|surrenders|surr(ender)? rate": "lapse",
    r"loading|rating factor|extra mortality": "mortality_multiple",
    r"fees?|charges?|mer|m e": "other_fees",
}
_NAMED_IN = {"jumps": "models", "improvement": "improvement"}  # fields that exist only with a side file
_DESCRIPTIVE = re.compile(
    r"\b(ids?|name|notes?|comments?|remarks?|desc|description|ref|reference|code|source|isin|cusip|ticker|ccy|currency"
    r"|(market|mkt|large|mid|small) cap|cap (size|band|bucket)|trading floor|broker(age)?|commission|clearing"
    r"|desk|region|exchange|rho|slope|reset now|pv)\b|^(jr|position) "
)


def _has_anything(table: Table, place: int) -> bool:
    cells = table.sample().frame.to_series(place)
    return len(cells) == SAMPLE or not words.words(cells).is_in(["", "NaN"]).all()


def _notice(table: Table, header: str, candidates: Sequence[str]) -> Notice:
    vocabulary, ignore = table.vocabulary, advice.option(ignore=[header])
    given = {*table.places, *table.constants, *table.unknown}
    for name, file in _NAMED_IN.items():
        if name in candidates and name not in vocabulary.fields and (name == "jumps" or vocabulary.of_policies):
            return Notice(
                f"column {header!r} is not read, since there is no file of {file}, so the prices have no {name}."
                f" Pass {advice.option(**{file: 'FILE'})} if it names them, or {ignore} if not"
            )
    for name in (name for name in candidates if name in vocabulary.fields):
        field = vocabulary.fields[name]
        if not given & {name, field.gives} and not vocabulary.contradicts(header, name):
            default = f", so {name} is {field.default} by default" if field.default else ""
            return Notice(
                f"column {header!r} is not read{default}. If it gives {name}, pass {advice.column(name, header)}."
                f" If it has no bearing on the price, pass {ignore}"
            )
    return Notice(
        f"column {header!r} looks like a term of the contract, but is not read, so the prices leave it out."
        f" If they should, pass {ignore}"
    )


def terms(table: Table, reading: Reading) -> Iterator[Notice]:
    headers = table.source.headers
    earlier = results.earlier(headers, table.vocabulary.of_policies)
    for place in Matcher(table.vocabulary, Reading(ignore=reading.ignore)).spare(headers, table.places):
        text, naming = words_of(headers[place].replace("%", " pct")), table.vocabulary.naming(headers[place])
        is_overruled = naming and naming.field in (*table.constants, *reading.columns, *table.unknown)
        if place in earlier or is_overruled or _DESCRIPTIVE.search(text):
            continue
        fields = next((fields for pattern, fields in _TERMS.items() if re.search(rf"\b({pattern})\b", text)), None)
        if fields is not None and _has_anything(table, place):
            yield _notice(table, headers[place], fields.split())
