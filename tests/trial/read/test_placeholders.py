"""A date such as 9999-12-31 is refused however it is stored, wherever it would become a number."""

import datetime

import numpy as np
import pandas as pd
import pytest

import gceformula as gf

DESIGN = "| cluster(site) + treat(arm)"
SURVIVAL = f"Surv(I(last - start), died) ~ 1 {DESIGN}"
ROW = 7
rng = np.random.default_rng(0)
DAYS = rng.integers(1, 700, 120)
START = np.datetime64("2021-01-01") + rng.integers(0, 50, 120)
TRIAL = pd.DataFrame(
    {
        "id": np.arange(120),
        "site": np.arange(120) // 10,
        "arm": np.arange(120) // 10 % 2,
        "died": np.arange(120) % 3 % 2 * (np.arange(120) != ROW),
        "y": rng.normal(size=120),
        "days": DAYS,
    }
)


def arrow(days, kind):
    pa = pytest.importorskip("pyarrow")
    values = pa.array(days) if kind == "date" else pa.array(days.astype("M8[ms]"))
    return pd.Series(pd.arrays.ArrowExtensionArray(values))


def objects(days, **zone):
    return pd.Series(
        [each.replace(**zone) for each in days.astype("M8[us]").tolist()], dtype=object
    )


STORAGE = {
    "text": lambda days: pd.Series(days.astype(str)),
    **{unit: lambda days, u=unit: pd.Series(days.astype(f"M8[{u}]")) for unit in ("s", "ms", "us")},
    "zoned": lambda days: pd.Series(days.astype("M8[s]")).dt.tz_localize("Etc/GMT+5"),
    "date": lambda days: pd.Series(days.tolist(), dtype=object),
    "datetime": objects,
    "zoned datetime": lambda days: objects(days, tzinfo=datetime.timezone.utc),
    "arrow date": lambda days: arrow(days, "date"),
    "arrow time": lambda days: arrow(days, "time"),
}


def trial(storage="s", odd="9999-12-31"):
    last = START + DAYS
    if odd:
        last[ROW] = odd
    return TRIAL.assign(start=STORAGE[storage](START), last=STORAGE[storage](last))


def estimates(formula, data, **options):
    return gf.gce(formula, data, **options).fit().params.tolist()


def from_events(data):
    return gf.from_events(data, "id", "last", "died", {"death": 1}, start="start")


def refused(odd="9999-12-31"):
    return pytest.raises(gf.DataError, match=rf"'last' holds \D*0*{int(odd[:4])}.*placeholder")


@pytest.mark.parametrize("odd", ["9999-12-31", "0021-03-09"])
@pytest.mark.parametrize("storage", STORAGE)
def test_every_storage_is_refused(storage, odd):
    data = trial(storage, odd)
    with refused(odd):
        gf.gce(SURVIVAL, data)
    with refused(odd):
        from_events(data)


@pytest.mark.parametrize("storage", STORAGE)
def test_the_date_of_last_contact_gives_the_right_answer(storage):
    expected, data = estimates(f"Surv(days, died) ~ 1 {DESIGN}", TRIAL), trial(storage, None)
    assert estimates(SURVIVAL, data) == expected
    assert estimates(f"Surv(end, death) ~ 1 {DESIGN}", from_events(data)) == expected


def test_the_message_is_the_one_for_text():
    messages = set()
    for storage in ("text", "s"):
        with pytest.raises(gf.DataError, match=r"1 row \(index 7\).*last contact") as error:
            gf.gce(SURVIVAL, trial(storage))
        messages.add(str(error.value))
    assert len(messages) == 1


@pytest.mark.parametrize(
    ("odd", "zone"), [("9999-12-31T23:59:59", "Asia/Tokyo"), ("0001-01-01", "America/New_York")]
)
def test_a_local_time_that_python_cannot_hold(odd, zone):
    last = (START + DAYS).astype("M8[s]")
    last[ROW] = odd
    data = trial("zoned").assign(last=pd.Series(last).dt.tz_localize("UTC").dt.tz_convert(zone))
    with refused(odd):
        from_events(data)
    with refused(odd):
        gf.gce(SURVIVAL, data)


