"""Coverage for every pair of features: python -m tests.benchmarks.studies.sweep"""

import re
import warnings
import zlib
from collections import Counter

import numpy as np
import pandas as pd

import gceformula as gf
from tests.benchmarks.studies.command import run_sections
from tests.benchmarks.tables import both, short, show
from tests.sweep.features import ANSWERED
from tests.sweep.trials import draw
from tests.sweep.truth import true_effects

CLUSTERS, ESTIMANDS = (12, 30), ["cp", "ip"]
LEAST = 0.92
MORE = 5  # times as many runs, for a cell that falls short


def attempt(case, n_clusters, run):
    """One trial's effects, or None if it is refused, and the kinds of message that came."""
    trial = draw(case, n_clusters, seed=[zlib.crc32(str(case).encode()), n_clusters, run])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gf.GCEWarning)
        try:
            effects, messages = trial.fit().effects(), [str(each.message) for each in caught]
        except gf.GCEError as error:
            effects, messages = None, [f"Error: {error}"]
    return effects, set(map(kind, messages))


def kind(message):
    """Its first words, without the labels and numbers."""
    message = re.sub(r"^In [^:]*: ", "", message)
    return " ".join(re.sub(r"'[^']*'|-?\d[\d.,%]*", "_", message).split()[:9])


def tally(case, n_clusters, runs):
    """By estimand: the share of intervals that cover, and that cover or come with a warning."""
    truth = true_effects(draw(case, 3000)).xs(case.contrast.measures[0], level=-1, drop_level=False)
    covers, warned = [], []
    for run in runs:
        effects, kinds = attempt(case, n_clusters, run)
        if effects is not None:
            lower, upper = effects[["ci_lower", "ci_upper"]].reindex(truth.index).to_numpy().T
            is_inside = (lower <= truth.to_numpy()) & (truth.to_numpy() <= upper)
            covers.append(np.where(np.isnan(lower), np.nan, is_inside))
            warned.append([bool(kinds)])
    shares = {"covers": covers, "or warns": np.maximum(covers, warned)}
    table = pd.DataFrame({name: np.nanmean(each, axis=0) for name, each in shares.items()})
    return table.groupby(truth.index.get_level_values(-2)).mean().loc[ESTIMANDS]


def screen(runs):
    return {(case, m): tally(case, m, range(runs)) for case in ANSWERED for m in CLUSTERS}


def report(cells, runs):
    """The cells that fall short are run again with new seeds, since many do so by chance."""
    rows, again = [], []
    for m in CLUSTERS:
        own = {case: cells[case, m]["covers"] for case in ANSWERED}
        low = [case for case, covers in own.items() if covers.min() < LEAST]
        second = {case: tally(case, m, range(runs, runs * (1 + MORE))) for case in low}
        for case, table in second.items():
            if table["covers"].min() < LEAST:
                again.append([case, m, both(table["covers"]), both(table["or warns"])])
        lowest = min((table["covers"].min() for table in second.values()), default=np.nan)
        rows.append([m, both(np.mean(list(own.values()), axis=0)), len(low), short(lowest)])
    header = ["Clusters", "Mean coverage", "Pairs run again", "Their lowest coverage"]
    show(f"{len(ANSWERED)} pairs of features, {runs} runs", header, rows)
    header = ["Pair", "Clusters", "Covers", "Covers or warns"]
    show(f"Still below {short(LEAST, 2)}, in {MORE * runs} new runs", header, again)


def coverage(runs=100):
    report(screen(runs), runs)


def messages(runs=10):
    """These trials meet the assumptions, so few of them should get any message."""
    counts = {m: Counter() for m in CLUSTERS}
    for case in ANSWERED:
        for m in CLUSTERS:
            for run in range(runs):
                kinds = attempt(case, m, run)[1]
                counts[m].update([*kinds, "Any"] if kinds else [])
    rows = [
        [name, *(short(counts[m][name] / (runs * len(ANSWERED))) for m in CLUSTERS)]
        for name, _ in sum(counts.values(), Counter()).most_common()
    ]
    header = ["Message", *(f"{m} clusters" for m in CLUSTERS)]
    show(f"The share of trials with each message, {runs} runs of each pair", header, rows)


if __name__ == "__main__":
    run_sections(__doc__, coverage, messages)
