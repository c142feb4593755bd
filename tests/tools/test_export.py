"""gf.export(), with each file read back. tests/results/render/test_latex.py runs pdflatex."""

import os
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gceformula as gf
from tests.helpers import DESIGN, WIN, imputed_fits, model
from tests.results.render.reading import as_html, rows_of, tags_of, word, workbook

READABLE = ["docx", "xlsx", "html", "md", "csv"]
LABELS = [
    r"[a] 50%_b & $5^2$ #~ \input{x}",
    "*b* | <i>c</i> `d` &amp; _e_ \\| ![f](g)",
    *("≥65 β Łódź 中文", "1.50", "007", "#N/A", "<0.001", "-4.1 (1.3)"),
]
FORMULAS = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "-A1", "-1 (2)&A1", "-1 sum(A1)", "-2 [x]|y!z"]
FIGURES = ["-4.1 (1.3)", "-0.59 (-0.82 to -0.36)", "-0.8 to -0.3", "-1,234", "-5%", "+3.2", "-"]
FIGURES += ["-1.2e-05", "-inf", "-4.1 ± 1.3", "-1.0 [-2.0, 0.1]", "-0.3 (no interval)", "-0.31**"]


@pytest.fixture
def ax():
    plt = pytest.importorskip("matplotlib.pyplot")
    yield plt.subplots(figsize=(1, 12))[1]
    plt.close("all")


@pytest.mark.parametrize("ending", READABLE)
def test_labels_come_back_as_they_were_typed(ending, exported):
    frame = pd.DataFrame(dict.fromkeys(LABELS[:2], LABELS), pd.Index(LABELS, name="a|b"))
    before = frame.copy()
    expected = [["a|b", *LABELS[:2]], *([label] * 3 for label in LABELS)]
    assert rows_of(exported(frame, ending)) == expected
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("ending", READABLE)
def test_a_manuscript_table(ending, trial, exported):
    table = gf.table({"Adjusted": model(trial, right="age").fit()}, "ip", "win_ratio")
    assert rows_of(exported(table, ending)) == [list(table), *table.to_numpy().tolist()]


@pytest.mark.parametrize("ending", READABLE)
def test_the_baseline_table_keeps_its_row_labels(ending, trial, exported):
    table = model(trial, right="age + sex").describe().table()
    header, *rows = rows_of(exported(table, ending))
    assert header == ["", "", *table.columns]
    assert [row[1:] for row in rows] == table.reset_index().to_numpy()[:, 1:].tolist()
    sections = table.index.get_level_values("section")
    assert [row[0] for row in rows if row[0]] == list(
        sections if ending == "csv" else sections.unique()
    )


def test_only_the_baseline_table_loses_the_heading_row(trial, exported):
    covariates = model(trial, right="age").describe().table().loc["Covariates"]
    assert rows_of(exported(covariates, "csv"))[0] == ["", *covariates.columns]
    plots = pd.DataFrame({"yield": [3, 4]}, pd.Index(["A", "B"], name="row"))
    assert rows_of(exported(plots, "csv"))[0] == ["row", "yield"]


@pytest.mark.parametrize("ending", READABLE)
def test_levels_of_a_header(ending, exported):
    columns = pd.MultiIndex.from_product([["T", "C"], ["n", "%"]], names=["Arm", None])
    frame = pd.DataFrame([[1, 2, 3, 4]], pd.Index(["F"], name="Sex"), columns)
    *header, row = rows_of(exported(frame, ending))
    assert row == ["F", "1", "2", "3", "4"]
    if ending == "md":
        assert header == [["Sex", "Arm: T: n", "Arm: T: %", "Arm: C: n", "Arm: C: %"]]
    else:
        assert header == [["", *["Arm"] * 4], ["", *"TTCC"], ["Sex", *"n%n%"]]


