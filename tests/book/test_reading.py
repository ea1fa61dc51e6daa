"""Books as people save them."""

import datetime
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
from truth import assert_within, price

import jaxreset as jr
from jaxreset._book.contracts.side_files import SideFiles
from jaxreset._book.settings import Reading

HEADER = "id,kind,spot,strike,expiry,rate,dividend_yield,vol\n"
ROW = "007,reset_put,1250.5,1200,5,0.06,0.03,0.2\n"
CLEAN = HEADER + ROW
CELLS = ["007", "reset_put", 1250.5, 1200, 5, 0.06, 0.03, 0.2]


@pytest.fixture(scope="module")
def expected():
    return price(spot=1250.5, strike=1200)


def zipped(name):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr(name, CLEAN)
    return content.getvalue()


SPELLINGS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": ("Société Générale\n" + CLEAN).encode("cp1252"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "thousands": CLEAN.replace("1250.5", '"1,250.50"').replace("1200", '"1,200"'),
    "grouped by spaces": CLEAN.replace("1250.5", "1\u00a0250.5"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "title and gaps": "Desk 4, Monday\n\n" + HEADER + ",,,\n" + ROW + "\n\n",
    "aliases": "id,Type,Spot Price,K,T,r,Div Yield,sigma\n" + ROW.replace("reset_put", " RESET-PUT"),
    "percent signs": CLEAN.replace("0.06,0.03,0.2", "6%,3 %,20%"),
    "percent in the header": CLEAN.replace("vol", "Vol (%)").replace("0.2", "20"),
    "pandas' index": "," + HEADER + "0," + ROW,
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
    "a column named delta": HEADER.replace("\n", ",delta\n") + ROW.replace("\n", ",0.5\n"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_spelling_gives_the_clean_price(priced, expected, spelling):
    code, result, _ = priced(SPELLINGS[spelling])
    assert (code, result["id"].to_list(), float(result["price"][0])) == (0, ["007"], pytest.approx(expected, 1e-12))


@pytest.mark.parametrize(
    ("content", "cause", "flags"),
    [
        (
            CLEAN.replace("dividend", "divident"),
            "looks like dividend_yield",
            ["--column", "dividend_yield=divident_yield"],
        ),
        (CLEAN.replace(",vol", "").replace(",0.2", ""), "no column gives vol", ["--set", "vol=20%"]),
        (HEADER.replace("id,", "sigma,", 1) + ROW, "could both give vol", ["--column", "vol=vol"]),
        (HEADER.replace("id,", "vol,", 1) + ROW, "'vol=#8'", ["--column", "vol=#8"]),
        (
            HEADER.replace("id,", "Vol,").replace(",vol", ",IV") + "1" + ROW[3:],
            "could both give vol",
            ["--column", "vol=IV"],
        ),
        (CLEAN.replace(",5,", ",2031-12-31,"), "is a date", ["--valuation-date", "2027-01-01"]),
        (CLEAN.replace(",", ";").replace("1250.5;1200", "1250,5;1.200"), "decimals or thousands", ["--decimal", ","]),
    ],
)
def test_an_ambiguous_book_names_the_flag_that_settles_it(priced, expected, content, cause, flags):
    code, _, message = priced(content)
    assert (code, cause in message, flags[0] in message) == (2, True, True)
    assert float(priced(content, *flags)[1]["price"][0]) == pytest.approx(expected, 1e-12)


def test_the_order_of_day_and_month_is_never_guessed(priced):
    book, today = CLEAN.replace(",5,", ",01/02/2028,"), ["--valuation-date", "2027-01-01"]
    assert "--date-order" in priced(book, *today)[2]
    result = priced(book, *today, "--date-order", "dmy", "--day-count", "Actual/360")[1]
    assert float(result["price"][0]) == pytest.approx(price(spot=1250.5, strike=1200, expiry=396 / 360))


@pytest.mark.parametrize("cell", ["#N/A", "", "twenty", "20", "0.2,extra"])
def test_a_bad_cell_marks_its_row_alone(priced, cell):
    code, result, _ = priced(CLEAN + ROW.replace("0.2", cell) + ROW)
    assert (code, result["status"].to_list()) == (1, ["ok", "invalid_input", "ok"])
    assert result["message"][1].startswith("line 3" if "," in cell else "line 3, column 'vol'")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"PAR1 cut short", "not sound Parquet"),
        (b"PK\x03\x04 cut short", "not a sound xlsx"),
        ('[{"kind": "reset_put"}]', "is JSON"),
        (zipped("content.xml"), "OpenDocument"),
        (zipped("book.csv"), "unpack it"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot read"),
        (CLEAN + '"never closed', "never closes"),
        ("a," * 2001 + CLEAN, "limit of 2,000"),
        (CLEAN.replace("007", "x" * 40_000), "limit of 32,767"),
    ],
    ids=["empty", "parquet", "xlsx", "json", "ods", "zip", "gzip", "quote", "wide", "long cell"],
)
def test_an_unusable_file_is_refused_plainly(priced, content, words):
    code, _, message = priced(content)
    assert (code, words in message) == (2, True)


