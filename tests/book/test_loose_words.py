"""Words in a title, a name or a footnote that could be taken for a unit or a period, or be missed as one."""

import numpy as np
import pytest
from published import AGES, MALE, followed, lines, read, said, xtbml

import jaxreset as jr

CURVE = "tenor,eur\n1,0.04\n10,0.04\n"


@pytest.mark.parametrize("title", ["Base curve with CRA in bp", "Inflation (%)", "Curves shifted by 1000 bp"])
def test_a_titles_unit_that_would_make_a_curve_tiny_is_doubted_and_not_applied(title):
    curves = read("curves", f"{title}\n{CURVE}")
    assert curves.values["eur"].values == pytest.approx(0.04)
    assert said(read("curves", f"{title}\n{CURVE}", **followed(said(curves, "eur"))), "eur") == ""


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (CURVE.replace("eur", "BP"), "bp"),
        (CURVE.replace("eur", "down 1.5 pct"), "down 1.5 pct"),
        (CURVE.replace("eur", "Effective Fed Funds"), "effective fed funds"),
        ("tenor,eur,source\n1,0.04,money market\n10,0.04,\n", "eur"),
        ("curve,compounding,1Y,10Y\nusd,annual,0.05,0.05\neur,,0.04,0.04\n", "eur"),
        ("curve,unit,1Y,10Y\njpy,%,1,1\neur,,0.04,0.04\n", "eur"),
        ("Maturity in months\ncurve,12,120\neur,0.04,0.04\n", "eur"),
        ("name,time,Zero Coupon Yield\nusd,0.25,0.05\nusd,0.5,0.05\neur,1,0.04\neur,10,0.04\n", "eur"),
        (f"{CURVE}Source: a bank,2026\n", "eur"),
    ],
)
def test_a_curve_takes_nothing_from_its_name_or_from_another_row(text, name):
    curve = read("curves", text).values[name]
    assert (curve.times.tolist(), curve.values.tolist()) == ([1, 10], [0.04, 0.04])


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (f"Annual effective zero rates\n{CURVE}", "may be annual"),
        (f"Zero rates (annual)\n{CURVE}", "may be annual"),
        (f"Zero rates on a semi-annual bond basis\n{CURVE}", "may be semiannual"),
        (f"{CURVE}These rates are annually compounded\n", "may be annual"),
        (f"{CURVE}These are par yields\n", "par yields"),
        (CURVE.replace("eur", "ParYield"), "par yields"),
    ],
)
def test_a_convention_in_a_title_or_a_footnote_gets_a_warning(text, doubt):
    assert doubt in said(read("curves", text), "file")


def test_advice_on_a_curves_scale_keeps_its_compounding():
    text = CURVE.replace("0.04", "0.9")
    warning = said(read("curves", text.replace("0.9", "0.5"), units={"curves.value": "annual"}), "eur")
    assert read("curves", text, **followed(warning)).values["eur"].values == pytest.approx(np.log(1.009))


@pytest.mark.parametrize(
    ("title", "cause"),
    [
        ("Half-yearly death probabilities", "another period"),
        ("Five-year probabilities of death", "several years"),
        ("Force of mortality", "forces of mortality"),
    ],
)
def test_a_life_table_whose_title_is_not_of_yearly_chances_is_refused_until_its_header_is(title, cause):
    with pytest.raises(jr.PricingError, match=cause):
        read("mortality", f"{title}\nage,male\n" + lines("{x},{q}"))
    assert read("mortality", f"{title}\nage,qx per year\n" + lines("{x},{q}")).values["file"].rates == pytest.approx(
        MALE
    )


def test_a_printed_select_table_gives_only_its_ultimate_part_at_the_right_ages():
    tables = read("mortality", "x,q[x],q[x]+1,qx+2\n" + "".join(f"{x},0.001,0.002,{MALE[x + 2]}\n" for x in AGES[:-2]))
    assert (tables.values["qx+2"].ages[0], tables.values["qx+2"].rates[0]) == (2, MALE[2])
    assert "ultimate part alone" in said(tables, "qx+2")
    assert "select table" in tables.entries["q[x]+1"].refusal
    with pytest.raises(jr.PricingError, match="select table"):
        read("mortality", "Issue Age,1,2,Ult\n" + lines("{x},{q},{q},{q}"))


def test_tables_of_two_sexes_are_never_spliced():
    text = "Males\nage,qx\n" + lines("{x},{q}", AGES[:60]) + "Females\nage,qx\n" + lines("{x},{qf}", AGES[60:])
    assert [table.ages[0] for table in map(read("mortality", text).values.get, ("males", "females"))] == [0, 60]


def test_a_name_that_looks_like_a_symbol_and_a_label_of_digits_still_name_tables():
    assert read("mortality", "age,CA,TX\n" + lines("{x},{qf},{q}")).values["tx"].rates == pytest.approx(MALE)
    assert read("mortality", "age,smoker,qx\n" + lines("{x},0,{qf}\n{x},1,{q}")).values["1"].rates == pytest.approx(
        MALE
    )


def test_a_unit_applies_to_the_societys_files_too():
    text = xtbml(("Rates", ["Age"], dict(zip(AGES, 1000 * MALE, strict=True))))
    tables = read("mortality", text, "t.xml", units={"mortality.rates": "permille"})
    assert tables.values["t"].rates == pytest.approx(MALE)


def test_lapses_that_may_not_be_yearly_decimals_are_refused_or_doubted():
    for top, cause in (("Monthly lapse rates\nyear,a", "another period"), ("year,cumulative lapse", "adds up")):
        with pytest.raises(jr.PricingError, match=cause):
            read("lapses", f"{top}\n1,0.01\n2,0.02\n")
    text = "Lapse rates (%)\nyear,a\n1,1.0\n2,0.8\n"
    assert read("lapses", text, **followed(said(read("lapses", text), "a"))).values["a"].rates == pytest.approx(
        [0.01, 0.008]
    )
