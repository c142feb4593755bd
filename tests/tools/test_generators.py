"""Generators that ignore their arguments, and unusual ones that do not."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import gceformula as gf
from gceformula._estimation.analysis import Analysis
from gceformula._tools.generators import Generated
from tests.benchmarks.designs import DESIGN, plain

FORMULA = f"y ~ 1 {DESIGN}"


@pytest.fixture(params=["power", "simulate"])
def study(request):
    def run(generator, n_clusters=12, n_runs=10, formula=FORMULA, **options):
        if request.param == "power":
            return gf.power(generator, formula, n_clusters, n_runs, **options)
        return gf.simulate(generator, formula, "np", n_runs, n_clusters=n_clusters, **options)

    return run


@pytest.mark.parametrize(
    "generator",
    [
        lambda n, seed: plain(n, 0),
        lambda n, seed: plain(n, 0).sample(frac=1, random_state=seed),
        lambda n, seed: plain(n, 0).assign(unused=seed),
    ],
)
def test_a_generator_that_ignores_its_seed(generator, study):
    with pytest.raises(gf.GCEError, match=r"ignores its seed.*default_rng\(seed\)"):
        study(generator, cov_type="bootstrap", n_bootstrap=5)


def test_a_generator_that_repeats_itself(study):
    with pytest.warns(gf.GCEWarning, match="only 3 different trials in 12 runs"):
        study(lambda n, seed: plain(n, seed % 3), n_runs=12)


def test_a_seed_that_lands_in_another_argument(study):
    with pytest.warns(gf.GCEWarning, match="passed as shift=. Give it an argument named seed"):
        study(lambda n, shift=0: plain(n, shift))
    assert_frame_equal(study(lambda n, shift=0, seed=None: plain(n, seed, shift)), study(plain))
    assert_frame_equal(study(lambda n, random_state=None: plain(n, random_state)), study(plain))


@pytest.mark.parametrize("fixed", [8, 24, 40])
def test_a_generator_that_ignores_its_number(fixed, study):
    with pytest.raises(gf.GCEError, match=f"gave {fixed} clusters for n_clusters=12"):
        study(lambda n, seed: plain(fixed, seed))


def test_each_number_of_a_power_curve_is_checked():
    for generator in (lambda n, seed: plain(12, seed), lambda n, seed: plain(min(n, 12), seed)):
        with pytest.raises(gf.GCEError, match="n_clusters=20"):
            gf.power(generator, FORMULA, [12, 20], 3)


def test_a_number_per_arm_is_no_fault(study):
    found, expected = study(lambda n, seed: plain(2 * n, seed), 6), study(plain, 12)
    kept = expected.columns.drop("n_clusters", errors="ignore")
    assert_frame_equal(found[kept], expected[kept])


def test_fewer_clusters_than_asked_for_are_no_fault(study):
    def emptied(n, seed):
        trial = plain(n, seed)
        return trial.assign(y=trial["y"].mask(trial["cluster"] == 0))

    for table in (
        study(emptied),
        study(plain, subset="cluster > 1"),
        study(lambda n, seed: plain(2 * (n // 2), seed), 13),
        study(plain, formula="y ~ 1 | treat(arm)"),
    ):
        assert (table["n_runs"] == 10).all()


def test_a_generator_with_its_own_stream_is_called_once_a_run(study):
    rng, seeds = np.random.default_rng(0), []

    def generator(n, seed):
        seeds.append(seed)
        return plain(n, rng)

    study(generator, n_jobs=1)
    assert len(seeds) == 10


def test_methods_share_a_model_and_covariances_share_a_fit(monkeypatch):
    calls = []

    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(name) or original(*a, **k))

    count(Generated, "model")
    count(Analysis, "__init__")
    count(Analysis, "influence")
    methods = {"np": {"method": "np"}, "mr": {}, "some": {"subset": "cluster > 1"}}
    options = {"n_clusters": 20, "cov_types": ["jackknife", "sandwich"]}
    table = gf.simulate(plain, f"y ~ x {DESIGN}", methods, 2, **options)
    assert (calls.count("model"), calls.count("__init__")) == (2 * 2, 2 * 3)
    assert "influence" not in calls  # a study never reads the table of clusters
    for label, own in methods.items():
        alone = gf.simulate(plain, f"y ~ x {DESIGN}", {label: own}, 2, **options)
        assert_frame_equal(table.loc[label], alone.loc[label])


def test_a_seed_is_never_passed_as_the_number_of_clusters():
    formula = "y2 ~ 1 | cluster(cluster) + treat(arm)"
    with pytest.raises(gf.GCEError, match="would be passed as n_clusters="):
        gf.simulate(lambda n_clusters: None, formula, "np", 2)
    table = gf.simulate(gf.datasets.simulate_chen_li, formula, "np", 2, n_clusters=20)
    assert (table["n_runs"] == 2).all()
