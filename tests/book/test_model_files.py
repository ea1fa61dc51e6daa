"""Models that a book names from a side file."""

import io
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import jaxreset as jr
from jaxreset._book.contracts.side_files import SideFiles
from jaxreset._book.results import stored_run
from jaxreset._book.results.book import Book
from jaxreset._book.settings import Reading, Task

HESTON = jr.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.6, rho=-0.7)
WILD = jr.Heston(v0=0.09, kappa=1, theta=0.16, sigma=0.9, rho=-0.3)
MERTON = jr.Merton(intensity=0.5, mean=-0.2, deviation=0.15)
REGIMES = jr.Regimes(vols=[0.12, 0.27], switching=[[0, 0.5], [2.5, 0]], start=[1, 0])
HEADER = "name,model,parameter,value\n"


def rows(name, model, *parts, **more):
    values = {key: value for part in parts for key, value in vars(part).items()} | more
    return "".join(f"{name},{model},{key},{value}\n" for key, value in values.items())


def regimes(name, count):
    numbers = range(1, count + 1)
    values = {f"vols {i}": i / 10 for i in numbers} | {f"start {i}": int(i == 1) for i in numbers}
    return rows(name, "regimes", **values, **{f"switching {i} to {j}": i for i in numbers for j in numbers if i != j})


CRASH = rows("crash", "merton", MERTON)
MODELS = "".join(
    [
        HEADER + CRASH,
        rows("calm", "heston", HESTON) + rows("wild", "Heston", WILD) + rows("SPX", "bates", HESTON, MERTON),
        rows("low", "merton", MERTON, vol="14%") + rows("high", "merton", MERTON, vol=0.3, intensity=2),
        "two,regimes,Vol 1,12%\ntwo,regimes,vols[2],0.27\ntwo,regimes,switching 1 to 2,0.5\n",
        "two,regimes,switching_2_1,2.5\ntwo,regimes,start 1,1\ntwo,regimes,start 2,0\n",
    ]
)
PUT = jr.Contract("reset_put", strike=105, expiry=2, rights=0)
MARKET = jr.Market(spot=100, rate=0.04, vol=0.14)
NAMED = {
    ("0.2", ""): {"vol": 0.2},
    ("calm", ""): {"vol": HESTON},
    ("high", ""): {"vol": 0.3, "jumps": replace(MERTON, intensity=2)},
    ("wild", "none"): {"vol": WILD},
    ("14%", "Crash"): {"jumps": MERTON},
    ("low", "low"): {"jumps": MERTON},
    ("two", ""): {"vol": REGIMES},
    ("spx", ""): {"vol": HESTON, "jumps": MERTON},
}


def book(*cells):
    terms = {"kind": "reset_put", "spot": 100, "strike": 105, "expiry": 2, "rate": 0.04, "rights": 0}
    return pl.DataFrame(list(cells), ["vol", "jumps"], orient="row").with_columns(
        **{name: pl.lit(value) for name, value in terms.items()}
    )


def written(text=MODELS):
    Path("models.csv").write_text(text)
    return "models.csv"


def opened(frame, text=MODELS, **reading):
    return Book(frame, Reading.given(models=written(text), **reading), Task())


def faults(opened):
    return opened.run(opened.parse(opened.table.sample()), pricing=False)[1]


def test_each_row_of_a_mixed_book_has_the_price_of_the_python_call():
    wanted = [jr.price(PUT, replace(MARKET, **fields)) for fields in NAMED.values()]
    assert jr.price_book(book(*NAMED), models=written())["price"].to_numpy() == pytest.approx(wanted, rel=1e-9)


def test_rows_of_one_kind_of_model_are_one_batch():
    text = MODELS + regimes("pair", 2) + regimes("three", 3)
    mixed = opened(book(*((name, "") for name in ("calm", "two", "three", "wild", "pair", "calm"))), text)
    (heston, fields), *others = mixed.parse(mixed.table.sample()).groups()
    assert [index.tolist() for index in (heston, *(index for index, _ in others))] == [[0, 3, 5], [1, 4], [2]]
    assert fields["vol"].v0.tolist() == [0.04, 0.09, 0.04]
    assert others[1][1]["vol"].switching.tolist() == [[0, 1, 1], [2, 0, 2], [3, 3, 0]]


