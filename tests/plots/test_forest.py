"""The forest plot's columns, groups, sides and arrows."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import DESIGN, imputed_fits, model, without_losses
from tests.plots.test_labels import LONG, assert_clear, rows
from tests.results.joint.example import LEVELS, reloaded, three_arms


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def texts(ax):
    return [" ".join(text.get_text().split()) for text in ax.texts]


def line_of(ax, label):
    """What is written level with a label, from left to right."""
    ax.figure.canvas.draw()
    boxes = [(t.get_text(), t.get_window_extent()) for t in [*ax.get_yticklabels(), *ax.texts]]
    own = next(box for text, box in boxes if text == label)
    level = [(box.x0, text) for text, box in boxes if box.y0 < (own.y0 + own.y1) / 2 < box.y1]
    return [text for _, text in sorted(level)]


def marks(ax, markers="osD"):
    return [line.get_xdata()[0] for line in ax.lines if line.get_marker() in markers]


def sides(ax):
    """The texts that lie wholly left and wholly right of no effect."""
    ax.figure.canvas.draw()
    null = ax.transData.transform((ax.lines[0].get_xdata()[0], 0))[0]
    boxes = [(t.get_text(), t.get_window_extent()) for t in ax.texts if "Favo" in t.get_text()]
    return [x for x, box in boxes if box.x1 < null], [x for x, box in boxes if box.x0 > null]


def test_subgroup_factors_are_groups_above_the_overall_effect(trial):
    built = model(trial)
    res, whole = built.fit_by({"Sex": "sex", "Older": "age > 50"}), built.fit()
    apart = {"Sex": built.fit_by("sex"), "Older": built.fit_by("age > 50")}
    for given in (res, reloaded(res), apart, gf.joint(apart)):
        ax = gf.plot_forest(given, estimand="ip")
        assert rows(ax) == ["F", "M", "False", "True"]
        for name, own in apart.items():
            assert line_of(ax, name) == [name, f"{own.test_equal('ip').pvalue:.3f}"]
        cells = gf.table(whole, "ip", "win_ratio").iloc[0, [0, 1, -2]]
        assert line_of(ax, "Overall") == ["Overall", *cells]
        expected = [fit.params["ip_log_win_ratio"] for fit in (*res.values(), whole)]
        assert_allclose(np.log(marks(ax)), expected)
        assert "equal" not in ax.get_xlabel() and "individual pairs" in ax.get_xlabel()
        assert ax.get_legend() is None
    assert_clear(ax)
    assert "Overall" not in texts(res.plot_forest(overall=False))
    assert "Overall" not in texts(gf.plot_forest({"All": whole, **apart}))


def test_the_treated_are_favoured_on_the_side_of_a_win(trial):
    data = trial.assign(arm=np.where(trial["arm"], "therapy", "usual care"))
    res = model(data, "lower(died)").fit()
    for measure in ("win_ratio", "net_benefit", "win_probability"):
        assert sides(gf.plot_forest(res, measure)) == (["Favours usual care"], ["Favours therapy"])
    assert sides(gf.plot_forest(model(trial).fit())) == (["Favours control"], ["Favours treatment"])
    assert sides(gf.plot_forest(res, favours=False)) == ([], [])


@pytest.mark.parametrize(("left", "name"), [("ratio", "Risk ratio"), ("diff", "Risk difference")])
def test_a_risk_has_no_known_direction(left, name, trial):
    res = model(trial, f"{left}(died)").fit()
    assert sides(gf.plot_forest(res)) == ([], [])
    ax = gf.plot_forest({"Death": res}, estimand="ip", favours=("$a$", "Favors b"))
    assert sides(ax) == ([r"Favours \$a\$"], ["Favors b"])
    assert ax.get_xlabel().startswith(name)
    treated = trial[trial["arm"] == 1]
    assert line_of(ax, "Death")[1] == f"{treated['died'].sum()}/{len(treated)} (11)"
    assert line_of(ax, "Death")[3] == gf.table(res, "ip", events=True).iloc[0, -2]


@pytest.mark.parametrize(
    "options", [{"favours": "ab"}, {"favours": True}, {"favours": ["a"]}, {"estimand": "both"}]
)
def test_bad_arguments(options, trial):
    with pytest.raises(gf.GCEError, match=next(iter(options))):
        gf.plot_forest(model(trial, "diff(pain)").fit(), **options)


def test_several_arms():
    built = gf.gce(f"z ~ 1 | cluster(site) + {LEVELS}", three_arms())
    arms = built.fit()
    ax = arms.plot_forest(estimand="cp")
    assert f"equal effects: {arms.test_equal('cp').pvalue:.3f}" in ax.get_xlabel()
    assert sides(ax) == (["Favours usual"], ["Favours treatment"])
    assert {"Overall, low", "Overall, high"} < set(texts(built.fit_by(["sex"]).plot_forest()))


def test_regressions(trial):
    fit = gf.pim("lower(pain) ~ arm + sex | cluster(pcp)", trial).fit()
    ax = gf.plot_forest(fit, alpha=0.1)
    assert rows(ax) == list(fit.params.index) and sides(ax) == ([], [])
    assert_allclose([c.get_segments()[0][:, 0] for c in ax.collections], np.exp(fit.conf_int(0.1)))
    pooled = gf.pool(imputed_fits(trial))
    ax = gf.plot_forest({"Marginal": pooled, "Conditional": fit}, estimand="ip")
    assert_allclose(np.log(marks(ax)), [pooled.params["ip_log_win_odds"], *fit.params])
    assert_clear(ax)


def test_what_runs_off_the_axis_ends_in_an_arrow(trial):
    few = trial["pcp"].isin(trial.drop_duplicates("pcp").groupby("arm").head(2)["pcp"])
    with pytest.warns(gf.GCEWarning):
        fits = {
            "Infinite": model(without_losses(trial, trial["died"]), "y").fit(),
            "Zero": model(without_losses(trial, trial["died"]), "-y").fit(),
            "Tiny": gf.gce(f"pain ~ 1 {DESIGN}", trial[few]).fit(),
        }
    ax = gf.plot_forest({**fits, "Whole": model(trial).fit()}, alpha=0.001, estimand="ip")
    low, high = ax.get_xlim()
    assert (marks(ax, "<"), marks(ax, ">")) == ([low] * 2, [high] * 2)
    assert line_of(ax, "Infinite")[-1] == "infinite (no interval)"
    assert_clear(ax)
    assert_clear(gf.plot_forest(fits["Infinite"]))


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_text_stays_on_the_callers_figure(layout, trial):
    res = model(trial).fit_by({LONG: "sex", "Older": "age > 50"})
    assert_clear(res.plot_forest(ax=plt.subplots(layout=layout)[1]))
    figure, (ax, other) = plt.subplots(1, 2, figsize=(12, 4), layout=layout)
    assert_clear(res.plot_forest(ax=ax))
    assert ax.get_tightbbox().x1 < other.bbox.x0 and tuple(figure.get_size_inches()) == (12, 4)
