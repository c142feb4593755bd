import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gceformula as gf
from tests.helpers import model, words


def by_arm(data, f):
    return [f(data[data["arm"] == 1]), f(data[data["arm"] == 0]), f(data)]


@pytest.fixture
def data(trial):
    return trial.assign(
        years=40.0 + trial.index % 31,
        kind=np.array(["a", "b", "c"])[trial.index % 3],
        beds=pd.factorize(trial["pcp"])[0] * 10.0,
    ).sample(frac=1, random_state=0)


def test_the_figures_are_those_of_pandas(data):
    found = model(data, "win(lower(pain, 1), died)", "log(years) + kind + beds").describe()
    assert found.counts.loc["clusters"].tolist() == by_arm(data, lambda d: d["pcp"].nunique())
    assert found.counts.loc["people"].tolist() == by_arm(data, len)
    sizes = by_arm(data, lambda d: d["pcp"].value_counts())
    assert_allclose(found.cluster_sizes.loc["cv"], [s.std() / s.mean() for s in sizes])
    for table, name in ((found.covariates, "years"), (found.outcomes, "pain")):
        expected = np.transpose(by_arm(data, lambda d, name=name: d[name].describe()))
        order = ["n", "mean", "sd", "min", "q1", "median", "q3", "max"]
        assert_allclose(table.loc[name].loc[order], expected)
    shares = by_arm(data, lambda d: 100 * (d["kind"] == "b").mean())
    assert_allclose(found.covariates.loc[("kind", "percent[b]")], shares)
    assert_allclose(found.outcomes.loc[("died", "n[1]")], by_arm(data, lambda d: d["died"].sum()))
    assert found.cluster_covariates.index.unique("variable").tolist() == ["beds"]
    means = by_arm(data.drop_duplicates("pcp"), lambda d: d["beds"].mean())
    assert_allclose(found.cluster_covariates.loc[("beds", "mean")], means)
    cell = f"{data['years'].mean():.1f} ({data['years'].std():.1f})"
    assert found.table().loc[("Covariates", "years, mean (SD)"), "All"] == cell
    assert cell in words(pickle.loads(pickle.dumps(found)))


def test_dropped_rows_and_clusters_are_accounted_for(data):
    emptied = data["pcp"] == data["pcp"].iloc[0]
    gaps = data.assign(pain=data["pain"].mask(emptied), arm=data["arm"].mask(data.index == 7))
    chosen = gaps[gaps["years"] > 42]
    with pytest.warns(gf.GCEWarning):
        made = model(gaps, "pain", "years", subset="years > 42")
    found, kept = made.describe(), chosen.dropna(subset=["pain", "arm"])
    assert found.counts.loc["people_given"].tolist() == by_arm(chosen, len)
    assert found.counts.loc["people"].tolist() == by_arm(kept, len)
    assert found.counts.loc[["clusters_given", "clusters"], "all"].tolist() == [24, 23]
    shares = by_arm(chosen, lambda d: 100 * d["pain"].isna().mean())
    assert_allclose(found.missing.loc[("pain", "percent")], shares)
    means = by_arm(kept, lambda d: d["years"].mean())
    assert_allclose(found.covariates.loc[("years", "mean")], means)
    assert "no arm: 1" in words(found)


def test_filled_covariates_are_described_as_they_were_given(data):
    gaps = data.assign(years=data["years"].mask(data.index < 20))
    found = model(gaps, "pain", "years", missing="tie").describe()
    assert_allclose(found.covariates.loc[("years", "sd")], by_arm(gaps, lambda d: d["years"].std()))
    assert found.table().loc[("Covariates", "years, known"), "All"] == str(len(data) - 20)


