import datetime
import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import DESIGN, model

PLAN = {"icc": 0.05, "cluster_size": 20, "cv": 0.5}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def timed(trial):
    months = 1 + (trial.index * 7) % 30
    return trial.assign(months=months, span=pd.to_timedelta(months * 30.4375, unit="D"))


def curves(ax):
    return [line.get_xydata().T for line in ax.lines if line.get_marker() != "None"]


def legend(ax):
    return [] if ax.legend_ is None else [" ".join(t.get_text().split()) for t in ax.legend_.texts]


def overprinted(ax):
    ax.figure.canvas.draw()
    low, high = ax.get_xlim()
    texts = [t for t in ax.get_xticklabels() if low <= t.get_position()[0] <= high]
    texts += [ax.xaxis.label, *ax.texts, *(ax.legend_.texts if ax.legend_ else [])]
    boxes = [text.get_window_extent() for text in texts]
    return any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(
    ("time", "horizons"),
    [
        ("months", [12, 6, 24]),
        ("span", ["1 year", "6 months", "2 years"]),
        ("span", ["12 months", datetime.timedelta(days=182.625), pd.Timedelta(days=730.5)]),
    ],
)
def test_horizons_are_a_curve_over_time(timed, time, horizons):
    table = model(timed, f"Surv({time}, died)").fit().sensitivity(horizons=horizons)
    ax = gf.plot_sensitivity(table)
    rows = table.query("measure == 'win_ratio' and estimand == 'cp'").iloc[[1, 0, 2]]
    assert_allclose(curves(ax)[0][0], [6, 12, 24], atol=0.2)
    assert_allclose(curves(ax)[0][1], rows["estimate"])
    ends = [segment[:, 1] for segment in ax.collections[0].get_segments()]
    assert_allclose(ends, rows[["ci_lower", "ci_upper"]])
    assert ax.get_xlabel() == "Horizon"
    assert not overprinted(ax)
    assert ("12 months" in [t.get_text() for t in ax.get_xticklabels()]) == (time == "span")


@pytest.mark.filterwarnings("ignore:Fewer than five")
def test_durations_do_not_overprint_on_narrow_axes(timed):
    table = model(timed, "Surv(span, died)").fit().sensitivity(horizons=["100 days", "700 days"])
    assert not overprinted(gf.plot_sensitivity(table, ax=plt.subplots(figsize=(2.5, 2))[1]))


def test_other_settings_each_get_a_curve_over_time(timed):
    res = model(timed, "win(Surv(months, died), lower(pain))").fit()
    ax = gf.plot_sensitivity(res.sensitivity(orders="all", horizons=[6, 12]))
    assert len(curves(ax)) == 4
    assert legend(ax)[:2] == ["time to died, then lower pain", "lower pain, then time to died"]
    assert not overprinted(ax)


def test_weights_name_their_outcomes(trial):
    table = model(trial, "average(pain, sat)").fit().sensitivity(weights=[[1, 1], [3, 1]])
    labels = [" ".join(t.get_text().split()) for t in gf.plot_sensitivity(table).get_yticklabels()]
    assert labels == ["Weights: 1 for pain, 1 for sat", "Weights: 3 for pain, 1 for sat"]


@pytest.mark.parametrize("varied", [{"thresholds": {"pain": [0, 1]}}, {"orders": "all"}])
def test_one_estimand_is_drawn_once(trial, varied):
    for design, count in (("| treat(arm)", 1), (DESIGN, 2)):
        res = model(trial, "win(pain, sat)", design=design).fit()
        ax = gf.plot_sensitivity(res.sensitivity(**varied))
        assert sum(curve.shape[1] for curve in curves(ax)) == 2 * count  # two settings
        assert len(legend(ax)) == (2 if count == 2 else 0)


def test_planned_power_has_a_curve_for_each_effect():
    table = gf.sample_size([1.3, 1.5], n_clusters=[40, 20, 60], **PLAN)
    ax = gf.plot_power(table)
    expected = table.query("win_ratio == 1.5 and estimand == 'ip'").sort_values("n_clusters")
    assert_allclose(curves(ax)[3], expected[["n_clusters", "power"]].T)
    assert legend(ax) == ["Win ratio 1.3", "Win ratio 1.5", "Cluster pairs", "Individual pairs"]


@pytest.mark.parametrize(
    ("arguments", "x", "y"),
    [
        ({"win_ratio": [1.3, 1.4, 1.5]}, "win_ratio", "n_clusters"),
        ({"win_ratio": [1.3, 1.4, 1.5], "n_clusters": 30}, "win_ratio", "power"),
        ({"win_ratio": 1.4, "power": [0.7, 0.8, 0.9]}, "n_clusters", "power"),
        ({"win_ratio": 1.4}, "n_clusters", "power"),
    ],
)
def test_what_varies_goes_on_the_axes(arguments, x, y):
    table = gf.sample_size(**arguments, **PLAN)
    assert_allclose(curves(gf.plot_power(table))[0], table.query("estimand == 'cp'")[[x, y]].T)


def test_a_plan_without_clusters_counts_people():
    ax = gf.plot_power(gf.sample_size(win_odds=1.35, n_clusters=np.arange(100, 900, 100)))
    assert (len(curves(ax)), ax.get_xlabel()) == (1, "People in the trial")


def test_a_solved_size_is_drawn_against_the_clusters():
    with pytest.warns(gf.GCEWarning, match="No cluster size is enough"):
        table = gf.sample_size(1.5, icc=[0.01, 0.02, 0.1], cluster_size=None, n_clusters=[24, 60])
    ax = gf.plot_power(table)
    assert ax.get_xlabel() == "Clusters in the trial"
    assert ax.get_ylabel() == "Cluster size, for 80% power"
    expected = table.query("estimand == 'cp'")[["n_clusters", "cluster_size"]].to_numpy()
    assert_allclose(np.hstack(curves(ax)), expected.T)
    with pytest.raises(gf.GCEError, match="nothing to draw"):
        gf.plot_power(table[table["cluster_size"].isna()])


def test_several_powers_are_drawn_against_the_solved_size():
    table = gf.sample_size(1.5, cluster_size=None, n_clusters=[24, 60], power=[0.7, 0.9])
    ax = gf.plot_power(table)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Cluster size", "Power")
    assert [each.get_text() for each in ax.get_legend().texts] == ["Clusters 24", "Clusters 60"]


def test_margins_are_an_axis():
    ax = gf.plot_power(gf.sample_size(1, null=[0.7, 0.8], **PLAN))
    assert ax.get_xlabel() == "Margin"
    assert_allclose(curves(ax)[0][0], [0.7, 0.8])
