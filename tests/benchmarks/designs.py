"""Data-generating designs for the simulation studies, and their true effects."""

import numpy as np
import pandas as pd

import gceformula as gf

DESIGN = "| cluster(cluster) + treat(arm)"
STUDIES = {"I": "average(higher(y1, ties=0.5), y2)", "II": "win(y1, y2)"}
TRUTHS = {"I": {"cp_1": 0.5828, "ip_1": 0.5994}, "II": {"cp_1": 0.6043, "ip_1": 0.6348}}
SEVEN = "c1 + c2 + x1 + x2 + cluster_mean(x1) + cluster_mean(x2) + cluster_size()"
FOUR = "c1 + c2 + x1 + x2"


def chen_li(n_clusters, seed):
    """The paper's design, drawn again until each arm has a quarter of the clusters."""
    for attempt in np.random.SeedSequence(seed).generate_state(100):
        trial = gf.datasets.simulate_chen_li(n_clusters, int(attempt))
        if 0.25 <= trial.groupby("cluster")["arm"].first().mean() <= 0.75:
            return trial
    raise RuntimeError("no balanced assignment")


def _people(n_clusters, rng, low, high):
    size = rng.integers(low, high + 1, n_clusters)
    return size, rng.permutation(n_clusters) % 2


def nonlinear(n_clusters, seed):
    """Most of the outcome is a function of x1 and x2 that has no linear part."""
    rng = np.random.default_rng(seed)
    size, arm = _people(n_clusters, rng, 5, 15)
    cluster = np.repeat(np.arange(n_clusters), size)
    x1, x2, x3 = rng.normal(size=(3, len(cluster)))
    y = 2 * x1**2 + 2 * np.cos(2 * x2) + 0.5 * x3 + rng.normal(0, 0.5, len(cluster))
    y += (0.5 * arm + rng.normal(0, 0.2, n_clusters))[cluster]
    return pd.DataFrame(
        {"cluster": cluster, "arm": arm[cluster], "x1": x1, "x2": x2, "x3": x3, "y": y}
    )


def sampled(n_clusters, seed, whole=False):
    """The effect grows with the source size. A few people of each cluster are observed: 3 to 6
    under control, and under treatment 3 to 6 plus one for every 20 in the source."""
    rng = np.random.default_rng(seed)
    source, arm = _people(n_clusters, rng, 10, 100)
    seen = source if whole else rng.integers(3, 7, n_clusters) + arm * (source // 20)
    cluster = np.repeat(np.arange(n_clusters), seen)
    x = rng.normal(size=len(cluster))
    mean = arm * (source - 30) / 40 + rng.normal(0, 0.3, n_clusters)
    y = mean[cluster] + x + rng.normal(size=len(cluster))
    columns = {"arm": arm[cluster], "source": source[cluster], "x": x, "y": y}
    return pd.DataFrame({"cluster": cluster, **columns})


def plain(n_clusters, seed, effect=0.0, treated_share=0.5):
    """Sizes from 2 to 20 that say nothing of the outcomes, and an ICC of about 0.1."""
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 21, n_clusters)
    arm = (rng.permutation(n_clusters) < treated_share * n_clusters).astype(int)
    cluster = np.repeat(np.arange(n_clusters), size)
    x = rng.normal(size=len(cluster))
    mean = (effect * arm + rng.normal(0, 0.4, n_clusters))[cluster] + 0.7 * x
    y, other = mean + rng.normal(size=(2, len(cluster)))
    grade = (3 + other).round().clip(1, 5)
    return pd.DataFrame({"cluster": cluster, "arm": arm[cluster], "x": x, "y": y, "grade": grade})


def truth_of(generator, n_clusters=40_000, repeats=5):
    """The lambdas of y, from very large trials."""
    fits = [gf.gce(f"y ~ 1 {DESIGN}", generator(n_clusters, seed)).fit() for seed in range(repeats)]
    return dict(sum(fit.lambdas for fit in fits) / repeats)
