"""Sums of a smooth function over the pairs within groups, against whole matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gceformula._contrasts.tiles import Within
from gceformula._grouping import Grouping
from gceformula._working.kernel import Grid
from gceformula._working.links import LINKS
from gceformula._working.pairing import Pairing, within_sums


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("link", LINKS)
def test_groups_of_every_size(link, exact):
    rng, link = np.random.default_rng(0), LINKS[link]
    a, b, u, v = (rng.normal(size=shape) for shape in (900, 700, (900, 2), (700, 3)))
    left, right = ((60 * rng.random(len(each)) ** 5).astype(int) for each in (a, b))
    grids = [Grid(each, link.linear, exact) for each in (a, b)]
    assert all((grid.basis is None) == exact for grid in grids)
    pairing = Pairing(*grids, Within(Grouping(left, 60), Grouping(right, 60)))
    by_row, by_column = pairing.sums(link.mean, pairing.left.spread(u), pairing.right.spread(v))
    matrix = link.mean(a[:, None] - b) * (left[:, None] == right)
    assert_allclose(pairing.left.gather(by_row), matrix @ v, atol=1e-9)
    assert_allclose(pairing.right.gather(by_column), matrix.T @ u, atol=1e-9)


@pytest.mark.parametrize("exact", [False, True])
def test_weighted_pairs_inside_clusters(exact):
    rng, counts = np.random.default_rng(1), np.array([1, 3, 300, 3, 30, 200, 2])
    (a, b), weights = rng.normal(size=(2, counts.sum())), rng.random(counts.sum())
    cluster, f = np.repeat(np.arange(len(counts)), counts), LINKS["logit"].mean
    matrix = f(a[:, None] - b) * (cluster[:, None] == cluster) * np.outer(weights, weights)
    found = within_sums(f, Grid(a, False, exact), Grid(b, False, exact), counts, weights)
    assert_allclose(found, [matrix.sum(axis=1), matrix.sum(axis=0)], atol=1e-9)
