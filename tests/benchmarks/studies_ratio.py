"""Coverage of ratio() under wrong working models: python -m tests.benchmarks.studies_ratio"""

from functools import partial

import numpy as np
import pandas as pd

import gceformula as gf

TRUTH = {"cp_1": 0.42, "cp_0": 0.3, "ip_1": 0.42, "ip_0": 0.3}


def trial(is_count, n_clusters=24, seed=0):
    """The mean is quadratic in x, times a cluster's own factor, and 1.4 times higher if treated."""
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(n_clusters), rng.integers(10, 41, n_clusters))
    x, factor = rng.uniform(size=len(site)), rng.uniform(0.6, 1.4, n_clusters)[site]
    mean = (0.2 + 0.3 * x**2) * factor * (1 + 0.4 * (site % 2))
    time = rng.uniform(1, 3, len(site)) if is_count else np.ones(len(site))
    y = rng.poisson(mean * time) if is_count else rng.binomial(1, mean)
    return pd.DataFrame({"site": site, "arm": site % 2, "x": x, "y": y, "time": time})


def main(n_runs=400):
    design = "~ x | cluster(site) + treat(arm)"
    for is_count, formula in enumerate(
        [f"ratio(y) {design}", f"ratio(I(y / time)) {design} + weights(time)"]
    ):
        table = gf.simulate(
            partial(trial, is_count), formula, n_runs=n_runs, methods=["np", "mr"], truth=TRUTH
        )
        print(formula, table[["mean", "empirical_se", "average_se", "coverage"]].round(3), sep="\n")


if __name__ == "__main__":
    main()
