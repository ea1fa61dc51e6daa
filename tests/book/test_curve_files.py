"""Files of curves: their layouts, their compounding, and what only looks like zero rates."""

from pathlib import Path

import numpy as np
import pytest
from published import followed, read, said

import jaxreset as jr

TIMES, RATES = np.array([0.5, 1, 10]), np.array([0.03, 0.035, 0.04])
YEARLY, HALF_YEARLY, SIMPLE = np.log(1 + RATES), 2 * np.log(1 + RATES / 2), np.log(1 + RATES * TIMES) / TIMES
EIOPA = ",Main menu,Euro,Utopia\n,,EUR_SWP_LLP_20_UFR_3.30,UT_GOV_LLP_10_UFR_3.30\n"
EIOPA += ",Coupon_freq,1,0\n,LLP,20,10\n,UFR,3.3,3.3\n,VA,,\n"


def long(header="value", scale=1, top="", below="", more=""):
    rows = "".join(f"eur,{time},{rate * scale}{more}\n" for time, rate in zip(TIMES, RATES, strict=True))
    return f"{top}name,time,{header}\n{below}{rows}"


def wide(header, scale=1):
    return f"Maturity,{header}\n" + "".join(f"{time},{rate * scale}\n" for time, rate in zip(TIMES, RATES, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "Maturity,EUR,GBP\n0.5,0.03,0.05\n1,0.035,0.05\n10,0.04,0.05\n",
        "Zero rates, per cent\n\nTenor;GBP;EUR\n6M;5;3\n1Y;5;3,5\n5Y;5;\n10Y;5;4\nSource: invented\n",
        "Term (months),EUR (bp),GBP (%)\n6,300,5\n12,350,5\n120,400,5\n",
        "Date,eur\n2027-07-01,3%\n2028-01-01,3.5%\n2037-01-01,4%\n2026-01-01,9%\n",
        "Name,6 Mo,1 Yr,5 Yr,10 Yr\neur,3%,3.5%,N/A,4%\ngbp,5%,5%,5%,5%\n",
        "Name,Date,6M (%),1Y (%),10Y (%)\neur,2027-01-01,3,3.5,4\n",
        "Spot curve (%)\nMaturity\nyears:,0.5,1,10\neur,3,3.5,4\n",
        "Currency,Date,Tenor,Rate\nEUR,2027-01-01,6M,0.03\nEUR,2027-01-01,1Y,0.035\nEUR,2027-01-01,10Y,0.04\nGBP,2027-01-01,1Y,0.05\n",
        "Tenor  EUR\n6M     0.03\n1Y     0.035\n10Y    0.04\n",
        "Curve,ZC050YR,ZC100YR,ZC1000YR\neur,0.03,0.035,0.04\n",
        "10Y,1Y,6M,Curve\n0.04,0.035,0.03,eur\n",
        "Name,6M (bp),1Y (%),10Y\neur,300,3.5,4%\n",
        wide("eur"),
    ],
    ids=lambda text: text[:20],
)
def test_curves_may_have_a_column_for_each_curve_or_for_each_tenor(text):
    curves = read("curves", text, valuation_date="2027-01-01", day_count="30/360")
    assert curves.values["eur"].times == pytest.approx(TIMES)
    assert curves.values["eur"].values == pytest.approx(RATES)
    assert said(curves, "eur") == ""


def test_a_column_of_discount_factors_gives_zero_rates_and_no_vols():
    text = "Tenor,EUR discount factor\n1Y,0.97\n2Y,0.94\n"
    assert read("curves", text).values["file"].values == pytest.approx(-np.log([0.97, 0.94]) / [1, 2])
    assert "holds discount factors" in read("curves", text, field="vol").entries["file"].refusal


