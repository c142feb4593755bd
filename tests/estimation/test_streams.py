"""Numbers drawn for many seeds at once are those of each seed's own generator."""

import numpy as np
import pandas as pd
import pytest

import gceformula as gf
from gceformula._draws import bootstrap_draw, bootstrap_multiplicities
from gceformula._model.model import trial_of
from gceformula._parallel import child_seeds, integers, uniforms

SEEDS = [0, 1, 2**31, 2**32 - 1, *child_seeds(7, 200)]


@pytest.mark.parametrize("count", [1, 2, 107])
def test_uniforms(count):
    plain = [np.random.default_rng(seed).random(count) for seed in SEEDS]
    np.testing.assert_array_equal(uniforms(SEEDS, count), plain)


@pytest.mark.parametrize(
    "bounds",
    [[2], [53] * 53 + [54] * 54, [2, 3, 4, 9], [5, 1, 5], [2**30 + 1, 7, 2**31 + 1, 7]],
    ids=["one", "two arms", "mixed", "no choice", "often drawn again"],
)
def test_integers(bounds):
    plain = [list(map(np.random.default_rng(seed).integers, bounds)) for seed in SEEDS]
    np.testing.assert_array_equal(integers(SEEDS, np.array(bounds)), plain)


@pytest.mark.parametrize("design", ["", "+ blocks(pair)", "+ blocks(site)", "+ blocks(mixed)"])
def test_bootstrap_multiplicities(design):
    c = np.repeat(np.arange(23), 2)
    blocks = {"pair": np.minimum(c // 2, 10), "site": c // 8, "mixed": np.minimum(c // 2, 4)}
    frame = pd.DataFrame({"c": c, "arm": c % 2, "y": np.sin(np.arange(len(c))), **blocks})
    sample = trial_of(gf.gce(f"y ~ 1 | cluster(c) + treat(arm) {design}", frame)).sample
    plain = [bootstrap_draw(sample, np.random.default_rng(seed)).by_cluster(23) for seed in SEEDS]
    np.testing.assert_array_equal(bootstrap_multiplicities(sample, SEEDS), plain)
