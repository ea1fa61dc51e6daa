"""`jaxreset project`, fair fees by group, and a fund's share in equities."""

import io
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import jaxreset as jr
from jaxreset._book.projection import tables

BLOCK = pl.DataFrame(
    {"policy": ["A", "B", "C"], "product": ["new", "old", "new"], "fund": [90, 100, 120], "expiry": [2, 1, 3]}
).with_columns(
    count=pl.Series([2, 5, 1]),
    base=100,
    guarantee_fee=0.01,
    age=60,
    duration=0,
    mortality=pl.lit("none"),
    rate=0.03,
    vol=0.2,
)
POLICY = jr.Guarantee(base=100, expiry=[2, 1, 3], guarantee_fee=0.01)
MARKET = jr.Market(spot=[90, 100, 120], rate=0.03, vol=0.2)
RETURNS = np.random.default_rng(0).normal(0.005, 0.04, (4, 36)).round(4)


@pytest.fixture
def project(command):
    def run(*flags, block=BLOCK):
        block.write_csv("block.csv")
        return command("project", "block.csv", "--paths", 2000, *flags)

    return run


def test_the_command_writes_the_flows_and_the_tail_of_each_group_and_of_the_whole(project):
    assert project("--by", "product", "--drift", "7%", "--level", "70%", "--seed", 3, "-o", "out.csv")[0] == 0
    flows, tails, losses = (pl.read_csv(f"out{name}.csv") for name in ("", ".tail", ".losses"))
    each = jr.cash_flows(POLICY, MARKET, drift=0.07)
    assert flows.select("product", "year", "policies").rows() == [
        ("new", 1, 3),
        ("new", 2, 3),
        ("new", 3, 3),
        ("old", 1, 5),
    ]
    for name in ("in_force", "fees", "maturity_benefit", "present_value"):
        assert flows[name].to_numpy() == pytest.approx(
            [*[2, 0, 1] @ getattr(each, name), 5 * getattr(each, name)[1, 0]]
        )
    wanted = [
        jr.tail(POLICY, MARKET, drift=0.07, paths=2000, seed=3, count=n) for n in ([2, 5, 1], [2, 0, 1], [0, 5, 0])
    ]
    assert tails["product"].to_list() == ["(all)", "new", "old"]
    assert tails["cte"].to_list() == pytest.approx([tail.cte(0.7) for tail in wanted])
    assert tails["standard_error"].to_list() == pytest.approx([tail.standard_error(0.7) for tail in wanted])
    assert losses["loss"].to_numpy() == pytest.approx(wanted[0].losses)


def test_a_bad_policy_is_named_and_every_total_counts_it(project):
    block = BLOCK.with_columns(fund=pl.Series(["90", "n/a", "-1"]))
    code, _, said = project("--by", "product", "-o", "out.xlsx", block=block)
    sheets = {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook("out.xlsx")}
    sheets = {name: pl.DataFrame(rows, header, orient="row") for name, (header, *rows) in sheets.items()}
    assert (code, "B at line 3" in said, "C at line 4, column 'fund': fund is -1" in said) == (1, True, True)
    assert sheets["left_out"]["id"].to_list() == ["B", "C"]
    assert sheets["cash_flows"].select("product", "rows", "left_out").unique().sort("product").rows() == [
        ("new", 1, 1),
        ("old", 0, 1),
    ]
    assert sheets["tail"].filter(level=0)["left_out"].to_list() == [2, 1, 1]
    assert sheets["tail"].filter(product="old")["cte"].is_null().all()
    assert set(sheets["losses"]["left_out"]) == {2}


@pytest.mark.parametrize("block", [BLOCK.clear(), BLOCK.with_columns(fund=-1)], ids=["empty", "all bad"])
def test_a_block_with_nothing_to_total_still_gets_its_page(project, block):
    assert project("--by", "product", "-o", "out.html", block=block)[0] == bool(len(block))
    assert "0 rows on 2,000 paths" in Path("out.html").read_text()


def test_chunks_add_up_and_currencies_do_not(monkeypatch):
    block = BLOCK.with_columns(currency=pl.Series(["CAD", "USD", "CAD"]), drift=pl.Series(["5%", "7%", "9%"]))
    whole = jr.project(block, paths=500)
    monkeypatch.setattr(tables, "CHUNK", 1)
    in_parts = jr.project(block.to_pandas(), paths=500)
    for name in ("cash_flows", "tail", "losses"):
        assert_frame_equal(pl.from_pandas(getattr(in_parts, name)), getattr(whole, name))
    wanted = jr.tail(POLICY, MARKET, drift=[0.05, 0.07, 0.09], paths=500, count=[2, 0, 1]).losses
    assert whole.losses.filter(currency="CAD")["loss"].to_numpy() == pytest.approx(wanted)


def test_by_currency_each_row_of_the_tail_names_its_own():
    block = BLOCK.with_columns(ccy=pl.Series(["CAD", "USD", "CAD"]))
    assert jr.project(block, "ccy", paths=500, levels=0).tail["ccy"].to_list() == ["CAD", "USD"]


def test_the_flows_of_a_policy_that_the_grid_cannot_take_are_the_means_of_its_paths():
    found = jr.project(BLOCK.with_columns(annual_withdrawal=pl.Series([10, None, 0])), "policy", paths=500, levels=0)
    assert found.tail["simulated"].to_list() == [1, 1, 0, 0]
    assert found.cash_flows.filter(policy="A")["present_value"].sum() == pytest.approx(found.tail["cte"][1])


