"""Tables, summaries and figures as a file for a manuscript."""

from __future__ import annotations

import importlib
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gceformula._errors import GCEError, listing
from gceformula._results.render import delimited, latex, markdown, web
from gceformula._results.render.frames import block_of
from gceformula._results.render.parts import Block, Paragraph, Part, Picture, Section, one_line
from gceformula._results.render.summary import Summary, check_digits, parts_of
from gceformula._results.storage.files import write_files
from gceformula._trial.read.frames import from_arrow, from_polars

_FORMATS = (".docx", ".xlsx", ".html", ".tex", ".md", ".csv")


def export(
    content: Any, path: str | os.PathLike[str], *, index: bool | None = None, digits: int = 3
) -> None:
    """Write tables, summaries and figures to Word, Excel, HTML, LaTeX, Markdown or CSV.

    Parameters
    ----------
    content : DataFrame, Series, Summary, results, Description, Figure or Axes, or a dict or list
        What to write. Results and descriptions are written as their summaries. A dict's keys are
        headings, and each starts a new page or Excel sheet. The items of a list follow one another
        under the same heading. A string in a dict or list is a paragraph, such as a footnote.
    path : str or path
        The file, whose ending gives the format: ``.docx``, ``.xlsx``, ``.html``, ``.tex``, ``.md``
        or ``.csv``. An existing file is replaced. Word and Excel need the ``report`` extra.
    index : bool, optional
        Whether to write a table's row labels. By default they are written unless they are the
        unnamed row numbers 0, 1, 2 and so on.
    digits : int
        The most decimals shown for the numbers in a DataFrame. Excel and CSV files hold the
        unrounded values. Text and summaries are written as they are.

    See Also
    --------
    table : The estimates of one or more fits, as a table for a manuscript.
    GCE.describe : The baseline characteristics and outcomes of each arm.
    plot_forest : The estimates as a forest plot.

    Notes
    -----
    A wide table gets smaller type and then a landscape page. If it still does not fit, its columns
    continue in a second table. A long table repeats its header on each page.

    LaTeX and Markdown keep their figures in files beside the document, such as
    ``paper-figure-1.pdf`` for ``paper.tex``. A CSV file cannot hold a figure.

    Labels are never read as markup or as formulas. pdflatex sets accents, Greek letters and common
    symbols. It prints characters of other scripts as their codes, and ``export`` warns of them.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> model = gf.gce("win(pain, rmdq, sat) ~ age + sex | cluster(pcp) + treat(arm)", trial)
    >>> tables = {"Table 1": model.describe(), "Table 2": gf.table(model.fit(), "ip")}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tables.md")
    ...     gf.export(tables, path)
    ...     print(path.read_text().splitlines()[0])
    ## Table 1
    """
    if not isinstance(path, str | os.PathLike):
        raise GCEError(
            "export() takes the content first and then a file's name, such as 'tables.docx', not "
            f"a {type(path).__name__}."
        )
    name = os.fsdecode(path)
    stem, ending = os.path.splitext(os.path.basename(name))
    if ending.lower() not in _FORMATS:
        raise GCEError(
            f"The ending of {name!r} names no format that export() writes. Use one of "
            f"{listing(_FORMATS, 6)}. For an image file, call the figure's savefig()."
        )
    if index is not None and not isinstance(index, bool | np.bool_):
        raise GCEError(f"index must be True, False or None, not {index!r}.")
    if isinstance(content, str):
        raise GCEError(
            "export() takes a table, results or a figure, not a string. For a summary, pass the "
            "results themselves. For a paragraph, put it in a list or a dict."
        )
    sections = list(_sections(content, "", index, check_digits(digits)))
    # Everything is rendered before anything is written, so that an error leaves no partial file.
    document, figures = _rendered(sections, stem, ending.lower())
    beside = {os.path.join(os.path.dirname(name), own): each for own, each in figures.items()}
    write_files({name: document} | beside)


def _sections(content: Any, heading: str, index: bool | None, digits: int) -> Iterator[Section]:
    if _is_dict(content) and content:
        for key, value in content.items():
            own = one_line(str(key)).strip()
            yield from _sections(value, ": ".join(filter(None, [heading, own])), index, digits)
    else:
        yield Section(heading, list(_parts(content, heading, index, digits)))


