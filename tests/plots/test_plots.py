import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import DESIGN, model, without_losses

ODD = r"_$\notacommand$ <b> " + "long label " * 6


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def res(trial):
    return model(trial).fit()


def marked(ax, coordinate):
    return [line.get_xydata()[:, coordinate] for line in ax.lines if line.get_marker() != "None"]


def test_the_forest_shows_the_estimates(res):
    ax = gf.plot_forest(res, "net_benefit", alpha=0.1)
    effects = res.effects(0.1).xs("net_benefit", level="measure")
    assert_allclose(np.ravel(marked(ax, 0)), effects["estimate"])
    ends = [lines.get_segments()[0][:, 0] for lines in ax.collections]
    assert_allclose(ends, effects[["ci_lower", "ci_upper"]])


def test_the_bars_are_the_breakdown(res):
    widths = [bar.get_width() for bar in gf.plot_breakdown(res, "ip").patches]
    assert_allclose(widths, 100 * res.breakdown("ip")[["win", "tie", "loss"]].T.to_numpy().ravel())


def test_the_points_are_the_influence(res):
    ax, table = gf.plot_influence(res, "ip"), res.influence(deletion=True)
    assert_allclose(np.concatenate(marked(ax, 0)), table["size"])
    assert_allclose(np.concatenate(marked(ax, 1)), table["ip_log_win_ratio"])


def test_the_curves_are_the_tables(res, trial):
    table = res.sensitivity({"pain": [0, 1, 2]})
    expected = table.query("measure == 'win_ratio' and estimand == 'ip'")["estimate"]
    assert_allclose(marked(gf.plot_sensitivity(table), 1)[1], expected)
    table = gf.power(trial, f"pain ~ 1 {DESIGN}", [10, 20], 10)
    assert_allclose(marked(gf.plot_power(table), 1)[0], table.query("estimand == 'cp'")["power"])


def test_odd_text_draws_on_the_callers_axes(trial):
    data = trial.assign(
        arm=np.where(trial["arm"], ODD, "control"), pcp=ODD + trial["pcp"].astype(str)
    )
    res = gf.GCE(gf.win(ODD, "sat"), data.rename(columns={"pain": ODD}), "arm", "pcp").fit()
    plots = [
        (gf.plot_forest, {ODD: res}),
        (gf.plot_breakdown, res),
        (gf.plot_influence, res),
        (gf.plot_sensitivity, res.sensitivity({ODD: [0, 1]})),
        (gf.plot_sensitivity, res.sensitivity(orders="all")),
    ]
    figure, axes = plt.subplots(len(plots))
    for (plot, given), ax in zip(plots, axes, strict=True):
        assert plot(given, ax=ax) is ax
    figure.canvas.draw()


def test_an_infinite_win_ratio_is_written_out(trial):
    with pytest.warns(gf.GCEWarning):
        res = model(without_losses(trial, trial["died"]), "y").fit()
    ax = gf.plot_forest(res)
    ax.figure.canvas.draw()
    assert "infinite (no interval)" in [text.get_text() for text in ax.texts]


def test_importing_the_package_loads_no_heavy_extras():
    code = "import sys, gceformula; print({'matplotlib', 'sklearn', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
