"""Each piece of advice is followed to the letter, on the command line and in Python, and leads to the right number."""

import ast
import io
import re
import shlex
import warnings
from pathlib import Path
from typing import NamedTuple

import polars as pl
import pytest
from truth import price

import jaxreset as jr
from jaxreset._book import advice
from jaxreset._book.advice import Voice

PUT = {"kind": "reset_put", "spot": 100, "strike": 100, "expiry": 5, "rate": 0.06, "dividend_yield": 0.03, "vol": 0.2}
POLICY = {"fund": 100, "base": 100, "age": 60, "duration": 1, "expiry": 2, "guarantee_fee": 0.01, "rate": 0.03}
POLICY |= {"vol": 0.15, "mortality": "none"}
FLAG = re.compile(r"--replace-results|--[a-z-]+ ('[^']*'|[.,](?= )|\S+?(?=[.,]?(\s|$)))")
KEYWORD = re.compile(r'\b([a-z_]+)=(\{.*?\}|\[.*?\]|".*?"|True)')
FILES = {
    "percent.csv": "name,time,value\nusd,1,6\n",
    "days.csv": "name,time,value\nusd,365,0.06\n",
    "pillars.csv": "name,when,value\nusd,1,0.06\n",
    "lapses.csv": "year,usual\n1,0.05\n",
    "factors.csv": "spot\n0.95\n0.7\n",
    "levels.csv": "Spot (%)\n95\n70\n",
}


class Case(NamedTuple):
    changes: dict  # to the usual row. None drops a column.
    given: dict = {}  # noqa: RUF012
    fills: str = ""  # what stands for the advice's word in capitals
    right: dict = {}  # noqa: RUF012
    row: dict = PUT


TODAY = {"valuation_date": "2027-01-04"}
CASES = {
    "a missing column": Case({"vol": None, "Wobble": 0.2}, fills="Wobble"),
    "a near miss": Case({"dividend_yield": None, "Divident yeild": 0.03}),
    "two columns": Case({"Volatility": 0.3}),
    "a column of units": Case({"expiry": 60, "Expiry unit": "months"}, fills="months"),
    "an unknown unit": Case({"expiry": None, "Expiry (business days)": 1825}, fills="days"),
    "percent": Case({"vol": 20}),
    "days": Case({"expiry": 1825}),
    "a decimal mark": Case({"spot": "1,000", "strike": 1000}, right={"spot": 1000, "strike": 1000}),
    "a date": Case({"expiry": "2032-01-03"}, fills="2027-01-04"),
    "a date's order": Case({"expiry": "03/01/2032"}, TODAY),
    "earlier results": Case({"price": 1, "european": 1, "status": "ok", "message": "-"}),
    "a spot in percent": Case({"spot": None, "Spot (%)": 100}),
    "a curve in percent": Case({"rate": "usd"}, {"curves": "percent.csv"}),
    "a curve in days": Case({"rate": "usd"}, {"curves": "days.csv"}),
    "a side file's column": Case({"rate": "usd"}, {"curves": "pillars.csv"}, "when"),
    "a side file's sheet": Case({"rate": "usd"}, {"curves": "book.xlsx"}),
    "an unread yield": Case({"dividend_yield": None, "Dvd": 0.03}),
    "an unread term": Case({"Upper barrier": 150}),
    "no fund": Case({"fund": None, "Pot": 100}, fills="Pot", row=POLICY),
    "no age": Case({"age": None, "Geboren": "1967-01-04"}, TODAY, "Geboren", row=POLICY),
    "unused lapses": Case({}, {"lapses": "lapses.csv"}, right={"lapse": 0.05}, row=POLICY),
    "an allowance by default": Case({"last_reset_age": 80, "N": 2}, {}, "N", {"resets_per_year": 2}, POLICY),
    "resets used": Case(
        {"resets_per_year": 2, "RESETS_USED": 2}, {}, "", {"resets_per_year": 2, "resets_left": 0}, POLICY
    ),
}


def filled(message, word):
    return re.sub(r"\b(HEADER|UNIT|YYYY-MM-DD)\b", word, message)