def test_a_vol_curve_with_jumps_goes_by_one_name():
    knots = {"times 1": 1, "values 1": "20%", "times 2": 3, "values 2": 0.25}
    named = opened(book(("term", "")), HEADER + rows("term", "curve + merton", MERTON, **knots))
    ((_, fields),) = named.parse(named.table.sample()).groups()
    assert (fields["vol"].times.tolist(), fields["vol"].values.tolist()) == ([1, 3], [0.2, 0.25])
    assert vars(fields["jumps"]) == vars(MERTON)


def test_a_policy_takes_a_model_as_an_option_does():
    policy = {"fund": 100, "base": 100, "age": 60, "duration": 1, "expiry": 2, "guarantee_fee": 0.01, "rate": 0.03}
    block = opened(pl.DataFrame(policy | {"mortality": "none", "vol": "two", "jumps": "crash"}))
    ((_, fields),) = block.parse(block.table.sample()).groups()
    assert (block.is_block, faults(block)) == (True, {})
    assert (fields["vol"].vols.tolist(), vars(fields["jumps"])) == ([0.12, 0.27], vars(MERTON))


def test_a_scenario_is_a_repricing_under_the_moved_model():
    cells = ("calm", ""), ("wild", ""), ("two", ""), ("low", ""), ("high", "")
    shocks = pl.DataFrame({"name": ["up", "down"], "spot": [-0.1, 0.1], "vol": 0.05})
    totals = jr.risk(book(*cells), shocks, by="vol", models=written()).filter(scenario="up")
    moved = {
        "calm": {"vol": replace(HESTON, v0=0.25**2, theta=(0.05**0.5 + 0.05) ** 2)},
        "wild": {"vol": replace(WILD, v0=0.35**2, theta=0.45**2)},
        "two": {"vol": replace(REGIMES, vols=[0.17, 0.32])},
        "low": {"vol": 0.19, "jumps": MERTON},
        "high": {"vol": 0.35, "jumps": replace(MERTON, intensity=2)},
    }
    wanted = {name: float(jr.price(PUT, replace(MARKET, spot=90, **fields))) for name, fields in moved.items()}
    assert dict(totals.select("vol", "value").rows()) == pytest.approx(wanted, rel=1e-9)


def test_a_vol_that_a_scenario_takes_below_zero_fails_under_heston_too():
    with pytest.warns(jr.InputWarning, match=r"vol\.v0 is -0\.0025"):
        totals = jr.risk(book(("calm", ""), ("wild", "")), pl.DataFrame({"vol": -0.25}), models=written())
    assert totals["left_out"].to_list() == [0, 1]


