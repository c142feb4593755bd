"""A response model with an intercept for each group, against one with a column for each."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gceformula._sample.response import Response

N = 240
EVERYONE = np.arange(N)


def example(seed, n_groups, n_terms):
    """The groups' codes have gaps, and each group has eligible people of both kinds."""
    rng = np.random.default_rng(seed)
    group = EVERYONE % n_groups
    x = rng.normal(size=(N, n_terms)) + rng.normal(size=n_groups)[group, None]
    seen = rng.logistic(size=N) < 0.5 + 0.4 * x.sum(axis=1)
    seen[: 2 * n_groups] = EVERYONE[: 2 * n_groups] < n_groups
    eligible = ~seen | (group == EVERYONE) | (rng.random(N) < 0.8)
    return Response(eligible, seen, x, 3 * group + 1), rng


def plain_fit(model, c, sensitivity):
    """The chances, hat values and influence of the eligible, from the whole design."""
    own = model.eligible
    z = np.column_stack([model.group[:, None] == np.unique(model.group), model.x])[own]
    y, c = model.seen[own] * 1.0, c[own]
    pi = sm.GLM(y, z, sm.families.Binomial(), var_weights=c).fit(tol=1e-13).predict()
    hat = z @ np.linalg.inv(z.T * (c * pi * (1 - pi)) @ z) @ z.T
    return pi, pi * (1 - pi) * hat.diagonal(), (y - pi) * (hat @ ((pi - 1) * sensitivity[own]))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 20), st.integers(0, 3))
def test_against_a_column_for_each_group(seed, n_groups, n_terms):
    model, rng = example(seed, n_groups, n_terms)
    c, sensitivity = rng.uniform(0.3, 3, (N, 3)), rng.normal(size=(N, 2, 3))
    fit = model.among(EVERYONE)(c)
    found = fit.chance, fit.leverage(), fit.influence(sensitivity)[:, 1]
    for k in range(3):
        expected = plain_fit(model, c[:, k], sensitivity[:, 1, k])
        assert_allclose([each[model.eligible, k] for each in found], expected, atol=1e-8)


@pytest.mark.parametrize("n_terms", [0, 2])
def test_groups_with_nothing_to_fit_leave_the_others_alone(n_terms):
    """All of one group are seen, none of the next, and the third is absent from the replicate."""
    model, rng = example(0, 6, n_terms)
    group, rest = EVERYONE % 6, np.flatnonzero(EVERYONE % 6 > 2)
    c = np.choose(group.clip(max=3), [model.seen, ~model.seen, 0, 1])[:, None] * 1.0
    fit, alone = model.among(EVERYONE)(c), model.among(rest)(c[rest])
    assert_allclose(fit.weight[group < 3, 0], (model.seen & (group == 0))[group < 3])
    assert_allclose(fit.weight[rest], alone.weight)
    sensitivity = rng.normal(size=(N, 1, 1)) * fit.weight[:, None]
    influence = fit.influence(sensitivity)
    assert_allclose(influence[rest], alone.influence(sensitivity[rest]), atol=1e-10)
    assert not influence[group < 3].any()


@pytest.mark.parametrize("only_in_the_replicate", [False, True])
def test_a_term_that_is_constant_within_groups_changes_nothing(only_in_the_replicate):
    model, rng = example(1, 8, 0)
    is_absent = EVERYONE >= N - 10
    x = np.sqrt(model.group) + only_in_the_replicate * is_absent
    aliased = Response(model.eligible, model.seen, x[:, None], model.group)
    c = 1.0 * ~is_absent[:, None]
    sensitivity = (rng.normal(size=(N, 1)) * c)[..., None]
    found, expected = (
        np.hstack([fit.weight, fit.leverage(), fit.influence(sensitivity)[:, 0]])[~is_absent]
        for fit in (each.among(EVERYONE)(c) for each in (aliased, model))
    )
    assert_allclose(found, expected, atol=1e-9)


def test_a_term_that_separates_within_groups_reaches_its_limit():
    group = EVERYONE % 8
    x = np.random.default_rng(0).normal(size=N)
    model = Response(np.ones(N, dtype=bool), x < 0.3, (x + group)[:, None], group)
    fit = model.among(EVERYONE)(np.ones((N, 1)))
    assert_allclose(fit.weight[:, 0], model.seen, atol=1e-5)
    assert np.isfinite(fit.influence(fit.weight[..., None])).all()
