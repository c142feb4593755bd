"""Advice on covariances, subsamples, folds and working models, followed to the letter."""

import re

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import Ridge

import gceformula as gf
from tests.helpers import random_trial

DATA = random_trial(3, [12] * 16).assign(
    pair=lambda d: d.pcp // 2,
    copy=lambda d: d.y,
    binary=lambda d: (d.y > 0) * 1,
    gaps=lambda d: d.y.mask(d.index % 9 == 0),
    rare=lambda d: np.where(d.y > d.y.quantile(0.99), "top", np.where(d.z > 0, "a", "b")),
    merged=lambda d: d.rare.replace("top", "a"),
    fold=lambda d: np.minimum(d.pcp // 2, 2),
    **{f"k{k}": lambda d, k=k: np.sin(d.pcp**2 * (k + 1.0)) for k in range(8)},
)
MANY = " + ".join(f"k{k}" for k in range(8))
DML = {"method": "dml", "learner": Ridge(), "random_state": 0}
GAUSSIAN, IDENTITY = {"working_model": "gaussian"}, {"link": "identity"}
FEW, BLOCKS = {"subset": "pcp < 4"}, {"more": " + blocks(pair)"}


def fit(formula, more="", subset=None, missing="drop", **options):
    model = gf.gce(f"{formula} | cluster(pcp) + treat(arm){more}", DATA, subset, missing)
    return model.fit(**options)


# The formula and options at fault, words of the message, and the formula and options to follow.
REMEDIES = [
    ("y ~ 1", {**FEW, "cov_type": "sandwich_df"}, "Use the jackknife", "y ~ 1", FEW),
    ("y ~ 1", {**BLOCKS, "cov_type": "sandwich_df"}, "Use the jackknife", "y ~ 1", BLOCKS),
    ("y ~ x", {**BLOCKS, "subsamples": 2}, "Leave it out", "y ~ x", BLOCKS),
    ("y ~ x", {**DML, "subsamples": 5}, "Leave it out", "y ~ x", DML),
    (f"y ~ {MANY}", {}, "Use fewer", "y ~ k0 + k1", {}),
    ("y ~ x", {**DML, "n_folds": 9}, "Use fewer folds", "y ~ x", {**DML, "n_folds": 4}),
    ("y ~ x", {**DML, "subsamples": 2, "n_folds": 5}, "fewer subsamples",
     "y ~ x", {**DML, "n_folds": 5}),
    ("y ~ x", {**DML, "subset": "pcp < 6"}, "method='mr'",
     "y ~ x", {"subset": "pcp < 6", "method": "mr"}),
    ("y ~ x", {**DML, "folds": "fold"}, "Use more folds", "y ~ x", {**DML, "folds": "pair"}),
    ("y ~ x", {**DML, "folds": "pair", "n_folds": 4}, "Leave out n_folds=",
     "y ~ x", {**DML, "folds": "pair"}),
    ("y ~ x", {"method": "mr", "learner": Ridge()}, "pass method='dml'", "y ~ x", DML),
    ("y ~ 1", DML, "method='np'", "y ~ 1", {"method": "np"}),
    ("y ~ x", {**DML, "learner": RandomForestClassifier()}, "RandomForestRegressor()",
     "y ~ x", {**DML, "learner": RandomForestRegressor(3), "n_folds": 4}),
    ("win(g, y) ~ x", GAUSSIAN, "working_model='pim'", "win(g, y) ~ x", {"working_model": "pim"}),
    ("y ~ x", {**GAUSSIAN, "link": "probit"}, "Leave out link=", "y ~ x", GAUSSIAN),
    ("gaps ~ x", {**GAUSSIAN, "missing": "tie"}, "missing='drop'", "gaps ~ x", GAUSSIAN),
    ("y ~ x + copy", GAUSSIAN, "use fewer covariates", "y ~ x", GAUSSIAN),
    ("y ~ x + copy", {}, "Leave it out", "y ~ x", {}),
    ("y ~ rare", {}, "Merge rare levels", "y ~ merged", {}),
    ("y ~ rare", {}, "link='identity'", "y ~ rare", IDENTITY),
    ("diff(y) ~ x", {"link": "logit"}, "link='identity'", "diff(y) ~ x", IDENTITY),
    ("ratio(y + 9) ~ x", {"link": "logit"}, "link='log'", "ratio(y + 9) ~ x", {"link": "log"}),
    ("ratio(binary) ~ x", {**DML, "strategy": "pairwise"}, "Leave out strategy=",
     "ratio(binary) ~ x", DML),
]  # fmt: skip


@pytest.mark.filterwarnings("ignore:.*dropped for missing values")
@pytest.mark.parametrize(("faulty", "options", "advice", "formula", "followed"), REMEDIES)
def test_following_the_advice(faulty, options, advice, formula, followed):
    with pytest.raises((gf.GCEError, gf.GCEWarning), match=re.escape(advice)):
        fit(faulty, **options)
    res = fit(formula, **followed)
    # Every method estimates what the plain comparison of the same people does.
    same = {name: followed[name] for name in ("more", "subset") if name in followed}
    plain = fit(formula.split("~")[0] + "~ 1", **same)
    assert res.nobs == plain.nobs
    assert (res.bse > 0).all()
    assert (np.abs(res.params - plain.params) < 2 * plain.bse).all()


@pytest.mark.parametrize("options", [{"method": "mr"}, {**DML, "n_folds": 4}], ids=["mr", "dml"])
def test_the_most_subsamples_that_are_offered_can_be_fitted(options):
    with pytest.raises(gf.DataError) as caught:
        fit("y ~ x", subsamples=9, **{"random_state": 0, **options})
    most = int(re.search(r"at most (\d+)", str(caught.value))[1])
    res, plain = fit("y ~ x", subsamples=most, **{"random_state": 0, **options}), fit("y ~ 1")
    assert (np.abs(res.params - plain.params) < 2 * plain.bse).all()