def _parts(content: Any, heading: str, index: bool | None, digits: int) -> Iterator[Part]:
    what = f"The content under {heading!r}" if heading else "The content"
    if isinstance(content, Mapping | list | tuple) and not content:
        raise GCEError(f"{what} is empty, so there is nothing to export.")
    if isinstance(content, list | tuple):
        for item in content:
            yield from _parts(item, heading, index, digits)
    elif _is_dict(content):
        raise GCEError(f"{what} is a list that holds a dict. Give all the headings in one dict.")
    elif isinstance(content, str):
        yield from (Paragraph(one_line(text).strip()) for text in re.split(r"\n\s*\n", content))
    elif (frame := _frame(content)) is not None:
        if not frame.shape[1]:
            raise GCEError(f"{what} is a table with no columns, so there is nothing to export.")
        yield block_of(frame, index, digits)
    elif figures := _figures(content):
        yield from map(Picture.of, figures)
    elif (summary := _summary(content)) is not None:
        yield from parts_of(summary)
    else:
        raise GCEError(
            f"{what} is a {type(content).__name__}, which export() cannot write. Pass a DataFrame, "
            "results, a summary or a figure, or a dict of them. For a model, pass its fit() or its "
            "describe()."
        )


def _is_dict(content: Any) -> bool:
    """Joint results are a mapping too, but they have a summary of their own."""
    return isinstance(content, Mapping) and not hasattr(content, "summary")


def _frame(content: Any) -> pd.DataFrame | None:
    if isinstance(content, pd.Series):
        return content.to_frame("" if content.name is None else content.name)
    if isinstance(content, pd.DataFrame):
        return content
    if hasattr(content, "get_columns"):
        return from_polars(content)
    return from_arrow(content) if hasattr(content, "column_names") else None


def _figures(content: Any) -> list[Any]:
    """The figures behind a Figure, an Axes or an array of Axes."""
    if "matplotlib.figure" not in sys.modules:
        return []
    from matplotlib.figure import FigureBase

    items = content.ravel() if isinstance(content, np.ndarray) else [content]
    owners: list[Any] = [getattr(item, "figure", None) for item in items]
    if not all(isinstance(owner, FigureBase) for owner in owners):
        return []
    return list(dict.fromkeys(owner.figure for owner in owners))  # a subfigure's is the whole


def _summary(content: Any) -> Summary | None:
    summary = content.summary() if callable(getattr(content, "summary", None)) else content
    return summary if isinstance(summary, Summary) else None


def _rendered(
    sections: Sequence[Section], stem: str, ending: str
) -> tuple[bytes, dict[str, bytes]]:
    """The document, and by name any figures that go beside it."""
    if ending == ".docx":
        _require("docx", "python-docx", "Word")
        from gceformula._results.render import word

        return word.document(sections), {}
    if ending == ".xlsx":
        _require("openpyxl", "openpyxl", "Excel")
        from gceformula._results.render import excel

        return excel.document(sections), {}
    if ending == ".html":
        return web.document(sections, one_line(stem)).encode(), {}
    if ending == ".csv":
        return _csv(sections), {}
    pictures = [part for section in sections for part in section.parts if isinstance(part, Picture)]
    prefix = re.sub(r"[^\w.-]", "-", stem) + "-figure"  # LaTeX would read "%" or "#" as markup
    if ending == ".tex":
        figures = {f"{prefix}-{k}.pdf": picture.pdf() for k, picture in enumerate(pictures, 1)}
        return latex.document(sections, list(figures)).encode(), figures
    figures = {f"{prefix}-{k}.png": picture.png for k, picture in enumerate(pictures, 1)}
    return markdown.document(sections, list(figures)).encode(), figures


def _csv(sections: Sequence[Section]) -> bytes:
    shown: list[Block | Paragraph] = []
    for heading, parts in sections:
        shown += [Paragraph(heading, is_title=True)] if heading else []
        for part in parts:
            if isinstance(part, Picture):
                raise GCEError(
                    "A CSV file cannot hold a figure. Leave the figure out, or export to .xlsx, "
                    ".docx, .html, .tex or .md."
                )
            shown.append(part)
    text = delimited.csv_text(shown)
    # Without a byte order mark, Excel reads UTF-8 in the computer's own encoding.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _require(module: str, package: str, program: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError as error:
        raise GCEError(
            f"{program} files need {package}, which is in gceformula's 'report' extra. Install it: "
            f"pip install {package}"
        ) from error
