import joblib
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_array_equal
from sklearn.linear_model import Ridge

import gceformula as gf
from tests.helpers import model, random_trial


def work(trial, n_jobs):
    def square(x):
        return x**2

    built = model(trial, right="base")
    study = gf.simulate(
        lambda seed: random_trial(seed, [3, 5] * 8),
        "y ~ square(x) | cluster(pcp) + treat(arm)",
        n_runs=4,
        n_jobs=n_jobs,
    )
    found = [
        built.fit("dml", n_folds=4, n_jobs=n_jobs).cov_params(),
        built.fit("dml", learner=Ridge(), strategy="pairwise", n_jobs=n_jobs).params,
        built.fit(cov_type="bootstrap", n_bootstrap=10, n_jobs=n_jobs).bse,
        built.fit("np").permutation_test(19, n_jobs=n_jobs)["pvalue"],
        study["mean"],
    ]
    return np.concatenate([np.ravel(each) for each in found])


def test_a_fit_gives_back_the_blas_threads(trial):
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threadpoolctl.threadpool_info()
        model(trial, right="base").fit()
        assert threadpoolctl.threadpool_info() == before


def test_workers_give_the_same_numbers(trial):
    assert_array_equal(work(trial, 2), work(trial, 1))


def test_a_dask_cluster_gives_the_same_numbers(trial):
    distributed = pytest.importorskip("distributed", reason="Dask is an optional extra")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        found = work(trial, None)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) > 10
    assert_array_equal(found, work(trial, 1))


@pytest.mark.parametrize(
    ("left", "options", "label"),
    [
        ("y", {"method": "dml", "learner": Ridge()}, "pairs of folds"),
        ("y", {"link": "probit", "cov_type": "sandwich"}, "probit pairs"),
        ("pareto(y, g)", {"method": "np"}, "pairs"),
    ],
)
def test_long_work_shows_progress(left, options, label, capsys):
    built = model(random_trial(0, [30] * 20), left, "x")
    built.fit(progress=False, **options)
    assert capsys.readouterr().err == ""
    built.fit(progress=True, **options)
    assert label in capsys.readouterr().err
