"""What a change costs: the same workloads on this code and on another commit's, by turns.

git worktree add FOLDER COMMIT
python -m tests.benchmarks.speed.change FOLDER
"""

import argparse
from functools import partial
from pathlib import Path

from tests.benchmarks.speed import workloads
from tests.benchmarks.speed.measuring import (
    FOUR,
    MILLION,
    ROOT,
    THREE,
    cost,
    in_turns,
    measure_in,
    ratio,
)
from tests.benchmarks.tables import show

SMALL, MEDIUM, LARGE, HUGE = (600, 20), (3_000, 30), (100_000, 50), (MILLION, 20)
WIN, TIMES = "win(higher(y1, 0.5), grade)", "win(Surv(time, died), y1)"
THRESHOLDS = "win(higher(y1, 0.5), higher(y2, 0.5), grade)"
COX = {"horizon": 1, "censoring": "x1 + x2"}
PAIRS = f"{workloads.DESIGN} + blocks(pair)"
CENTRES = f"{workloads.DESIGN} + strata(centre)"
PERIODS, LONG = f"{workloads.DESIGN} + period(period)", ("long wedge", 50)
REGRESSION = f"y1 ~ arm + {FOUR} | cluster(cluster)"

CASES = {
    "600 people, unadjusted": (workloads.fit, SMALL, f"{WIN} ~ 1", {}),
    "600 people, four covariates": (workloads.fit, SMALL, f"{WIN} ~ {FOUR}", {}),
    "600 people, in pairs": (workloads.fit, SMALL, f"{WIN} ~ {FOUR} {PAIRS}", {}),
    "600 people, Cox weights": (workloads.fit, SMALL, f"{TIMES} ~ {FOUR}", COX),
    "600 people, `gf.pim`": (workloads.regression, SMALL, REGRESSION, {}),
    "3,000 people, four covariates": (workloads.fit, MEDIUM, f"{WIN} ~ {FOUR}", {}),
    "100,000 people, two thresholds": (workloads.fit, LARGE, f"{THRESHOLDS} ~ 1", {}),
    "100,000 people, four covariates": (workloads.fit, LARGE, f"{WIN} ~ {FOUR}", {}),
    "100,000 people, in strata": (workloads.fit, LARGE, f"{WIN} ~ {FOUR} {CENTRES}", {}),
    "100,000 people, Cox weights": (workloads.fit, LARGE, f"{TIMES} ~ {FOUR}", COX),
    "100,000 people, `gf.pim`": (workloads.regression, LARGE, REGRESSION, {}),
    "A million people, unadjusted": (workloads.fit, HUGE, "y1 ~ 1", {}),
    "A million people, three covariates": (workloads.fit, HUGE, f"y1 ~ {THREE}", {}),
    "A million people, an average": (workloads.fit, HUGE, f"average(y1, y2, grade) ~ {THREE}", {}),
    "50 periods, response weights": (
        workloads.fit,
        LONG,
        f"gaps ~ 1 {PERIODS}",
        {"missing": "weight"},
    ),
    "50 periods, permutations": (workloads.permutations, LONG, f"y1 ~ 1 {PERIODS}", {}),
    "Permutations, 600, unadjusted": (workloads.permutations, SMALL, f"{WIN} ~ 1", {}),
    "Permutations, 600, refitted": (workloads.permutations, SMALL, f"{WIN} ~ {FOUR}", {}),
    "Permutations, 3,000, refitted": (workloads.permutations, MEDIUM, f"{WIN} ~ {FOUR}", {}),
    "`power`, 50 runs of three sizes": (
        workloads.power,
        (560, 5),
        f"{WIN} ~ {FOUR}",
        [20, 50, 100],
        50,
    ),
    "`simulate`, 50 runs": (workloads.simulate, "win(y1, y2) ~ c1 + c2 + x1 + x2", 20, 50),
}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="a checkout of the other commit")
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    given = parser.parse_args()
    if not (given.folder / "gceformula").is_dir():
        parser.error(f"{given.folder} holds no folder gceformula")
    rows = []
    for name, job in CASES.items():
        if given.only in name:
            now, then = in_turns(*(partial(measure_in, at, *job) for at in (ROOT, given.folder)))
            rows.append([name, cost(now), cost(then), ratio(now, then)])
    show(f"Against {given.folder}", ["Work", "This code", "That code", "Time ratio"], rows)


if __name__ == "__main__":
    main()