def test_an_inner_label_is_repeated_when_the_outer_one_changes(exported):
    index = pd.MultiIndex.from_tuples([("a", "x", 1), ("a", "x", 2), ("b", "x", 2), (None, "x", 2)])
    rows = rows_of(exported(pd.Series(list("pqrs"), index), "html"))
    assert [row[:3] for row in rows[1:]] == [
        ["a", "x", "1"],
        ["", "", "2"],
        ["b", "x", "2"],
        ["(missing)", "x", "2"],
    ]


@pytest.mark.parametrize(
    ("labels", "index", "is_written"),
    [
        (pd.RangeIndex(2), None, False),
        (pd.Index([0, 1]), None, False),
        (pd.RangeIndex(2, name="arm"), None, True),
        (pd.RangeIndex(2019, 2021), None, True),
        (pd.Index([False, True]), None, True),
        (pd.RangeIndex(2), True, True),
        (pd.Index(["a", "b"]), False, False),
    ],
)
def test_only_row_numbers_are_left_out(labels, index, is_written, exported):
    rows = rows_of(exported(pd.DataFrame({"x": ["p", "q"]}, labels), "csv", index=index))
    assert [row[:-1] for row in rows[1:]] == [[str(k)] if is_written else [] for k in labels]


def test_numbers_are_rounded_for_reading_and_whole_in_spreadsheets(exported):
    frame = pd.DataFrame(
        {
            "estimate": [1234567.89012, -2.5e-7, np.nan],
            "rounded": np.float32([0.1, -2, np.inf]),
            "n": pd.array([3, None, 10**17 + 1], "Int64"),
            "pvalue": [1e-20, 0.04996, 1],
            "day": pd.to_datetime(["2020-01-02", None, "2021-03-04"]),
            "flag": [True, False, True],
        }
    )
    assert rows_of(exported(frame, "html"))[1:] == [
        ["1234567.890", "0.1", "3", "<0.001", "2020-01-02", "True"],
        ["-2.50e-07", "-2.0", "", "0.050", "", "False"],
        ["", "inf", "100000000000000001", "1.000", "2021-03-04", "True"],
    ]
    assert rows_of(exported(frame, "md", digits=1))[1][:4] == ["1234567.9", "0.1", "3", "<0.001"]
    assert rows_of(exported(frame, "csv"))[1][:4] == ["1234567.89012", "0.1", "3", "1e-20"]
    sheet = workbook(exported(frame, "xlsx")).active
    assert [cell.value for cell in sheet[2][:4]] == [1234567.89012, 0.1, 3, 1e-20]
    formats = [cell.number_format for cell in sheet[2][:4]]
    assert formats == ["0.000", "0.0", "0", '[<0.001]"<0.001";0.000']
    assert sheet["C4"].value == "100000000000000001"  # Excel keeps 15 digits of a number


@pytest.mark.parametrize("ending", READABLE)
def test_odd_frames(ending, exported):
    assert rows_of(exported(pd.DataFrame(columns=["a", "b"]), ending)) == [["a", "b"]]
    twins = pd.DataFrame([[[1, 2], "x"]], columns=["a", "a"])
    assert rows_of(exported(twins, ending)) == [["a", "a"], ["[1, 2]", "x"]]