@pytest.mark.parametrize("limit", [pd.Timestamp.max, pd.Timestamp.min])
def test_the_ends_of_the_range_of_nanoseconds(limit):
    data = trial(odd=None).astype({"start": "M8[ns]", "last": "M8[ns]"})
    data.loc[ROW, "last"] = limit
    with refused(str(limit.year)):
        gf.gce(SURVIVAL, data)


@pytest.mark.parametrize("storage", ["text", "s"])
@pytest.mark.parametrize(("odd", "is_refused"), [("2261-12-31", False), ("2262-01-01", True)])
def test_the_last_year_is_the_same(storage, odd, is_refused):
    if is_refused:
        with refused(odd):
            from_events(trial(storage, odd))
    else:
        assert from_events(trial(storage, odd))["end"].max() > pd.Timedelta(days=80_000)


@pytest.mark.parametrize("unit", ["D", "ms"])
@pytest.mark.parametrize(("library", "maker"), [("polars", "DataFrame"), ("pyarrow", "table")])
def test_other_libraries_frames(library, maker, unit):
    columns = {name: column.to_numpy() for name, column in trial().items()}
    columns |= {name: columns[name].astype(f"M8[{unit}]") for name in ("start", "last")}
    data = getattr(pytest.importorskip(library), maker)(columns)
    with refused():
        gf.gce(SURVIVAL, data)
    with refused():
        from_events(data)
    assert estimates(f"y ~ 1 {DESIGN}", data) == estimates(f"y ~ 1 {DESIGN}", TRIAL)


@pytest.mark.parametrize("ordered", [False, True])
def test_a_categorical(ordered):
    data = trial()
    data["last"] = pd.Categorical(data["last"], ordered=ordered)
    with refused():
        gf.gce(SURVIVAL, data)
    with refused():
        from_events(data)


PLAIN = f"y ~ 1 {DESIGN}"
USES = {
    "covariate": lambda data: gf.gce(f"y ~ I(last - min(last)) {DESIGN}", data),
    "number": lambda data: gf.gce(f"y ~ as.numeric(last) {DESIGN}", data),
    "attribute": lambda data: gf.gce(f"y ~ I(last.dt.year == 2021) {DESIGN}", data),
    "comparison": lambda data: gf.gce(f"I(last > '2022-01-01') ~ 1 {DESIGN}", data),
    "also tested": lambda data: gf.gce(
        f"I(ifelse(is.na(last), start, last) - start) ~ 1 {DESIGN}", data
    ),
    "difference": lambda data: gf.gce(f"I(last - start == start - start) ~ 1 {DESIGN}", data),
    "subset": lambda data: gf.gce(PLAIN, data, subset="last > '2021-06-01'"),
    "subgroups": lambda data: gf.gce(PLAIN, data).fit_by("I(last > '2022-01-01')"),
    "response": lambda data: gf.gce(
        PLAIN,
        data.assign(y=data.y.mask(data.id % 9 == 0)),
        missing="weight",
        response="I(last - start)",
    ),
    "baseline": lambda data: gf.gce(
        f"y ~ baseline(I(last - start)) {DESIGN} + period(t, baseline=0)",
        data.assign(t=1 - data.id % 2),
    ),
    "occurred": lambda data: gf.from_events(
        data.assign(type="D"), "id", "days", "type", {"death": "D"}, occurred="last < '2022-01-01'"
    ),
    "new rows": lambda data: (
        gf.pim("y ~ I(last - start)", trial(odd=None)).fit().predict(data, data)
    ),
}


ONLY_RANKED = ["attribute", "comparison", "difference", "subgroups", "occurred"]


@pytest.mark.parametrize("name", [name for name in USES if name not in ONLY_RANKED])
def test_every_use_of_its_value_is_refused(name):
    with refused():
        USES[name](trial())


