"""Each remedy that a message about a formula offers is followed, and gives the right fit."""

import numpy as np
import pandas as pd
import pytest

import gceformula as gf
from tests.helpers import assert_same, quick

# The fault, words of its message, the formula that follows them, and a plain equivalent.
REMEDIES = [
    ("pain + sat ~ 1", "win(a, b) in order", "win(pain, sat) ~ 1", "win(higher(pain), sat) ~ 1"),
    ("pain + sat ~ 1", "I(a + b) for their sum", "I(pain + sat) ~ 1", "total ~ 1"),
    ("cbind(pain, sat) ~ 1", "average(a, b)", "average(pain, sat) ~ 1", "average(sat, pain) ~ 1"),
    ("cont(sat, 1) ~ 1", "inclusive=True", "higher(sat, 1, inclusive=True) ~ 1", "sat ~ 1"),
    ("bin(died) ~ 1", "lower(y)", "lower(died) ~ 1", "I(1 - died) ~ 1"),
    ("tte(time, died) ~ 1", "Surv(time, event)", "Surv(time, died) ~ 1", "Surv(stay, died) ~ 1"),
    ("win(sat, 1) ~ 1", "higher(y, 1)", "higher(sat, 1) ~ 1", "higher(grade, 1) ~ 1"),
    ("win(sat, threshold=1) ~ 1", "win(higher(a, threshold=1), b)",
     "win(higher(sat, threshold=1)) ~ 1", "higher(sat, 1) ~ 1"),
    ("'my y' ~ 1", "without quotes: `my y`", "`my y` ~ 1", "pain ~ 1"),
    ("my y ~ 1", "put backticks", "`my y` ~ 1", "pain ~ 1"),
    ("6mwd ~ 1", "needs backticks: `6mwd`", "`6mwd` ~ 1", "pain ~ 1"),
    ("d$pain ~ 1", "Name the column alone", "pain ~ 1", "`my y` ~ 1"),
    ("lower(win(pain, sat)) ~ 1", "on each outcome", "win(lower(pain), lower(sat)) ~ 1",
     "win(I(-pain), I(-sat)) ~ 1"),
    ("pareto(average(pain, sat)) ~ 1", "without average()", "pareto(pain, sat) ~ 1",
     "pareto(sat, pain) ~ 1"),
    ("ordered(word) ~ 1", "ordered(x, levels=c('low', 'high'))",
     "ordered(word, levels=c('low', 'high')) ~ 1", "I(sat > 3) ~ 1"),
    ("I(word > 'low') ~ 1", "ordered(x, levels=...)",
     "I(ordered(word, levels=c('low', 'high')) > 'low') ~ 1", "I(sat > 3) ~ 1"),
    ("ordered(stored) ~ 1", "with levels=", "ordered(stored, levels=5:1) ~ 1", "-sat ~ 1"),
    ("factor(sat, levels=5:1) ~ 1", "write ordered(factor(sat, levels=5:1))",
     "ordered(factor(sat, levels=5:1)) ~ 1", "-sat ~ 1"),
    ("relevel(grade, 3) ~ 1", "write ordered(relevel(grade, 3))", "ordered(relevel(grade, 3)) ~ 1",
     "ifelse(sat == 3, 0, sat) ~ 1"),
    ("diff(as.numeric(factor(even))) ~ 1", "as.numeric(ordered(x)) for the codes",
     "diff(as.numeric(ordered(even))) ~ 1", "diff(sat) ~ 1"),
    ("diff(as.numeric(stored)) ~ 1", "x.astype(float) for the values",
     "diff(stored.astype(float)) ~ 1", "diff(sat) ~ 1"),
    ("ifelse(died, 0, down) ~ 1", "use its labels, such as 5", "ifelse(died, 5, down) ~ 1",
     "-ifelse(died, 5, sat) ~ 1"),
    ("np.where(died, 0, down) ~ 1", "as.numeric(x) to count its steps",
     "np.where(died, 0, as.numeric(down)) ~ 1", "ifelse(died, -9, -sat) ~ 1"),
    ("pmin(stay, 5) ~ 1", "as in '30 days'", "pmin(stay, '5 days') ~ 1", "pmin(time, 5) ~ 1"),
    ("I(stay > 5) ~ 1", "write as.numeric(x)", "I(as.numeric(stay) > 5) ~ 1", "I(time > 5) ~ 1"),
    ("pain ~ log(stay)", "put as.numeric()", "pain ~ log(as.numeric(stay))", "pain ~ log(time)"),
    ("pain ~ seen", "I(seen - min(seen))", "pain ~ I(seen - min(seen))", "pain ~ time"),
    ("pain ~ as.numeric(seen)", "as.numeric(x - min(x))", "pain ~ as.numeric(seen - min(seen))",
     "pain ~ time"),
    ("pain ~ I(age %in% '60')", "remove the quotes", "pain ~ I(age %in% 60)", "pain ~ sixty"),
    ("pain ~ I(sex == 'male')", "Use one of those", "pain ~ I(sex == 'M')", "pain ~ sex"),
    ("pain ~ 2 * age", "inside I()", "pain ~ I(2 * age)", "pain ~ age"),
    ("pain ~ age > 60", "inside I()", "pain ~ I(age > 60)", "pain ~ cut(age, c(0, 60, Inf))"),
    ("pain ~ I(2 * age %% 3)", "Add brackets", "pain ~ I(2 * (age %% 3))", "pain ~ I(age %% 3)"),
    ("pain ~ I(base - mean(age, base))", "I((a + b) / 2)", "pain ~ I((age + base) / 2)",
     "pain ~ I(age + base)"),
    ("pain ~ cut(age, c(0, 60, 200), TRUE)", "right=TRUE",
     "pain ~ cut(age, c(0, 60, 200), right=TRUE)", "pain ~ I(age > 60)"),
    ("pain ~ factor(sex, 'M')", "list every label", "pain ~ factor(sex, c('M', 'F'))",
     "pain ~ sex"),
    ("pain ~ bs(age, knots=c(1, 60))", "Remove them", "pain ~ bs(age, knots=60)",
     "pain ~ poly(age, 3) + I(pmax(age - 60, 0)^3)"),
    ("pain ~ ns(base, knots=50)", "Boundary.knots=",
     "pain ~ ns(base, knots=50, Boundary.knots=c(-1, 60))", "pain ~ base + I((base + 1)^3)"),
    ("pain ~ is.nan(rmdq_gaps)", "Write is.na()", "pain ~ is.na(rmdq_gaps)", "pain ~ absent"),
    ("pain ~ tan(base)", "compute this as a column", "pain ~ tangent", "pain ~ np.tan(base)"),
    ("pain ~ empty + age", "Leave it out", "pain ~ age", "pain ~ scale(age)"),
]  # fmt: skip


