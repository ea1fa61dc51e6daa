"""Every line of a file is priced, marked, or named in a notice."""

import openpyxl
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from truth import assert_within, price

import jaxreset as jr
from jaxreset._book.files import text
from jaxreset._book.notices import Notices
from jaxreset._book.results.book import Book
from jaxreset._book.settings import Reading, Task

HEADER = "id,client,kind,spot,strike,expiry,rate,vol\n"
ROW = "a,Acme,reset_put,100,100,5,0.06,0.2\n"
CELLS = ["a", "Acme", "reset_put", 100, 100, 5, 0.06, 0.2]


def test_a_second_block_may_have_other_columns_in_another_order(priced):
    second = "Desk B\nvol,dividend_yield,id,kind,spot,strike,expiry,rate\n0.2,0.03,c,reset_put,100,100,5,0.06\n"
    code, result, message = priced(f"Desk A\n{HEADER}{ROW}{ROW}\n{second}")
    assert (code, result["id"].to_list()) == (0, ["a", "a", "c"])
    assert_within(result["price"].cast(float), price(dividend_yield=[0, 0, 0.03]), 1e-10)
    assert "lines 1, 6: a title" in message
    assert "line 7: a further header" in message


@pytest.mark.parametrize(
    ("content", "line"),
    [
        (HEADER + ROW + HEADER.replace("vol", "vol (%)") + ROW, 3),
        (HEADER + ",,,,,,%,%\n" + ROW + HEADER + ROW, 4),
        (HEADER + ROW * 10_000 + HEADER.replace("\n", ",rights\n") + ROW, 10_002),
        (ROW + HEADER + ROW, 1),
    ],
    ids=["unit", "row of units", "far down", "above"],
)
def test_a_block_that_cannot_be_joined_is_refused_by_its_line(priced, content, line):
    code, _, message = priced(content)
    assert (code, message.startswith(f"jaxreset: line {line} ")) == (2, True)


@pytest.mark.parametrize("dittos", [1, 2, 3])
def test_a_stray_quote_swallows_no_row(priced, dittos):
    rows = [ROW.replace("Acme", '"').replace(",5,", f",{n + 1},") for n in range(dittos)]
    code, result, message = priced(HEADER + "".join(rows) + ROW)
    assert (code, "quotation mark" in message) == (0, True)
    assert_within(result["price"].cast(float), price(expiry=[*range(1, dittos + 1), 5], dividend_yield=0), 1e-10)


def test_a_quoted_cell_may_still_run_over_lines(priced):
    result = priced(HEADER + ROW.replace("Acme", '"1 High St,\nLeeds, 2, 3, 4"') * 2)[1]
    assert result.select("client", "status").rows() == [("1 High St,\nLeeds, 2, 3, 4", "ok")] * 2


@pytest.mark.parametrize("total", ["Total,,,,,,,", ",Grand total:,,200,200,10,0.12,0.4", "Desk A subtotal"])
def test_a_total_is_named_and_is_no_fault(priced, total):
    code, result, message = priced(f"{HEADER}{ROW.replace('Acme', 'Total SE')}{total}\n")
    assert (code, len(result), "line 3: a total" in message) == (0, 1, True)


def test_python_warns_of_lines_that_are_not_rows(tmp_path):
    (tmp_path / "book.csv").write_text(f"{HEADER}{ROW}Total\n")
    with pytest.warns(jr.InputWarning, match="line 3: a total") as caught:
        jr.price_book("book.csv")
    assert caught[0].filename == __file__


@pytest.mark.parametrize("writer", ["xlsxwriter", "openpyxl"])
def test_a_formula_that_was_never_calculated_marks_its_row(workbook, writer):
    rows = [
        [*HEADER.strip().split(","), "reset_fee"],
        CELLS,
        [*CELLS, "=G2/10"],
        [f"={column}2" for column in "ABCDEFGH"],
    ]
    if writer == "xlsxwriter":
        workbook(*rows)
    else:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save("book.xlsx")
    assert ["never calculated" in message for message in jr.price_book("book.xlsx")["message"]] == [False, True, True]


def test_a_table_may_start_anywhere_on_its_sheet_and_merge_cells_down():
    book = openpyxl.Workbook()
    for row in [[], [None, *HEADER.strip().split(","), "rights"], [None, *CELLS, 2], [None, *CELLS]]:
        book.active.append(row)
    book.active.merge_cells("J3:J4")
    book.save("book.xlsx")
    assert_within(jr.price_book("book.xlsx")["price"], price(dividend_yield=0, rights=2), 1e-10)


LINES = [
    *[ROW] * 12,
    ROW.replace("\n", "\r\n"),
    ROW.replace("\n", "\r"),
    ROW.replace(",", ", "),
    ROW.replace(",0.2", ""),
    ROW.replace("\n", ",\n"),
    ROW.replace("\n", ",extra\n"),
    ROW.replace("reset_put", "swap"),
    *(ROW.replace("Acme", cell) for cell in ['"A, ""B"""', '" A"', ' "A"', '""', '"', '5" disk', '"A\nB"', " ", "é\0"]),
    *["\n", ",,,\n", "Total,,,9,9,9,9,9\n", "Desk B\n", HEADER, "\ufeff" + HEADER, "\ufeff" + ROW, "#" + ROW],
]


@given(st.lists(st.sampled_from(LINES), max_size=30), st.sampled_from(",;\t|"), st.integers(1, 200), st.booleans())
def test_the_quick_path_and_any_parts_agree_with_the_careful_path(tmp_path_factory, lines, delimiter, stretch, ends):
    path = tmp_path_factory.mktemp("book") / "book.csv"
    path.write_bytes((HEADER + "".join(lines))[: None if ends else -1].replace(",", delimiter).encode())

    def read():
        chunk = next(Book(path, Reading(), Task()).table.source.chunks(1000))
        return chunk.frame.hstack(chunk.about), list(Notices(chunk.aside))

    careful = read()  # the first stretch holds the whole file
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "STRETCH", stretch)
        patch.setattr(text, "_FIRST_STRETCH", 1)
        quick, source = read(), Book(path, Reading(), Task()).table.source
        parts = [source.read(part).frame for part in source.parts(4, Notices())]
    assert_frame_equal(quick[0], careful[0])
    assert sorted(quick[1]) == sorted(careful[1])
    assert_frame_equal(pl.concat(parts), careful[0].drop("line", "block", "fault"))


def test_clean_rows_take_the_quick_path(priced, monkeypatch):
    taken = []
    record = text.Text._record
    monkeypatch.setattr(text.Text, "_record", lambda *arguments: taken.append(1) or record(*arguments))
    assert len(priced(HEADER + ROW.replace("Acme", '"Acme, Inc."') * 100_000)[1]) == 100_000
    assert len(taken) < 15_000
