"""Errors of several comparisons: python -m tests.benchmarks.studies.comparisons"""

import contextlib
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import gceformula as gf
from gceformula._results.joint.results import joint_findings_of
from gceformula._results.statistics.multiplicity import adjusted_rows
from tests.benchmarks.studies.command import failures, run_sections
from tests.benchmarks.tables import both, show

ESTIMANDS = ("cp", "ip")
LEFT = "win(higher(y, 0.5), grade)"
ARMS = "cluster(cluster) + treat(arm, ref=0, level=c(1, 2))"


def trial(seed, n_clusters, n_arms, effect=0.0, block_sd=0.0):
    """Each run of ``n_arms`` clusters is a block with one in each arm. Sizes are 6 to 30, and the
    ICC is about 0.1. Sex varies within clusters, region between them, and neither alters the
    effect."""
    rng = np.random.default_rng([n_clusters, n_arms, seed])
    cluster = np.repeat(np.arange(n_clusters), rng.integers(6, 31, n_clusters))
    arm, block = cluster % n_arms, cluster // n_arms
    x, sex, region = rng.normal(size=len(cluster)), rng.integers(0, 2, len(cluster)), block % 2
    mean = rng.normal(0, 0.4, n_clusters)[cluster] + rng.normal(0, block_sd, n_clusters)[block]
    mean += effect * (arm > 0) + 0.7 * x + 0.3 * sex + 0.3 * region
    y, other = mean + rng.normal(size=(2, len(cluster)))
    columns = {"x": x, "sex": sex, "region": region, "y": y, "grade": other.round()}
    return pd.DataFrame({"cluster": cluster, "arm": arm, "block": block, **columns})


def interaction(seed, n_clusters):
    data = trial(seed, n_clusters, 2, effect=0.3)
    res = gf.gce(f"{LEFT} ~ 1 | cluster(cluster) + treat(arm)", data).fit_by("sex")
    joint, apart = [], []
    for estimand in ESTIMANDS:
        joint.append(float(res.test_equal(estimand).pvalue))
        names = [f"{estimand}_log_win_ratio[{label}]" for label in res]
        statistic = np.ptp(res.params[names].to_numpy()) / np.hypot(*res.bse[names])
        apart.append(2 * stats.t.sf(statistic, res.df_resid.min()))
    return joint, apart


def three_arms(seed, n_clusters, blocks):
    data = trial(seed, n_clusters, 3, block_sd=0.5 if blocks else 0.0)
    res = gf.gce(f"{LEFT} ~ 1 | {ARMS}{' + blocks(block)' if blocks else ''}", data).fit()
    # The win ratio's rows of effects(adjust="max_t"), without the cost of the other measures.
    joint, pvalues = joint_findings_of(res), res.pvalues.to_numpy()
    families = [joint.family(estimand, "win_ratio") for estimand in ESTIMANDS]
    adjusted = [adjusted_rows(joint.params, each, 0.05, "max_t")[:, 4].min() for each in families]
    return adjusted, [pvalues[each].min() for each in families]


def many_subgroups(seed, n_clusters, test):
    data = trial(seed, n_clusters, 2)
    data["group"] = np.arange(len(data)) % 8
    res = gf.gce(f"{LEFT} ~ 1 | cluster(cluster) + treat(arm)", data).fit_by("group")
    joint = joint_findings_of(res)
    contrasts = joint.all_equal if test == "test_equal" else joint.all_null
    return (
        [float(getattr(res, test)(estimand).pvalue) for estimand in ESTIMANDS],
        [float(res.wald_test(contrasts(estimand, None)).pvalue) for estimand in ESTIMANDS],
    )


def errors(runs=1000):
    """Each study gives the p-values of the package's test, and of the naive one."""
    cases = [
        ("Interaction", 24, interaction),
        ("Eight subgroups, `test_equal`", 12, partial(many_subgroups, test="test_equal")),
        ("Eight subgroups, `test_any`", 12, partial(many_subgroups, test="test_any")),
        ("Three arms", 12, partial(three_arms, blocks=False)),
        ("Three arms, in blocks of three", 12, partial(three_arms, blocks=True)),
        ("Three arms, in blocks of three", 24, partial(three_arms, blocks=True)),
    ]
    rows = []
    for name, n_clusters, study in cases:
        pvalues = np.full((runs, 2, len(ESTIMANDS)), np.nan)
        for seed in range(runs):
            with contextlib.suppress(gf.GCEError):
                pvalues[seed] = study(seed, n_clusters)
        tested = pvalues[np.isfinite(pvalues).all(axis=(1, 2))]
        rejected = (tested <= 0.05).mean(axis=0)
        rows.append([name + failures(runs - len(tested)), n_clusters, *map(both, rejected)])
    header = ["Test", "Clusters", "Type I error", "Type I error, naive"]
    show(f"Several comparisons, {runs} runs", header, rows)


if __name__ == "__main__":
    run_sections(__doc__, errors)
