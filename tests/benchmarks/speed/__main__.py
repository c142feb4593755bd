"""Print the tables of docs/performance.md: python -m tests.benchmarks.speed [section ...]"""

import argparse
import os
import platform

import numpy as np

from tests.benchmarks.speed.against_r import against_r, resampling
from tests.benchmarks.speed.sizes import (
    against_ols,
    designs,
    many_periods,
    million,
    others,
    periods,
    permutations,
    real_trials,
)

SECTIONS = {
    section.__name__: section
    for section in (
        against_r,
        against_ols,
        resampling,
        permutations,
        million,
        designs,
        periods,
        many_periods,
        others,
        real_trials,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help="all of them by default")
    given = parser.parse_args()
    if unknown := set(given.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}; there are {', '.join(SECTIONS)}")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )
    for name in given.sections or SECTIONS:
        SECTIONS[name]()


if __name__ == "__main__":
    main()
