"""A Word document, with a page for each section. It needs python-docx."""

from __future__ import annotations

import datetime
import io
from collections.abc import Sequence
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt, RGBColor

from gceformula._errors import GCEError
from gceformula._results.render.layout import (
    LANDSCAPE,
    MARGIN,
    PADDING,
    Page,
    Panel,
    page_for,
    panels,
    picture_width,
)
from gceformula._results.render.parts import Block, Picture, Section, indent_of

_FONT = "Times New Roman"
_MOST_COLUMNS = 63  # Word's limit, which only row labels can reach, since other columns continue
_SIDES = {
    "left": WD_ALIGN_PARAGRAPH.LEFT,
    "center": WD_ALIGN_PARAGRAPH.CENTER,
    "right": WD_ALIGN_PARAGRAPH.RIGHT,
}


def document(sections: Sequence[Section]) -> bytes:
    word = _blank_document()
    for k, section in enumerate(sections):
        page = page_for(section)
        _set_page(word.add_section() if k else word.sections[0], page)
        if section.heading:
            word.add_heading(section.heading, 1)
        _add_parts(word, section, page)
    file = io.BytesIO()
    word.save(file)
    return file.getvalue()


def _blank_document() -> Any:
    word = docx.Document()
    properties = word.core_properties
    properties.author = properties.comments = ""
    properties.created = properties.modified = datetime.datetime.now(datetime.timezone.utc)
    for name, size in (("Normal", 10), ("Heading 1", 12)):
        style = word.styles[name]
        style.element.get_or_add_rPr().clear()  # the template's theme font would override ours
        style.font.name, style.font.size, style.font.color.rgb = _FONT, Pt(size), RGBColor(0, 0, 0)
        style.font.bold = name != "Normal"
        spacing = style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(4), Pt(4), 1
    return word


def _set_page(section: Any, page: Page) -> None:
    section.orientation = WD_ORIENT.LANDSCAPE if page == LANDSCAPE else WD_ORIENT.PORTRAIT
    section.page_width, section.page_height = (Pt(length + 2 * MARGIN) for length in page)
    section.left_margin = section.right_margin = Pt(MARGIN)
    section.top_margin = section.bottom_margin = Pt(MARGIN)


def _add_parts(word: Any, section: Section, page: Page) -> None:
    follows_table = False
    for part in section.parts:
        if isinstance(part, Block):
            for panel in panels(part, page.width):
                if follows_table:
                    word.add_paragraph()  # Word joins tables that touch
                _add_table(word, panel)
                follows_table = True
            continue
        follows_table = False
        if isinstance(part, Picture):
            shape = word.add_picture(io.BytesIO(part.png), width=Pt(picture_width(part, page)))
            shape._inline.docPr.set("descr", section.heading or "Figure")
        else:
            paragraph = word.add_paragraph()
            paragraph.add_run(part.text.strip()).bold = part.is_title or None
            paragraph.paragraph_format.keep_with_next = part.is_title or None


def _add_table(word: Any, panel: Panel) -> None:
    """Rules above and below the table and under its header, which repeats on each page."""
    block, size = panel.block, panel.size
    if block.n_columns > _MOST_COLUMNS:
        raise GCEError(
            f"With its row labels a Word table would need {block.n_columns} columns, and the limit "
            f"is {_MOST_COLUMNS}. Turn the labels into columns with reset_index()."
        )
    table = word.add_table(0, block.n_columns)
    table.autofit = False
    for column, width in zip(table.columns, panel.widths, strict=True):
        column.width = Pt(size * (width + 2 * PADDING))
    # The schema fixes the order of a table's properties: the rules, the layout, the margins.
    layout = table._tbl.tblPr.find(qn("w:tblLayout"))
    layout.addprevious(_rules("w:tblBorders", "top", "bottom"))
    margins = OxmlElement("w:tblCellMar")
    for side in ("left", "right"):
        margins.append(_element(f"w:{side}", w=round(20 * size * PADDING), type="dxa"))
    layout.addnext(margins)

    style = _cell_style(word, size)
    sides, groups, header = block.alignments(), block.group_rows(), block.header_spans()
    for spans in header:
        cells = _add_row(table, "w:cantSplit", "w:tblHeader")
        for text, start, width in spans:
            cell = cells[start].merge(cells[start + width - 1]) if width > 1 else cells[start]
            _write(cell, text, style, sides[start] if width == 1 else "center", is_heading=True)
            properties = cell._tc.get_or_add_tcPr()
            if text or spans is header[-1]:
                properties.append(_rules("w:tcBorders", "bottom"))
            properties.append(_element("w:vAlign", val="bottom"))
    for k, row in enumerate(block.shown_rows()):
        for cell, text, side in zip(_add_row(table, "w:cantSplit"), row, sides, strict=True):
            _write(cell, text, style, side, is_heading=k in groups)


def _cell_style(word: Any, size: int) -> Any:
    name = f"Table Text {size}"
    if name not in word.styles:
        style = word.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style, style.font.size = word.styles["Normal"], Pt(size)
        style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(1.5)
    return word.styles[name]


def _add_row(table: Any, *flags: str) -> Any:
    row = table.add_row()
    row._tr.get_or_add_trPr().extend(map(OxmlElement, flags))
    return row.cells


def _write(cell: Any, text: str, style: Any, side: str, is_heading: bool) -> None:
    paragraph = cell.paragraphs[0]
    paragraph._p.style = style.style_id  # the public setter searches all the styles each time
    paragraph.alignment = _SIDES[side]
    run = paragraph.add_run(text.strip())
    if is_heading:
        run.bold = paragraph.paragraph_format.keep_with_next = True
    if indent_of(text):
        paragraph.paragraph_format.left_indent = indent_of(text) * style.font.size


def _rules(tag: str, *sides: str) -> Any:
    rules = OxmlElement(tag)
    rules.extend(_element(f"w:{side}", val="single", sz=6, color="000000") for side in sides)
    return rules


def _element(tag: str, **attributes: Any) -> Any:
    return OxmlElement(tag, {qn(f"w:{name}"): str(value) for name, value in attributes.items()})
