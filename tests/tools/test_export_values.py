"""Values and labels that another program would misread, and sizes that it cannot open."""

import csv
import json
import shutil
import subprocess
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import gceformula as gf
from tests.results.render.reading import as_html, rows_of, tags_of, word, workbook
from tests.tools.test_export import FORMULAS, READABLE

NA = -(2**31)


@pytest.mark.parametrize("ending", READABLE)
@pytest.mark.parametrize("dtype", ["int32", "int64", "Int32", "float64", "object", "category"])
def test_the_integer_na_of_r_is_blank(dtype, ending, exported):
    frame = pd.DataFrame({"id": ["a", "b"], "n": pd.Series([3, NA]).astype(dtype)})
    before, rows = frame.copy(), rows_of(exported(frame, ending))
    assert float(rows[1][1]) == 3 and rows[2] == ["b", ""]
    pd.testing.assert_frame_equal(frame, before)


def test_the_integer_na_of_r_as_a_label(exported):
    frame = pd.DataFrame(
        [[1, 2], [3, 4]], pd.MultiIndex.from_arrays([["a", "a"], [5, NA]]), [7, NA]
    )
    assert rows_of(exported(frame, "csv")) == [
        ["", "", "7", "(missing)"],
        ["a", "5", "1", "2"],
        ["a", "(missing)", "3", "4"],
    ]


def test_decimals_are_numbers(exported):
    texts = ["1.23456", "-20.10000000000000000001", "NaN", "12345678901234567890"]
    frame = pd.DataFrame({"x": [*map(Decimal, texts)], "pvalue": Decimal("0.00001")})
    for ending in ("md", "html", "docx"):
        rows = rows_of(exported(frame, ending, digits=2))[1:]
        assert rows == [[x, "<0.001"] for x in ("1.23", "-20.10", "", texts[3])]
    assert [row[0] for row in rows_of(exported(frame, "csv"))[1:]] == [*texts[:2], "", texts[3]]
    sheet = workbook(exported(frame, "xlsx", digits=2)).active
    assert (sheet["A2"].value, sheet["A2"].number_format) == (1.23456, "0.00")
    assert sheet["A5"].value == texts[3]


@pytest.mark.parametrize(("library", "maker"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_other_libraries_decimals(library, maker, exported):
    frame = getattr(pytest.importorskip(library), maker)({"x": [Decimal("1.23456")]})
    assert rows_of(exported(frame, "md", digits=1)) == [["x"], ["1.2"]]


@pytest.mark.parametrize(
    ("frame", "limit"),
    [
        (pd.DataFrame(np.zeros((1, 16_384), dtype=int), ["label"]), "16,385 columns"),
        (pd.DataFrame({"a": ["\U0001f600" * 20_000]}), "32,767 characters"),
    ],
)
def test_what_excel_cannot_hold_goes_to_csv(frame, limit, exported):
    with pytest.raises(gf.GCEError, match=limit):
        exported(frame, "xlsx")
    assert rows_of(exported(frame, "csv"))[1][-1] == str(frame.iloc[0, -1])


def test_the_rows_of_a_sheet_add_up(exported, monkeypatch):
    pytest.importorskip("openpyxl")
    monkeypatch.setattr("gceformula._results.render.excel._MOST_ROWS", 5)
    frame = pd.DataFrame({"a": range(3)})
    for content in ([frame, frame], pd.concat([frame, frame]), [frame, "note"]):
        with pytest.raises(gf.GCEError, match="rows, and the limit is 5"):
            exported(content, "xlsx")
    sheets = workbook(exported({"first": frame, "second": frame}, "xlsx"))
    assert [sheet.max_row for sheet in sheets] == [5, 5]


def test_a_word_table_has_at_most_63_columns(exported):
    frame = pd.DataFrame([range(70)], columns=[f"x{k}" for k in range(70)])
    labelled = frame.set_index(list(frame)[:-1])
    with pytest.raises(gf.GCEError, match=r"limit is 63.*reset_index"):
        exported(labelled, "docx")
    tables = word(exported(labelled.reset_index(), "docx")).tables
    assert max(len(table.columns) for table in tables) <= 63
    assert {cell.text for table in tables for cell in table.rows[0].cells} == set(frame)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("before", ["a;", "a\t", "a; ", 'a;"', "a,b;", ";;", "-1;", "a;b;"])
def test_csv_has_no_formula_whatever_the_separator(before, separator, exported):
    texts = [before + formula for formula in FORMULAS]
    path = exported({texts[0]: [pd.DataFrame({"id": "x", texts[0]: texts}), texts[0]]}, "csv")
    lines = path.read_text().splitlines()
    cells = [cell.lstrip(' "') for row in csv.reader(lines, delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@")) and cell != "-1"]


def test_csv_leaves_figures_after_a_semicolon(exported):
    texts = ["-0.5 (-0.8; -0.3)", "0.1 [-0.8;-0.3]", "a; b", "1; -2; +3", "a;-", "a;"]
    assert rows_of(exported(pd.DataFrame({"x": texts}), "csv"))[1:] == [[text] for text in texts]


NOTES = [
    *("a. Adjusted", "b) Adjusted", "(c) Adjusted", "A) Adjusted", "B.  Adjusted", "a."),
    *(
        "1. Adjusted",
        "2) Adjusted",
        "(1) Adjusted",
        "ii. Adjusted",
        "(iv) Adjusted",
        "IV. Adjusted",
    ),
    *(
        "#. Adjusted",
        "(@) Adjusted",
        "* Adjusted",
        "- Adjusted",
        "+ Adjusted",
        "> 65",
        ": Adjusted",
    ),
    *("Table: Adjusted", "table: Adjusted", "% of people", "~ Adjusted", "| Adjusted", "[1]: x"),
    *("1.5 times", "(a)djusted", "mild. Adjusted"),
]


def test_notes_stay_paragraphs_in_commonmark(exported):
    path = exported(NOTES, "md")
    assert tags_of(path) == {"p"}
    assert as_html(path).replace("&gt;", ">").splitlines() == [f"<p>{note}</p>" for note in NOTES]


@pytest.mark.skipif(not shutil.which("pandoc"), reason="pandoc is not installed")
@pytest.mark.parametrize("reader", ["markdown", "gfm", "commonmark_x"])
def test_notes_stay_paragraphs_in_pandoc(reader, exported):
    table = pd.DataFrame({"x": [1]})
    path = exported(["% of people", *(part for note in NOTES for part in (table, note))], "md")
    read = json.loads(subprocess.check_output(["pandoc", "-f", reader, "-t", "json", path]))
    assert [block["t"] for block in read["blocks"]] == ["Para", *["Table", "Para"] * len(NOTES)]
    texts = ["".join(each.get("c", " ") for each in block["c"]) for block in read["blocks"][2::2]]
    assert [text.split() for text in texts] == [note.split() for note in NOTES]
