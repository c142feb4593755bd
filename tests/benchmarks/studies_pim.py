"""Print the regression's table of docs/simulations.md: python -m tests.benchmarks.studies_pim"""

import argparse
import time

import numpy as np
import pandas as pd
from scipy import special

import gceformula as gf
from tests.benchmarks.tables import short, show

TRUTH = pd.Series({"arm": 0.5, "x": 0.5})
LEVELS = {"arm": "cluster", "x": "person"}
ICC = 0.1


def trial(rng, m):
    """Half of m clusters of 10 to 30 people are treated.

    The errors are Gumbel, joined within a cluster by a normal copula. Those of two clusters differ
    by a logistic variable, so the logit model holds exactly, with the coefficients of the mean.
    """
    cluster = np.repeat(np.arange(m), rng.integers(10, 31, m))
    x, latent = (
        np.sqrt(ICC) * rng.normal(size=m)[cluster]
        + np.sqrt(1 - ICC) * rng.normal(size=len(cluster))
        for _ in range(2)
    )
    arm = cluster % 2
    y = TRUTH["arm"] * arm + TRUTH["x"] * x - np.log(-special.log_ndtr(latent))
    return pd.DataFrame({"cluster": cluster, "arm": arm, "x": x, "y": y})


def one_run(m, run):
    """By coefficient: the error, the standard error, and whether the interval covers."""
    data = trial(np.random.default_rng([m, run]), m)
    results = gf.pim("y ~ arm + x | cluster(cluster)", data).fit(progress=False)
    limits = results.conf_int()
    return [results.params - TRUTH, results.bse, TRUTH.between(limits[0], limits[1])]


def coverage(runs):
    rows = []
    for m in (12, 24, 60):
        found = np.array([one_run(m, run) for run in range(runs)], dtype=float)
        for (name, level), (error, bse, covers) in zip(LEVELS.items(), found.T, strict=True):
            figures = error.mean(), error.std(ddof=1), bse.mean(), covers.mean()
            rows.append([m, f"`{name}` ({level})", *map(short, figures)])
    header = ["Clusters", "Coefficient (level)", "Bias", "SD", "Mean standard error", "Coverage"]
    show(f"Regression: default 95% intervals, {runs:,} runs", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    coverage(parser.parse_args().runs)
    print(f"\n{time.process_time():.0f} CPU seconds")
