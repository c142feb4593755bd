"""A program written against a release keeps working, and keeps its numbers."""

import functools

import numpy as np
import pytest

from tests.helpers import reference
from tests.release import pinning, scripts_0_1_0, scripts_0_2_0, scripts_0_3_0

RELEASES = {"0_1_0": scripts_0_1_0, "0_2_0": scripts_0_2_0, "0_3_0": scripts_0_3_0}
PINNED = {release: reference(f"release_{release}") for release in RELEASES}
NAMES = [(release, name) for release in RELEASES for name in PINNED[release]["names"]]
SCRIPTS = [(release, name) for release in RELEASES for name in PINNED[release]["numbers"]]
# The wrong results that docs/upgrading.md lists: by release, script, table and column, the rows
# that must have changed. Their right values are tested with the code that gives them.
_INTERVAL = ["std_err", "ci_lower", "ci_upper", "pvalue"]
CORRECTED = {
    # test_any() of two correlated effects, without Hotelling's correction
    ("0_2_0", "several_arms", 3): {"0": [1]},
    ("0_2_0", "subgroups", 3): {"0": [1]},
    ("0_2_0", "subgroups", 7): {"0": [1]},
    # gf.pim with strata and a horizon, which had one censoring curve for all the strata
    **{("0_2_0", "regression", table): {"0": [0, 1]} for table in (12, 13, 14)},
    # Intervals by stratum and by period, with the working model held fixed
    ("0_2_0", "strata", 48): dict.fromkeys(_INTERVAL, range(24)),
    ("0_3_0", "adjusted_effects_by_period", 0): dict.fromkeys(_INTERVAL, range(40)),
}


@functools.cache
def names_today(release):
    return pinning.public_names(RELEASES[release].CONSTRUCTED)


@pytest.mark.parametrize(("release", "name"), NAMES)
def test_a_released_name_takes_its_released_arguments(release, name):
    then, now = PINNED[release]["names"][name], names_today(release)[name]
    if then is None:
        assert now is None
        return
    positional = [each for each in then if each[1] != "KEYWORD_ONLY" and each[1] != "VAR_KEYWORD"]
    assert now[: len(positional)] == positional
    assert all(each in now for each in then)
    assert all(default is not None for *_, default in (each for each in now if each not in then))


@pytest.mark.parametrize(("release", "name"), SCRIPTS)
def test_a_released_script_gives_its_released_numbers(release, name):
    tables = pinning.numbers(getattr(RELEASES[release], name))
    for number, (then, now) in enumerate(
        zip(PINNED[release]["numbers"][name], tables, strict=True)
    ):
        for column, values in then.items():
            corrected = CORRECTED.get((release, name, number), {}).get(column, [])
            is_same = np.isclose(now[column], values, rtol=1e-6, atol=1e-10, equal_nan=True)
            assert np.flatnonzero(~is_same).tolist() == list(corrected), (number, column)
