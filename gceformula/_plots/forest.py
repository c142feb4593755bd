"""Draw a forest plot: rows of intervals between columns of text.

The text lies in the margins of one Axes, at fixed distances from its edges. Widths are in ems, and
the vertical axis counts lines of text from the top, so one font size sets the whole layout.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from gceformula._plots import style
from gceformula._results.effects.measures import ESTIMAND_NAMES
from gceformula._tools.report_rows import Effect
from gceformula._typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_GAP, _INDENT, _PLOT_WIDTH = 1.4, 1.0, 24.0  # ems
_LEAST_PLOT_WIDTH = 15.0  # on the caller's axes, before the text shrinks
_LINE = 1.3  # ems
_BETWEEN_ROWS = 0.5  # lines
_WIDEST = 4  # an interval gets an arrow once it passes the estimates by so many typical widths


@dataclass(frozen=True)
class ForestRow:
    """A row with no effects is a heading."""

    label: str
    effects: Mapping[str, Effect] = field(default_factory=dict)  # by estimand
    is_indented: bool = False
    is_overall: bool = False

    @property
    def is_bold(self) -> bool:
        return self.is_overall or not self.effects


@dataclass(frozen=True)
class Column:
    """A cell for each row. One with a line for each estimand is level with their intervals."""

    heading: str
    cells: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class Forest:
    """All that a forest plot shows, as plain text and numbers."""

    rows: Sequence[ForestRow]
    measure: str
    title: str  # of the axis
    has_legend: bool  # whether the estimands are told apart
    left: Sequence[Column] = ()
    right: Sequence[Column] = ()
    favours: Sequence[str] = ()  # the texts to the left and the right of no effect
    notes: Sequence[str] = ()
    is_percent: bool = False


def draw_forest(ax: Axes | None, forest: Forest) -> Axes:
    """A new figure grows to fit the text. On the caller's axes, the text shrinks instead."""
    is_new = ax is None
    ax = style.axes(ax)
    rows, columns = forest.rows, [*forest.left, *forest.right]
    labels = [style.literal(row.label) for row in rows]
    headings = [style.literal(column.heading, 26) for column in columns]
    favours = [style.literal(text, 22) for text in forest.favours]
    notes = [style.literal(note, 70) for note in forest.notes]

    heights = _BETWEEN_ROWS + np.array(
        [
            max(len(row.effects), *map(_n_lines, [label, *(each.cells[k] for each in columns)]))
            for k, (row, label) in enumerate(zip(rows, labels, strict=True))
        ]
    )
    centres = np.cumsum(heights) - heights / 2
    widths = [
        _GAP + max(_width(heading, bold=True), *map(_width, column.cells))
        for heading, column in zip(headings, columns, strict=True)
    ]
    left_widths, right_widths = widths[: len(forest.left)], widths[len(forest.left) :]
    label_width = _GAP / 2 + max(
        _width(label, row.is_bold) + _INDENT * row.is_indented
        for row, label in zip(rows, labels, strict=True)
    )
    favours_height = _LINE * (max(map(_n_lines, favours)) + 0.5) if favours else 0
    margins = {
        "left": label_width + sum(left_widths),
        "right": sum(right_widths) + _GAP / 2,
        "top": _LINE * (max(3 * forest.has_legend, *map(_n_lines, headings)) + 0.5),
        "bottom": favours_height + _LINE * (3 + sum(map(_n_lines, notes))),
    }
    size = _make_room(ax, is_new, _LINE * heights.sum(), **margins)

    _draw_intervals(ax, forest, centres, size)
    _label_rows(ax, rows, labels, centres, margins["left"], size)
    ax.set_ylim(heights.sum(), 0)
    middles = [
        *(np.cumsum(left_widths) - np.divide(left_widths, 2) - sum(left_widths)),
        *(np.cumsum(right_widths) - np.divide(right_widths, 2) + _GAP / 2),
    ]
    for column, heading, middle in zip(columns, headings, middles, strict=True):
        edge = int(middle > 0)
        _write(ax, heading, (edge, 0), (middle, 0.4), size, ha="center", va="bottom", weight="bold")
        for cell, centre in zip(column.cells, centres, strict=True):
            for line, y in zip(cell.split("\n"), _stacked(centre, _n_lines(cell)), strict=True):
                if line:
                    _write(ax, line, (edge, y), (middle, 0), size, ha="center")

    _label_sides(ax, favours, style.no_effect(forest.measure), size)
    ax.set_xlabel("\n".join([forest.title, *notes]), size=size, labelpad=4 + size * favours_height)
    ax.tick_params(axis="x", labelsize=size)
    ax.spines[["top", "left", "right"]].set_visible(False)
    return ax