def on_the_command_line(command, verb, given, follow=None):
    """The results, all that was said against the input, and the options that the first advice names."""
    flags = [word for pair in given.items() for word in shlex.split(Voice.COMMAND.say(advice.option(**dict([pair]))))]
    _, out, said = command(verb, "book.csv", *flags, *(shlex.split(FLAG.search(follow)[0]) if follow else ()))
    assert not KEYWORD.search(said)
    complaints = [line for line in said.splitlines() if re.match("jaxreset:|Warning:|  line", line)]
    return pl.read_csv(io.StringIO(out)) if out else None, " ".join(complaints)


def in_python(command, verb, given, follow=None):
    if follow:
        keyword, value = KEYWORD.search(follow).groups()
        given = given | {keyword: ast.literal_eval(value)}
    with warnings.catch_warnings(record=True, action="always", category=jr.InputWarning) as caught:
        try:
            found = (jr.price_book if verb == "price" else jr.risk)("book.csv", **given)
            said = [*found.get_column("message", default=[]), *(str(warning.message) for warning in caught)]
        except jr.PricingError as error:
            found, said = None, [str(error)]
    assert not re.search("--[a-z]", " ".join(said))
    return found, " ".join(said).strip()


@pytest.fixture(params=[on_the_command_line, in_python])
def call(request, command, workbook):
    for name, text in FILES.items():
        Path(name).write_text(text)
    workbook(today=["name,time,value", "usd,1,0.06"], yesterday=["name,time,value", "usd,1,0.01"])
    return lambda *given: request.param(command, *given)


def right_price(case):
    if case.row is PUT:
        return price(**case.right)
    terms = {"base": 100, "duration": 1, "expiry": 2, "guarantee_fee": 0.01} | case.right
    policy = jr.Guarantee(holder=jr.Holder(age=60, lapse=terms.pop("lapse", 0)), **terms)
    return jr.price(policy, jr.Market(spot=100, rate=0.03, vol=0.15))


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_following_the_advice_gives_the_right_price(call, case):
    pl.DataFrame({name: cell for name, cell in (case.row | case.changes).items() if cell is not None}).write_csv(
        "book.csv"
    )
    _, said = call("price", case.given)
    found, said_again = call("price", case.given, filled(said, case.fills))
    assert (found["price"][0], said_again) == (pytest.approx(right_price(case), rel=1e-6), "")


@pytest.mark.parametrize("file", ["factors.csv", "levels.csv"])
def test_shocks_that_look_like_factors_are_doubted_until_they_are_read_as_factors(call, file):
    pl.DataFrame(PUT).write_csv("book.csv")
    found, said = call("risk", {"scenarios": file})
    assert found["value"].to_list() == pytest.approx(price(spot=[100, 195, 170]))
    found, said = call("risk", {"scenarios": file}, said)
    assert (found["value"].to_list(), said) == (pytest.approx(price(spot=[100, 95, 70])), "")


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"expiry": "9999-12-31"}, "limit of 100 years"),
        ({"expiry": 99991231}, "limit of 100 years"),
        ({"expiry": "2199-12-31"}, "0 to 100"),
        ({"expiry": "2020-01-01"}, "in the past"),
        ({"vol": "900%"}, "0 to 5"),
        ({"vol": -0.2}, "0 to 5"),
        ({"rate": "45%"}, "rare"),
    ],
)
def test_no_unit_is_advised_where_none_would_help(call, changes, said):
    pl.DataFrame(PUT | changes).write_csv("book.csv")
    message = call("price", TODAY)[1]
    assert (said in message, "unit" in message) == (True, False)


def test_one_contract_takes_the_flags_that_its_messages_advise(command):
    cells = {"spot": "100,000", "rate": "6%", "dividend_yield": "3%", "vol": "20%"}
    words = ["quote", *(f"--{name.replace('_', '-')}={cell}" for name, cell in (PUT | cells).items())]
    assert "--decimal ," in command(*words)[2]
    assert float(command(*words, "--decimal", ",")[1].split()[1]) == pytest.approx(price())


def test_the_pricers_own_advice_becomes_flags():
    message = advice.from_the_pricer(jr.Integral()._remedy)
    assert "try --method finite-difference" in Voice.COMMAND.say(message)
