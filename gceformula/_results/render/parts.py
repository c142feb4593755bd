"""What a document is made of, whatever its format: tables, paragraphs and figures."""

from __future__ import annotations

import io
import itertools
import re
import struct
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

_DOTS_PER_INCH = 300
# Line breaks, and the characters that XML forbids, which would corrupt a Word or Excel file.
_CONTROL = re.compile(r"\s*[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]\s*")


class Number(str):
    """A number as it is shown. Spreadsheets get the value itself."""

    value: int | float | Decimal

    @classmethod
    def shown_as(cls, text: str, value: int | float | Decimal) -> Number:
        cell = cls(text)
        cell.value = value
        return cell


class Span(NamedTuple):
    """A header cell that covers ``width`` columns, from the column ``start``."""

    text: str
    start: int
    width: int

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.width)


class Block(NamedTuple):
    """A table of text. One with no header is a list of (label, sentence) facts.

    The first ``n_labels`` columns label the rows, and two leading spaces indent a cell by one
    step. ``upper`` holds any rows of the header above ``header``, with a label for each column.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int = 1
    upper: Sequence[Sequence[str]] = ()

    @property
    def n_columns(self) -> int:
        return len(self.header) or 2

    def header_spans(self) -> list[list[Span]]:
        """The header's rows. Above the last, neighbours with the same labels share a cell."""
        rows = []
        for depth, labels in enumerate(self.upper, 1):
            spans, start = [], 0
            for _, run in itertools.groupby(zip(*self.upper[:depth], strict=True)):
                spans.append(Span(labels[start], start, len(list(run))))
                start += spans[-1].width
            rows.append(spans)
        last = [Span(text, k, 1) for k, text in enumerate(self.header)]
        return [*rows, last] if last else []

    def shown_rows(self) -> list[list[str]]:
        """The rows, with each outer label on the first of its rows only."""
        rows = [list(row) for row in self.rows]
        for shown, above in zip(rows[1:], self.rows, strict=False):
            for k in range(self.n_labels - 1):
                if shown[k] != above[k]:
                    break
                shown[k] = ""
        return rows

    def group_rows(self) -> set[int]:
        """The rows that only name the indented rows below them."""
        return {
            k
            for k, (row, below) in enumerate(itertools.pairwise(self.rows))
            if self.header and not any(row[1:]) and indent_of(below[0]) > indent_of(row[0])
        }

    def alignments(self) -> list[str]:
        """For each column: ``"right"`` if it holds mostly figures, and else ``"left"``."""
        sides = ["left"] * self.n_columns
        for k in range(self.n_labels, len(self.header)):
            cells = [row[k] for row in self.rows if row[k]]
            if 2 * sum(map(_is_figure, cells)) >= len(cells):
                sides[k] = "right"
        return sides


class Paragraph(NamedTuple):
    text: str
    is_title: bool = False


class Picture(NamedTuple):
    """A matplotlib figure, with its image and the size of that image in points."""

    figure: Any
    png: bytes
    width: float
    height: float

    @classmethod
    def of(cls, figure: Any) -> Picture:
        png = _saved(figure, "png")
        width, height = struct.unpack(">II", png[16:24])  # a PNG file's first fields
        return cls(figure, png, 72 * width / _DOTS_PER_INCH, 72 * height / _DOTS_PER_INCH)

    def pdf(self) -> bytes:
        return _saved(self.figure, "pdf")


Part: TypeAlias = Block | Paragraph | Picture


class Section(NamedTuple):
    """The parts under one heading, which may be empty. It gets a page or a sheet of its own."""

    heading: str
    parts: Sequence[Part]


def one_line(text: str) -> str:
    """With a space for each line break or other control character."""
    return _CONTROL.sub(" ", text)


def indent_of(text: str) -> int:
    return (len(text) - len(text.lstrip(" "))) // 2


def _is_figure(cell: str) -> bool:
    return (
        re.match(r"\s*(?:[-+−<>≤≥(\[]* ?(?:\.?\d|inf\b|nan\b)|-$|(?:F|chi2)\()", cell) is not None
    )


def _saved(figure: Any, form: str) -> bytes:
    import matplotlib

    file = io.BytesIO()
    # Journals refuse matplotlib's default Type 3 fonts, and take TrueType, which is Type 42.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=form, dpi=_DOTS_PER_INCH, bbox_inches="tight")
    return file.getvalue()
