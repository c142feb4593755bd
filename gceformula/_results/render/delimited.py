"""CSV in which a spreadsheet finds no formula to run."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence

from gceformula._results.render.parts import Block, Number, Paragraph

# A signed number and whatever qualifies it, as in "-4.1 (1.3)" or "-0.8 to -0.3". No operator
# follows the number, so a spreadsheet cannot read it as arithmetic.
_FIGURE = re.compile(
    r"""
    [-+] (?: (?:\d[\d,]*\.?\d* | \.\d+) (?:[eE][-+]?\d+)? | inf ) %?
    (?: [*†‡]* | (?: \ *[(\[±–] | [,;]\  | \ +(?=[a-z%]) ) [^=|!"@&]* )
    """,
    re.VERBOSE,
)
_CALL = re.compile(r"[^\W\d]\w*\(")


def csv_text(parts: Sequence[Block | Paragraph]) -> str:
    """A blank line comes before each table or title but the first. Every label is repeated."""
    rows: list[Sequence[str]] = []
    for part in parts:
        if rows and (isinstance(part, Block) or part.is_title):
            rows.append([])
        if isinstance(part, Block):
            rows += [*part.upper, *([part.header] if part.header else []), *part.rows]
        else:
            rows.append([part.text])
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([*map(_inert, row)] for row in rows)
    return text.getvalue()


def looks_like_formula(text: str) -> bool:
    if not text.startswith(("=", "+", "-", "@")) or not text.strip("+-"):
        return False
    return not _FIGURE.fullmatch(text) or _CALL.search(text) is not None


def _inert(cell: str) -> str:
    if isinstance(cell, Number):
        return str(cell.value)
    # Where the decimal mark is a comma, a spreadsheet starts a new cell at each semicolon. It may
    # pass over spaces and quotes there. A bracket may close a figure, as in "(-0.8; -0.3)".
    cell = re.sub(
        r'(?<=;)([ "]*)([^;]*)',
        lambda m: f"{m[1]}'{m[2]}" if looks_like_formula(m[2].rstrip(")] ")) else m[0],
        cell.strip(),
    )
    return "'" + cell if looks_like_formula(cell) else cell
