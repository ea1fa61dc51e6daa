"""From a chain of quotes to a saved model."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

import jaxreset as jr
from jaxreset._book.chains import starts
from jaxreset._book.chains.quotes import Chain
from jaxreset._book.chains.saving import Destination
from jaxreset._book.contracts.side_files import SideFiles
from jaxreset._book.models import kinds, naming, parameters
from jaxreset._book.settings import Reading

SAMPLE = Path(jr.__file__).with_name("sample_chain") / "chain.csv"
MARKET = jr.Market(spot=100, rate=0.04, dividend_yield=0.01, vol=0.2)
CONSTANTS = {"spot": 100, "rate": "4%", "dividend_yield": "1%"}
FLAGS = "--spot", 100, "--rate", "4%", "--dividend-yield", "1%"
JUMPY = {"flat": 0.125, "merton": jr.Merton(intensity=1.125, mean=-0.2, deviation=0.15)}


def chain(text, **reading):
    Path("chain.csv").write_text(text)
    return Chain("chain.csv", Reading.given(**{"constants": CONSTANTS} | reading))


def saved(path):
    return {name: list(parameters.listed(own)) for name, own in SideFiles(Reading(models=path)).library.models.items()}


def test_the_sample_gives_back_its_model_and_a_book_is_priced_under_it(command):
    Path("spx.csv").write_text(command("sample", "chain")[1])
    code, out, _ = command("fit", "spx.csv", *FLAGS, "-o", "models.csv", "--plot", "smile.png")
    assert (code, "Status: ok" in out, Path("smile.png").read_bytes()[1:4]) == (0, True, b"PNG")
    found = {name: value for _, name, _, value in saved("models.csv")["spx-heston"]}
    assert found == pytest.approx({"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}, rel=0.03)

    quotes = pl.read_csv(SAMPLE).with_columns(type="reset_" + pl.col("type"), rights=0, vol=pl.lit("spx-heston"))
    priced = jr.price_book(quotes, models="models.csv", constants=CONSTANTS)
    assert priced["price"].is_between(priced["bid"], priced["ask"]).all()


def test_a_curve_goes_beside_the_rates_and_bad_quotes_make_the_exit_code_1(command):
    Path("curves.csv").write_text("Curve,Tenor,Rate\nusd,1Y,4%\nusd,2Y,5%\n")
    Path("chain.csv").write_text("Strike,Expiry,IV (%)\n95,1,20\n105,1,20\n100,2,25\n100,2,n/a\n")
    flags = "--spot", 100, "--rate", "usd", "--curves", "curves.csv", "--model", "curve", "-o", "curves.csv"
    code, _, message = command("fit", "chain.csv", *flags, "--name", "atm")
    assert (code, "line 5, column 'IV (%)'" in message) == (1, True)
    curves = SideFiles(Reading(curves="curves.csv")).library.curves
    assert (curves["usd"].values.tolist(), curves["atm"].times.tolist()) == ([0.04, 0.05], [1, 2])
    assert curves["atm"].values == pytest.approx([0.2, 0.25], abs=1e-6)


def test_a_fit_that_fails_is_not_saved(command):
    Path("chain.csv").write_text("strike,expiry,vol\n100,1,0.2\n")
    Destination(Path("old.csv"), "old", JUMPY).write(JUMPY)
    code, out, message = command("fit", "chain.csv", *FLAGS, "--models", "old.csv", "--model", "Old", "-o", "new.csv")
    assert (code, "merton" in out, "not written" in message, Path("new.csv").exists()) == (1, True, True, False)


def test_prices_bids_and_asks_and_vols_are_read_as_the_same_quotes():
    vols, strikes = np.array([0.25, 0.2, 0.18]), [90, 100, 110]
    vanillas = jr.Contract(["reset_put", "reset_call", "reset_call"], strike=strikes, expiry=1, rights=0)
    prices, spreads = jr.price(vanillas, replace(MARKET, vol=vols)), np.array([0.1, 0.1, 0.4])
    terms = {"K": strikes, "Expiration": "2028-01-04", "Call/Put": ["P", "Call", "C"]}

    def read(cells, **reading):
        return chain(pl.DataFrame(terms | cells).write_csv(), valuation_date="2027-01-04", **reading).quotes

    sided = read({"Bid": prices - spreads / 2, "Offer": prices + spreads / 2, "Last": 1, "IV": 0.5})
    for quotes in (sided, read({"Mid": prices, "IV": 0.5}), read({"Last": 1, "IV": vols}, columns={"vol": "IV"})):
        assert quotes.vols == pytest.approx(vols)
    vegas = (jr.price(vanillas, replace(MARKET, vol=vols + 1e-6)) - prices) / 1e-6
    assert sided.weights / sided.weights[0] == pytest.approx((vegas / spreads / vegas[0] * 0.1) ** 2, rel=1e-4)


def test_each_bad_quote_is_named_by_its_line_and_left_out():
    bad = {
        "100,1,put,x,6": "give a number",
        "100,1,put,0,6": "must be above 0",
        "100,1,put,7,6": "above the ask",
        "100,0,put,5,6": "has expired",
        "100,1,future,5,6": "give call or put",
        "-5,1,put,5,6": "strike is -5",
        "50,1,call,40,41": "not above 50.9655",
        "100,1,put,98,99": "more than any vol",
    }
    read = chain("\n".join(["strike,expiry,type,bid,ask", *bad, "100,1,put,5,6"]))
    assert read.quotes.lines.tolist() == [10]
    for line, (words, message) in enumerate(zip(bad.values(), read.left_out(), strict=True), 2):
        assert (message.startswith(f"line {line}"), words in message) == (True, True)


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("strike,expiry,type\n100,1,put", (), "no column gives a price, a bid and an ask, or a vol"),
        ("strike,expiry,type,bid\n100,1,put,5", (), "no column gives ask"),
        ("strike,expiry,price\n100,1,5", (), "no column gives kind"),
        ("strike,expiry,iv\n100,1,20\n90,1,25", (), "--unit vol=%"),
        ("strike,expiry,iv,underlying\n100,1,0.2,A\n100,1,0.2,B", (), "a fit is for one asset"),
        ("strike,expiry,iv\n100,1,0.2", ("--model", "sabr"), "'sabr' is no kind of model"),
        ("strike,expiry,iv\n100,1,0.2", ("-o", "chain.csv"), "is no table of name, model"),
        ("strike,expiry,iv\n100,1,0.2", ("-o", "m.csv", "--name", "2027"), "would not take '2027' for a name"),
        ("strike,expiry,type,price\n100,1,put,5", ("--set", "vol=20%"), "must come from a column"),
        ("strike,expiry,iv\n100,1,0.2", ("--plot", "smile.txt"), "--plot is smile.txt"),
    ],
)
def test_a_chain_or_a_flag_that_cannot_be_used_stops_the_run(command, text, flags, words):
    Path("chain.csv").write_text(text)
    code, _, message = command("fit", "chain.csv", *FLAGS, *flags)
    assert (code, words in message) == (2, True)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
def test_every_kind_has_a_legal_start_and_is_read_back_as_it_was_saved(suffix):
    quotes, path = Chain(SAMPLE, Reading.given(constants=CONSTANTS)).quotes, Path(f"models.{suffix}")
    models = {text: starts.rough(kinds.named(text), quotes) for text in (*kinds.KINDS.keys() - {"curve"}, "curve+kou")}
    for name, parts in models.items():
        assert (naming.complaint(parts), Destination(path, name, parts).write(parts)) == ("", False)
    assert Destination(path, "Heston", JUMPY).write(JUMPY)
    for name, numbers in saved(path).items():
        wanted = parameters.listed((models | {"heston": JUMPY})[name])
        assert numbers == [(*key, pytest.approx(value, rel=1e-14)) for *key, value in wanted]
    assert saved(path).keys() == models.keys()


def test_saving_keeps_a_files_own_columns_and_spelling(workbook):
    Path("m.csv").write_text(old := "Value;Name;Kind;Param;Source\n12,5%;mine;flat;vol;by hand\n")
    workbook(mine=["value,name,model,parameter", [(0.125, "0.0%"), "mine", "flat", "vol"]])
    for path in map(Path, ("m.csv", "book.xlsx")):
        Destination(path, "new", JUMPY).write(JUMPY)
        assert saved(path) == {"mine": [("flat", "vol", (), 0.125)], "new": list(parameters.listed(JUMPY))}
    assert Path("m.csv").read_text().startswith(f"{old}0,125;new;")
    cells = openpyxl.load_workbook("book.xlsx")["mine"]["A"][1:3]
    assert [(cell.value, cell.number_format) for cell in cells] == [(0.125, "0.0%"), (0.125, "General")]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Our models\nname,model,parameter,value\na,flat,vol,0.2", "would be lost"),
        ("name,model,parameter,value (%)\na,flat,vol,20", "a unit of its own"),
        ("name;model;parameter;value\na;heston;kappa;1,500", "decimals or thousands"),
    ],
)
def test_a_file_that_saving_would_harm_is_refused(text, words):
    Path("m.csv").write_text(text)
    with pytest.raises(jr.PricingError, match=words):
        Destination(Path("m.csv"), "new", JUMPY)


@pytest.mark.parametrize(("style", "warns"), [("American", True), ("A", True), ("European", False)])
def test_american_quotes_get_a_warning(style, warns):
    found = chain(f"strike,expiry,vol,style\n100,1,20%,{style}\n")
    assert any("has American options" in notice.text for notice in found.notices()) == warns
