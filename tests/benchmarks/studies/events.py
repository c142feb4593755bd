"""Intervals for few events: python -m tests.benchmarks.studies.events"""

import numpy as np
import pandas as pd

import gceformula as gf
from gceformula._errors import held_warnings
from tests.benchmarks.studies.command import run_sections
from tests.benchmarks.tables import short, show

# By arm: the clusters and the risk. Then the people in a cluster, and the ICC.
DESIGNS = {
    "17 people against 1,000; risk .04": ((17, 1000), (0.04, 0.04), 1, 0.01),
    "4 clusters of 20 against 16; risk .02": ((4, 16), (0.02, 0.02), 20, 0.01),
    "8 clusters of 50 in each arm; .005 and .02": ((8, 8), (0.005, 0.02), 50, 0.01),
    "10 clusters of 30 in each arm; .3 and .4": ((10, 10), (0.3, 0.4), 30, 0.05),
}


def generate(clusters, risks, size, icc, seed):
    """A cluster's risk has a beta distribution."""
    rng, arm = np.random.default_rng(seed), np.repeat([1, 0], clusters)
    mean = np.repeat(risks, clusters)
    risk = rng.beta(mean * (1 / icc - 1), (1 - mean) * (1 / icc - 1))
    site = np.repeat(np.arange(len(arm)), size)
    return pd.DataFrame({"site": site, "arm": arm[site], "y": rng.random(len(site)) < risk[site]})


def one_run(data, risks):
    """Whether each interval covers, and last whether the default fit warned of its events."""
    design, (treated, control) = "~ 1 | cluster(site) + treat(arm)", risks
    truths = {
        "diff(y)": treated - control,
        "ratio(y)": treated / control,
        "y": treated / (1 - treated) * (1 - control) / control,
    }
    covers = []
    with held_warnings() as warned:
        for left, interval in (("diff(y)", "wald"), *((left, "score") for left in truths)):
            row = (
                gf.gce(f"{left} {design}", data).fit(interval=interval).effects().loc["ip"].iloc[0]
            )
            covers.append(row["ci_lower"] <= truths[left] <= row["ci_upper"])
    return [*covers, any("interval='score'" in each for each in warned)]


def coverage(runs=1000):
    rows = []
    for name, design in DESIGNS.items():
        results = [one_run(generate(*design, seed), design[1]) for seed in range(runs)]
        rows.append([name, *map(short, np.mean(results, axis=0))])
    scored = [f"{name}, score" for name in ("Difference", "Risk ratio", "Odds ratio")]
    header = ["Design", "Difference, default", *scored, "Default fits that warn"]
    show(f"Coverage with few events, {runs} runs", header, rows)


if __name__ == "__main__":
    run_sections(__doc__, coverage)
