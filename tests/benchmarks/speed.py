"""Print the tables of docs/performance.md: python -m tests.benchmarks.speed [section ...]"""

import multiprocessing
import os
import platform
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from tests.benchmarks import peers, workloads
from tests.benchmarks.tables import show
from tests.shared_data import FOLDER, PPACT_COVARIATES

FOUR = "x1 + x2 + x3 + x4"
MILLION = 1_000_000


def measure(workload, *arguments):
    """A fork server starts each workload small, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(workload, *arguments).result()


def fit(data, formula, **options):
    return measure(workloads.fit, data, formula, options)


def cost(found):
    return "not installed" if found is None else f"{found[0]:.3g} s, {found[1]:,.0f} MB"


def verdict(met):
    return "met" if met else "**missed**"


def against_r():
    rows = []

    def row(name, ours, plain, peer, package, target):
        ratio = None if peer is None else peer[0] / ours[0]
        outcome = ["", ""] if ratio is None else [f"{ratio:.3g}", verdict(ratio >= target)]
        rows.append([name, cost(ours), cost(plain), f"{package}: {cost(peer)}", target, *outcome])

    data = (20_000, 20)
    for last, kind in (("grade", "five grades"), ("y3", "continuous")):
        row(
            f"Three prioritized outcomes, two with thresholds, the last {kind}; 20,000 people",
            fit(data, f"win(higher(y1, 0.5), higher(y2, 0.5), {last}) ~ 1"),
            measure(workloads.all_pairs, data, [("y1", 0.5), ("y2", 0.5), (last, 0)]),
            peers.buysetest(f"cont(y1, 0.5) + cont(y2, 0.5) + cont({last})", workloads.load(data)),
            "BuyseTest",
            50,
        )
    data = (5_000, 20)
    row(
        "Model-robust, one outcome, four covariates; 5,000 people",
        fit(data, f"y1 ~ {FOUR}"),
        measure(workloads.all_pairs_pim, data, "y1", FOUR.split(" + ")),
        peers.pim(f"y1 ~ arm + {FOUR}", workloads.load(data)),
        "pim",
        100,
    )
    if (FOLDER / "ppact.csv").exists():
        frame = workloads.load("ppact")
        ends = (
            'cont(pegs, 1, operator = "<0") + cont(rmdq, 0.05, operator = "<0") + cont(sat_primary)'
        )
        row(
            "PPACT, three outcomes, unadjusted",
            fit("ppact", "win(lower(pegs, 1), lower(rmdq, 0.05), sat_primary) ~ 1"),
            measure(
                workloads.all_pairs, "ppact", [("pegs", 1), ("rmdq", 0.05), ("sat_primary", 0)]
            ),
            peers.buysetest(ends, frame),
            "BuyseTest",
            1,
        )
        row(
            "PPACT, one outcome, nine covariates",
            fit("ppact", f"lower(pegs) ~ {PPACT_COVARIATES}"),
            measure(workloads.all_pairs_pim, "ppact", "pegs", PPACT_COVARIATES.split(" + ")),
            peers.pim(f"pegs ~ arm + {PPACT_COVARIATES}", frame),
            "pim",
            1,
        )
    header = ["Work", "gceformula", "NumPy, all pairs", "R", "Target", "Times faster than R", ""]
    show("Against R", header, rows)


def against_sorting():
    rows = []
    for size in (6, 5_000):
        ours, sort = fit((MILLION, size), "y1 ~ 1"), measure(workloads.argsort, (MILLION, size))
        ratio = ours[0] / sort[0]
        rows.append(
            [f"{size:,}", cost(ours), f"{sort[0]:.3g} s", f"{ratio:.1f}", verdict(ratio <= 30)]
        )
    show(
        "Against sorting", ["Cluster size", "gceformula", "argsort", "Ratio (at most 30)", ""], rows
    )


def scaling():
    rows = []
    for contrast in ("y1", "average(y1, y2, grade)", "win(lower(ill), grade, y1)"):
        for method, covariates in (("np", "1"), ("mr", FOUR)):
            for size in (6, 5_000):
                small, large = (
                    fit((n, size), f"{contrast} ~ {covariates}") for n in (100_000, MILLION)
                )
                ratio = large[0] / small[0]
                met = verdict(ratio <= 15 and large[1] < 2_000)
                rows.append(
                    [
                        f"`{contrast}`",
                        method,
                        f"{size:,}",
                        cost(small),
                        cost(large),
                        f"{ratio:.1f}",
                        met,
                    ]
                )
    header = [
        "Contrast",
        "Method",
        "Cluster size",
        "100,000 people",
        "1,000,000 people",
        "Ratio",
        "",
    ]
    show("From 100,000 to a million people", header, rows)


def others():
    pairwise = {"method": "dml", "strategy": "pairwise", "max_pairs": 2_000}
    cases = [
        (
            "Two thresholds, then grades",
            "win(higher(y1, .5), higher(y2, .5), grade) ~ 1",
            {},
            40_000,
        ),
        ("Censored time, then a score", "win(Surv(time, died), y1) ~ 1", {}, 40_000),
        ("Pareto order of three", "pareto(y1, y2, y3) ~ 1", {}, 10_000),
        ("Probit link", f"y1 ~ {FOUR}", {"link": "probit"}, 2_000),
        ("Pairwise DML, `max_pairs=2000`", f"y1 ~ {FOUR}", pairwise, 500),
        ("Listwise DML", f"y1 ~ {FOUR}", {"method": "dml"}, 5_000),
    ]
    rows = []
    for name, formula, options, n in cases:
        small, large = (fit((k, 20), formula, **options) for k in (n, 4 * n))
        rows.append([name, f"{n:,}", cost(small), cost(large), f"{large[0] / small[0]:.1f}"])
    show("Other work", ["Work", "n", "n people", "4n people", "Time ratio"], rows)


def real_trials():
    if not (FOLDER / "ppact.csv").exists():
        print("\nThe real trials are absent. Set GCEFORMULA_DATA to their folder.")
        return
    formula = f"win(lower(pegs, 1), lower(rmdq, 0.05)) ~ {PPACT_COVARIATES}"
    listwise = fit("ppact", formula, method="dml")
    pairwise = fit("ppact", formula, method="dml", strategy="pairwise")
    share = fit("share", "win(lower(debut), kscore) ~ C(sex) + C(scpar)")
    ratio = pairwise[0] / listwise[0]
    rows = [
        ["PPACT, listwise DML", cost(listwise), "about 3 s", verdict(listwise[0] <= 3)],
        [
            "PPACT, pairwise DML",
            cost(pairwise),
            f"10 times listwise (it is {ratio:.0f})",
            verdict(ratio >= 10),
        ],
        [
            "SHARE, model-robust",
            cost(share),
            "seconds, under 500 MB",
            verdict(share[0] < 10 and share[1] < 500),
        ],
    ]
    show("Real trials", ["Work", "gceformula", "Target", ""], rows)


if __name__ == "__main__":
    sections = {f.__name__: f for f in (against_r, against_sorting, scaling, others, real_trials)}
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )
    for name in sys.argv[1:] or sections:
        sections[name]()
