"""Life tables and lapse tables as statistics offices and actuaries lay them out, on invented rates."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from published import AGES, FEMALE, MALE, followed, lines, read, said

import jaxreset as jr
from jaxreset._book.notices import Weight

ONS = "{x},{m:.6f},{q},{l:.1f},{d:.1f},{e:.2f},,{x},{mf:.6f},{qf},{lf:.1f},{df:.1f},{ef:.2f}"
STATCAN = "2019/2021,Canada,{x} years,{sex},{element},223,v{number},{value},,5"
ELEMENTS = {
    "Number of survivors at age x (lx)": "{l%s:.0f}",
    "Death probability between age x and x+1 (qx)": "{q%s}",
    "Margin of error of the death probability (m.e.(qx))": "0.0001",
    "Life expectancy (in years) at age x (ex)": "{e%s:.2f}",
}
OF_BOTH_SEXES = {
    "plain": "age,male,female\n" + lines("{x},{q},{qf}"),
    "in any order": "age,male,female\n" + lines("{x},{q},{qf}", AGES[::-1]),
    "long": "age,sex,q\n" + lines("{x},M,{q}\n{x},F,{qf}"),
    "long, with notes": "note,sex,age,q\n" + lines("n{x},M,{x},{q}") + lines("n{x},F,{x},{qf}"),
    "long, with each sex said once": "sex,age,q\nMale" + lines(",{x},{q}") + "Female" + lines(",{x},{qf}"),
    "two rows of header": "Age,Males,,Females,\nx,mx,qx,mx,qx\n" + lines("{x},{m},{q},{mf},{qf}"),
    "centred words": ",,Males,,,Females,\nAge,mx,qx,px,mx,qx,px\n" + lines("{x},{m},{q},{p},{mf},{qf},{pf}"),
    "measures over sexes": "Age,lx,,qx,\n,Male,Female,Male,Female\n" + lines("{x},{l},{lf},{q},{qf}"),
    "sexes in the headers": "age,lx_male,qx_male,lx_female,qx_female\n" + lines("{x},{l},{q},{lf},{qf}"),
    "a row of units": "age,male,female\nyears,per 1000,per 1000\n" + lines("{x},{k},{kf}"),
    "a unit in the title": "Deaths per 1,000 lives\n\nage,male,female\n" + lines("{x},{k},{kf}"),
    "one under the other": "Males\nage,qx\n" + lines("{x},{q}") + "\nFemales\nage,qx\n" + lines("{x},{qf}"),
    "one header for both": "age,qx\nMales\n" + lines("{x},{q}") + "Females\n" + lines("{x},{qf}"),
    "ages across": "Sex,"
    + lines("{x}", between=",")
    + "M,"
    + lines("{q}", between=",")
    + "F,"
    + lines("{qf}", between=","),
    "ONS": "National Life Tables\nThis sheet has two tables.\nMales,,,,,,,Females\n"
    + "age,mx,qx,lx,dx,ex,,age,mx,qx,lx,dx,ex\n"
    + lines(ONS),
    "SSA": "Period Life Table\nExact age,Male,,,Female,,\n"
    + ",Death probability a,Number of lives b,Life expectancy" * 2
    + "\n"
    + lines('{x},{q},"{l:,.0f}",{e:.2f},{qf},"{lf:,.0f}",{ef:.2f}')
    + "a Probability of dying within one year.\n1,A footnote that starts with a number\n",
    "ABS": "Table 1\n,Males,,,,Females\n"
    + ",lx,qx,Lx,ex" * 2
    + "\nAge"
    + ",no.,rate,no.,years" * 2
    + "\n"
    + lines("{x},{l},{q},{l},{e},{lf},{qf},{lf},{ef}"),
    "spaces, with headers of two words": "Age (years) Male qx Female qx\n" + lines("{x} {q} {qf}"),
    "a death rate beside a chance": "sex,age,death rate,probability of dying\n"
    + lines("M,{x},{m},{q}\nF,{x},{mf},{qf}"),
    "spaces and decimal commas": "age male female\n" + lines("{x} {q:.6f} {qf:.6f}").replace(".", ","),
    "spaces, with centred words": "A life table\n\n              Males               Females\n"
    + "Age         qx        lx        qx        lx\n--------------------------------------------\n"
    + lines("{x:3} {q:10.6f} {l:9.0f} {qf:9.6f} {lf:9.0f}"),
    "Statistics Canada": "REF_DATE,GEO,Age group,Sex,Element,UOM_ID,VECTOR,VALUE,STATUS,DECIMALS\n"
    + "".join(
        lines(
            STATCAN.format(x="{x}", sex=sex, element=element, number=f"{n}{mark}{{x}}", value=value.replace("%s", mark))
        )
        for sex, mark in (("Males", ""), ("Females", "f"))
        for n, (element, value) in enumerate(ELEMENTS.items())
    ),
    "Eurostat CSV": "DATAFLOW,freq,indic_de,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    + lines(
        "T,A,DEATHRATE,M,Y{x},AT,2022,{m},\nT,A,PROBDEATH,M,Y{x},AT,2022,{q},e\nT,A,PROBDEATH,F,Y{x},AT,2022,{qf},"
    ).replace("Y0,", "Y_LT1,"),
    "Eurostat TSV": "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2021 \t2022 \n"
    + lines("A,LIFEXP,M,Y{x},AT\t: \t{e}\nA,PROBDEATH,M,Y{x},AT\t: \t{q} ep\nA,PROBDEATH,F,Y{x},AT\t: \t{qf} "),
}
OF_MEN = {
    "notes": ("q", "age,q,source\n" + lines("{x},{q},study of 2019")),
    "an index": ("q", ",age,q\n" + lines("{y},{x},{q}")),
    "per thousand": ("qx per 1000", 'age,"qx per 1000"\n' + lines("{x},{k}")),
    "1000qx": ("file", "age,1000qx\n" + lines("{x},{k}")),
    "survival": ("px", "age,px\n" + lines("{x},{p}")),
    "survivors": ("lx", "age,lx,dx,Lx,ex\n" + lines("{x},{l},{d},{df},{e}")),
    "survivors with no such header": ("men", "age,men\n" + lines("{x},{l}")),
    "central rates": ("mx", "age,mx\n" + lines("{x},{m}")),
    "monthly": (
        "q_monthly",
        "age,q_monthly\n" + "".join(f"{x},{1 - (1 - q) ** (1 / 12)}\n" for x, q in enumerate(MALE)),
    ),
    "folded": ("q", "age,q,age,q\n" + "".join(f"{x},{MALE[x]},{x + 55},{MALE[x + 55]}\n" for x in range(55))),
    "a header on each page": (
        "q",
        "age,q\n" + lines("{x},{q}", AGES[:60]) + "Page 2\nage,q\n" + lines("{x},{q}", AGES[60:]),
    ),
    "HMD": (
        "2019",
        "Utopia, Life tables (period 1x1), Males\tLast modified: 01 Jan 2024;  Methods Protocol: v6 (2017)\n\n"
        + "  Year   Age    mx    qx    ax    lx    dx    ex\n"
        + "".join(
            lines(f"  {year}  {{x:4}}  {{m:.5f}}  {{{q}}}  0.50  {{l:.0f}}  {{d:.0f}}  {{e:.2f}}").replace(
                " 110  ", " 110+ "
            )
            for year, q in ((2018, "qf"), (2019, "q"))
        ),
    ),
    "HMD's death rates": (
        "male",
        "Utopia, Death rates (period 1x1)\n\nYear  Age  Female  Male\n" + lines("2019  {x}  {mf:.9f}  {m:.9f}"),
    ),
    "CDC": (
        "qx",
        '"Table 2. Life table for males: Utopia, 2021",,,\n'
        + ',"Probability of dying\nbetween ages x and x + 1",Number surviving to age x,Person-years lived\n'
        + "Age (years),qx,lx,Lx\n"
        + lines('{x}–{y},{q},"{l:,.0f}","{lf:,.0f}"', AGES[:100])
        + '100 and over,1.000000,"1,000","2,000"\nSOURCE: invented.,,,\n',
    ),
    "SSA's CSV": ("file", "Males\nYear,x,q(x),l(x),d(x),M(x),12a(x)\n" + lines("2020,{x},{q},{l:.0f},{d:.0f},9,300")),
    "Destatis": (
        "file",
        "Sterbetafel\nVollendetes Alter;Sterbewahrscheinlichkeit;Überlebenswahrscheinlichkeit;Überlebende im Alter x\n"
        + lines("{x};{q:.6f};{p:.6f};{l:,.0f}").replace(",", " ").replace(".", ","),
    ),
    "Eurostat's workbook": (
        "2022",
        "Indicator,,Age specific death rate (Mx)\n\nTIME,2021,,2022,\nAGE (Labels),,,,\n"
        + lines("{x} years,{mf},,{m},e").replace("0 years", "Less than 1 year", 1),
    ),
    "a name that a pension plan gives": ("surviving spouse", "age,Surviving spouse\n" + lines("{x},{q}")),
    "a share in a name": ("80% male", "age,80% male\n" + lines("{x},{q}")),
    "ages in words under no header": ("qx", ";qx\n" + lines("{x} Jahre;{q:.6f}").replace(".", ",")),
}


def assert_rates(table, rates):
    assert table.ages[0] == 0
    assert table.rates[:100] == pytest.approx(rates[:100], rel=1e-5)


@pytest.mark.parametrize("layout", OF_BOTH_SEXES)
def test_a_table_of_both_sexes_gives_just_the_death_rates_of_each(layout):
    tables = read("mortality", OF_BOTH_SEXES[layout])
    assert len(tables.listed) == len(["none", "male", "female"])
    assert_rates(tables.values["male"], MALE)
    assert_rates(tables.values["female"], FEMALE)
    assert said(tables, "male") == ""


@pytest.mark.parametrize("layout", OF_MEN)
def test_yearly_death_rates_come_from_whichever_column_gives_them(layout):
    name, text = OF_MEN[layout]
    tables = read("mortality", text)
    assert_rates(tables.values[name], MALE)
    assert said(tables, name) == ""


def test_each_sheet_of_a_workbook_has_its_own_tables(workbook):
    def sheet(male, female):
        head = [["Life tables"], ["", "Males", "", "Females"], "Age,lx,qx,lx,qx", ",no.,rate,no.,rate"]
        return head + [[x, 1e5 - x, male[x], 1e5 - x, (female[x], "0.00%")] for x in range(111)]

    path = Path(workbook(Contents=[["Life tables"]], Old=sheet(MALE, FEMALE), New=sheet(MALE / 2, FEMALE / 2)))
    tables = read("mortality", path)
    assert tables.listed == ["none", "old males", "old females", "new males", "new females"]
    assert_rates(tables.values["new females"], FEMALE / 2)
    assert_rates(read("mortality", path, sheet={"mortality": "Old"}).values["males"], MALE)


def test_a_long_frame_is_read_as_its_file_is():
    frame = pl.DataFrame({"sex": [1] * 111 + [2] * 111, "age": [*AGES, *AGES], "q": [*MALE, *FEMALE]})
    assert_rates(read("mortality", frame).values["2"], FEMALE)


def test_a_name_that_two_files_have_means_neither_until_the_file_is_named():
    for stem, form in (("old", "{x},{q},{q}"), ("new", "{x},{qf},{qf}")):
        Path(f"{stem}.csv").write_text("age,a,b\n" + lines(form))
    tables = read("mortality", ["old.csv", "new.csv"])
    assert (tables.listed, "a" in tables.entries) == (["none", "old a", "old b", "new a", "new b"], False)
    assert_rates(tables.values["new a"], FEMALE)


@pytest.mark.parametrize(
    ("last", "oldest", "rate"), [("85+,1", 84, MALE[84]), ("100+,1", 100, 1), ("100+,0.4", 110, 0.4)]
)
def test_an_open_band_closes_a_table_only_at_a_great_age(last, oldest, rate):
    table = read("mortality", "age,q\n" + lines("{x},{q}", range(int(last.split("+")[0]))) + last).values["q"]
    assert (table.ages[-1], table.rates[-1]) == (oldest, rate)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("age,nqx\n0,0.005\n1-4,0.001\n" + "".join(f"{x}-{x + 4},0.01\n" for x in range(5, 85, 5)), "abridged"),
        ("age,5qx\n" + lines("{x},{q}"), "several years"),
        ("age,dx,ex\n" + lines("{x},{d},{e}"), "no rates of death"),
        ("age,force of mortality\n" + lines("{x},{m}"), "no rates of death"),
        ("age,Scale AA\n" + lines("{x},0.01"), "improvement scale"),
        ("age,male\n" + lines("{x},{p}"), "put px in its header"),
        ("age,q\n" + lines("{x},{q}\n{x},{qf}"), "give each whole age once"),
        ("age,q\n60,0,003\n61,0,004\n", "line 2 has more cells than the header"),
        ("age,q\n60,0.003\n6l,0.004\n62,0.005\n", "line 3: '6l' is no age"),
        ("age,q\n60,0.003\n61,#REF!\n62,0.005\n", "line 3, column 'q': '#REF!' cannot be read"),
        ("Issue age,1,2,Ultimate\n" + lines("{x},{q},{q},{q}"), "select table"),
        ("", "empty"),
    ],
    ids=lambda value: value[:24],
)
def test_what_gives_no_yearly_death_rates_is_refused_with_its_cause(text, cause):
    with pytest.raises(jr.PricingError, match=cause):
        read("mortality", text)


@pytest.mark.parametrize(
    ("rates", "doubt"),
    [
        (MALE / 12, "too low"),
        (MALE[:70] * 100, "too high"),
        (np.full(80, 0.01), "do not rise"),
        (np.where(AGES == 70, 10, 1) * MALE, "at age 70 is far from"),
    ],
    ids=["monthly", "percent", "flat", "a slipped digit"],
)
def test_rates_that_no_people_have_get_a_warning(rates, doubt):
    assert doubt in said(read("mortality", pl.DataFrame({"age": AGES[: len(rates)], "q": rates})), "q")


def test_a_mere_mention_of_months_converts_only_rates_that_cannot_be_yearly():
    tables = read(
        "mortality", pl.DataFrame({"age": AGES, "Monthly income": MALE, "monthly": 1 - (1 - MALE) ** (1 / 12)})
    )
    assert_rates(tables.values["monthly income"], MALE)
    assert_rates(tables.values["monthly"], MALE)
    assert "was read as yearly rates" in said(tables, "monthly income")


def test_the_advice_on_a_unit_and_on_an_unknown_header_works():
    text = "Ålder,q\n" + lines("{x},{k}", range(45))
    with pytest.raises(jr.PricingError) as error:
        read("mortality", text)
    keywords = followed(error.value, "--column", -1)
    keywords |= followed(said(read("mortality", text, **keywords), "q"))
    assert read("mortality", text, **keywords).values["q"].rates == pytest.approx(MALE[:45])


@pytest.mark.parametrize(("header", "basis"), [("Age nearest birthday", "are nearest"), ("Age", "does not say")])
def test_a_note_gives_the_age_basis(header, basis):
    assert basis in said(read("mortality", f"{header},q\n" + lines("{x},{q}")), "q", Weight.NOTE)


@pytest.mark.parametrize(
    "text",
    [
        "Policy year,usual\n1,0.1\n2,0.05\n3,0.05\n4,0.02\n",
        "Lapse study\n\nDuration;Usual (%)\n0;10\n1-2;5\n3+;2\n",
        "product,year,lapse rate\nusual,1,10%\nusual,2,5%\nusual,3,5%\nusual,4,2%\nother,1,1%\n",
        "Year,1,2,3,4\nusual,0.1,0.05,0.05,0.02\n",
        "Duration (months),usual\n12,0.1\n24,0.05\n36,0.05\n48,0.02\n",
    ],
    ids=["plain", "bands", "long", "across", "months"],
)
def test_lapses_are_read_in_the_same_layouts(text):
    assert read("lapses", text).values["usual"].rates == pytest.approx([0.1, 0.05, 0.05, 0.02])


def test_monthly_lapses_are_made_yearly_but_a_mode_of_payment_is_only_doubted():
    tables = read("lapses", "year,Monthly,lapses per month\n1,0.01,0.01\n")
    assert [tables.values[name].rates[0] for name in tables.listed] == pytest.approx([0.01, 1 - 0.99**12])
    assert "lapses per month" in said(tables, "monthly")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("year,a\n1,0.1\n3,0.1\n", "goes from year 1 to 3"),
        ("year,a\n2,0.1\n3,0.1\n", "starts at year 2"),
        ("Policy month,a\n1,0.01\n2,0.01\n", "each whole year"),
        ("year,Persistency\n1,0.9\n", "policies that stay"),
    ],
)
def test_what_gives_no_lapse_rate_for_each_year_is_refused(text, cause):
    with pytest.raises(jr.PricingError, match=cause):
        read("lapses", text)