def _n_lines(text: str) -> int:
    return text.count("\n") + 1


def _stacked(centre: float, count: int) -> Array:
    return centre + np.arange(count) - (count - 1) / 2


def _width(text: str, bold: bool = False) -> float:
    """Of the longest line, with a little to spare, since small type is drawn to whole pixels."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=1, weight="bold" if bold else "normal")
    measure = text_to_path.get_text_width_height_descent
    return 1.04 * max(measure(line, font, False)[0] if line else 0 for line in text.split("\n"))


def _make_room(
    ax: Axes, is_new: bool, height: float, left: float, right: float, top: float, bottom: float
) -> float:
    """Size the figure, or else the font, to fit rows and margins. Returns the font size."""
    from matplotlib import rcParams
    from matplotlib.transforms import Bbox

    size, figure = 0.9 * rcParams["font.size"], ax.figure
    if is_new:
        ems = np.array([left + _PLOT_WIDTH + right, top + height + bottom]) + 1.5
        figure.figure.set_size_inches(ems * size / 72)
        return size
    is_alone = figure.axes == [ax] and ax.get_subplotspec() is not None
    box = Bbox([[0.01, 0.01], [0.99, 0.93]]) if is_alone else ax.get_position(original=True)
    points = np.array(figure.bbox.size) * 72 / figure.dpi
    needed = np.array([left + _LEAST_PLOT_WIDTH + right, top + height + bottom])
    size = min(size, *(points * box.size / needed))
    if figure.figure.get_layout_engine() is None:  # nothing else will move the axes
        in_layout, em = ax.get_in_layout(), size / points
        ax.set_position(Bbox([box.p0 + em * (left, bottom), box.p1 - em * (right, top)]))
        ax.set_in_layout(in_layout)
    return size


def _write(
    ax: Axes,
    text: str,
    at: tuple[float, float],
    shift: tuple[float, float],
    size: float,
    **look: Any,
) -> None:
    """``at`` is an edge of the axes and a line, and ``shift`` is in ems."""
    ax.annotate(
        text,
        at,
        (size * shift[0], size * shift[1]),
        xycoords=ax.get_yaxis_transform(),
        textcoords="offset points",
        annotation_clip=False,
        size=size,
        **{"va": "center_baseline", **look},
    )


def _label_rows(
    ax: Axes,
    rows: Sequence[ForestRow],
    labels: Sequence[str],
    centres: Array,
    margin: float,
    size: float,
) -> None:
    """The fits' labels are the axis's own, so that ``set_yticklabels`` rewords them."""
    ticked = [k for k, row in enumerate(rows) if not row.is_bold]
    ax.set_yticks(centres[ticked], [labels[k] for k in ticked], size=size, ha="left")
    ax.tick_params(axis="y", length=0)
    for tick, k in zip(ax.yaxis.get_major_ticks(), ticked, strict=False):
        pad = size * (margin - _INDENT * rows[k].is_indented)
        tick.set_pad(pad)
        tick.label1.set_transform(ax.get_yaxis_text1_transform(pad)[0])
    for row, label, centre in zip(rows, labels, centres, strict=True):
        if row.is_bold:
            align = "center" if "\n" in label else "center_baseline"
            _write(ax, label, (0, centre), (-margin, 0), size, weight="bold", va=align)


def _label_sides(ax: Axes, texts: Sequence[str], null: float, size: float) -> None:
    for text, side, align in zip(texts, (-1, 1), ("right", "left"), strict=False):
        ax.annotate(
            text,
            (null, 0),
            (side * 0.6 * size, -7 - 1.6 * size),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            ha=align,
            va="top",
            size=size,
            style="italic",
        )


def _draw_intervals(ax: Axes, forest: Forest, centres: Array, size: float) -> None:
    """An interval or an estimate that runs off the axis ends in an arrow."""
    is_log = style.is_ratio(forest.measure)
    effects = [effect for row in forest.rows for effect in row.effects.values()]
    low, high = _limits(effects, style.no_effect(forest.measure), is_log)
    ax.set_xlim(low, high)
    style.effect_axis(ax, "x", forest.measure)
    if forest.is_percent:
        ax.xaxis.set_major_formatter(lambda value, _: f"{round(100 * value, 10) + 0:g}%")
    keys: dict[str, Line2D] = {}
    for row, centre in zip(forest.rows, centres, strict=True):
        places = _stacked(centre, len(row.effects))
        for (estimand, (estimate, lower, upper, _)), y in zip(
            row.effects.items(), places, strict=True
        ):
            look = {**style.SERIES[estimand if forest.has_legend else "cp"], "linestyle": "none"}
            colour = look["color"]
            if lower <= upper:
                ends = np.clip([lower, upper], low, high)
                ax.hlines(y, *ends, color=colour, linewidth=0.14 * size)
            if low <= estimate <= high:
                look |= {"marker": "D"} if row.is_overall else {}
                (mark,) = ax.plot(
                    estimate, y, markersize=(0.65 + row.is_overall / 5) * size, **look
                )
                keys.setdefault(estimand, mark)
            for arrow, edge, runs_off in (
                ("<", low, lower < low or estimate < low),
                (">", high, upper > high or estimate > high),
            ):
                if runs_off:
                    ax.plot(edge, y, arrow, color=colour, markersize=0.6 * size, clip_on=False)
        if row.is_overall:
            ax.axhspan(places[0] - 0.7, places[-1] + 0.7, color="0.94", linewidth=0, zorder=-1)
    if forest.has_legend and keys:
        ax.legend(
            [keys[estimand] for estimand in sorted(keys)],
            [ESTIMAND_NAMES[estimand] for estimand in sorted(keys)],
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            frameon=False,
            borderaxespad=0,
            labelspacing=0.3,
            fontsize=size,
        )


def _limits(effects: Sequence[Effect], null: float, is_log: bool) -> tuple[float, float]:
    """Room for each estimate, both sides of no effect, and all but the wildest intervals."""
    values = np.array([Effect(null, null, null), *effects])[:, :3]
    with np.errstate(all="ignore"):
        estimates, lower, upper = (np.log(values) if is_log else values).T
        widths = (upper - lower)[1:]
    # A ratio of 0 or infinity may have one finite limit, and that is what there is to show.
    estimates = np.where(np.isinf(estimates), np.where(estimates > 0, lower, upper), estimates)
    centre, estimates, widths = (
        estimates[0],
        estimates[np.isfinite(estimates)],
        widths[np.isfinite(widths)],
    )
    reach = _WIDEST * np.quantile(widths, 0.5, method="lower") if len(widths) else 0.0
    reach = min(reach, np.log(1e3)) if is_log else reach
    low = max(np.nanmin([*lower, *estimates]), estimates.min() - reach)
    high = min(np.nanmax([*upper, *estimates]), estimates.max() + reach)
    span = (high - low) or 1.0
    ends = np.array([min(low, centre - 0.2 * span), max(high, centre + 0.2 * span)])
    ends += 0.04 * span * np.array([-1, 1])
    low, high = np.exp(ends) if is_log else ends
    return low, high