@pytest.mark.parametrize(("library", "maker"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_other_libraries_frames(library, maker, exported):
    frame = getattr(pytest.importorskip(library), maker)({"a": [1, 2], "b": ["x", None]})
    assert rows_of(exported(frame, "csv")) == [["a", "b"], ["1", "x"], ["2", ""]]


def test_excel_holds_no_formula(exported):
    frame = pd.DataFrame({"=A1": FORMULAS}, FORMULAS)
    path = exported({"=B2": [frame, "=C3"]}, "xlsx")
    cells = [cell for row in workbook(path).active for cell in row if cell.value is not None]
    assert {cell.value for cell in cells} == {"=A1", "=B2", "=C3", *FORMULAS}
    assert all(cell.data_type == "s" and cell.quotePrefix for cell in cells)


def test_csv_marks_formulas_and_not_figures(exported):
    frame = pd.DataFrame({"=A1": [*FORMULAS, "\t=1", *FIGURES]})
    expected = [*(f"'{text}" for text in ["=A1", *FORMULAS, "=1"]), *FIGURES]
    assert rows_of(exported(frame, "csv")) == [[text] for text in expected]


def test_csv_has_a_byte_order_mark_only_where_excel_needs_one(exported):
    assert exported(pd.DataFrame({"a": [1]}), "csv").read_bytes() == b"a\n1\n"
    path = exported(pd.DataFrame({"≥65": [1]}), "csv")
    assert path.read_bytes().startswith(b"\xef\xbb\xbf") and list(pd.read_csv(path)) == ["≥65"]


@pytest.mark.parametrize("ending", READABLE)
def test_control_characters_become_spaces(ending, exported):
    texts = [f"a{mark}b" for mark in "\x00\x07\x0b\x1b\t\n\r\x85\ud800\uffff"]
    frame = pd.DataFrame({"x": pd.Series(texts, dtype=object)})
    rows = rows_of(exported({texts[0]: [frame, texts[8]]}, ending))
    assert [row[0] for row in rows if row][1 if ending in ("xlsx", "csv") else 0 :][:11] == [
        "x",
        *["a b"] * 10,
    ]


@pytest.mark.parametrize("ending", ["html", "md"])
@given(st.text("ab1 <>&;#*_`\\|[]()!~$^{}:.-+=@\"'", min_size=1).filter(str.strip))
def test_no_text_is_read_as_markup(ending, tmp_path, text):
    path = tmp_path / f"paper.{ending}"
    gf.export({"h": [pd.DataFrame({"x": ["y"]}), "p"]}, path)
    plain = tags_of(path)
    gf.export({text: [pd.DataFrame({"x": [text.strip()]}), text]}, path)
    assert rows_of(path) == [["x"], [text.strip()]] and tags_of(path) == plain


def test_each_kind_of_results_is_written_as_its_summary(trial, exported):
    adjusted = model(trial, right="age")
    res = adjusted.fit()
    for content in (
        res,
        res.working_models["win"],
        adjusted.describe(),
        adjusted.fit_by("sex"),
        gf.pool(imputed_fits(trial)),
        gf.pim(f"{WIN} ~ age | cluster(pcp)", trial).fit(),
        gf.global_win_probability(f"pain ~ 1 {DESIGN}", trial),
    ):
        summary = content.summary()
        assert exported(content, "csv").read_text("utf-8-sig") == summary.as_csv()
        expected = {cell.strip() for table in summary.tables for row in table.data for cell in row}
        for ending in ("docx", "xlsx", "html", "md"):
            cells = {cell.strip() for row in rows_of(exported(summary, ending)) for cell in row}
            assert expected <= cells


def test_a_word_document(ax, exported):
    narrow = pd.DataFrame({"a": ["x"]})
    wide = pd.DataFrame([["1.23 (1.01 to 1.45)"] * 8])
    content = {"Table 1": [narrow, narrow, "A note."], "More": {"Table 2": wide, "Figure": ax}}
    document = word(exported(content, "docx"))
    assert [(p.style.name, p.text) for p in document.paragraphs if p.text] == [
        ("Heading 1", "Table 1"),
        ("Normal", "A note."),
        ("Heading 1", "More: Table 2"),
        ("Heading 1", "More: Figure"),
    ]
    assert [page.page_width > page.page_height for page in document.sections] == [
        False,
        True,
        False,
    ]
    assert not document.element.xpath("//w:tbl/following-sibling::*[1][self::w:tbl]")
    assert len(document.element.xpath("//w:tblHeader")) == 3
    (picture,), page = document.inline_shapes, document.sections[2]
    assert picture.height < page.page_height - page.top_margin - page.bottom_margin


def test_columns_that_do_not_fit_continue_with_their_row_labels(exported):
    frame = pd.DataFrame([[f"{k}.23 (1.01 to 1.45)" for k in range(25)]], ["Pain"])
    path = exported(frame, "docx")
    document = word(path)
    page = document.sections[0]
    for table in document.tables:
        width = sum(column.width for column in table.columns)
        assert width <= 1.001 * (page.page_width - page.left_margin - page.right_margin)
    rows = rows_of(path)[1::2]
    assert len(rows) > 1 and {row[0] for row in rows} == {"Pain"}
    assert [cell for row in rows for cell in row[1:]] == frame.loc["Pain"].tolist()


def test_each_heading_gets_a_sheet_with_a_name_that_excel_allows(exported):
    headings = ["Table 1: a/b [c]?", "x" * 40, "X" * 41, "'quoted'", "History", "***"]
    book = workbook(exported(dict.fromkeys(headings, pd.DataFrame({"a": [1]})), "xlsx"))
    names = ["Table 1 a b c", "x" * 31, "X" * 27 + " (2)", "quoted", "History (2)", "Sheet"]
    assert book.sheetnames == names and [sheet["A1"].value for sheet in book] == headings


def test_figures(ax, exported, tmp_path):
    content = [ax, ax.figure, np.array([ax, ax])]
    assert as_html(exported(content, "html")).count('src="data:image/png;base64,') == 3
    assert len(workbook(exported(content, "xlsx")).active._images) == 3
    assert 'src="paper-figure-3.png"' in as_html(exported(content, "md"))
    assert (tmp_path / "paper-figure-3.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("ending", "module"), [("docx", "docx"), ("xlsx", "openpyxl")])
def test_a_missing_library_is_named(ending, module, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(gf.GCEError, match=f"'report' extra.*pip install .*{module}"):
        gf.export(pd.DataFrame({"a": [1]}), tmp_path / f"paper.{ending}")


def test_an_error_leaves_the_earlier_file(trial, ax, exported, tmp_path):
    good = pd.DataFrame({"a": [1]})
    for content, ending, options, message in (
        ({"Model": model(trial)}, "md", {}, r"under 'Model' is a GCE.*fit\(\)"),
        ({}, "md", {}, "empty"),
        ([good, {"a": good}], "md", {}, "one dict"),
        (pd.DataFrame(), "md", {}, "no columns"),
        ("text", "md", {}, "not a string"),
        (good, "md", {"digits": -1}, "digits"),
        (good, "md", {"index": "no"}, "index"),
        (good, "pdf", {}, r"'\.docx'.*'\.csv'"),
        ([good, ax], "csv", {}, "cannot hold a figure"),
        (pd.DataFrame({"a": ["x" * 40_000]}), "xlsx", {}, "32,767 characters"),
    ):
        path = tmp_path / f"paper.{ending}"
        path.write_text("earlier")
        with pytest.raises(gf.GCEError, match=message):
            exported(content, ending, **options)
        assert path.read_text() == "earlier"
        path.unlink()
        assert os.listdir(tmp_path) == []


def test_paths(tmp_path, monkeypatch):
    frame = pd.DataFrame({"a": [1]})
    with pytest.raises(gf.GCEError, match="folder that exists"):
        gf.export(frame, tmp_path / "absent" / "paper.md")
    with pytest.raises(gf.GCEError, match="content first"):
        gf.export("paper.md", frame)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    gf.export(frame, "~/PAPER.CSV")
    assert (tmp_path / "PAPER.CSV").read_text() == "a\n1\n"


def test_excel_rows_are_tall_enough_for_text_that_wraps(exported):
    frame = pd.DataFrame({"Average treatment effect (95% CI)": ["0.04"], "Note": ["word " * 40]})
    sheet = workbook(exported(pd.concat([frame, frame.assign(Note="")]), "xlsx")).active
    header, long, short = (sheet.row_dimensions[row].height for row in (1, 2, 3))
    assert 30 <= header < long and short is None
