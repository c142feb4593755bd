"""An Excel workbook, with a sheet for each section. It needs openpyxl."""

from __future__ import annotations

import io
import math
import re
import zipfile
from collections.abc import Sequence
from typing import Any

from openpyxl import Workbook
from openpyxl.drawing.image import Image
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter

from gceformula._errors import GCEError
from gceformula._results.render.delimited import looks_like_formula
from gceformula._results.render.layout import (
    LANDSCAPE,
    cell_widths,
    header_width,
    padded,
    page_for,
)
from gceformula._results.render.parts import Block, Number, Picture, Section, indent_of

_LONGEST_NAME, _LONGEST_TEXT, _LARGEST_EXACT = 31, 32_767, 10**15  # Excel's limits
_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
_LINE_HEIGHT, _TALLEST_ROW = 15, 409  # points
_DIGITS_PER_EM = 2  # Excel measures a column in the widths of a digit
_WIDEST_COLUMN, _NARROWEST_PARAGRAPH = 28.0, 36.0  # ems
_FONT_ALLOWANCE = 1.15  # a computer without Calibri shows a wider font
_RULE, _BOLD = Side(style="thin"), Font(name="Calibri", size=11, bold=True)


def document(sections: Sequence[Section]) -> bytes:
    book = Workbook()
    book.remove(book.active)
    book.properties.creator = None
    for section in sections:
        _fill(book.create_sheet(_sheet_name(section.heading, book.sheetnames)), section)
    file = io.BytesIO()
    # openpyxl writes each sheet to a temporary file. On a full disk lxml, if it is installed,
    # raises an error of its own or silently leaves off the sheet's end.
    try:
        book.save(file)
        with zipfile.ZipFile(file) as parts:
            if not all(parts.read(sheet.path[1:]).endswith(b"</worksheet>") for sheet in book):
                raise OSError("a sheet was cut short")
    except Exception as error:
        if not isinstance(error, OSError) and type(error).__name__ != "SerialisationError":
            raise
        raise GCEError(
            f"Cannot build the workbook in the folder for temporary files: {error}. Make room "
            "there, or set tempfile.tempdir to another folder. Any earlier file is unchanged."
        ) from error
    return file.getvalue()


def _sheet_name(heading: str, taken: Sequence[str]) -> str:
    """As much of the heading as Excel allows. The sheet's first cell has all of it."""
    words = re.sub(r"[\s\\/?*\[\]:\U00010000-\U0010ffff]+", " ", heading).strip("' ") or "Sheet"
    reserved = {"history", *(name.lower() for name in taken)}
    endings = ["", *(f" ({k})" for k in range(2, len(reserved) + 2))]
    names = (words[: _LONGEST_NAME - len(end)].rstrip("' ") + end for end in endings)
    return next(name for name in names if name.lower() not in reserved)


def _fill(sheet: Any, section: Section) -> None:
    blocks = [part for part in section.parts if isinstance(part, Block)]
    _check_size(max((block.n_columns for block in blocks), default=0), _MOST_COLUMNS, "columns")
    widths = _column_widths(blocks)
    for k, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(k)].width = _DIGITS_PER_EM * width + 3
    row = 1
    if section.heading:
        _put_across(sheet, row, section.heading, widths).font = _BOLD
        row += 1
    for part in section.parts:
        if isinstance(part, Block):
            row = _put_table(sheet, row, part, widths) + 1
        elif isinstance(part, Picture):
            image = Image(io.BytesIO(part.png))
            image.width, image.height = part.width * 96 / 72, part.height * 96 / 72  # pixels
            sheet.add_image(image, f"A{row}")
            row += math.ceil(part.height / _LINE_HEIGHT) + 1
        else:
            cell = _put_across(sheet, row, part.text, widths)
            if part.is_title:
                cell.font = _BOLD
            row += 1
    sheet.sheet_view.showGridLines = False
    sheet.page_setup.orientation = "landscape" if page_for(section) == LANDSCAPE else "portrait"
    sheet.sheet_properties.pageSetUpPr.fitToPage = True
    sheet.page_setup.fitToHeight = 0  # one page wide, and as many long as it takes


def _check_size(count: int, most: int, what: str) -> None:
    if count > most:
        raise GCEError(
            f"An Excel sheet would need {count:,} {what}, and the limit is {most:,}. Export to "
            ".csv, or split the content among the headings of a dict, which get a sheet each."
        )


