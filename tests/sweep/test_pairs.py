"""Every pair of features gives the right answer in one large trial, or says why it gives none."""

import re
import zlib
from dataclasses import replace

import pytest

import gceformula as gf
from tests.sweep.features import ANSWERED, DISOWNED, FEATURES, PAIRS, REFUSED, Case, compared_within
from tests.sweep.trials import draw
from tests.sweep.truth import true_effects

ROWS, SIZE = 84_000, 12


def large_trial(case):
    n_clusters = ROWS // (SIZE * case.sequences.shape[1])
    return draw(case, n_clusters, SIZE, seed=zlib.crc32(str(case).encode()))


def assert_right(trial):
    truth = true_effects(trial)
    effects = trial.fit().effects().loc[truth.index]
    errors = (effects["estimate"] - truth) / effects["std_err"]
    assert (errors.abs() < 4).all(), effects.assign(truth=truth, errors=errors).to_string()


@pytest.mark.parametrize("case", ANSWERED, ids=str)
def test_the_estimates_are_within_four_standard_errors_of_the_truth(case):
    """Nor is there any warning, which would be an error here."""
    assert_right(large_trial(case))


@pytest.mark.parametrize("case", [case for case in PAIRS if case.listed_in(REFUSED)], ids=str)
def test_a_refusal_gives_its_reason(case):
    with pytest.raises(gf.GCEError, match=re.escape(case.listed_in(REFUSED))):
        draw(case, 60).fit()


@pytest.mark.parametrize("case", [case for case in PAIRS if case.listed_in(DISOWNED)], ids=str)
def test_a_confounded_estimate_comes_with_a_warning(case):
    with pytest.warns(gf.GCEWarning, match=case.listed_in(DISOWNED)):
        draw(case, 60).fit()


@pytest.mark.parametrize("design", ["wedge", "staggered", "crossover"])
def test_comparing_within_the_blocks_removes_the_confounding(design, monkeypatch):
    monkeypatch.setitem(FEATURES, "blocks", compared_within("block", "strata(block)"))
    assert_right(large_trial(Case(("blocks", design))))


@pytest.mark.parametrize(("name", "column"), [("blocks", "block"), ("weights", "x")])
def test_dropout_that_follows_the_design_can_be_named_in_censoring(name, column, monkeypatch):
    named = replace(FEATURES[name], options={"censoring": column}, dropout_by=(column,))
    monkeypatch.setitem(FEATURES, name, named)
    assert_right(large_trial(Case((name, "horizon"))))


@pytest.mark.parametrize(
    "names",
    [
        "baseline staggered arms",
        "baseline wedge arms subgroups",
        "strata wedge horizon response",
        "strata visits cox covariates",
        "strata subgroups cox response",
        "strata nonfatal response weights",
    ],
)
def test_more_features_at_once(names):
    assert_right(large_trial(Case(tuple(names.split()))))