def test_a_workbook_keeps_its_digits_its_dates_and_its_stray_text(workbook):
    precise = [*CELLS[:4], datetime.date(2031, 12, 31), 0.061234567890123, 0.03, 0.234]
    rows = [["Monday"], [], HEADER.strip().split(","), precise, *[CELLS] * 1500, [*CELLS[:-1], "ask Risk"]]
    result = jr.price_book(workbook(notes=[["nothing here"]], book=rows), valuation_date="2027-01-01")
    assert_within(result["price"][0], price(spot=1250.5, strike=1200, rate=0.061234567890123, vol=0.234), 1e-11)
    assert (result["id"][0], result["vol"][-1], result["status"][-1]) == ("007", "ask Risk", "invalid_input")


def test_two_likely_sheets_need_a_choice(workbook):
    header = HEADER.strip().split(",")
    path = workbook(monday=[header, CELLS], tuesday=[header, CELLS, CELLS])
    with pytest.raises(jr.PricingError, match="sheet="):
        jr.price_book(path)
    assert len(jr.price_book(path, sheet="Tuesday")) == 2


def test_a_frame_comes_back_as_it_went_in(expected):
    frame = pd.DataFrame([CELLS, [*CELLS[:-1], None]], ["a", "b"], HEADER.strip().split(",")).assign(price=1)
    result = jr.price_book(frame)
    pd.testing.assert_frame_equal(result[frame.columns], frame)
    np.testing.assert_allclose(result["jr_price"], [expected, np.nan])
    assert jr.price_book(pl.from_pandas(frame))["status"].to_list() == ["ok", "invalid_input"]


def test_totals_say_how_many_rows_they_leave_out(priced, expected):
    rows = [ROW.replace("\n", ",-3\n"), ROW.replace("0.2\n", "#N/A,5\n")]
    _, result, message = priced(HEADER.replace("\n", ",Quantity\n") + "".join(rows), "--greeks")
    assert float(result["position_delta"][0]) == pytest.approx(-3 * float(result["delta"][0]))
    assert "leaving out 1 row" in message
    assert f"{-3 * expected:,.6f}" in message


def test_rows_refer_to_side_files_by_name(priced, tmp_path):
    (tmp_path / "curves.csv").write_text("Curve;Tenor;Value\nEUR;2;3,5%\nEUR;1;3%\n")
    (tmp_path / "dividends.csv").write_text("name,time,cash\nacme,0.3,4\nacme,0.8,4\n")
    (tmp_path / "schedules.csv").write_text("name,time\n" + "".join(f"quarterly,{n / 4}\n" for n in range(1, 5)))
    terms = ["eur,,,", "0.06,acme,,", "0.06,,quarterly,1%", "usd,,,"]
    book = "rate,dividends,reset_times,reset_fee,kind,spot,strike,expiry,vol\n"
    book += "".join(f"{row},reset_put,100,100,1,0.2\n" for row in terms)
    code, result, _ = priced(book, *(f"--{name}={name}.csv" for name in ("curves", "dividends", "schedules")))
    direct = [
        {"rate": jr.Curve([1, 2], [0.03, 0.035])},
        {"dividends": jr.Dividends([0.3, 0.8], cash=4)},
        {"reset_times": [0.25, 0.5, 0.75, 1], "reset_fee": 0.01},
    ]
    assert_within(result["price"][:3].cast(float), [price(expiry=1, dividend_yield=0, **row) for row in direct], 1e-9)
    assert (code, "rate is 'usd'" in result["message"][3]) == (1, True)


