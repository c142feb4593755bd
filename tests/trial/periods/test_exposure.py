"""fit_by_exposure() counts on the trial's calendar, or says that it cannot."""

import numpy as np
import pandas as pd
import pytest

import gceformula as gf
from tests.trial.periods.example import model

STEPS = [[int(t > k) for t in range(7)] for k in range(6)]
CALENDARS = {
    "numbers": range(7),
    "weeks": range(0, 28, 4),
    "text": [f"Q{k}" for k in range(8, 15)],
    "quarters": ["2015Q1", "2015Q2", "2015Q3", "2015Q4", "2016Q1", "2016Q2", "2016Q3"],
    "year last": ["Q3 2015", "Q4 2015", "Q1 2016", "Q2 2016", "Q3 2016", "Q4 2016", "Q1 2017"],
    "months": ["9/2020", "10/2020", "11/2020", "12/2020", "1/2021", "2/2021", "3/2021"],
    "written dates": [f"15/0{k}/2021" for k in range(1, 8)],
    "dates": pd.date_range("2021-11-01", periods=7, freq="MS"),
    "periods": pd.period_range("2021-11", periods=7, freq="W"),
    "durations": pd.to_timedelta(range(0, 49, 7), "D"),
    "categories": pd.Categorical(list("gfedcba"), list("gfedcba"), ordered=True),
}


def trial(schedules=STEPS):
    """The effect is the time on treatment, beside a trend and a trace of noise."""
    rows = []
    for site, schedule in enumerate(schedules * 4):
        exposure = 0
        for time, arm in enumerate(schedule):
            exposure = exposure + 1 if arm == 1 else 0
            rows += [(site, time, arm, exposure + 0.3 * time)] * 2
    data = pd.DataFrame(rows, columns=["site", "time", "arm", "y"])
    return data.assign(y=data["y"] + np.random.default_rng(0).normal(0, 0.01, len(data)))


def labelled(data, labels):
    return data.assign(time=pd.Series(labels).array[data["time"].to_numpy()])


def effects(data, **options):
    fits = model(data, "diff(y)", **options).fit_by_exposure(cov_type="sandwich")
    return fits.effects().xs(("ip", "ate"), level=[1, 2])["estimate"].round(1).to_dict()


def own(*exposures):
    return {each: each for each in exposures}


@pytest.mark.parametrize("labels", CALENDARS.values(), ids=list(CALENDARS))
def test_a_period_with_no_rows_counts(labels):
    data = trial()
    assert effects(labelled(data, labels)) == own(1, 2, 3, 4, 5)
    with pytest.warns(gf.GCEWarning, match="clusters 2, 3, 8, .* may have begun during them"):
        assert effects(labelled(data[data["time"] != 3], labels)) == own(1, 2, 3, 4, 5)


@pytest.mark.filterwarnings("ignore:.*(dropped for missing|Missing values removed|lacks an arm)")
def test_rows_without_outcomes_fill_the_gap_as_advised():
    data = trial()
    data["y"] = data["y"].mask(data["time"] == 3)
    assert effects(data) == own(1, 2, 3, 4, 5)


@pytest.mark.parametrize("subset", ["time >= 3", "time != 3", "time %in% c(2, 5)"])
def test_a_subset_does_not_restart_the_count(subset):
    assert effects(trial(), subset=subset) == own(1, 2, 3, 4, 5)


def test_a_wedge_that_is_already_under_way_is_doubted():
    with pytest.warns(gf.GCEWarning, match="clusters 0, 1, 2, 6.* counted from then"):
        effects(trial().query("time >= 3"))


def test_rows_outside_the_subset_that_contradict_the_schedule_are_set_aside():
    data = trial().assign(study=1)
    both = pd.concat([data, data.assign(study=2, arm=1 - data["arm"])], ignore_index=True)
    with pytest.warns(gf.GCEWarning, match="counted from the analysed rows alone"):
        assert effects(both, subset="study == 1") == own(1, 2, 3, 4, 5)


@pytest.mark.parametrize(
    "labels", [[202010, 202011, 202012, 202101, 202102, 202103, 202104], [0, 2, 5, 7, 9, 12, 14]]
)
def test_uneven_labels_are_counted_as_they_come(labels):
    with pytest.warns(gf.GCEWarning, match="not evenly spaced"):
        assert effects(labelled(trial(), labels)) == own(1, 2, 3, 4, 5)


def test_the_visits_of_a_parallel_trial_keep_their_numbers():
    visits = labelled(trial([[0, 1, 1, 1], [0, 0, 0, 0]]), [0, 3, 6, 12])
    with pytest.warns(gf.GCEWarning, match="not evenly spaced"):
        assert effects(visits) == own(1, 2, 3)


def test_treatment_begins_after_a_washout():
    data = trial([[1, 1, 0, 0, 0], [0, 0, 0, 1, 1]]).query("time != 2")
    with pytest.warns(gf.GCEWarning, match="periods with no rows, before 3"):
        assert effects(data) == own(1, 2)


def test_another_arm_interrupts_the_count():
    data = trial([[1, 1, 2, 1], [0, 0, 0, 0]])
    design = "cluster(site) + treat(arm, ref=0, level=1) + period(time, baseline=c())"
    assert effects(data, design=design) == own(1, 2)