def _column_widths(blocks: Sequence[Block]) -> list[float]:
    """In ems. Any room that sentences still need is an empty column after the tables."""
    widths = [0.0] * max((block.n_columns for block in blocks), default=0)
    for block in blocks:
        own = [_FONT_ALLOWANCE * width for width in cell_widths(block)]
        for k, name in enumerate(block.header):
            # A long header wraps to about two lines.
            header = max([header_width(name) / 2 + 1, *map(header_width, name.split())])
            widths[k] = max(widths[k], min(max(own[k], header), _WIDEST_COLUMN))
        if not block.header:
            widths[0] = max(widths[0], own[0])
    lacking = _NARROWEST_PARAGRAPH - sum(widths)
    return [*widths, lacking] if lacking > 0 else widths


def _put_table(sheet: Any, top: int, block: Block, widths: list[float]) -> int:
    """Returns the first row below the table."""
    header = block.header_spans()
    _check_size(top + len(header) + len(block.rows) - 1, _MOST_ROWS, "rows")
    sides, groups = block.alignments(), block.group_rows()
    for row, spans in enumerate(header, top):
        for text, start, width in spans:
            side = sides[start] if width == 1 else "center"
            _put(sheet, row, start, text, widths[start : start + width], side).font = _BOLD
    first = top + len(header)
    for k, cells in enumerate(block.shown_rows()):
        for column, text in enumerate(cells):
            is_sentence = column == 1 and not block.header
            covered = widths[column:] if is_sentence else [widths[column]]
            cell = _put(sheet, first + k, column, text, covered, sides[column])
            if k in groups:
                cell.font = _BOLD
    end = first + len(block.rows)
    for row in {top, first, end}:
        for column in range(len(block.header) or len(widths)):
            # A rule is drawn from inside the table, so that it adds no row to the sheet.
            cell = sheet.cell(min(row, end - 1), column + 1)
            cell.border += Border(top=_RULE) if row < end else Border(bottom=_RULE)
    return end


def _put_across(sheet: Any, row: int, text: str, widths: list[float]) -> Any:
    _check_size(row, _MOST_ROWS, "rows")
    return _put(sheet, row, 0, text, widths, "left")


def _put(sheet: Any, row: int, column: int, text: str, widths: list[float], side: str) -> Any:
    """Fill the cell that covers as many columns as there are ``widths``."""
    cell = sheet.cell(row, column + 1)
    if isinstance(text, Number) and (
        isinstance(text.value, float) or abs(int(text.value)) < _LARGEST_EXACT
    ):
        cell.value, cell.number_format = text.value, _number_format(text)
    elif text.strip():
        _set_text(cell, text.strip())
    # Text is set in a little, or it would touch a figure in the column before it.
    indent = min(indent_of(text) + (side == "left" and column > 0), 15)
    cell.alignment = Alignment(side, "top", wrap_text=True, indent=indent)
    if len(widths) > 1:
        sheet.merge_cells(None, row, column + 1, row, column + len(widths))
    # Spreadsheets do not always fit a row's height to its text, and never to a merged cell's.
    n_lines = math.ceil(header_width(text.strip()) / padded(widths))
    if n_lines > 1:
        own = sheet.row_dimensions[row]
        own.height = max(own.height or 0, min(_LINE_HEIGHT * n_lines, _TALLEST_ROW))
    return cell


def _set_text(cell: Any, text: str) -> None:
    # Excel reads "_x0041_" as the code of a character, unless its first "_" is itself coded.
    coded = re.sub(r"_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text)
    if len(coded.encode("utf-16-le")) > 2 * _LONGEST_TEXT:  # Excel counts an emoji as two
        raise GCEError(
            f"An Excel cell holds {_LONGEST_TEXT:,} characters, and the text that starts "
            f"{text[:20]!r} has more. Shorten it, or export to another format."
        )
    cell.value = coded
    cell.data_type = "s"  # openpyxl takes "=1+1" for a formula, and "#N/A" for an error
    if looks_like_formula(text):
        cell.quotePrefix = True  # so it is still text after someone edits the cell


def _number_format(shown: Number) -> str:
    """The format in which Excel shows the value as the other formats do."""
    figures, _, exponent = shown.lstrip("<-").partition("e")
    decimals = figures.partition(".")[2]
    form = "0" + ("." + "0" * len(decimals) if decimals else "") + ("E+00" if exponent else "")
    return f'[<{figures}]"{shown}";{form}' if shown.startswith("<") else form
