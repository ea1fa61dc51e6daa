"""The Society of Actuaries' XTbML and CSV, on invented rates."""

from pathlib import Path

import numpy as np
import pytest
from published import FEMALE, MALE, exported, read, said, xtbml

import jaxreset as jr
from jaxreset._book.notices import Weight

BY_DURATION = ["Age", "Duration"]


def by_age(rates=MALE, ages=range(111), description="Ultimate", axes=("Age",)):
    return description, axes, {age: rates[age] for age in ages}


def select_rate(issued, year, years):
    return round(MALE[issued + year] * (0.5 + 0.45 * (year + 1) / years), 8) if issued + year <= 110 else None


def select(years, ages=range(20, 91), first=1):
    return "Select", BY_DURATION, {age: {first + k: select_rate(age, k, years) for k in range(years)} for age in ages}


def life(table, issued, years=30):
    """The rates that one holder meets, year by year."""
    row = issued - int(table.ages[0])
    own = np.full(years, np.nan)
    if table.select is not None:
        own[: table.select.shape[1]] = table.select[row]
    return np.where(np.isnan(own), table.rates[row : row + years], own)


def expected(issued, period, years=30):
    return [select_rate(issued, k, period) if k < period else MALE[issued + k] for k in range(years)]


@pytest.fixture(params=["t9001.xml", "t9001.csv"])
def published(request):
    def write(*parts, what="mortality", ultimate=False, **about):
        path = Path(request.param)
        text, encoding = (xtbml, "utf-8-sig") if path.suffix == ".xml" else (exported, "cp1252")
        path.write_text(text(*parts, **about), encoding=encoding)
        return read(what, path, ultimate=ultimate)

    return write


def test_an_aggregate_table_goes_by_its_name_its_number_and_its_file(published):
    tables = published(by_age(), name="Invented – Male, ANB")
    for name in ("invented – male, anb", "9001", "t9001"):
        assert tables.values[name].rates.tolist() == MALE.tolist()
    assert said(tables, "9001") == ""


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("issued", [20, 65])
def test_select_rates_go_by_issue_age_and_policy_year_and_then_ultimate_rates_follow(published, first, issued):
    table = published(select(25, range(20, 101), first), by_age(ages=range(45, 111))).values["9001"]
    assert life(table, issued).tolist() == expected(issued, 25)


def test_the_ultimate_part_can_be_used_alone(published):
    tables = published(select(5), by_age(ages=range(25, 111)), ultimate=True)
    assert life(tables.values["9001"], 65).tolist() == MALE[65:95].tolist()
    assert "the ultimate part alone; ages 25 to 110" in said(tables, "9001", Weight.NOTE)


@pytest.mark.parametrize(("name", "basis"), [("A, ANB", "are nearest"), ("A, ALB", "are last"), ("A", "does not say")])
def test_a_note_names_the_table_its_parts_and_its_age_basis(published, name, basis):
    note = said(published(select(5), by_age(), name=name), "9001", Weight.NOTE)
    assert f"table 9001, {name!r}: select rates for 5 years at issue ages 20 to 90" in note
    assert basis in note


@pytest.mark.parametrize("years", [1, 2, 5])
def test_a_british_ultimate_part_has_an_axis_of_durations_too(published, years):
    table = published(select(years), by_age(ages=range(20 + years, 111), axes=BY_DURATION)).values["9001"]
    assert life(table, 65).tolist() == expected(65, years)


def test_one_select_year_may_be_told_only_by_its_description(published):
    first_year = "Minimum Select Age: 20", ["Age"], {age: select_rate(age, 0, 1) for age in range(20, 91)}
    table = published(first_year, by_age(description="Minimum Ultimate Age: 0")).values["9001"]
    assert life(table, 65).tolist() == expected(65, 1)


