"""Plots of fitted results."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gceformula._errors import GCEError, check_choice
from gceformula._plots import style
from gceformula._plots.labels import level_labels, name_points, shortened
from gceformula._results.effects.measures import ESTIMAND_NAMES, MEASURES
from gceformula._results.effects.results import GCEResults, findings_of
from gceformula._results.joint.results import JointResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_breakdown(results: GCEResults, estimand: str = "cp", ax: Axes | None = None) -> Axes:
    """Draw the unadjusted wins, ties and losses at each level, as shares of all pairs.

    Parameters
    ----------
    results : GCEResults
        The fit.
    estimand : {"cp", "ip"}
        How the pairs are weighted.
    ax : Axes, optional
        Where to draw. It is returned.

    See Also
    --------
    GCEResults.breakdown : The same figures as a table.

    Examples
    --------
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> res = gf.gce("win(higher(pain, 1), sat) ~ 1 | cluster(pcp) + treat(arm)", trial).fit()
    >>> ax = gf.plot_breakdown(res, "ip")
    """
    table = _one(results).breakdown(estimand)
    findings = findings_of(results)
    labels = [style.literal(level) for level in level_labels(findings.record)]
    ax = style.axes(ax, style.rows_height(labels))
    looks: dict[str, dict[str, Any]] = {
        "win": {"color": style.DARK},
        "tie": {"color": "0.88"},
        "loss": {"color": "white", "hatch": "////"},
    }
    rows, start, bars = np.arange(len(table)), np.zeros(len(table)), []
    for column, look in looks.items():
        width = 100 * table[column].to_numpy()
        bars.append(ax.barh(rows, width, 0.62, start, edgecolor=style.DARK, linewidth=0.6, **look))
        start = start + width
    for row, shares in enumerate(100 * table[list(looks)].to_numpy()):
        text = " / ".join(f"{share:.1f}" for share in shares)
        style.margin_text(ax, row, text, len(table))
    style.label_rows(ax, labels)
    ax.set_xlim(0, 100)
    pairs = ESTIMAND_NAMES[estimand].lower() if len(findings.estimands) > 1 else "pairs"
    ax.set_xlabel(f"% of {pairs}, unadjusted")
    style.legend(ax, bars, ["Treated wins", "Tie", "Treated loses"])
    return ax


def plot_influence(
    results: GCEResults, estimand: str = "cp", measure: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw what leaving out each cluster does to an estimate, and name the three largest.

    The values are those of ``influence(deletion=True)``, against the clusters' sizes. Results that
    an earlier release saved have only the sandwich's terms, and show those.
    Without ``cluster()``, people are drawn in their order within each arm.

    Parameters
    ----------
    results : GCEResults
        The fit.
    estimand : {"cp", "ip"}
        The estimand.
    measure : str, optional
        The measure whose parameter is shown. The default is the first.
    ax : Axes, optional
        Where to draw. It is returned.

    See Also
    --------
    GCEResults.influence : The same figures as a table.

    Examples
    --------
    >>> import gceformula as gf
    >>> trial = gf.datasets.load_pain_trial()
    >>> ax = gf.plot_influence(gf.gce("pain ~ 1 | cluster(pcp) + treat(arm)", trial).fit(), "ip")
    """
    check_choice("estimand", estimand, ESTIMAND_NAMES)
    findings = findings_of(_one(results))
    record, is_one = findings.record, len(findings.estimands) == 1
    measures = MEASURES[record.kind]
    param = measures[style.choose_measure(measures, measure)].param
    deletion = all(fit.clusters and fit.clusters.deletions is not None for fit in findings.fits())
    table, column = results.influence(deletion=deletion), f"{estimand}_{param}"
    if table[column].isna().all():
        finite = [m for m in measures if table[f"{estimand}_{measures[m].param}"].notna().any()]
        remedy = f"Use measure={finite[0]!r}." if finite else "No other parameter is finite either."
        raise GCEError(f"{column} is not finite, so it has no influence values. {remedy}")
    across = np.arange(1, len(table) + 1) if is_one else table["size"]
    # Without the one cluster that has an arm's events, a ratio is 0 or infinite.
    values, is_finite = table[column].to_numpy(), np.isfinite(table[column].to_numpy())
    edge = 1.2 * np.abs(values[is_finite]).max(initial=0) or 1.0
    points = np.column_stack([across, np.nan_to_num(values, nan=edge, posinf=edge, neginf=-edge)])
    ax = style.axes(ax)
    handles, names = [], []
    arms = zip(("Treated", "Control"), record.facts.arms, style.SERIES.values(), strict=True)
    for role, arm, look in arms:
        own = points[table["arm"] == arm]
        handles += ax.plot(*own.T, linestyle="none", markersize=5, **look)
        names.append(style.literal(f"{role}: {shortened(arm)}", 28))
    ax.axhline(0, color="0.45", linewidth=0.8, zorder=0)
    largest = np.argsort(-np.abs(points[:, 1]), kind="stable")[:3]
    name_points(
        ax,
        points[largest],
        [f"{table.index[k]}{'' if is_finite[k] else ' (not finite)'}" for k in largest],
    )
    ax.set_xlabel("People, by arm" if is_one else "Cluster size")
    if not (points[:, 0] % 1).any():
        ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=6)
    what = "average treatment effect" if param == "ate" else param.replace("_", " ")
    meaning = "\n(the estimate less that without the cluster)" if deletion else ""
    ax.set_ylabel(f"Influence on the {what}" + ("" if is_one else f" ({estimand})") + meaning)
    style.legend(ax, handles, names)
    return ax


def _one(results: Any) -> GCEResults:
    if isinstance(results, JointResults):
        raise GCEError(f"This plot takes one comparison, such as results[{next(iter(results))!r}].")
    if not isinstance(results, GCEResults):
        raise GCEError(f"This plot takes the results of one fit(), not a {type(results).__name__}.")
    return results
