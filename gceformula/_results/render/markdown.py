"""Markdown with pipe tables, as GitHub, Quarto and pandoc read it."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from urllib.parse import quote

from gceformula._results.render.parts import Block, Picture, Section, indent_of

# A "<" before a digit, as in a p-value, starts no tag. Nor is "_" inside a word an emphasis.
_MARKUP = re.compile(r"[\\`*|\[\]$~&^@#{]|<(?!\d)|(?<![^\W_])_|_(?![^\W_])")
# Up to the mark that would make a paragraph something else. pandoc also numbers lists as "a.",
# "(1)" and "iv)", and reads "Table:" as a caption and "%" as a document's title.
_BLOCK_START = re.compile(
    r"^(\(?(?:\d+|[a-z]|[ivxlcdm]+)(?=[.)](?: |$))|table(?=:)|(?=[-+>:%]))", re.IGNORECASE
)


def document(sections: Sequence[Section], figure_files: Sequence[str]) -> str:
    files = iter(figure_files)
    pieces = []
    for heading, parts in sections:
        pieces += [f"## {_escaped(heading)}"] if heading else []
        for part in parts:
            if isinstance(part, Block):
                pieces.append("\n".join(_table(part)))
            elif isinstance(part, Picture):
                pieces.append(f"![{_escaped(heading or 'Figure')}]({quote(next(files))})")
            elif part.is_title:
                pieces.append(f"**{_escaped(part.text)}**")
            else:
                pieces.append(_BLOCK_START.sub(r"\1\\", _escaped(part.text)))
    return "\n\n".join(pieces) + "\n"


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", text.strip())


def _table(block: Block) -> Iterator[str]:
    """A pipe table has exactly one header row, so the levels of a header are joined."""
    levels = zip(*block.upper, block.header or [""] * block.n_columns, strict=True)
    rows = [[_escaped(": ".join(filter(None, labels))) for labels in levels]]
    groups = block.group_rows()
    for k, row in enumerate(block.shown_rows()):
        bold = "**" if k in groups else ""
        rows.append(
            [
                "&emsp;" * indent_of(cell) + bold + _escaped(cell) + bold if cell.strip() else ""
                for cell in row
            ]
        )
    # Padding lines up the columns for someone who reads the file as plain text.
    widths = [min(max(3, *map(len, column)), 40) for column in zip(*rows, strict=True)]
    columns = [(w, side == "right") for w, side in zip(widths, block.alignments(), strict=True)]
    rows.insert(1, ["-" * (w - 1) + ":" if right else ":" + "-" * (w - 1) for w, right in columns])
    for row in rows:
        pairs = zip(row, columns, strict=True)
        cells = (cell.rjust(w) if right else cell.ljust(w) for cell, (w, right) in pairs)
        yield f"| {' | '.join(cells)} |"
