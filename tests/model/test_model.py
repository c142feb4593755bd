import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import assert_same, model


def test_objects_and_text_build_the_same_model(trial):
    data = trial.rename(columns={"pain": "pain score", "pcp": "care provider"})
    contrast = gf.win(gf.lower("pain score", 1), gf.lower("rmdq", 3), "sat")
    built = gf.GCE(
        contrast, data, "arm", "care provider", ["sex", "log(age)"], prob=0.5, size="source"
    )
    design = "| cluster(pcp) + treat(arm, prob=1/2) + size(source)"
    assert_same(built.fit(), model(trial, right="sex + log(age)", design=design).fit())
    assert gf.gce(built.formula, data).contrast == built.contrast == contrast
    assert built.endog_names == str(contrast)
    assert_allclose(built.exog, np.column_stack([trial["sex"] == "M", np.log(trial["age"])]))


def test_the_default_method_follows_the_formula(trial):
    assert (model(trial).fit().method, model(trial, right="age").fit().method) == ("np", "mr")


def test_pim_design_is_labelled_and_limited(trial):
    built = model(trial.set_axis(trial.index + 1000), "pain", "age")
    response, design = built.pim_design()
    treated, control = (
        design.index.get_level_values(name) - 1000 for name in ("treated", "control")
    )
    assert_allclose(
        design["age"], trial["age"].to_numpy()[treated] - trial["age"].to_numpy()[control]
    )
    assert_allclose(
        response["win"], trial["pain"].to_numpy()[treated] > trial["pain"].to_numpy()[control]
    )
    with pytest.raises(gf.GCEError, match="would need 9,701 rows"):
        built.pim_design(max_pairs=1000)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ols"},
        {"cov_type": "HC1"},
        {"method": "dml"},
        {"n_jobs": 0},
        {"random_state": -1},
        {"subsamples": 1.5},
        {"link": "logit"},
    ],
    ids=str,
)
def test_bad_options_are_named(options, trial):
    with pytest.raises(gf.GCEError, match=next(iter(options))):
        model(trial).fit(**options)


def test_warnings_point_at_the_users_line(trial):
    with pytest.warns(gf.GCEWarning) as caught:
        gf.gce("rmdq_gaps ~ 1 | treat(arm)", trial)
    assert caught[0].filename == __file__


def test_sensitivity_equals_separate_fits(trial):
    res = model(trial, "win(lower(pain, 1), average(rmdq, sat))", "base").fit(
        cov_type="sandwich_df"
    )
    table = res.sensitivity({"pain": [0, 2]}, weights=[[1, 1], [3, 1]], orders="all", alpha=0.1)
    assert list(table)[:6] == [
        "threshold_pain",
        "weights",
        "order",
        "contrast",
        "estimand",
        "measure",
    ]
    assert table["contrast"].nunique() == 8 and len(table) == 64
    last = table.iloc[-8:]
    contrast = "win(average(rmdq, sat, weights=[3, 1]), lower(pain, 2))"
    assert (last["contrast"] == contrast).all()
    expected = model(trial, contrast, "base").fit(cov_type="sandwich_df").effects(0.1)
    pd.testing.assert_frame_equal(
        last[list(expected)].reset_index(drop=True), expected.reset_index(drop=True)
    )


def test_sensitivity_varies_the_first_of_a_returning_outcome(trial):
    res = model(trial, "win(lower(pain, 2), sat, lower(pain))").fit()
    assert set(res.sensitivity({"pain": [3]})["contrast"]) == {
        "win(lower(pain, 3), sat, lower(pain))"
    }
    assert set(res.sensitivity(orders=[["sat", 0, 2]])["order"]) == {
        "sat > lower(pain, 2) > lower(pain)"
    }


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({}, "some values to vary"),
        ({"thresholds": {"pian": [1]}}, "can have one on: 'pain'"),
        ({"thresholds": {"pain": [-1]}}, "zero or more"),
        ({"thresholds": {"pain": ["2 days"]}}, "plain numbers"),
        ({"weights": [[1, 2]]}, "no average"),
        ({"orders": [["sat", "pain"]]}, "must name each"),
    ],
)
def test_bad_grids(grid, message, trial):
    with pytest.raises(gf.GCEError, match=message):
        model(trial).fit().sensitivity(**grid)
