"""What R users type, and names that confuse formula engines."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import assert_same, model, quick


@pytest.mark.parametrize(
    ("right", "columns"),
    [
        ("I(age^2)", lambda d: [d.age**2]),
        ("I(age**2)", lambda d: [d.age**2]),
        ("{age^2}", lambda d: [d.age**2]),
        ("I(-base^2 + 2^base)", lambda d: [2**d.base - d.base**2]),
        ("(age + sex)^2", lambda d: [d.age, d.sex == "M", d.age * (d.sex == "M")]),
        ("age * sex - age:sex", lambda d: [d.age, d.sex == "M"]),
        ("sex / age", lambda d: [d.age, d.sex == "M", d.age * (d.sex == "M")]),
        ("np.exp(`base`) + I(`age` * time)", lambda d: [np.exp(d.base), d.age * d.time]),
        ("sqrt (age) +\n log(age, 2)", lambda d: [d.age**0.5, np.log(d.age)]),
        ("poly(age, 2)", lambda d: [d.age, d.age**2]),
        ("poly(age, 2, raw = TRUE)", lambda d: [d.age, d.age**2]),
        ("bs(age, df=3)", lambda d: [d.age, d.age**2, d.age**3]),
        ("scale(age) + center(base)", lambda d: [d.age, d.base]),
        ("factor(time %% 3)", lambda d: [d.time % 3 == 1, d.time % 3 == 2]),
        ("factor(died, levels = 1:0)", lambda d: [d.died]),
        ("I(time %in% 2:4)", lambda d: [d.time.between(2, 4)]),
        ("I(10 * died + (time %in% 2:4))", lambda d: [10 * d.died + d.time.between(2, 4)]),
        ("cut(age, c(-Inf, 50, 60, Inf))", lambda d: [d.age > 50, d.age > 60]),
        ("cut(age, c(0, 60, 200), right=FALSE)", lambda d: [d.age >= 60]),
        ("I(age > mean(age, na.rm=TRUE))", lambda d: [d.age > d.age.mean()]),
        ("I(died == TRUE) + I((age > 60) == 1)", lambda d: [d.died, d.age > 60]),
        ("as.factor(died)", lambda d: [d.died]),
        ("C(sex, Treatment('M'))", lambda d: [d.sex == "M"]),
        ("relevel(factor(sex), ref = “M”)", lambda d: [d.sex == "M"]),
        ("0 + sex", lambda d: [d.sex == "M"]),
        ("sex + age - 1", lambda d: [d.sex == "M", d.age]),
        ("I(age > 60 & died)", lambda d: [(d.age > 60) & (d.died == 1)]),
        ("I(!died | sex == 'F')", lambda d: [(d.died == 0) | (d.sex == "F")]),
        ("I((age > 60) + (base > 3))", lambda d: [1 * (d.age > 60) + 1 * (d.base > 3)]),
        ("I(time %in% c(1, 2, 3))", lambda d: [d.time.isin([1, 2, 3])]),
        ("ifelse(age > 60, 'old', 'young')", lambda d: [d.age > 60]),
        ("age.clip(50, 70) + Q('base')", lambda d: [d.age.clip(50, 70), d.base]),
        ("cluster_mean(sex)", lambda d: [(d.sex == "M").groupby(d.pcp).transform("mean")]),
    ],
)
def test_covariates_mean_what_they_do_in_r(right, columns, fit, trial):
    made = {f"v{k}": values.astype(float) for k, values in enumerate(columns(trial))}
    expected = quick(trial.assign(**made), right=" + ".join(made))
    assert_same(fit(trial, right=right), expected, rtol=1e-7)


def test_ns_spans_the_natural_splines_on_rs_knots(fit, trial):
    knots = np.quantile(trial["age"], [0, 1 / 3, 2 / 3, 1])
    cubes = np.maximum(trial["age"].to_numpy()[:, None] - knots, 0) ** 3
    d = (cubes[:, :3] - cubes[:, 3:]) / (knots[3] - knots[:3])
    expected = quick(trial.assign(a=d[:, 0] - d[:, 2], b=d[:, 1] - d[:, 2]), right="age + a + b")
    assert_same(fit(trial, right="ns(age, 3)"), expected)


@pytest.mark.parametrize("power", ["age^2", "age**2"])
def test_a_bare_power_warns(power, fit, trial):
    with pytest.warns(gf.GCEWarning, match=r"Write I\(age"):
        assert_same(fit(trial, right=power), quick(trial, right="age"))


@pytest.mark.parametrize(
    "name",
    [
        *("pain.12m", "Y.1", "`pain score`", "`6mwd`", "größe", "दर्द", "`a|b ~ c`", "lambda"),
        *("treat", "cluster", "size", "win", "diff", "C", "scale", "log", "`in`", "weight(kg)"),
    ],
)
def test_odd_column_names(name, fit, trial):
    data = trial.rename(columns={"age": name.strip("`")})
    assert_same(fit(data, f"win(sat, {name})"), quick(trial, "win(sat, age)"))
    assert_same(fit(data, name), quick(trial, "age"))
    assert_same(fit(data, right=f"{name} + C(sex)"), quick(trial, right="age + sex"))
    if name != "weight(kg)":
        assert_same(fit(data, right=f"scale(log({name}))"), quick(trial, right="log(age)"))


def test_design_columns_may_be_named_like_the_words(fit, trial):
    data = trial.rename(columns={"pcp": "cluster", "arm": "treat", "source": "size"})
    res = fit(data, design="| size(size) + treat(treat) + cluster(cluster)")
    assert_same(res, quick(trial, design="| cluster(pcp) + treat(arm) + size(source)"))


def test_r_spelling_on_the_left(fit, trial):
    typed = (
        "average (lower(pain, 1, inclusive = TRUE),\n\thigher(sat, 1L, FALSE), weights = c(2, 1))"
    )
    expected = gf.average(gf.lower("pain", 1, True), gf.higher("sat", 1), weights=[2, 1])
    assert fit(trial, typed).model.contrast == expected


@pytest.mark.parametrize("label", ["usual care", "a ~ b | c + d, e", "it's (odd"])
@pytest.mark.parametrize("quotes", ['""', "“”"])
def test_labels_are_kept_as_typed(label, quotes, fit, trial):
    data = trial.assign(arm=np.where(trial["arm"] == 1, "new", label))
    res = fit(data, design=f"| cluster(pcp) + treat(arm, ref={quotes[0]}{label}{quotes[1]})")
    assert_same(res, quick(trial))
    assert_same(
        gf.GCE(res.model.contrast, data, "arm", "pcp", ref=label).fit("np", "sandwich"), res
    )


def test_the_callers_functions_and_constants_are_found(fit, trial):
    from math import log  # noqa: F401

    C, scale, age, mcid = 5, 2, "not a column", 1  # noqa: F841

    def myfun(x):
        x *= 2
        return x**2

    res = fit(trial, "lower(pain, threshold=mcid)", "myfun(age) + C(sex) + scale(log(age * C))")
    assert_same(res, quick(trial, "lower(pain, 1)", "I(age^2) + sex + np.log(age)"))
    assert_same(quick(trial, "lower(pain, k)", eval_env={"k": 1}), quick(trial, "lower(pain, 1)"))


@pytest.mark.parametrize(
    "right", ["agee", "log(agee)", "I(age * agee)", "trial.age", "I(trial['age'])"]
)
def test_a_callers_array_is_never_picked_up(right, fit, trial):
    agee = trial["age"].to_numpy()  # noqa: F841
    with pytest.raises(gf.FormulaError, match=r"not a column of the data|no column"):
        fit(trial, right=right)


def test_the_dot_is_every_unused_column(fit, trial):
    data = trial[["pcp", "arm", "pain", "rmdq", "sat", "age", "sex", "rmdq_gaps"]]
    res = fit(data, right=". - rmdq_gaps")
    assert (res.model.exog_names, res.nobs) == (["age", "sex[T.M]"], 198)
    with pytest.raises(gf.FormulaError, match="Did you mean 'rmdq_gaps'"):
        fit(data, right=". - rmdq_gap")


@pytest.mark.parametrize(
    ("left", "right", "message"),
    [
        ("pain", "age * arm", "already compares the arms"),
        ("pain", "age + log(pain + 1)", "remove the effect"),
        ("I(base - pain)", "base + pain", "remove the effect"),
        ("Surv(time, died)", "died", "remove the effect"),
        ("pain", "C(pcp)", "cluster label cannot"),
        ("arm", "1", "cannot be an outcome"),
        ("pain", "lgo(age)", "Did you mean 'log'"),
        ("pain", "I(age + 0 == '50')", "compares text with numbers"),
        ("pain", "I(2 * age %% 3)", "Add brackets"),
        ("I(died + sat %in% c(1, 2))", "1", "Add brackets"),
        ("I(sat %in% c(3, 4) + 1)", "1", "Add brackets"),
        ("factor(sex, ordered=TRUE)", "1", "no order of their own"),
        ("diff(as.numeric(factor(sat)))", "1", "its codes or its values"),
        ("pain", "factor(sex, levels=c('M'))", "leave out"),
        ("pain", "mean(age)", "one value for each"),
        ("pain", "age.sort_values()", "order of the rows"),
    ],
)
def test_faults_that_the_data_reveal(left, right, message, fit, trial):
    with pytest.raises(gf.FormulaError, match=message):
        fit(trial, left, right)


@pytest.mark.filterwarnings("ignore:Labels of")
@pytest.mark.parametrize(
    "test", ["== 'dead '", "== 'Dead'", "%in% c('DEAD')", "!= 'alive'", ".isin(['dead '])"]
)
def test_quoted_labels_match_however_the_cells_are_spelt(test, fit, trial):
    data = trial.assign(status=np.where(trial["died"], "dead ", "alive"))
    data.loc[::9, "status"] = data.loc[::9, "status"].str.title()
    assert_same(fit(data, f"Surv(time, status{test})"), quick(trial, "Surv(time, died)"))
    assert fit(data, subset=f"status{test}").nobs == trial["died"].sum()


def test_a_label_that_no_one_has_is_not_taken_as_false(fit, trial):
    for test in ("sex == 'male'", "sex == 1"):
        with pytest.raises(gf.DataError, match="the labels are 'F', 'M'"):
            fit(trial, right=f"I({test})")
    with pytest.warns(gf.GCEWarning, match="tests for 'X'"):
        fit(trial, right="I(sex %in% c('M', 'X'))")
    with pytest.warns(gf.GCEWarning, match="No one has the event"):
        fit(trial, "win(Surv(time, died == 2), pain)")


def test_a_change_score_may_be_adjusted_for_its_baseline(fit, trial):
    change = trial.assign(change=(trial["base"] - trial["pain"]).round(1))
    assert_same(fit(trial, "I(base - pain)", "base"), quick(change, "change", "base"))


def test_cluster_terms(trial):
    data = trial.assign(region=trial["pcp"] % 3)
    built = model(data, right="base + region", cluster_terms=True)
    assert built.exog_names == ["base", "region", "cluster_mean(base)", "cluster_size()"]
    by_cluster = data.groupby("pcp")["base"]
    assert_allclose(
        built.exog[:, 2:].T, [by_cluster.transform("mean"), by_cluster.transform("size")]
    )
    design = "| cluster(pcp) + treat(arm) + size(source)"
    sampled = model(data, right="base", design=design, cluster_terms=True)
    assert sampled.exog_names == ["base", "cluster_size()"]
    assert_allclose(sampled.exog[:, 1], data["source"])


@pytest.mark.parametrize("labels", [[5, 4, 3, 2, 1], list("edcba"), ["3", "6", "12", "15", "20"]])
@pytest.mark.parametrize(
    ("left", "plain"),
    [
        ("ifelse(died, worst, o)", "ifelse(died, 1, sat)"),
        ("ifelse(died, o, o)", "sat"),
        ("np.where(died, worst, o)", "ifelse(died, 1, sat)"),
        ("pmin(o, middle)", "pmin(sat, 3)"),
        ("pmax(middle, o)", "pmax(sat, 3)"),
        ("I(o >= middle)", "I(sat >= 3)"),
        ("as.ordered(o)", "sat"),
        ("factor(o)", "sat"),
        ("ordered(factor(raw, levels=labels))", "sat"),
        ("cut(sat, 0:5, labels)", "sat"),
    ],
)
def test_an_outcome_keeps_the_order_of_its_labels(left, plain, labels, trial):
    raw = np.array(labels)[trial["sat"] - 1]
    data = trial.assign(raw=raw, o=pd.Categorical(raw, labels, ordered=True))
    names = {"labels": labels, "worst": labels[0], "middle": labels[2]}
    assert_same(quick(data, left, eval_env=names), quick(data, plain))


@pytest.mark.parametrize(("stored", "typed"), [("NFC", "NFD"), ("NFD", "NFC")])
@pytest.mark.parametrize(
    "right",
    [
        *("I(g == '{0}')", "I(g %in% c('{0}'))", "I(g != label)", "relevel(g, '{0}')"),
        "I(ordered(g, c('x', '{0}')) >= '{0}')",
    ],
)
def test_labels_match_in_either_unicode_form(right, stored, typed, fit, trial):
    data = trial.assign(g=np.where(trial["sex"] == "M", unicodedata.normalize(stored, "âgé"), "x"))
    label = unicodedata.normalize(typed, "âgé")
    res = fit(data, right=right.format(label), eval_env={"label": label})
    assert_same(res, quick(trial, right="sex"))


@pytest.mark.parametrize("left", ["stay.dt.days", "as.numeric(stay)", "(end - start).dt.days"])
def test_the_days_of_a_duration(left, trial):
    stay, start = pd.to_timedelta(trial["time"], unit="D"), pd.Timestamp("2020-01-01")
    data = trial.assign(stay=stay, start=start, end=start + stay)
    assert_same(quick(data, f"higher({left}, 2)"), quick(data, "higher(time, 2)"))


@pytest.mark.parametrize("missing", ["drop", "tie"])
def test_a_tested_column_keeps_its_missing_rows(missing, fit, trial):
    data = trial.assign(filled=trial["rmdq_gaps"].fillna(-1))
    typed = "ifelse(is.na(rmdq_gaps), -1, rmdq_gaps)"
    assert_same(fit(data, typed, missing=missing), quick(data, "filled"))
    assert_same(fit(data, "pain", typed, missing=missing), quick(data, "pain", "filled"))


@pytest.mark.parametrize("subset", ["!is.na(v)", "is.finite(v)", "complete.cases(v, age)"])
def test_missing_values_in_a_condition(subset, trial):
    data = trial.assign(v=trial["rmdq_gaps"])
    assert_same(quick(data, subset=subset), quick(data.dropna()))
    high = data["v"] > data["v"].mean()
    assert quick(data, subset=f"{subset} & v > mean(v, na.rm=TRUE)").nobs == high.sum()


def test_a_missing_value_that_a_test_lets_through_is_not_taken_as_false(trial):
    with pytest.raises(gf.DataError, match="undefined"):
        quick(trial, "ifelse(is.na(rmdq_gaps) & died, 0, rmdq_gaps > 10)")