@pytest.mark.parametrize("name", ONLY_RANKED)
def test_a_use_of_its_rank_alone_warns(name):
    with pytest.warns(gf.GCEWarning, match="'last' holds '9999-12-31'.*only ranked"):
        USES[name](trial())


@pytest.mark.parametrize("storage", ["s", "zoned", "date"])
@pytest.mark.parametrize("end", ["pmin(death, last)", "ifelse(died, death, last)"])
def test_a_date_of_death_that_never_counts_keeps_its_right_answer(storage, end):
    data = trial(storage, None)
    data["death"] = STORAGE[storage](np.where(data.died, START + DAYS, np.datetime64("9999-12-31")))
    with pytest.warns(gf.GCEWarning, match="only ranked"):
        found = estimates(f"Surv(I({end} - start), death <= last) ~ 1 {DESIGN}", data)
    assert found == estimates(SURVIVAL, data)


@pytest.mark.parametrize("end", ["pmin(death, last)", "ifelse(died, death, last)"])
@pytest.mark.parametrize("never", ["2200-01-01", "9999-12-31"])
@pytest.mark.filterwarnings("ignore:'death' holds")
def test_dates_of_two_resolutions_are_chosen_between_rightly(end, never):
    data = trial(odd=None).astype({"start": "M8[ns]", "last": "M8[ns]"})
    data["death"] = np.where(data.died, START + DAYS, np.datetime64(never)).astype("M8[s]")
    found = estimates(f"Surv(I({end} - start), died) ~ 1 {DESIGN}", data)
    assert found == estimates(SURVIVAL, data)


def test_an_early_year_that_wins_the_minimum_is_refused():
    with refused("0021-03-09"):
        gf.gce(f"I(start - pmin(start, last)) ~ 1 {DESIGN}", trial(odd="0021-03-09"))


@pytest.mark.parametrize("odd", ["9999-12-31", "0021-03-09"])
@pytest.mark.parametrize("storage", STORAGE)
def test_a_period(storage, odd):
    formula, days = f"{PLAIN} + period(last)", np.datetime64("2021-01-01") + np.arange(120) % 2
    expected = estimates(formula, TRIAL.assign(last=1 + TRIAL.id % 2).drop(ROW))
    days[ROW] = odd
    data = TRIAL.assign(last=STORAGE[storage](days))
    with refused(odd):
        gf.gce(formula, data)
    assert estimates(formula, data, subset=f"id != {ROW}") == expected


def test_text_that_the_formula_parses():
    with refused():
        gf.gce(f"I(pd.to_datetime(last) - pd.to_datetime(start)) ~ 1 {DESIGN}", trial("text"))


@pytest.mark.parametrize("storage", STORAGE)
def test_unused_columns_and_excluded_rows_do_not_matter(storage):
    data = trial(storage)
    assert estimates(PLAIN, data) == estimates(PLAIN, TRIAL)
    expected = estimates(f"Surv(days, died) ~ 1 {DESIGN}", TRIAL.drop(ROW))
    assert estimates(SURVIVAL, data, subset=f"id != {ROW}") == expected
    assert len(gf.from_events(data, "id", "days", "died", {"death": 1})) == len(data)


def test_a_condition_on_the_date_may_exclude_it():
    data, expected = trial(), estimates(f"Surv(days, died) ~ 1 {DESIGN}", TRIAL.drop(ROW))
    with pytest.warns(gf.GCEWarning, match=r"left out 1 row \(index 7\).*boolean Series"):
        assert estimates(SURVIVAL, data, subset="last < '2100-01-01'") == expected
    assert estimates(SURVIVAL, data, subset=data["last"] < "2100-01-01") == expected


@pytest.mark.parametrize("event", ["I(death == last)", "I(1 - (last != death))"])
def test_a_test_of_equality_needs_no_true_date(event):
    data = trial(odd=None)
    data["death"] = np.where(data.died, START + DAYS, np.datetime64("9999-12-31")).astype("M8[s]")
    assert estimates(SURVIVAL.replace("died", event), data) == estimates(SURVIVAL, data)