@pytest.mark.parametrize(("description", "oldest"), [("values of q[x-t]+t", 90), ("Select", 94)])
def test_a_select_part_may_be_listed_by_attained_age(published, description, oldest):
    rows = {x: {t + 1: select_rate(x - t, t, 5) for t in range(5) if x - t <= 90} for x in range(20, oldest + 1)}
    assert life(published((description, BY_DURATION, rows), by_age()).values["9001"], 65).tolist() == expected(65, 5)


@pytest.mark.parametrize("years", [5, 15])
def test_an_ultimate_part_that_is_listed_by_issue_age_is_moved_to_attained_ages(published, years):
    tables = published(select(years), by_age(MALE[years:], range(20, 91)))
    assert life(tables.values["9001"], 65).tolist() == expected(65, years)
    assert "listed by issue age" in said(tables, "9001", Weight.NOTE)


@pytest.mark.parametrize("years", [1, 2, 5, 15])
def test_an_ultimate_part_that_merely_ends_with_the_select_part_stays_put(published, years):
    table = published(select(years), by_age(ages=range(20, 91))).values["9001"]
    assert life(table, 40).tolist() == expected(40, years)


def test_parts_that_do_not_join_get_a_warning(published):
    assert "where its select part ends" in said(published(select(5), by_age(MALE / 3)), "9001")


def test_select_rates_for_every_fifth_age_are_left_out_with_a_warning_that_the_flag_settles(published):
    parts = select(5, range(22, 70, 5)), by_age()
    assert "--ultimate" in said(published(*parts), "9001")
    assert said(published(*parts, ultimate=True), "9001") == ""


def test_several_tables_in_a_file_go_by_the_words_that_tell_them_apart(published):
    tables = published(
        by_age(MALE, range(18, 81), "XY-Employee-Male"), by_age(FEMALE, description="XY-Healthy Annuitant-Male")
    )
    assert tables.listed == ["none", "employee", "healthy annuitant"]
    assert tables.values["t9001 healthy annuitant"].rates.tolist() == FEMALE.tolist()
    assert "9001" not in tables.entries


def test_a_table_by_age_and_calendar_year_is_one_table_for_each_year(published):
    tables = published(("Males", ["Age", "Year"], {age: {2000: MALE[age], 2020: FEMALE[age]} for age in range(111)}))
    assert (tables.listed, tables.values["2020"].rates.tolist()) == (["none", "2000", "2020"], FEMALE.tolist())


@pytest.mark.parametrize("scaling", [3, -3])
def test_a_scaling_factor_is_a_power_of_ten(published, scaling):
    assert published(by_age(1000 * MALE), scaling=scaling).values["9001"].rates == pytest.approx(MALE)


@pytest.mark.parametrize(
    ("part", "about", "cause"),
    [
        (by_age(), {"content": "Remarriage"}, "'Remarriage', and not rates of mortality"),
        (by_age(), {"content": "Projection Scale"}, "'Projection Scale', and not rates of mortality"),
        (by_age(np.linspace(0.8, 1, 111)), {"name": "Scale XY-Factoring out factors"}, "improvement scale"),
        (by_age(ages=range(5, 90, 5)), {}, "abridged"),
        (by_age(ages=[*range(50), *range(51, 111)]), {}, "goes from age 49 to 51"),
        (by_age(["n.a."] * 111), {}, "'n.a.', which cannot be read"),
        (by_age(), {"scaling": 3}, "ScalingFactor"),
        (select(5), {}, "goes by age and duration"),
    ],
)
def test_what_is_no_yearly_mortality_is_refused_by_name(published, part, about, cause):
    with pytest.raises(jr.PricingError, match=cause):
        published(part, **about)


def test_lapses_by_duration_are_read_as_lapses_and_never_as_deaths(published):
    part, about = ("Total", ["Duration"], {1: 0.1, 2: 0.08}), {"content": "Termination Voluntary"}
    assert published(part, what="lapses", **about).values["t9001"].rates.tolist() == [0.1, 0.08]
    with pytest.raises(jr.PricingError, match="not rates of mortality"):
        published(part, **about)
