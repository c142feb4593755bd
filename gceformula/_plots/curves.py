"""Plots of the tables that sensitivity and power analyses return."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from gceformula._errors import GCEError
from gceformula._plots import style
from gceformula._results.estimates import critical_value
from gceformula._results.scales import ESTIMAND_NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_sensitivity(
    table: pd.DataFrame, measure: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a sensitivity analysis: curves over one threshold, or else a row for each setting.

    Parameters
    ----------
    table : DataFrame
        From :meth:`GCEResults.sensitivity`.
    measure : str, optional
        The measure to draw. The default is the first.
    ax : Axes, optional
        Where to draw. It is returned.

    Examples
    --------
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> res = gf.gce("win(pain, sat) ~ 1 | cluster(pcp) + treat(arm)", trial).fit()
    >>> ax = gf.plot_sensitivity(res.sensitivity(thresholds={"pain": [0, 1, 2]}))
    """
    _require(table, ["contrast", "estimand", "measure", "estimate"], "sensitivity()")
    measure = style.choose_measure(table["measure"], measure)
    table = table[table["measure"] == measure]
    settings = list(table.columns[: table.columns.get_loc("contrast")])
    varied = [name for name in settings if table[name].nunique() > 1] or settings
    names = [name.replace("threshold_", "Threshold on ", 1) for name in varied]
    if len(varied) != 1 or not pd.api.types.is_numeric_dtype(table[varied[0]]):
        labels = [
            "; ".join(
                str(v) if n == "order" else f"{n}: {v}" for n, v in zip(names, row, strict=True)
            )
            for row in table[varied].itertuples(index=False)
        ]
        return style.interval_rows(ax, table.assign(label=labels), measure)
    ax = _curves(ax, table.sort_values(varied[0]), varied[0], "estimate")
    ax.set_xlabel(style.literal(names[0], 70))
    style.effect_axis(ax, "y", measure)
    return ax


def plot_power(table: pd.DataFrame, target: float | None = 0.8, ax: Axes | None = None) -> Axes:
    """Draw power against the number of clusters, with 95% Monte Carlo intervals.

    Parameters
    ----------
    table : DataFrame
        From :func:`power`.
    target : float, optional
        Where to draw a reference line.
    ax : Axes, optional
        Where to draw. It is returned.

    Examples
    --------
    >>> import gceformula as gf
    >>> pilot = gf.datasets.load_pain_trial()
    >>> table = gf.power(pilot, "pain ~ 1 | cluster(pcp) + treat(arm)", [20, 40], n_runs=20)
    >>> ax = gf.plot_power(table)
    """
    _require(table, ["n_clusters", "estimand", "power", "mc_error"], "power()")
    half = float(critical_value(0.05, float("inf"))) * table["mc_error"]
    table = table.assign(
        ci_lower=(table["power"] - half).clip(0), ci_upper=(table["power"] + half).clip(0, 1)
    )
    ax = _curves(ax, table.sort_values("n_clusters"), "n_clusters", "power")
    if target is not None:
        ax.axhline(target, color="0.45", linewidth=0.8, zorder=0)
    ax.set(xlabel="Clusters in the trial", ylabel="Power", ylim=(0, 1.03))
    ax.locator_params(axis="x", integer=True)
    return ax


def _curves(ax: Axes | None, table: pd.DataFrame, x: str, y: str) -> Axes:
    ax = style.axes(ax)
    handles, names = [], []
    # A small shift keeps one estimand's intervals from hiding the other's.
    nudge = 0.006 * (table[x].max() - table[x].min())
    for (estimand, own), shift in zip(table.groupby("estimand"), (-nudge, nudge), strict=False):
        look = style.SERIES[estimand]
        ax.vlines(
            own[x] + shift, own["ci_lower"], own["ci_upper"], color=look["color"], linewidth=1
        )
        handles += ax.plot(own[x] + shift, own[y], linestyle=style.LINES[estimand], **look)
        names.append(ESTIMAND_NAMES[estimand])
    style.legend(ax, handles, names)
    return ax


def _require(table: Any, columns: list[str], source: str) -> None:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table) or table.empty:
        raise GCEError(f"This plot takes rows of the table that {source} returns.")
