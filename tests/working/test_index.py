"""Each person's sums of a prediction and of its gradient, against a double loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gceformula._numerics import pair_kernel
from gceformula._numerics.grouping import Grouping
from gceformula._numerics.links import LINKS
from gceformula._numerics.pair_kernel import GroupedPairs
from gceformula._numerics.tiles import Within
from gceformula._working import index

N = 90


@pytest.mark.parametrize("few_pairs", [0, np.inf], ids=["interpolated", "visited"])
@pytest.mark.parametrize("n_groups", [1, 2])
@pytest.mark.parametrize("shared", ["", "weights", "weights and columns"])
def test_sums_taken_a_few_rows_at_a_time(shared, n_groups, few_pairs, monkeypatch):
    monkeypatch.setattr(index, "_ROWS", 7)
    monkeypatch.setattr(pair_kernel, "_FEW_PAIRS", few_pairs)
    rng, link, groups = np.random.default_rng(0), LINKS["logit"], Grouping(np.arange(N) % n_groups)
    a, (u, v) = rng.random((1, N)), rng.random((2, 1, 2, N))
    x, y = (np.vstack([np.ones(N), rng.normal(size=(2, N))]) for _ in range(2))
    v, y = u if shared else v, x if "columns" in shared else y
    pairs = GroupedPairs(Within(groups, groups)) if n_groups > 1 else None
    found = index.Index(link, a, a, x, y, np.array([0.4])).sums(u, v, pairs, None)
    for f, sums in zip((link.mean, link.slope), found, strict=True):
        left, right = np.zeros((2, 2, 3, N))
        for j, k in np.argwhere(groups.codes[:, None] == groups.codes):
            row = f(0.4 + a[0, j] - a[0, k]) * np.append(1, x[1:, j] - y[1:, k])
            term = np.outer(u[0, :, j] * v[0, :, k], row)
            left[..., j] += term
            right[..., k] += term
        assert_allclose([sums.left[0], sums.right[0]], [left, right], atol=1e-10)