def test_the_commands_take_a_model_and_the_fourier_method(command):
    flags = "--kind", "reset_put", "--spot", 100, "--strike", 105, "--expiry", 2, "--rate", "4%", "--rights", 0
    flags += "--vol", 0.14, "--jumps", "crash"
    code, out, _ = command("quote", *flags, "--models", written(), "--method", "fourier")
    assert (code, float(out.split()[1])) == (0, pytest.approx(jr.price(PUT, replace(MARKET, jumps=MERTON))))
    code, _, message = command("quote", *flags)
    assert (code, "pass --models FILE" in message) == (2, True)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (("0.2", "spx"), "jumps is 'spx': it has a vol of its own"),
        (("calm", "low"), "jumps is 'low': it has a vol of its own"),
        (("spx", "crash"), "a model with jumps of its own"),
        (("spx", "none"), "a model with jumps of its own"),
        (("crash", ""), "it has jumps and no vol"),
        (("0.2", "calm"), "it has no jumps"),
        (("heston", ""), "file given as models, which are 'calm', 'high'"),
        (("0.2", "0.1"), "file given as models, which are 'none', 'crash'"),
        (("steep", ""), "vol is 'steep': it is a model whose vol.rho is -70: give a correlation"),
        (("0.2", "often"), "jumps is 'often': it is a model whose jumps.intensity is -1"),
        (("unsure", ""), "vol.start is 1, 1: the regimes' chances must sum to 1"),
        (("wild", ""), "a name in two of the side files"),
    ],
)
def test_a_model_that_cannot_be_applied_whole_marks_only_its_own_row(cells, words):
    text = MODELS + rows("steep", "heston", HESTON, rho=-70) + rows("often", "merton", MERTON, intensity=-1)
    text += regimes("unsure", 2).replace("start 2,0", "start 2,1")
    curves = pl.DataFrame({"name": "wild", "time": 1, "value": 0.2})
    found = faults(opened(book(("calm", "crash"), cells), text, curves=curves))
    assert list(found) == [1]
    assert words in found[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CRASH.replace("merton", "sabr"), "line 2, of 'crash': 'sabr' is no kind of model"),
        (
            CRASH.replace("mean", "mu"),
            "line 3, of 'crash': 'mu' is no parameter of merton or flat: use intensity, mean",
        ),
        (CRASH + "Crash,merton,mean,0\n", "line 5, of 'crash': mean is on line 3 too"),
        (CRASH + "crash,kou,up_mean,0.1\n", "merton and kou both give the jumps"),
        (CRASH.replace("-0.2", ""), "line 3, column 'value'"),
        (CRASH.replace("crash", "1"), "would not take '1' for a name"),
        (rows("a", "bates", HESTON), "its merton lacks intensity, mean, deviation"),
        (rows("a", "heston", HESTON, v0="20%"), "v0 is no percentage"),
        (rows("a", "heston", HESTON, vol=0.2), "'vol' is no parameter of heston"),
        (regimes("a", 2) + "a,regimes,vols 3,0.4\n", "lacks switching 1 to 3, switching 2 to 3"),
        (regimes("a", 2) + "a,regimes,vols 0,0.4\n", "count from 1"),
        (regimes("a", 2) + "a,regimes,switching 1 to 1,0.95\n", "is on the diagonal"),
    ],
)
def test_a_fault_in_the_file_stops_the_run_and_says_where(text, words):
    with pytest.raises(jr.PricingError, match=r"^in the file of models") as caught:
        SideFiles(Reading(models=written(HEADER + text)))
    assert words in str(caught.value)


def test_without_a_file_of_models_a_column_of_jumps_passes_through_with_a_warning(command):
    book(("0.2", "yes")).write_csv("book.csv")
    code, out, message = command("price", "book.csv")
    jumps, price = pl.read_csv(io.StringIO(out)).select("jumps", "price").row(0)
    assert (code, jumps, price) == (0, "yes", pytest.approx(jr.price(PUT, replace(MARKET, vol=0.2))))
    assert "Warning: column 'jumps' is not read, since there is no file of models" in message
    assert command("price", "book.csv", "--set", "jumps=crash")[0] == 2


def test_a_file_of_models_that_no_row_uses_gets_a_warning():
    def said(*cells):
        return " ".join(notice.text for notice in opened(book(cells)).notices())

    assert "no row uses the file of models" in said("0.2", "")
    assert said("0.2", "crash") == said("calm", "") == ""


def test_a_stored_run_depends_on_the_models_and_a_worker_gets_them():
    book(("calm", "crash")).write_csv("book.csv")
    first, changed = opened("book.csv"), opened("book.csv", MODELS.replace("-0.2", "-0.25"))
    sent = pickle.loads(pickle.dumps(first))
    assert stored_run.identity(first, 1) == stored_run.identity(sent, 1) != stored_run.identity(changed, 1)
    ((_, fields),) = sent.parse(sent.table.sample()).groups()
    assert np.array_equal(list(vars(fields["vol"]).values()), list(vars(HESTON).values()))
