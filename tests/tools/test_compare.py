import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import DESIGN, model, words


def test_the_gain_is_against_the_unadjusted_fit(trial):
    built = model(trial, right="base")
    adjusted, unadjusted = built.fit("mr"), built.fit("np")
    table = gf.compare([adjusted, unadjusted])
    assert_allclose(table.xs("mr", level="fit").iloc[:, :5], adjusted.effects())
    ratio = (adjusted.bse / unadjusted.bse)["ip_log_win_ratio"] ** 2
    assert_allclose(table.loc[("ip", "win_ratio"), "variance_reduction"], [1 - ratio, 0])


def test_unlike_fits_are_not_passed_off_as_gains(trial):
    res = model(trial).fit()
    table = gf.compare({"all": res, "pain": model(trial, "diff(pain)").fit()})
    assert table.xs("pain", level="fit")["variance_ratio"].isna().all()
    with pytest.warns(gf.GCEWarning, match="differs from the reference"):
        gf.compare([res, model(trial.iloc[9:], right="base").fit()])


def test_the_comparator_says_that_it_does_not_adjust(trial):
    with pytest.warns(gf.GCEWarning, match="does not use covariates"):
        res = gf.global_win_probability(f"average(lower(pain), sat) ~ age {DESIGN}", trial)
    assert "Win probability 0.659 0.035 0.587 0.732 <0.001" in words(res.summary())
