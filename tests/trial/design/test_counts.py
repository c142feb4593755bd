"""``counts(n)``: every result is that of the repeated rows."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold

import gceformula as gf
from tests.helpers import assert_same, words

DESIGN = "cluster(site) + treat(arm)"
GRADES = pd.DataFrame(
    {
        "arm": np.repeat([0, 1], 5),
        "mrs": [*range(5)] * 2,
        "n": [30, 40, 50, 45, 35, 50, 52, 44, 32, 22],
    }
)


def make_table(seed=0):
    rng = np.random.default_rng(seed)
    levels = [range(12), ["F", "M"], range(3), range(2)]
    table = pd.MultiIndex.from_product(levels, names=["site", "sex", "y", "died"]).to_frame(False)
    table = table.assign(arm=table.site % 2, region=table.site // 4, size=500 + 10 * table.site)
    table["n"] = rng.poisson(2 + table.arm * table.y)  # some are 0
    return table.set_axis([f"r{k}" for k in table.index])


TABLE = make_table()
RICH = TABLE.assign(
    w=np.random.default_rng(1).uniform(1, 2, len(TABLE)),
    t=np.random.default_rng(2).integers(1, 9, len(TABLE)),
    gapped=TABLE.y.mask(np.arange(len(TABLE)) % 7 == 0),
)


def repeated(table):
    return table.iloc[np.repeat(np.arange(len(table)), table["n"])]


def both(formula, table=RICH, model=gf.gce, **options):
    """The model of the table, and that of its people, whom id() tells apart."""
    people = repeated(table).assign(who=lambda rows: np.arange(len(rows)))
    return (
        model(f"{formula} + counts(n)", table, **options),
        model(f"{formula} + id(who)", people, **options),
    )


def test_a_table_of_grades_has_the_interval_of_its_people():
    res = gf.gce("lower(mrs) ~ 1 | treat(arm) + counts(n)", GRADES).fit()
    interval = res.effects().loc[("ip", "win_ratio"), ["ci_lower", "ci_upper"]]
    assert interval.round(2).tolist() == [1.24, 2.19]
    assert res.nobs == 400


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (f"win(lower(died), y) ~ 1 | {DESIGN}", {}),
        (f"y ~ sex + scale(t) + cluster_mean(t) | {DESIGN} + blocks(region)", {}),
        (f"diff(y) ~ 1 | {DESIGN} + strata(sex) + weights(w)", {}),
        (f"ratio(y) ~ sex | {DESIGN} + size(size)", {}),
        (f"Surv(t, died) ~ 1 | {DESIGN}", {"horizon": 5}),
        (f"win(gapped, died) ~ sex | {DESIGN}", {"missing": "tie"}),
        (f"gapped ~ sex | {DESIGN}", {"missing": "weight"}),
        ("y ~ sex | treat(arm)", {"subset": "site > 1"}),
    ],
)
def test_fits_are_those_of_the_repeated_rows(formula, options):
    counted, people = both(formula, **options)
    ours, theirs = counted.fit(), people.fit()
    assert_same(ours, theirs)
    assert_frame_equal(ours.influence(), theirs.influence())
    assert counted.data.row_labels.equals(people.data.row_labels)
    assert str(counted.describe()) == str(people.describe())


@given(st.lists(st.integers(0, 3), min_size=6, max_size=6))
@pytest.mark.filterwarnings("ignore:One arm has only")
@pytest.mark.filterwarnings("ignore:Fewer than five")
def test_any_counts_give_the_repeated_rows(counts):
    table = GRADES.assign(n=[1, 1, *counts, 1, 1])
    counted, people = both("diff(mrs) ~ 1 | treat(arm)", table)
    assert_same(counted.fit(), people.fit())


@pytest.mark.filterwarnings("ignore:Fewer than five")
def test_counts_that_add_up_to_the_number_of_rows():
    counted, people = both("mrs ~ 1 | treat(arm)", GRADES.assign(n=[2, 0, 1, 0, 2, 0, 3, 0, 2, 0]))
    assert_same(counted.fit(), people.fit())


def test_the_class_takes_counts():
    model = gf.GCE("y", TABLE, "arm", "site", counts="n")
    assert model.formula == f"y ~ 1 | {DESIGN} + counts(n)"
    assert_same(model.fit(), both(f"y ~ 1 | {DESIGN}")[1].fit())


def test_a_regression():
    counted, people = both("y ~ arm + sex | cluster(site)", model=gf.pim, ties="drop")
    assert_same(counted.fit(), people.fit())


def test_seeded_tools():
    counted, people = both(f"y ~ 1 | {DESIGN}")
    options = {"cov_type": "bootstrap", "n_bootstrap": 50}
    assert_same(counted.fit(**options), people.fit(**options))
    pilot = {counted: RICH, people: repeated(RICH).assign(who=range(RICH.n.sum()))}
    for tool in (
        lambda model: model.fit().permutation_test(99),
        lambda model: model.fit().icc(),
        lambda model: gf.power(pilot[model], model.formula, n_clusters=10, n_runs=10),
    ):
        assert str(tool(counted)) == str(tool(people))


@pytest.mark.parametrize("design", [DESIGN, "treat(arm)"])
def test_subgroups_arms_and_joint_fits(design):
    by_sex = [model.fit_by("sex") for model in both(f"y ~ 1 | {design}")]
    three = RICH.assign(arm=RICH.site % 3)
    models = both(f"y ~ 1 | {design[:-1]}, ref=0, level=c(1, 2))", three)
    assert models[0].data.row_labels.equals(models[1].data.row_labels)
    outcomes = zip(*(both(f"{y} ~ 1 | {design}") for y in ("y", "died")), strict=True)
    joined = [gf.joint({"y": y.fit(), "died": died.fit()}) for y, died in outcomes]
    for ours, theirs in (by_sex, [model.fit() for model in models], joined):
        assert_allclose(ours.params, theirs.params)
        assert_allclose(ours.cov_params(), theirs.cov_params(), atol=1e-14)


def test_people_in_two_columns_of_counts_cannot_be_matched():
    table = GRADES.assign(m=GRADES.n[::-1].to_numpy())
    fits = {n: gf.gce(f"mrs ~ 1 | treat(arm) + counts({n})", table).fit() for n in "nm"}
    with pytest.raises(gf.DataError, match="one table with one column of counts"):
        gf.joint(fits)


def test_folds_go_by_the_callers_rows():
    counted, people = both(f"y ~ t | {DESIGN}")
    options = {"method": "dml", "learner": LinearRegression()}
    expected = people.fit(folds="region", **options)
    splits = [(RICH.region.to_numpy() != k, RICH.region.to_numpy() == k) for k in range(3)]
    for folds in ("region", RICH.region, RICH.region.to_numpy(), splits):
        assert_same(counted.fit(folds=folds, **options), expected)
    assert_same(*(model.fit(folds=GroupKFold(6), **options) for model in (counted, people)))


def test_pooling_and_saving():
    rng = np.random.default_rng(0)
    tables = [RICH.assign(y=RICH.gapped.fillna(rng.uniform(0, 2))) for _ in range(4)]
    models = zip(*(both(f"y ~ 1 | {DESIGN}", table) for table in tables), strict=True)
    ours, theirs = (gf.pool([model.fit() for model in each]) for each in models)
    ours.save(file := io.StringIO())
    loaded = gf.load(io.StringIO(file.getvalue()))
    assert_same(loaded, theirs)
    assert "Counts: each row represents the number of people given in n" in words(loaded.summary())


def test_subset_picks_the_callers_rows_and_spares_the_others_from_checks():
    total = pd.DataFrame({"arm": [0, 1], "mrs": 9, "n": ["all", 7]}, index=[10, 11])
    table, formula = pd.concat([GRADES, total]), "mrs ~ 1 | treat(arm) + counts(n)"
    for subset in ("mrs < 9", table.mrs < 9, list(range(10))):
        res = gf.gce(formula, table, subset=subset).fit()
        assert_same(res, gf.gce(formula, GRADES).fit())
        assert "7 rows are outside the subset" in words(res.summary())


def test_a_row_of_no_one_may_hold_anything():
    empty = pd.DataFrame({"arm": [2, np.nan], "mrs": [np.inf, np.nan], "n": 0})
    formula = "mrs ~ 1 | treat(arm) + counts(n)"
    res = gf.gce(formula, pd.concat([GRADES, empty]), missing="raise").fit()
    assert_same(res, gf.gce(formula, GRADES).fit())
    assert "counts(n) is 0 in 2 rows" in words(res.summary())


def changed(column, value):
    """The table, with one cell changed in a row that has 4 people."""
    table = TABLE.astype({column: object})
    table.loc["r5", "n"] = 4
    table.loc["r5", column] = value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (changed("n", -1), r"negative in 1 row \(index 'r5'\)"),
        (changed("n", np.inf), "infinite in 1 row"),
        (changed("n", 2.5), r"not a whole number in 1 row \(index 'r5'\).*weights\(n\)"),
        (changed("n", 1e30), "the limit is 10,000,000"),
        (changed("y", np.inf), r"infinite in the row with index 'r5'\."),
        (TABLE.assign(n="many"), "needs whole numbers"),
        (TABLE.assign(n=0), "adds up to 0"),
        (TABLE.assign(n=np.nan), "Fill in the counts"),
    ],
)
def test_bad_values_are_refused_by_the_callers_row(table, message):
    with pytest.raises(gf.DataError, match=message):
        gf.gce(f"y ~ 1 | {DESIGN} + counts(n)", table)


@pytest.mark.parametrize(
    ("column", "message"),
    [("n", r"missing in 1 row \(index 'r5'\)"), ("y", r"1 row \(4 people\) of \d+ rows \(\d+ peo")],
)
def test_missing_values(column, message):
    formula, table = f"y ~ 1 | {DESIGN} + counts(n)", changed(column, np.nan)
    with pytest.warns(gf.GCEWarning, match=message):
        assert_same(gf.gce(formula, table).fit(), gf.gce(formula, TABLE.drop("r5")).fit())
    with pytest.raises(gf.DataError, match="missing"):
        gf.gce(formula, table, missing="raise")


def test_a_named_person_cannot_be_several():
    table, formula = TABLE.assign(who=TABLE.index), f"y ~ 1 | {DESIGN} + counts(n) + id(who)"
    with pytest.raises(gf.DataError, match=r"counts\(\) is above 1 in \d+ rows \(index 'r"):
        gf.gce(formula, table)
    named_if_alone = table.assign(who=table.who.where(table.n == 1))
    with pytest.warns(gf.GCEWarning, match=r"id\(who\) is missing"):
        assert gf.gce(formula, named_if_alone).fit().nobs == TABLE.n.sum()


def test_only_the_callers_own_repeats_are_signs_of_stacked_copies():
    formula = f"w ~ 1 | {DESIGN} + counts(n)"
    assert gf.gce(formula, RICH.assign(n=3, patient=RICH.index)).fit().nobs == 3 * len(RICH)
    with pytest.warns(gf.GCEWarning, match="2 stacked copies"):
        gf.gce(formula, pd.concat([RICH.assign(**{".imp": k}) for k in (1, 2)]))


def test_a_column_or_function_may_be_called_counts():
    def counts(values):
        return 2 * values

    table = RICH.rename(columns={"n": "counts"})
    model = gf.gce(f"y ~ counts(t) | {DESIGN} + counts(counts)", table)
    assert_allclose(model.fit().params, both(f"y ~ t | {DESIGN}")[1].fit().params)


@pytest.mark.parametrize(
    ("formula", "table"),
    [
        ("lower(mrs) ~ 1 | treat(arm)", GRADES),
        ("mrs ~ 1 | treat(arm)", GRADES[GRADES.mrs < 2]),
        (f"y ~ 1 | {DESIGN}", TABLE[TABLE.n > 0]),
        (f"win(y, died) ~ sex | {DESIGN}", TABLE[TABLE.n > 0].reset_index()),
    ],
)
def test_weights_that_are_counts_point_to_counts(formula, table):
    with pytest.warns(gf.GCEWarning, match=r"counts of a table.*write counts\(n\) in its place"):
        gf.gce(f"{formula} + weights(n)", table)


@pytest.mark.parametrize("left", ["y", "grade", "cured", "ratio(I(events / n))", "ratio(events)"])
@pytest.mark.parametrize("design", [DESIGN, "treat(arm)"])
@pytest.mark.parametrize("size", [2, 5, 40])
def test_whole_sampling_weights_and_days_at_risk_are_not_counts(left, design, size):
    rng, site = np.random.default_rng(size), np.repeat(np.arange(20), size)
    y = rng.normal(size=len(site))
    people = pd.DataFrame({"site": site, "arm": site % 2, "y": y, "grade": y.round()})
    people = people.assign(cured=y > 0, serial=people.index % size, sex=people.index % 2)
    people = people.assign(n=rng.integers(1, 5, len(y)), events=rng.poisson(2, len(y)))
    res = gf.gce(f"{left} ~ 1 | {design} + weights(n)", people).fit()
    assert "counts(" not in words(res.summary())


def test_time_at_risk_survives_a_csv_file():
    people = repeated(RICH.drop(columns="gapped")).assign(
        days=lambda rows: pd.to_timedelta(rows.t, "D")
    )
    stored = pd.read_csv(io.StringIO(people.to_csv(index=False)))
    stored["days"] = stored["days"].mask(stored.index == 0)
    with pytest.warns(gf.GCEWarning, match="1 row of"):
        res = gf.gce(f"y ~ 1 | {DESIGN} + weights(days)", stored).fit()
    assert_same(res, gf.gce(f"y ~ 1 | {DESIGN} + weights(days)", people.iloc[1:]).fit())
