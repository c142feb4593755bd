"""The ways taken for many rows, against plain loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gceformula._grouping import column_totals
from gceformula._linalg import group_products, group_sums, independent_columns
from gceformula._working.parametric import newton_deletions


@pytest.mark.parametrize("layout", ["C", "F"])
@pytest.mark.parametrize("n_runs", [5, 1500])
def test_sums_of_rows(layout, n_runs):
    rng = np.random.default_rng(0)
    counts = rng.integers(1, 9, n_runs)
    values = np.asarray(rng.normal(size=(counts.sum(), 3)), order=layout)
    runs = np.split(values, np.cumsum(counts)[:-1])
    assert_allclose(column_totals(values), sum(values), atol=1e-10)
    assert_allclose(group_sums(values, counts), [sum(run) for run in runs], atol=1e-12)
    found = group_products(np.stack([values, 2 * values], axis=1), counts)
    assert_allclose(found, [[run.T @ run, 4 * run.T @ run] for run in runs], atol=1e-12)


def test_aliases_among_many_rows():
    counts = np.array([5001, 12_000])
    a, b = np.random.default_rng(0).normal(size=(2, counts.sum()))
    arm = np.repeat([0.1, 0.7], counts)
    x = np.column_stack([1e6 + a, arm, 3 * a - arm, np.full(len(a), 0.1), 1e-9 * b])
    before = x.copy()
    kept, root = independent_columns(x, counts)
    assert kept.tolist() == [0, 4]
    assert (x == before).all()
    centered = np.vstack([run - run.mean(axis=0) for run in np.split(x[:, kept], counts[:1])])
    assert_allclose(root.T @ root, centered.T @ centered, rtol=1e-7)


@pytest.mark.parametrize("share", [1e-4, 1e-2])
def test_steps_to_slight_deletions(share):
    rng = np.random.default_rng(0)
    lost, change = share * rng.normal(size=(20, 4, 4)), rng.normal(size=(20, 4))
    steps, doubtful = newton_deletions(lost, change)
    expected = [np.linalg.solve(np.eye(4) - each, c) for each, c in zip(lost, change, strict=True)]
    assert_allclose(steps, expected, atol=1e-12)
    assert not doubtful.any()


@pytest.mark.parametrize("rounding", [-1e-15, 0, 1e-15])
def test_rounding_does_not_decide_on_a_leverage_of_one_half(rounding):
    """In a group of three clusters, a deletion adds a half to each of the others."""
    assert newton_deletions(np.diag([rounding - 0.5, 0])[None], np.ones((1, 2)))[1].all()
