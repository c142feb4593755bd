"""baseline() is a covariate that neither treatment nor the sequence can move."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.trial.periods.example import INCOMPLETE, model, trial

STAGGERED = [[0, 0, 0, 1, 1], [None, 0, 0, 0, 1], [None, None, 0, 0, 0]] * 4
THREE_ARMS = [[0, 1, 1, 2, 2], [0, 0, 1, 1, 2], [0, 0, 0, 0, 0]] * 4
SECOND_ARM = "cluster(site) + treat(arm, ref=0, level=2) + period(time)"


def assert_adjusts_for(data, values, term="baseline(y)", **options):
    given = model(data.assign(b=values), right="b", **options).fit()
    res = model(data, right=term, **options).fit()
    assert_allclose(res.params, given.params)
    assert_allclose(res.bse, given.bse)
    return res


def site_means(data, rows):
    return data["site"].map(rows.groupby("site")["y"].mean())


def test_different_baseline_periods_are_centred():
    data = trial(STAGGERED)
    early = data.query("time < 3")
    early = early.assign(y=early["y"] - early.groupby("time")["y"].transform("mean"))
    res = assert_adjusts_for(data, site_means(data, early))
    assert "is centred in each period" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("term", ["baseline(y)", "baseline(y, by='person')"])
def test_a_trend_changes_nothing(term):
    data = trial(STAGGERED, cohort=True)
    steep = data.assign(y=data["y"] + 5 * data["time"])
    one, other = (model(each, "diff(y)", term, "id(who)").fit() for each in (data, steep))
    assert_allclose(one.params, other.params)


def test_the_same_baseline_periods_give_the_plain_mean():
    data = trial([[0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 0]] * 4)
    assert_adjusts_for(data, site_means(data, data.query("time < 2")))


def test_the_baseline_ends_when_any_arm_begins():
    data = trial(THREE_ARMS)
    assert_adjusts_for(data, site_means(data, data.query("time == 0")), design=SECOND_ARM)


@pytest.mark.parametrize(
    ("schedules", "design"),
    [
        (INCOMPLETE * 2, "cluster(site) + treat(arm) + period(time)"),
        (INCOMPLETE * 2, "cluster(site) + treat(arm) + period(time, baseline=c(0, 1))"),
        ([[0, None, 1, 1], [0, 0, 2, 2], [0, 0, 0, 0]] * 4, SECOND_ARM),
        ([[None, 1, 1], [0, 0, 1], [0, 0, 0]] * 4, "cluster(site) + treat(arm) + period(time)"),
    ],
    ids=["wedge", "declared", "into another arm", "from the start"],
)
def test_a_transition_with_no_arm_counts_as_absent(schedules, design):
    data = trial([[9 if arm is None else arm for arm in each] for each in schedules])
    data["arm"] = data["arm"].replace(9, np.nan)
    blank, absent = (
        model(each, right="baseline(y)", design=design).fit()
        for each in (data, data.dropna(subset="arm"))
    )
    assert_allclose(blank.params, absent.params)


def test_a_baseline_before_any_arm_was_recorded_is_kept():
    data = trial([[0, 1, 1], [0, 0, 0]] * 5)
    data["arm"] = data["arm"].mask(data["time"] == 0)
    assert_adjusts_for(data, site_means(data, data.query("time == 0")))


def test_clusters_may_pass_from_one_treatment_to_the_next():
    data = trial([[0, 1, 2, 2], [0, 1, 1, 2], [0, 0, 0, 0]] * 4)
    both = model(data, design=SECOND_ARM.replace("level=2", "level=c(1, 2)")).fit()
    alone = model(data, design=SECOND_ARM).fit()
    assert_allclose(both.effects().loc[2, "estimate"], alone.effects()["estimate"])