@pytest.fixture
def data(trial):
    stay = pd.to_timedelta(trial["time"], unit="D")
    return trial.assign(
        **{"my y": trial["pain"], "6mwd": trial["pain"]},
        total=trial["pain"] + trial["sat"],
        even=2 * trial["sat"],
        sixty=trial["age"] == 60,
        absent=trial["rmdq_gaps"].isna(),
        tangent=np.tan(trial["base"]),
        empty=np.nan,
        word=np.where(trial["sat"] > 3, "high", "low"),
        grade=pd.Categorical(trial["sat"], ordered=True),
        down=pd.Categorical(trial["sat"], [5, 4, 3, 2, 1], ordered=True),
        stored=pd.Categorical(trial["sat"], [5, 4, 3, 2, 1]),
        stay=stay,
        seen=pd.Timestamp("2020-01-01 09:30") + stay,
    )


@pytest.mark.filterwarnings("ignore:.*[Mm]issing values")
@pytest.mark.parametrize(("faulty", "advice", "followed", "plain"), REMEDIES)
def test_following_the_advice(faulty, advice, followed, plain, data):
    with pytest.raises((gf.GCEError, gf.GCEWarning)) as caught:
        quick(data, *faulty.split(" ~ "), missing="tie" if "empty" in faulty else "drop")
    assert advice in str(caught.value)
    assert_same(quick(data, *followed.split(" ~ ")), quick(data, *plain.split(" ~ ")), rtol=1e-6)


def test_many_labels_can_be_asked_for(data):
    data = data.assign(ward=[f"w{row % 51}" for row in range(len(data))])
    with pytest.raises(gf.DataError, match=r"write factor\(ward\)"):
        gf.gce("pain ~ ward | cluster(pcp) + treat(arm)", data)
    assert gf.gce("pain ~ factor(ward) | cluster(pcp) + treat(arm)", data).exog.shape[1] == 50


def test_undefined_values_can_be_left_out_or_made_missing(data):
    with pytest.raises(gf.DataError, match=r"set them to NaN in the data, or .* subset="):
        quick(data, "log(sat - 1)")
    expected = quick(data[data["sat"] > 1], "sat")
    assert_same(quick(data, "log(sat - 1)", subset="sat > 1"), expected)
    with pytest.warns(gf.GCEWarning, match="missing"):
        res = quick(data.assign(sat=data["sat"].mask(data["sat"] == 1)), "log(sat - 1)")
    assert_same(res, expected)


def test_a_variable_can_be_added_to_the_frame(data):
    years = data["age"].to_numpy()
    with pytest.raises(gf.FormulaError, match="Add it to the frame"):
        quick(data, right="log(years)")
    assert_same(quick(data.assign(years=years), right="log(years)"), quick(data, right="log(age)"))
