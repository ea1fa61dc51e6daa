"""Blocks of policies and their tables, in files."""

import re
from pathlib import Path

import numpy as np
import polars as pl
import policies
import pytest

import jaxreset as jr

HEADER = (
    "Policy No,DOB,Issue Date,Maturity Date,Fund Value,Guaranteed Amount,Rider Fee (bp),Table,Policy Count,rate,vol"
)
ROW = "A1,1950-06-30,2020-12-31,2030-03-31,95000,100000,80,male,12,3%,15%"
TODAY = "--valuation-date", "2026-12-31"
TABLES = pl.DataFrame({"Age": policies.AGES, "Male": policies.makeham(), "Female": policies.makeham(4)})
SAMPLE = Path(jr.__file__).with_name("sample_policies")


def expected(spot=95_000, multiple=1.0, lapse=0.0, **terms):
    holder = jr.Holder(age=76.5, mortality=policies.TABLE, mortality_multiple=multiple, lapse=lapse)
    policy = jr.Guarantee(base=100_000, expiry=3.25, duration=6, guarantee_fee=0.008, holder=holder, **terms)
    return jr.value(policy, jr.Market(spot=spot, rate=0.03, vol=0.15))


def xtbml(before="", scaling=0, content="Insured Lives Mortality"):
    """A select table, and then its ultimate part."""
    cells = "".join(f'<Y t="{age}">{rate}</Y>' for age, rate in enumerate(policies.makeham()))
    return f"""<?xml version="1.0" encoding="utf-8"?>{before}
    <XTbML><ContentClassification><TableIdentity>9001</TableIdentity><ContentType tc="4">{content}</ContentType>
    <TableName>Invented Select and Ultimate</TableName></ContentClassification>
    <Table><MetaData><AxisDef id="Age"/><AxisDef id="Duration"/></MetaData>
    <Values><Axis t="76"><Axis><Y t="1">0.5</Y></Axis></Axis></Values></Table>
    <Table><MetaData><ScalingFactor>{scaling}</ScalingFactor><AxisDef id="Age"/></MetaData>
    <Values><Axis>{cells}</Axis></Values></Table></XTbML>"""


@pytest.fixture
def block(priced):
    TABLES.with_columns(Remarks=pl.lit("invented")).write_csv("tables.csv")

    def price(*flags, header="", rows=("",), table="tables.csv", row=ROW):
        return priced(
            "\n".join([HEADER + header, *(row + more for more in rows)]), *TODAY, "--mortality", table, *flags
        )

    return price


def test_a_block_is_read_as_actuaries_save_it(block):
    code, found, _ = block(header=",Resets per year,Max reset age,Reset after", rows=[",2,80,best", ",2,,never"])
    own = expected(resets_per_year=np.array([2, 0]), last_reset_age=80)
    assert code == 0
    for name in ("price", "maturity_benefit", "death_benefit", "fees", "premium"):
        assert found[name].cast(float).to_list() == pytest.approx(getattr(own, name))
    assert found["position_fees"].cast(float).to_list() == pytest.approx(12 * own.fees)


@pytest.mark.parametrize("name", ["male", "9001", "Invented select and ultimate"])
def test_an_xtbml_table_goes_by_its_file_number_or_name(block, name):
    Path("male.xml").write_text(xtbml(), encoding="utf-8-sig")
    assert float(block(table="male.xml", row=ROW.replace("male", name))[1]["price"][0]) == pytest.approx(
        expected().price
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (xtbml('<!DOCTYPE XTbML [<!ENTITY rates SYSTEM "tables.csv">]>'), "never read"),
        (xtbml()[:900], "damaged XML"),
        (xtbml(scaling=3), "ScalingFactor"),
        (xtbml(content="Projection Scale"), "not rates of mortality"),
    ],
    ids=["entities", "cut short", "scaled", "improvement"],
)
def test_an_xtbml_file_that_cannot_be_trusted_stops_the_run(block, text, said):
    Path("male.xml").write_text(text)
    code, _, messages = block(table="male.xml")
    assert code == 2
    assert said in " ".join(messages.split())


def test_rates_per_thousand_are_marked_until_their_unit_is_given(block):
    thousands = TABLES.select("Age", pl.col("Male") * 1000)
    thousands.write_csv("bare.csv")
    thousands.rename({"Male": "Male (per 1,000)"}).write_csv("headed.csv")
    assert "--unit mortality.rates=permille" in block(table="bare.csv")[1]["message"][0]
    for found in (block("--unit", "mortality.rates=permille", table="bare.csv"), block(table="headed.csv")):
        assert float(found[1]["price"][0]) == pytest.approx(expected().price)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("2030-03-31", "2025-03-31", "maturity in the past"),
        ("male", "smoker", "--mortality file, which are 'none', 'male', 'female'"),
        ("1950-06-30", "2050-06-30", "no later than the valuation date"),
        ("1950-06-30", "76", "DOB"),
    ],
)
def test_a_bad_policy_is_marked_with_its_remedy(block, old, new, said):
    code, found, _ = block(row=ROW.replace(old, new))
    assert (code, found["status"][0]) == (1, "invalid_input")
    assert said in found["message"][0]


def test_a_table_with_a_gap_stops_the_run(block):
    TABLES.filter(pl.col("Age") != 50).write_csv("gap.csv")
    assert "goes from age 49 to 51" in " ".join(block(table="gap.csv")[2].split())


def test_lapses_by_policy_year_come_from_a_side_file(block):
    Path("lapses.csv").write_text("Policy year,Usual (%)\n" + "".join(f"{year},{year}\n" for year in range(1, 9)))
    found = block("--lapses", "lapses.csv", header=",Lapse", rows=[",usual", ",5%"])[1]["price"].cast(float)
    assert found.to_list() == pytest.approx([expected(lapse=x).price for x in (jr.Lapses(np.arange(1, 9) / 100), 0.05)])


def test_scenarios_scale_mortality_and_lapses():
    Path("block.csv").write_text(f"{HEADER},lapse\n{ROW},0.04\n")
    shocks = pl.DataFrame({"fund": ["-20%", "", ""], "mortality": ["", "+15%", ""], "lapse_multiple": ["", "", "0.5"]})
    found = jr.risk("block.csv", shocks, mortality=TABLES, valuation_date="2026-12-31")
    moved = expected(np.array([95, 76, 95, 95]) * 1000, np.array([1, 1, 1.15, 1]), np.array([0.04, 0.04, 0.04, 0.02]))
    assert found["value"].to_list() == pytest.approx(12 * moved.price)


def test_the_worst_scenario_for_an_insurer_is_the_one_that_costs_most():
    Path("block.csv").write_text(f"{HEADER}\n{ROW}\n")
    shocks = pl.DataFrame({"name": ["boom", "bust"], "spot": [0.2, -0.2]})
    jr.risk_report("block.csv", shocks, mortality=TABLES, valuation_date="2026-12-31").write("risk.html")
    assert re.search(r'Worst: <b class="loss">\+[\d,]+</b> in bust', Path("risk.html").read_text(encoding="utf-8"))


@pytest.mark.slow
def test_each_product_of_the_sample_is_priced():
    tables = {name: SAMPLE / f"{name}.csv" for name in ("mortality", "lapses")}
    block = pl.read_csv(SAMPLE / "policies.csv").group_by("product", maintain_order=True).first()
    assert jr.price_book(block, valuation_date="2026-12-31", **tables)["status"].to_list() == ["ok"] * 4
