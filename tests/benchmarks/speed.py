"""Print the tables of docs/performance.md: python -m tests.benchmarks.speed [section ...]"""

import argparse
import os
import platform
from functools import partial
from pathlib import Path

import numpy as np

from tests.benchmarks.speed_peers import against_commit, against_r, resampling
from tests.benchmarks.speed_sizes import designs, million, others, real_trials


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help="all of them by default")
    parser.add_argument(
        "--earlier",
        default=os.environ.get("GCEFORMULA_EARLIER"),
        help="a folder that holds commit d5321ca; by default $GCEFORMULA_EARLIER",
    )
    given = parser.parse_args()
    if given.earlier and not Path(given.earlier, "gceformula").is_dir():
        parser.error(f"{given.earlier} holds no folder gceformula")
    sections = {
        f.__name__: f for f in (against_r, resampling, million, designs, others, real_trials)
    }
    sections["against_commit"] = partial(against_commit, given.earlier or None)
    if unknown := set(given.sections) - set(sections):
        parser.error(f"no section {', '.join(sorted(unknown))}; there are {', '.join(sections)}")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, "
        f"Python {platform.python_version()}, NumPy {np.__version__}"
    )
    for name in given.sections or sections:
        sections[name]()


if __name__ == "__main__":
    main()