def test_a_name_in_another_unicode_form_does_not_split_a_schedule():
    names = ["\u00e9t\u00e9", "E\u0301te\u0301", "\u00e9t\u00e9\x00"]
    library = SideFiles(Reading(schedules=pl.DataFrame({"name": names, "time": [1, 2, 3]}))).library
    assert list(library.schedules.values()) == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("content", "flags", "name"),
    [
        ("Госе".encode("cp1251"), ["--encoding", "cp1251"], "Госе"),
        ("Désî Biçtü ".encode() + b"Te\xeb", [], "Désî Biçtü Teë"),
    ],
)
def test_text_in_another_encoding_is_right_or_flagged(priced, content, flags, name):
    book = CLEAN.encode().replace(b"007", content)
    assert "--encoding" in priced(book)[2]
    assert priced(book, *flags)[1]["id"][0] == name


def test_a_folder_of_parquet_parts_is_one_book(tmp_path, expected):
    frame = pl.read_csv(CLEAN.encode())
    for desk, part in [("b", 10), ("b", 2), ("a", 1)]:
        (tmp_path / "book" / f"desk={desk}").mkdir(parents=True, exist_ok=True)
        frame.with_columns(id=part).write_parquet(f"book/desk={desk}/part-{part}.parquet")
    (tmp_path / "book" / "_SUCCESS").touch()
    result = jr.price_book("book")
    assert result.select("desk", "id").rows() == [("a", 1), ("b", 2), ("b", 10)]
    assert_within(result["price"], expected, 1e-10)


@pytest.mark.parametrize("through", [pl.from_pandas, lambda frame: frame], ids=["polars", "pandas"])
@pytest.mark.parametrize(
    ("column", "fields"),
    [
        ({"expiry": [pd.Timedelta(days=73, hours=12)]}, {"expiry": 73.5 / 365}),
        ({"expiry": pd.Categorical(["2028-01-04"])}, {"expiry": 1}),
        ({"expiry": pd.to_datetime(["2028-01-04 12:00"])}, {"expiry": 365.5 / 365}),
        ({"reset_times": [[0.125, 1.125]]}, {"reset_times": [0.125, 1.125]}),
        ({"reset_times": ["2026-07-01; 6M; 2028-01-04"]}, {"reset_times": [0.5, 1]}),
        ({"first_reset": ["2026-07-01"]}, {}),
    ],
    ids=["duration", "categorical", "clock", "list", "listed dates", "past lock-out"],
)
def test_a_frame_may_hold_times_of_any_type(through, column, fields):
    frame = through(pd.read_csv(io.StringIO(CLEAN)).assign(**column))
    result = jr.price_book(frame, valuation_date="2027-01-04")
    assert_within(result["price"][0], price(spot=1250.5, strike=1200, **fields), 1e-9)


def test_check_shows_the_parsed_rows_and_every_fault_and_prices_nothing(command, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxreset._runtime.kernels.Kernel.__call__", lambda *_: pytest.fail("it was priced"))
    bad = ROW.replace("1200", "-1") * 7 + ROW.replace("0.2", "#N/A")
    (tmp_path / "book.csv").write_text(CLEAN.replace("expiry", "Tenor").replace(",5,", ",18M,") + bad)
    code, out, _ = command("check", "book.csv")
    assert code == 1
    assert "2 reset_put 1250.5 1200 1.5 0.06 0.03 0.2" in " ".join(out.split())
    assert [f"line {line}," in out for line in range(2, 11)] == [False] + [True] * 8
    for fact in ("expiry from 'Tenor'", "By default: rights 1", "Not read: 'id'", "1 of 9 rows"):
        assert fact in out