def _lines(rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in rows)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (_lines(RETURNS), ()),
        (
            "A title\n"
            + _lines([["Scenario", *range(1, 37), "Note"], *([n, *row, "new"] for n, row in enumerate(RETURNS))]),
            (),
        ),
        (_lines([range(202701, 202737), *RETURNS]), ()),
        (_lines([["No.", *(f"Month {n}" for n in range(37))], *([n, 0, *row] for n, row in enumerate(RETURNS))]), ()),
        (_lines([f"up {n}", *row] for n, row in enumerate(RETURNS)), ()),
        (_lines([n + 11, *row] for n, row in enumerate(RETURNS)), ()),
        (_lines(([f"{100 * x:.2f}%" for x in row] for row in RETURNS), ";").replace(".", ","), ()),
        (_lines([1, *(1 + row).round(4)] for row in RETURNS), ("--unit", "returns.rates=factor")),
        (_lines((100 * RETURNS).round(2)), ("--unit", "returns.rates=%")),
    ],
    ids=[
        "bare",
        "labelled",
        "dates on top",
        "from month 0",
        "named",
        "numbered",
        "German",
        "factors from today",
        "percentages",
    ],
)
def test_a_file_of_returns_takes_the_place_of_the_model(project, text, flags):
    Path("returns.csv").write_text(text)
    assert project("--returns", "returns.csv", *flags, "-o", "out.parquet")[0] == 0
    wanted = jr.tail(POLICY, MARKET, returns=RETURNS, count=[2, 5, 1]).losses
    assert pl.read_parquet("out.losses.parquet")["loss"].to_numpy() == pytest.approx(wanted)
    assert pl.read_parquet("out.parquet")["present_value"].sum() == pytest.approx(wanted.mean())


def test_each_fund_takes_its_own_returns():
    returns = pl.DataFrame(np.vstack([RETURNS, RETURNS / 3])).select(
        pl.Series("fund", ["Equity"] * 4 + ["Bond"] * 4), pl.all()
    )
    with pytest.warns(jr.InputWarning, match="C at row 2: its fund is 'cash'"):
        found = jr.project(BLOCK.with_columns(underlying=pl.Series(["equity", "bond", "cash"])), returns=returns)
    wanted = (
        jr.tail(POLICY, MARKET, returns=r, count=n).losses for r, n in ((RETURNS, [2, 0, 0]), (RETURNS / 3, [0, 5, 0]))
    )
    assert found.losses["loss"].to_numpy() == pytest.approx(sum(wanted))


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("0.01,0.02\n0.01,x", (), "line 2, column 2 has 'x'"),
        ("0.01,0.02\n0.01", (), "line 2, column 2 is blank"),
        ("1.01,0.99\n1.02,0.97", (), "--unit returns.rates=factor"),
        ("weight,m1,m2\n0.5,0.01,0.02\n0.5,0.01,0.02", (), "'weight' is neither a month nor a label"),
        ("7,0.01,0.02,0,0,0\n7,0.01,0.02,0,0,0", (), "leave out any column of labels"),
        ("path,month,return\n1,1,0.01\n1,2,0.02", (), "a row for each month"),
        ("0.01,0.02\n0.01,0.02", ("--drift", "7%"), "leave out --drift"),
        ("0.01,0.02\n0.01,0.02", ("-o", "returns.csv"), "write the results to another file"),
        ("0.01,0.02\n0.01,0.02", ("--level", "70"), "0.7 for CTE 70"),
        ("0.01,0.02\n0.01,0.02", ("--by", "year"), "no column 'year'"),
    ],
)
def test_an_unusable_run_stops_and_says_why(project, text, flags, words):
    Path("returns.csv").write_text(text)
    code, _, said = project("--returns", "returns.csv", *flags)
    assert (code, words in said) == (2, True), said


def test_the_command_finds_one_fair_fee_for_each_product(command):
    BLOCK.with_columns(expiry=10).drop("guarantee_fee").vstack(
        BLOCK[:1].with_columns(fund=pl.Series([-1]), expiry=10).drop("guarantee_fee")
    ).write_csv("block.csv")
    code, out, said = command("implied", "block.csv", "--solve-for", "guarantee_fee", "--by", "product")
    found, policy = pl.read_csv(io.StringIO(out)), jr.Guarantee(base=100, expiry=10)
    wanted = jr.implied(0, policy, MARKET, "guarantee_fee", groups=BLOCK["product"], count=BLOCK["count"]).value
    assert (code, "line 5, column 'fund'" in said) == (1, True)
    assert found.select("product", "status", "rows", "left_out").rows() == [("new", "ok", 2, 1), ("old", "ok", 1, 0)]
    assert found["implied_guarantee_fee"].to_numpy() == pytest.approx(wanted[:2])


def test_a_fall_in_the_spot_hits_only_the_share_in_equities():
    crash, mixed = (
        pl.DataFrame({"name": "crash", "spot": -0.25}),
        BLOCK.with_columns(equity_share=pl.Series(["50%", "0", "60"])),
    )
    with pytest.warns(jr.InputWarning, match="equity_share is '60'"):
        report = jr.risk_report(mixed, crash, by="policy")
    moved = jr.Market(spot=[90 * 0.875, 100, 120], rate=0.03, vol=0.2)
    wanted = [2, 5, 0] * (jr.price(POLICY, moved) - jr.price(POLICY, MARKET))
    assert report.scenarios.filter(scenario="crash")["pnl"].to_numpy() == pytest.approx(wanted)
    assert report.greeks["delta"][:2].to_list() == pytest.approx([2 * 0.45 * jr.greeks(POLICY, MARKET).delta[0], 0])
    assert (jr.price_book(mixed)["status"] == "ok").all()


def test_an_empty_block_has_no_fair_fees(command):
    BLOCK.clear().write_csv("block.csv")
    assert command("implied", "block.csv", "--solve-for", "guarantee_fee", "--by", "product")[0] == 0
