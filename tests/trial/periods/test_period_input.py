"""period() and baseline(): how they are written, what they make of a file, and their messages."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import assert_same, words
from tests.trial.periods.example import (
    CROSSOVER,
    DESIGN,
    INCOMPLETE,
    WEDGE,
    WITH_BASELINE,
    compared,
    model,
    trial,
)

VISITS = [[1, 1, 1], [0, 0, 0]] * 10
MONTHS = ["November", "December", "January", "February"]


def declared(baseline):
    return DESIGN.replace("time", f"time, baseline={baseline}")


def relabelled(data, labels):
    return data.assign(time=data["time"].map(dict(enumerate(labels))))


@pytest.mark.parametrize(
    ("schedules", "text"),
    [
        (
            WEDGE,
            "wedge, with 4 periods of time the baseline is period 0 "
            "people are compared within periods 1, 2 the periods are pooled",
        ),
        (
            CROSSOVER,
            "crossover trial, with 3 periods of time "
            "people are compared within periods 0, 1, 2 the periods are pooled",
        ),
        (WITH_BASELINE, "parallel trial with a baseline, with 3 periods"),
    ],
)
def test_the_summary_names_the_design_and_the_periods(schedules, text):
    assert text in words(model(trial(schedules)).fit().summary())


@pytest.mark.parametrize(
    ("schedules", "pooled"), [(WEDGE, "periods and strata"), ([[0, 1], [0, 0]] * 3, "strata")]
)
def test_the_summary_states_the_pooling_rule_once(schedules, pooled):
    data = trial(schedules)
    data = data.assign(odd=data.index % 2 == 1)
    text = words(model(data, more="strata(odd)").fit().summary())
    assert text.count("pooled with") == 1 and f"the {pooled} are pooled with" in text
    assert "Win ratio by stratum (odd)" in text


def test_the_summary_counts_people_apart_from_rows():
    data = trial(WEDGE, cohort=True)
    rows, text = compared(data), words(model(data, more="id(who)").fit().summary())
    treated, control = (rows[rows["arm"] == a] for a in (1, 0))
    assert (
        f"People {treated['who'].nunique()} {control['who'].nunique()} {rows['who'].nunique()}"
        in text
    )
    assert f"Observations analysed {len(treated)} {len(control)} {len(rows)}" in text
    assert "Clusters 6 6 9 Cluster-periods 9 9 18" in text
    assert f"{len(data) - len(rows)} other observations are not compared" in text


def test_the_keywords_say_what_the_formula_does():
    data = trial(WEDGE)
    before = data.copy()
    built = gf.GCE(
        "y", data, "arm", "site", ["baseline(y)"], period="time", baseline=[0], period_weights="cmh"
    )
    assert built.formula.endswith("period(time, baseline=c(0), weights='cmh')")
    assert_same(built.fit(), gf.gce(built.formula, data).fit())
    pd.testing.assert_frame_equal(data, before)


def test_a_column_or_function_may_share_the_new_words():
    data = trial(WEDGE).assign(baseline=lambda d: d["x"], period=lambda d: d["time"])
    expected = model(data, right="x").fit()
    assert_same(
        model(data, right="baseline", design=DESIGN.replace("time", "period")).fit(), expected
    )
    assert_same(
        model(data, right="baseline(x)", eval_env={"baseline": np.positive}).fit(), expected
    )
    assert_same(model(data, right="period(x)", eval_env={"period": np.positive}).fit(), expected)


# baseline()


def test_a_baseline_is_the_clusters_mean_and_may_stand_inside_other_terms():
    data = trial(WEDGE)
    data["b"] = data["site"].map(data[data["time"] == 0].groupby("site")["y"].mean())
    for right in ("{}", "x * {}", "I(x - {})"):
        assert_allclose(*(model(data, right=right.format(b)).exog for b in ("baseline(y)", "b")))
    assert model(data, right="x + baseline(y)").exog_names == ["x", "baseline(y)"]


def test_a_baseline_that_is_lacking_is_filled_and_counted():
    data = trial(WEDGE, cohort=True)
    first = data["time"] == 0
    data["v"] = data["y"].where(first & (data["site"] != 4) & (data["who"] != 101))
    of_cluster = data.groupby("site")["v"].transform("mean").fillna(data["v"].mean())
    own = data.groupby("who")["v"].transform("mean").fillna(of_cluster)
    built = model(data, right="baseline(v) + baseline(v, by='person')", more="id(who)")
    assert_allclose(built.exog, np.column_stack([of_cluster, own])[data["time"].isin([1, 2])])
    text, lacking = words(built.fit().summary()), data.query("site == 4")["who"].nunique() + 1
    assert "for 1 cluster with no baseline" in text and f"for {lacking} people with no" in text
    assert "none, and no rows dropped" in text


def test_ordered_labels_count_in_steps_at_baseline():
    data = trial(WEDGE).assign(g=lambda d: np.digitize(d["y"], [0, 1]))
    labelled = data.assign(
        g=pd.Categorical.from_codes(data["g"], ["low", "mid", "high"], ordered=True)
    )
    assert_same(*(model(d, "g", "baseline(g)").fit() for d in (data, labelled)))


def test_gaps_in_the_baseline_period_drop_no_row():
    data = trial(WEDGE).assign(y=lambda d: d["y"].mask((d["time"] == 0) & (d["sex"] == 1)))
    assert model(data, right="baseline(y)", missing="raise").fit().nobs == len(compared(data))


@pytest.mark.parametrize(
    ("schedules", "right", "design", "message"),
    [
        (WEDGE, "baseline(y, by='person')", DESIGN, "needs id"),
        (WEDGE, "baseline(y, by='ward')", DESIGN, "'cluster' or 'person'"),
        (CROSSOVER, "baseline(y)", DESIGN, r"no baseline period.*period\(time, baseline="),
        (VISITS, "baseline(y)", "cluster(site) + treat(arm)", r"needs period\(\)"),
        (WEDGE, "1", declared(9), "not a period of 'time'"),
        (VISITS, "1", declared(1), r"baseline=c\(0, 1\)"),
        (WEDGE, "x + factor(time)", DESIGN, "The period cannot be a covariate"),
        (WEDGE, "1", "treat(arm) + period(time)", r"Add cluster\(\)"),
        (WEDGE, "1", DESIGN.replace("arm", "arm, prob=0.5"), "Leave prob= out"),
        ([[0, 1]] * 6, "1", DESIGN, "before-and-after"),
        (WEDGE, "1", "cluster(site) + treat(arm)", r"add period\(time\) after the bar"),
    ],
)
def test_what_cannot_be_analysed_says_why(schedules, right, design, message):
    with pytest.raises(gf.GCEError, match=message):
        model(trial(schedules), right=right, design=design)


def test_a_covariates_effect_may_change_with_the_period():
    assert len(model(trial(WEDGE), right="x + x:factor(time)").exog_names) == 2


# A first visit that is a baseline


def visits_with_a_baseline():
    data = trial(VISITS, sizes=(10, 20))
    return data.assign(y=data["y"] + data["arm"] * np.where(data["time"] == 0, -0.5, 0.7))


@pytest.mark.parametrize(
    "labels",
    [
        [0, 3, 6],
        ["Baseline", "Month 3", "Month 12"],
        ["week 0", "week 4", "week 12"],
        [1, 2, 3],
        ["V1", "V2", "V3"],
    ],
    ids=str,
)
def test_an_undeclared_baseline_warns_and_its_remedy_is_right(labels):
    data = visits_with_a_baseline()
    with pytest.warns(gf.GCEWarning, match=f"baseline={labels[0]!r}") as caught:
        model(relabelled(data, labels)).fit()
    assert len(caught) == 1
    follow_up = model(data[data["time"] > 0], design=declared("c()")).fit()
    assert_same(model(relabelled(data, labels), design=declared(repr(labels[0]))).fit(), follow_up)
    assert model(relabelled(data, labels), design=declared("c()")).fit().nobs == len(data)


def test_visits_that_are_plainly_follow_up_are_quiet():
    assert model(relabelled(visits_with_a_baseline(), [3, 6, 12])).fit().df_resid == 18
    data = trial(VISITS, sizes=(10, 20)).assign(y=lambda d: d["y"] + d["arm"])
    assert model(relabelled(data, [1, 2, 3])).fit().df_resid == 18


def test_a_baseline_may_hold_the_assigned_arm_or_none():
    data = visits_with_a_baseline()
    untreated = data.assign(arm=data["arm"] * (data["time"] > 0))
    assert_same(
        model(data, right="baseline(y)", design=declared(0)).fit(),
        model(untreated, right="baseline(y)").fit(),
    )


# The order of the periods


@pytest.mark.parametrize(
    "labels",
    [
        ["Q8", "Q9", "Q10", "Q11"],
        ["2015Q4", "2016Q1", "2016Q2", "2016Q3"],
        ["2021-11", "2021-12", "2022-01", "2022-02"],
        ["15/11/2021", "15/12/2021", "15/01/2022", "15/02/2022"],
        ["Oct 2020", "November 2020", "DEC2020", "Jan-2021"],
        ["2020 Oct", "2020 Nov", "2020 Dec", "2021 Jan"],
        ["9/2020", "10/2020", "1/2021", "2/2021"],
        ["Q3 2015", "Q4 2015", "Q1 2016", "Q2 2016"],
        ["screening", "day -1", "day 7", "day 14"],
        ["9", "10", "11", "12"],
        pd.date_range("2021-11-01", periods=4, freq="MS"),
        pd.period_range("2021-11", periods=4, freq="M"),
        pd.to_timedelta([0, 7, 14, 100], "D"),
    ],
    ids=lambda labels: str(labels[1]),
)
def test_labels_that_show_their_order_are_read_in_it(labels):
    data = trial(WEDGE)
    expected = model(data, right="baseline(y)")
    assert_same(model(relabelled(data, labels), right="baseline(y)").fit(), expected.fit())


@pytest.mark.parametrize(
    "labels",
    [
        MONTHS,
        ["Nov-20", "Dec-20", "Jan-21", "Feb-21"],
        ["Q3 15", "Q4 15", "Q1 16", "Q2 16"],
        ["01/11/2020", "01/12/2020", "01/01/2021", "01/02/2021"],
    ],
    ids=str,
)
def test_an_unknown_order_stops_only_what_needs_it(labels):
    data = trial(WEDGE)
    named, expected = relabelled(data, labels), model(data, right="baseline(y)").fit()
    assert_same(res := model(named).fit(), model(data).fit())
    assert "stepped wedge" in words(res.summary())
    with pytest.raises(gf.GCEError, match=r"pd\.Categorical"):
        model(named, right="baseline(y)")
    with pytest.raises(gf.GCEError, match=r"pd\.Categorical"):
        model(named).fit_by_exposure()
    assert_same(model(named, right="baseline(y)", design=declared(repr(labels[0]))).fit(), expected)
    listed = named.assign(time=pd.Categorical(named["time"], categories=labels, ordered=True))
    assert_same(model(listed, right="baseline(y)").fit(), expected)


def test_levels_in_order_of_appearance_yield_to_their_numbers():
    data = trial([[0, 1, 1, 0], [1, 0, 0, 1]] * 4)
    scrambled = data.assign(time=pd.Categorical(data["time"], categories=[1, 3, 0, 2]))
    assert_allclose(model(scrambled).fit_by_exposure().params, model(data).fit_by_exposure().params)


def test_crossed_columns_and_dates_name_periods():
    data = trial(WEDGE).assign(
        year=lambda d: 2015 + (d["time"] + 3) // 4, q=lambda d: (d["time"] + 3) % 4 + 1
    )
    expected = model(data, right="baseline(y)").fit()
    assert_same(
        model(data, right="baseline(y)", design=DESIGN.replace("time", "year:q")).fit(), expected
    )
    dated = relabelled(data, pd.date_range("2021-11-01", periods=4, freq="MS"))
    first = pd.Timestamp("2021-11-01")
    assert_same(
        gf.GCE("y", dated, "arm", "site", ["baseline(y)"], period="time", baseline=first).fit(),
        expected,
    )
    assert_same(model(dated, right="baseline(y)", design=declared("'2021-11-01'")).fit(), expected)


def test_an_order_that_breaks_a_stepped_wedge_warns():
    with pytest.warns(gf.GCEWarning, match="stepped wedge in the order 'Q3', 'Q4', 'Q1', 'Q2'"):
        model(relabelled(trial(WEDGE), ["Q3", "Q4", "Q1", "Q2"]))


# Schedules


def test_an_arm_that_varies_in_a_period_and_its_remedy():
    data = trial(WEDGE)
    changing = data["time"] == data["site"] % 3 + 1
    mixed = data.assign(arm=data["arm"].mask(changing & (data["sex"] == 0), 0))
    with pytest.raises(
        gf.DataError, match=r"varies within .* cluster-periods.*set their arm to missing"
    ):
        model(mixed)
    res = model(data.assign(arm=data["arm"].mask(changing)), missing="raise").fit()
    assert_same(res, model(data[~changing]).fit())


def test_transition_periods_are_counted():
    data = trial([[0, 9, 1, 1, 1], [0, 0, 9, 1, 1], [0, 0, 0, 9, 1], [0] * 5] * 2)
    marked = data.assign(arm=data["arm"].mask(data["arm"] == 9))
    res = model(marked).fit()
    n_rows = int(((data["arm"] == 9) & (data["time"] > 1)).sum())
    assert f"Transition periods, which have no arm, hold {n_rows} rows" in words(res.summary())
    assert_same(res, model(data, design=DESIGN.replace("arm", "arm, ref=0, level=1")).fit())


def test_a_cluster_that_switches_back_warns():
    with pytest.warns(gf.GCEWarning, match="except that 1 cluster went back to the control arm: 9"):
        model(trial([*WEDGE, [0, 1, 0, 1]]))


def test_a_wedge_that_runs_backwards_warns_until_the_control_is_named():
    data = trial(WEDGE)
    backwards = data.assign(arm=1 - data["arm"])
    with pytest.warns(gf.GCEWarning, match=r"treat\(arm, ref='1'\)"):
        model(backwards)
    assert_same(
        model(backwards, design=DESIGN.replace("arm", "arm, ref='1'")).fit(), model(data).fit()
    )


def test_blocks_with_different_schedules_advise_strata():
    data = trial(WEDGE * 2).assign(
        region=lambda d: (d["site"] % 3 == 0) & (d["site"] < 12) | (d["site"] == 2)
    )
    with pytest.warns(gf.GCEWarning, match=r"different schedules.*strata\(region\)"):
        model(data, more="blocks(region)")
    assert model(data, more="strata(region)").fit().df_resid == 16


def test_strata_of_whole_clusters_restrict_the_permutations():
    test = model(trial(CROSSOVER), more="strata(half)").fit().permutation_test()
    assert (test["n_assignments"] == 36).all()


def test_a_second_rule_for_pooling_is_not_ignored_in_silence():
    with pytest.warns(gf.GCEWarning, match=r"period\(time, weights='equal'\)"):
        model(trial(WEDGE), more="strata(sex, weights='equal')")


def test_a_gap_that_could_be_either_arm_stops_the_permutations_and_its_remedy():
    data = trial(WEDGE)
    gap = (data["site"] == 1) & (data["time"] == 1)
    with pytest.raises(gf.DataError, match=r"clusters 1 is not known.*add a row"):
        model(data[~gap]).fit().permutation_test()
    with pytest.warns(gf.GCEWarning, match="dropped for missing"):
        res = model(data.assign(y=data["y"].mask(gap))).fit()
    assert (res.permutation_test(2_000)["n_assignments"] == 1_680).all()
    with pytest.raises(gf.DataError, match="transition periods"):
        model(trial(INCOMPLETE)).fit().permutation_test()


def test_an_unseen_start_warns_when_exposure_is_counted():
    data = trial([[0, 1, 1, 1, 1], [0, 0, 1, 1, 1], [0, 0, 0, 1, 1], [0, 0, 0, 0, 1]] * 3)
    late = (data["site"] == 0) & (data["time"] < 3)
    with pytest.warns(gf.GCEWarning, match="clusters 0 have no rows in the period before"):
        model(data[~late]).fit_by_exposure()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gf.GCEWarning)
        fits = model(data.assign(y=data["y"].mask(late))).fit_by_exposure()
    assert_same(fits[3], model(data).fit_by_exposure()[3])


def test_a_period_that_missing_values_leave_with_one_arm_is_named():
    data = trial(WEDGE)
    data["y"] = data["y"].mask((data["time"] == 1) & (data["arm"] == 1))
    with pytest.warns(gf.GCEWarning) as caught:
        res = model(data).fit()
    assert any("The period 1 of 'time' lacks an arm" in str(each.message) for each in caught)
    assert res.effects_by_period().index.unique("period").tolist() == [2]


def test_a_horizon_past_one_periods_follow_up_is_refused():
    data = trial(WEDGE)
    short = (data["time"] == 2) & (data["t"] > 4)
    data = data.assign(t=data["t"].mask(short, 4), died=data["died"].mask(short, 0))
    with pytest.raises(gf.DataError, match=r"in period 2\. The longest possible is horizon=4"):
        model(data, "Surv(t, died)", horizon=6)


# People


def test_a_person_has_one_row_in_a_period():
    data = trial(WEDGE, cohort=True)
    with pytest.raises(gf.DataError, match="more than once in the same period"):
        model(pd.concat([data, data.head(1)]), more="id(who)")
    numbered = data.assign(who=data["who"] % 100)
    with pytest.raises(gf.DataError, match=r"id\(site:who\)"):
        model(numbered, more="id(who)")
    assert_same(model(numbered, more="id(site:who)").fit(), model(data).fit())


def test_several_rows_for_a_person_point_to_periods():
    data = trial(VISITS, cohort=True).rename(columns={"who": "patient"})
    with pytest.warns(gf.GCEWarning, match=r"add period\(\)"):
        model(data, design="cluster(site) + treat(arm)")
    with pytest.warns(gf.GCEWarning, match="different person in its period"):
        model(pd.concat([data, data.head(20)]), design=declared(0))


def test_a_person_in_two_clusters_warns():
    data = trial(WEDGE, cohort=True)
    data.loc[(data["who"] == 100) & (data["time"] == 2), "site"] = 0
    with pytest.warns(gf.GCEWarning, match="different clusters in different periods"):
        model(data, more="id(who)")


def test_unlike_blocks_are_seen_although_every_cluster_has_a_transition():
    steps = [[0] * k + [None] + [1] * (5 - k) for k in (1, 2, 3, 4)]
    data = trial([[1, None, 1, 1, 1, 1], [0, 0, 0, 0, None, 0], *steps] * 2)
    model(data, more="blocks(half)")
    with pytest.warns(gf.GCEWarning, match="different schedules"):
        model(data.assign(half=data["site"] % 6 < 3), more="blocks(half)")
