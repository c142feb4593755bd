"""A caller's own function keeps its meaning, though a word of ours now shares its name."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import DESIGN, assert_same

WORDS = ["ratio", "Recurrent", "blocks", "strata", "weights", "id", "table", "joint", "level"]


def over(a, b=2.0):
    return a / (1 + b**2)


@pytest.fixture
def data(trial):
    return trial.assign(both=over(trial["pain"], trial["base"]), one=over(trial["pain"]))


def fitted(formula, data, **namespace):
    return gf.gce(f"{formula} {DESIGN}", data, eval_env=namespace).fit(cov_type="sandwich")


@pytest.mark.parametrize("word", WORDS)
@pytest.mark.filterwarnings("ignore:Cluster 1 holds")  # over() has a long tail
def test_in_a_formula(word, data):
    for form in ("{} ~ 1", "win(lower({}), sat) ~ 1", "-{} ~ 1", "diff({}) ~ 1", "sat ~ {}"):
        for call, column in ((f"{word}(pain, base)", "both"), (f"{word}(pain)", "one")):
            own = fitted(form.format(call), data, **{word: over})
            assert_same(own, fitted(form.format(column), data))


@pytest.mark.parametrize("word", ["ratio", "Recurrent", "weights"])
def test_in_objects(word, data):
    def built(contrast, covariate):
        return gf.GCE(contrast, data, "arm", "pcp", [covariate], eval_env={word: over}).fit()

    call = f"{word}(pain, base)"
    assert_same(built(gf.win(call, "sat"), "age"), built(gf.win("both", "sat"), "age"))
    assert_same(built(call, "age"), built("both", "age"))
    assert_same(built("sat", call), built("sat", "both"))


def test_our_objects_stay_ours_beside_the_callers_function(data):
    names = {"ratio": over, "Recurrent": over}
    model = gf.GCE(gf.ratio("sat"), data, "arm", "pcp", ["ratio(pain, base)"], eval_env=names)
    assert_same(model.fit(cov_type="sandwich"), fitted("ratio(sat) ~ both", data))
    events = data.assign(
        times=[[time / 2] * n for time, n in zip(data["time"], data["died"], strict=True)]
    )
    contrast = gf.Recurrent("times", "time")
    assert gf.GCE(contrast, events, "arm", "pcp", eval_env=names).contrast == contrast


@pytest.mark.parametrize("unrelated", [0.5, "text", None, np.arange(3), gf.ratio])
def test_a_variable_is_no_function(unrelated, data):
    assert "ip_log_ratio" in fitted("ratio(sat) ~ 1", data, ratio=unrelated).params


def test_a_column_named_ratio(data):
    renamed = data.rename(columns={"sat": "ratio"})
    for form in ("{} ~ 1", "ratio({}) ~ 1", "ratio(died) ~ {}", "win(pain, {}) ~ 1"):
        assert_same(fitted(form.format("ratio"), renamed), fitted(form.format("sat"), data))


def test_importing_everything(data):
    script = {"data": data, "over": over}
    exec("from gceformula import *", script)
    exec(f"ours = gce('ratio(sat) ~ 1 {DESIGN}', data).fit()", script)
    assert "ip_log_ratio" in script["ours"].params
    own = f"own = gce('ratio(pain, base) ~ 1 {DESIGN}', data).fit()"
    with pytest.raises(gf.FormulaError, match="after any `from gceformula import"):
        exec(own, script)
    exec(f"ratio = over\n{own}", script)
    assert_allclose(script["own"].params, fitted("both ~ 1", data).params)


def test_the_tools_see_the_callers_function(data):
    formula, names = f"ratio(pain) ~ 1 {DESIGN}", {"ratio": over}
    own = gf.power(data, formula, [12], n_runs=4, eval_env=names)
    assert own.equals(gf.power(data, f"one ~ 1 {DESIGN}", [12], n_runs=4))


@pytest.mark.parametrize("left", ["win(ratio(sat), pain)", "lower(ratio(sat))", "-ratio(sat)"])
def test_it_stands_alone(left, data):
    with pytest.raises(gf.FormulaError, match=r"stand alone|no direction"):
        fitted(f"{left} ~ 1", data)
