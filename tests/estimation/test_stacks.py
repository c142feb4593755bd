"""Trials drawn from a pilot and fitted in stacks, against the same trials fitted one at a time."""

import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from joblib import parallel_backend
from numpy.testing import assert_allclose

import gceformula as gf
from gceformula._draws import trial_like
from gceformula._errors import held_warnings
from gceformula._estimation import stacks
from gceformula._estimation.methods import ModelRobust
from gceformula._model.model import fitter_for
from tests import plain
from tests.designs.example import LAYOUTS, blocked_trial
from tests.helpers import DESIGN, model, random_trial

WIN = "win(Surv(t, died), higher(score, 0.5))"
SITES = "cluster(site) + treat(arm)"
CASES = {
    "ties": (f"{WIN} ~ age + w | {SITES}", {}),
    "no ties": (f"I(score + age / 7) ~ age | {SITES} + size(N)", {}),
    "ties shared": (f"average(higher(score, 1, ties=0.5), t) ~ age | {SITES} + weights(w)", {}),
    "diff": (f"diff(score) ~ age + sex | {SITES} + weights(w)", {}),
    "identity": (f"{WIN} ~ age + w | {SITES}", {"link": "identity"}),
    "known chance": (f"{WIN} ~ age | cluster(site) + treat(arm, prob=0.45)", {}),
    "no clusters": (f"{WIN} ~ age | treat(arm)", {}),
    "no covariates": (f"{WIN} ~ 1 | {SITES}", {"method": "mr"}),
}


def solve(fitter, sizes):
    pilot = fitter.trial.sample
    trials = [trial_like(pilot, n, np.random.default_rng(k)) for k, n in enumerate(sizes)]
    return stacks.plan_stacks(pilot, fitter.options).solve(trials)


def assert_as_alone(solved, options):
    with held_warnings() as warned:
        alone = ModelRobust(solved.sample, options)
        assert_allclose(solved.lambdas, alone.lambdas, atol=1e-9)
        assert_allclose(solved.deletions(), alone.deletions(), atol=1e-9)
    assert warned == []


@pytest.mark.parametrize("case", CASES)
def test_a_stack_gives_each_trials_own_jackknife(case):
    formula, options = CASES[case]
    data = blocked_trial(LAYOUTS["mixed"], 3, (5, 10))
    fitter = fitter_for(gf.gce(formula, data), **options)
    for solved in solve(fitter, [14, 14, 25, 90]):
        assert_as_alone(solved, fitter.options)


def test_a_stack_is_the_double_loops(monkeypatch):
    monkeypatch.setattr(stacks, "_ROWS", 100)  # so that the refits take several stacks
    data = random_trial(0, [4, 7, 9, 5, 6, 8, 5, 3])
    pilot = model(data, "win(g, higher(y, 0.5))", "x")
    for solved in solve(fitter_for(pilot), [8, 8, 8]):
        sample = solved.sample
        drawn = data.iloc[sample.person].assign(pcp=sample.row_clusters)
        slow = plain.Trial(pilot.contrast, drawn, x=drawn[["x"]].to_numpy())
        assert_allclose(solved.lambdas.ravel(), slow.lambdas(slow.pim()), rtol=1e-9)
        assert_as_alone(solved, fitter_for(pilot).options)


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from(["x + rare", "x + best", "I(x^9) + z", "x + z"]))
def test_whatever_a_stack_solves_is_well_behaved(seed, right):
    data = random_trial(seed, [1, 6, 3, 4, 2, 5] * 2)
    data = data.assign(rare=data["pcp"] == 3, best=data["y"].rank(ascending=False) <= 2)
    fitter = fitter_for(model(data, "g", right))
    found = solve(fitter, [4, 6, 12, 12, 30])
    assert len(found) == 5
    for solved in filter(None, found):
        assert_as_alone(solved, fitter.options)


@pytest.mark.parametrize(
    ("formula", "of_model", "of_fit"),
    [
        (f"{WIN} ~ age | {SITES} + blocks(block)", {}, {}),
        (f"{WIN} ~ age | {SITES} + strata(sex)", {}, {}),
        (f"{WIN} ~ age | {SITES}", {"horizon": 18}, {}),
        (f"{WIN} ~ age | {SITES}", {}, {"link": "probit"}),
        (f"{WIN} ~ age | {SITES}", {}, {"subsamples": 2}),
        (f"score ~ age | {SITES}", {}, {"working_model": "gaussian"}),
        (f"ratio(t) ~ age | {SITES}", {}, {}),
        (f"diff(t) ~ age | {SITES}", {}, {"link": "logit"}),
        (f"score ~ age + I(age + 1e-5 * w) | {SITES}", {}, {}),
    ],
)
def test_other_analyses_are_not_stacked(formula, of_model, of_fit):
    data = blocked_trial(LAYOUTS["mixed"], 3, (5, 10))
    fitter = fitter_for(gf.gce(formula, data, **of_model), **of_fit)
    assert stacks.plan_stacks(fitter.trial.sample, fitter.options) is None


@pytest.mark.filterwarnings("ignore::gceformula.GCEWarning")
def test_power_has_the_same_table_and_messages_with_stacks_or_workers(monkeypatch):
    data = random_trial(1, [5, 6, 3] * 4)
    data = data.assign(c=np.sin(data["pcp"]), rare=data["pcp"] == 3)

    def table(**options):
        return gf.power(data, f"g ~ x + c + rare {DESIGN}", [4, 8, 30], 12, alpha=0.3, **options)

    stacked = table()
    with parallel_backend("threading"):
        by_workers = table(n_jobs=2)
    monkeypatch.setattr(sys.modules[gf.power.__module__], "plan_stacks", lambda *_: None)
    alone = table()
    assert alone.attrs["failures"] and alone.attrs["warnings"]
    for found in (stacked, by_workers):
        pd.testing.assert_frame_equal(found, alone)
        assert found.attrs == alone.attrs