def test_events_are_counted_to_the_horizon():
    long = gf.datasets.load_heart_trial()
    events = {"death": 2, "admit": 1}
    wide = gf.from_events(
        long, id="id", time="time", status="status", events=events, terminal="death"
    )
    formula = (
        "win(Surv(death_time, death), Recurrent(admit_times, end)) ~ 1 "
        "| cluster(site) + treat(arm, ref='usual care')"
    )
    found = gf.gce(formula, wide, horizon=12).describe()
    early = long[(long["time"] <= 12) & (long["arm"] == "nurse-led")]
    admitted = early.loc[early["status"] == 1, "id"]
    assert found.events.loc[("death", "events"), "treated"] == (early["status"] == 2).sum()
    figures = found.events.loc["admit_times", "treated"]
    assert figures[["events", "people"]].tolist() == [len(admitted), admitted.nunique()]
    lost = ((wide["end"] < 12) & (wide["death"] == 0)).sum()
    assert found.counts.loc["people_seen", "all"] == len(wide) - lost


def test_ordered_labels_durations_and_a_third_arm(data):
    data = data.assign(
        grade=pd.Categorical(data["kind"], ["c", "b", "a", "none"], ordered=True),
        stay=pd.to_timedelta(data["years"], unit="D"),
        group=np.where(data["beds"] < 40, "other", np.where(data["arm"], "new", "old")),
    )
    design = "| cluster(pcp) + treat(group, ref='old', level='new')"
    found = model(data, "win(grade, lower(stay))", "factor(sat)", design).describe()
    compared = data[data["group"] != "other"]
    assert found.counts.loc["people_given"].tolist() == by_arm(compared, len)
    counts = found.outcomes.loc["grade", "all"].filter(like="n[")
    assert counts.tolist() == compared["grade"].value_counts(sort=False).tolist()
    assert_allclose(found.outcomes.loc[("stay", "mean"), "all"], compared["years"].mean())
    assert found.covariates.loc[("sat", "n[3]"), "all"] == (compared["sat"] == 3).sum()


def test_without_clusters_only_people_are_shown(data):
    found = model(data, "pain", "beds", "| treat(arm)").describe()
    assert found.cluster_sizes.empty
    assert "cluster" not in str(found).lower()


def test_users_text_stays_text(data):
    found = model(data.assign(kind="<b>&" + data["kind"]), "pain", "kind").describe()
    assert "<b>" not in found._repr_html_()
    assert r"\textless{}b\textgreater{}\&a" in found.summary().as_latex()


def test_a_pilots_figures_feed_the_sample_size(shared):
    data = pd.read_csv(shared("share.csv")).dropna(subset="kscore")
    pilot = gf.gce("kscore ~ 1 | cluster(school) + treat(arm)", data)
    res, sizes = pilot.fit(), pilot.describe().cluster_sizes["all"]
    ties = 1 - res.lambdas[["ip_1", "ip_0"]].sum()
    ratio = res.effects().loc[("ip", "win_ratio"), "estimate"]
    plan = gf.sample_size(ratio, ties, res.icc().iloc[0, 0], *sizes[["mean", "cv"]], n_clusters=25)
    own = stats.nct.sf(stats.t.isf(0.025, 23), 23, res.tvalues["ip_log_win_ratio"])
    assert_allclose(plan["power"][1], own, atol=0.1)


def test_a_subgroup_and_one_of_several_arms_are_described_alone(data):
    part = model(data, "pain", "years").fit_by("kind", method="np")["b"]
    alone = model(data[data["kind"] == "b"], "pain", "years")
    assert part.model.describe().table().equals(alone.describe().table())
    assert_allclose(part.icc(), alone.fit("np").icc())

    data = data.assign(
        group=np.array(["none", "low", "high"])[(data["beds"] // 10 % 3).astype(int)]
    )
    design = "| cluster(pcp) + treat(group, ref='none', level=c('low', 'high'))"
    several = model(data, "pain", design=design)
    with pytest.raises(gf.GCEError, match=r"model\.comparisons\['low'\]"):
        several.describe()
    counts = several.comparisons["high"].describe().counts
    assert counts.loc["people_given", "all"] == (data["group"] != "low").sum()