@pytest.mark.parametrize(
    ("text", "flag", "expected"),
    [
        (long('"rate (annual, compounded)"'), None, YEARLY),
        (long("Zero rate (% semi-annual)", 100), None, HALF_YEARLY),
        (long('"rate (bp, simple)"', 1e4), None, SIMPLE),
        (long('"rate (annual, continuously compounded)"'), None, RATES),
        (long("rate (annualised)"), None, RATES),
        (long("rate (%)", 100, below=",years,annually compounded\n"), None, YEARLY),
        (long("rate", 100, below=",,% half-yearly\n"), None, HALF_YEARLY),
        (long("rate", below=",,annual\n"), None, YEARLY),
        (long("rate,compounding", more=",Annual"), None, YEARLY),
        (long(top="Rates with annual compounding\n"), None, YEARLY),
        (long("annually compounded rate"), None, YEARLY),
        (wide("EUR\nyears,% annual", 100), None, YEARLY),
        (long(), "yearly", YEARLY),
        (long(scale=100), "% semiannual", HALF_YEARLY),
        (long("rate (%)", 100), "simple", SIMPLE),
        (long("rate (annually compounded)", 1e4), "bp", YEARLY),
        (long("rate (annually compounded)"), "continuous", RATES),
        (wide('"EUR (%, annually compounded)"', 100), None, YEARLY),
        (wide("EUR (%)", 100), "annual", YEARLY),
        (wide("EUR", 1e4), "bp,simple", SIMPLE),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_compounding_is_converted_for_a_rate_and_leaves_a_vol_alone(text, flag, expected):
    units = {"curves.value": flag} if flag else {}
    curves = read("curves", text, units=units)
    assert curves.values["eur"].values == pytest.approx(expected)
    assert said(curves, "eur") == ""
    assert read("curves", text, field="vol", units=units).values["eur"].values == pytest.approx(RATES)


@pytest.mark.parametrize(
    ("text", "name"),
    [(EIOPA + "".join(f",{year},0.04,0.05\n" for year in range(1, 151)), "euro"), (long("rate (annual)"), "eur")],
    ids=["EIOPA", "annual"],
)
def test_compounding_that_is_likely_but_not_stated_gets_a_warning_that_either_flag_settles(text, name):
    warning = said(read("curves", text), name)
    for which, last in enumerate((np.log(1.04), 0.04)):
        curves = read("curves", text, **followed(warning, which=which))
        assert (curves.values[name].values[-1], said(curves, name)) == (pytest.approx(last), "")


@pytest.mark.parametrize(
    ("text", "name", "kind"),
    [
        (
            "Date,1 Mo,1.5 Month,1 Yr,30 Yr\n12/31/2026,4.4,4.4,4.2,4.8\n12/30/2026,4.4,,4.2,4.7\n",
            "12/31/2026",
            "par yields",
        ),
        (long("rate (par)", 100), "eur", "par yields"),
        (long(scale=100).replace("eur", "eur_swap"), "eur_swap", "swap rates"),
        (long(scale=100, top="Forward rates\n"), "eur", "forward rates"),
    ],
    ids=["Treasury", "header", "name", "title"],
)
def test_rates_that_are_not_zero_rates_get_a_warning_whatever_their_unit(text, name, kind):
    assert f"looks like {kind}" in said(read("curves", text, units={"curves.value": "%"}), name)


def test_the_word_zero_in_the_header_settles_a_name_that_suggests_swap_rates():
    assert said(read("curves", long("zero rate").replace("eur", "eur_swap")), "eur_swap") == ""


def test_each_sheet_of_a_workbook_has_its_own_curves(workbook):
    sheets = {name: ["Maturity,Euro", [1, (rate, "0.00%")]] for name, rate in (("Base", 0.03), ("Up", 0.04))}
    curves = read("curves", Path(workbook(**sheets)), units={"curves.value": "%"})
    assert {name: curves.values[name].values[0] for name in curves.listed} == pytest.approx({"base": 0.03, "up": 0.04})


def test_a_curve_headed_by_a_number_is_named_with_its_file_since_a_number_is_a_flat_rate():
    assert read("curves", "Maturity,2025,2026\n1,0.03,0.04\n").listed == ["file 2025", "file 2026"]


@pytest.mark.parametrize(
    ("text", "keywords", "cause"),
    [
        (long(), {"units": {"curves.value": "weekly"}}, "no unit of value"),
        (long("rate,compounding", more=",often"), {}, "the compounding of 'eur' is 'often'"),
        (long().replace("eur", "eur.", 1), {}, "look like one name"),
        ("Tenor,eur\n", {}, "one line alone"),
        ("Tenor,eur\n1Y,0.03\n2Q,0.03\n", {}, "line 3: '2Q' is no time"),
        ("Tenor,eur\n1Y,0.03\n12M,0.04\n", {}, "each once"),
        ("Tenor,eur\n365,0.03\n3650,0.04\n", {}, "curves.time=days"),
    ],
)
def test_a_file_of_curves_that_cannot_be_trusted_stops_the_run(text, keywords, cause):
    with pytest.raises(jr.PricingError, match=cause):
        read("curves", text, **keywords)
