import collections
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import assert_same, model, quick


def test_contrasts_are_immutable_comparable_and_hashable():
    contrast = gf.win(gf.lower("pegs", 1), "sat")
    assert contrast == gf.win(gf.lower("pegs", threshold=1.0), gf.higher("sat"))
    assert len({contrast, pickle.loads(pickle.dumps(contrast)), gf.win("sat")}) == 2
    assert -gf.higher("y", 1) == gf.lower("y", 1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        contrast.parts = ()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gf.higher("y", -1), "zero or more"),
        (lambda: gf.higher("y", np.nan), "finite"),
        (lambda: gf.higher("y", ties=0.6), "at most 0.5"),
        (lambda: gf.higher("y", inclusive="no"), "True or False"),
        (lambda: gf.lower(gf.win("a", "b")), "one plain outcome"),
        (lambda: gf.win(), "at least one"),
        (lambda: gf.win("lower(y)"), "formula text"),
        (lambda: gf.win("a", gf.diff("b")), "stand alone"),
        (lambda: gf.average("a", "b", weights=[1]), "one for each"),
        (lambda: gf.average("a", "b", weights=[0, 0]), "positive"),
        (lambda: gf.pareto("a", gf.average("b", "c")), "whole wins"),
        (lambda: gf.custom("a", "b"), "takes a function"),
    ],
)
def test_meaningless_contrasts_are_refused(make, message):
    with pytest.raises(gf.FormulaError, match=message):
        make()


@pytest.mark.parametrize("inclusive", [False, True])
@pytest.mark.parametrize("unit", [10, 0.1, 1 / 3, 1e-12, 1e12])
def test_a_margin_on_the_threshold_does_not_depend_on_the_unit(unit, inclusive, trial):
    scaled = quick(trial.assign(pain=trial["pain"] * unit), gf.lower("pain", unit, inclusive))
    whole = trial.assign(pain=(trial["pain"] * 10).round())
    assert_same(scaled, quick(whole, gf.lower("pain", 10, inclusive)))


@pytest.mark.parametrize("left", ["I(base - pain)", "I(base + 0.1 + 0.2 - pain - 0.3)"])
def test_a_change_score_ties_up_to_rounding(left, trial):
    rounded = trial.assign(change=(trial["base"] - trial["pain"]).round(1))
    assert_same(quick(trial, left), quick(rounded, "change"))


def test_single_precision_fractions_meet_their_threshold(trial):
    data = trial.assign(share=(trial["rmdq"] / 24).astype("float32"))
    assert_same(quick(data, "higher(share, 3 / 24)"), quick(data, "higher(rmdq, 3)"))


def test_a_change_score_computed_in_single_precision(trial):
    single = trial[["base", "pain"]].astype("float32")
    data = trial.assign(change=single["base"] - single["pain"])
    left = "win(higher({0}, 1), {0})"
    assert_same(quick(data, left.format("change")), quick(data, left.format("I(base - pain)")))


def test_binary_fractions_are_taken_as_exact(trial):
    data = trial.assign(share=1 - trial["sat"] / 256)
    assert_same(quick(data, "lower(share, 1 / 256)"), quick(data, "higher(sat, 1)"))


def test_large_whole_numbers_stay_distinct(trial):
    assert_same(quick(trial, "I(rmdq + 1e15)"), quick(trial, "rmdq"))


def test_durations_take_thresholds_with_units(trial):
    data = trial.assign(stay=pd.to_timedelta(trial["time"], unit="D"))
    expected = quick(data, "lower(Surv(time, died), 2)")
    assert_same(quick(data, "lower(Surv(stay, died), '48h')"), expected)
    assert_same(quick(data, gf.lower(gf.Surv("stay", "died"), pd.Timedelta(days=2))), expected)
    with pytest.raises(gf.DataError, match="needs a unit"):
        quick(data, "lower(stay, 2)")


def test_custom_scores_choose_their_link(trial):
    def ahead(u, v):
        return u[..., 0] > v[..., 0]

    res = model(trial, "custom(ahead, pain)", "base").fit()
    assert_allclose(res.lambdas, model(trial, "pain", "base").fit().lambdas)
    assert list(res.params.index) == ["cp_difference", "ip_difference"]
    gap = gf.GCE(gf.custom(lambda u, v: (u - v)[..., 0], "pain"), trial, "arm", "pcp", ["base"])
    assert_allclose(gap.fit().params, 2 * model(trial, "diff(pain)", "base").fit().params)
    with pytest.raises(gf.GCEError, match="needs scores between 0 and 1"):
        gap.fit(link="logit")


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda u, v: u[0] > v[0], "returned shape"),
        (lambda u, v: 1 if u > v else 0, "whole arrays"),
        (lambda u, v: u[..., 0] * np.nan, "NaN"),
    ],
)
def test_a_faulty_custom_function_is_explained(f, message, trial):
    with pytest.raises(gf.DataError, match=message):
        quick(trial, "custom(f, pain, sat)")


def test_an_unreachable_level_is_warned_of(trial):
    with pytest.warns(gf.GCEWarning, match="pain is never reached"):
        model(trial, "win(higher(sat, ties=0.5), pain)")


BY_LABEL = {"sat": 3, "pain": 1}


@pytest.mark.parametrize(
    "weights",
    [
        BY_LABEL,
        pd.Series(BY_LABEL),
        pd.DataFrame([BY_LABEL]),
        pd.Series(BY_LABEL).to_frame("weight"),
        pd.DataFrame([BY_LABEL]).to_records(index=False)[0],
        collections.namedtuple("Weights", BY_LABEL)(3, 1),
        {"sat": 3, "lower(pain,1)": 1},
        {gf.higher("sat"): 3, gf.lower("pain", 1): 1},
        pd.Series([1, 3]),
        pd.Series([1, 3], index=[4, 7]),
    ],
)
def test_weights_are_read_by_label(weights, trial):
    expected = gf.average(gf.lower("pain", 1), "sat", weights=[1, 3])
    assert gf.average(gf.lower("pain", 1), "sat", weights=weights) == expected
    assert model(trial, "average(lower(pain, 1), sat, weights=weights)").contrast == expected


@pytest.mark.parametrize(
    "typed",
    ["c(`my y` = 3, y.1 = 1)", "{'my y': 3, 'y.1': 1}", "c('my y'=6, 'y.1'=2) / 2"],
)
def test_labelled_weights_typed_in_a_formula(typed, trial):
    data = trial.rename(columns={"pain": "y.1", "sat": "my y"})
    assert model(data, f"average(y.1, `my y`, weights={typed})").contrast.weights == (1, 3)


def test_a_label_names_a_part_by_its_text_or_a_column_in_it():
    parts = [gf.Surv("t", "e"), "log(y)", gf.win("a", "b"), gf.higher("s", 1), "s"]
    weights = {"s": 5, "higher(s, 1)": 4, "win(a, b)": 3, "y": 2, "t": 1}
    assert gf.average(*parts, weights=weights).weights == (1, 2, 3, 4, 5)


@given(st.permutations("abcd"))
def test_the_order_of_labelled_weights_does_not_matter(order):
    weights = pd.Series([1, 2, 3, 4], list("abcd"))[order]
    assert gf.average(*"abcd", weights=weights).weights == (1, 2, 3, 4)


@pytest.mark.parametrize(
    "weights",
    [{"a": 1}, {"a": 1, "B": 2}, {"p": 1, "q": 2}, pd.Series({"b": 1, "a": 2, "c": 3})],
)
def test_weights_with_other_labels_are_refused(weights):
    with pytest.raises(gf.FormulaError, match="one for each of 'a', 'b'"):
        gf.average("a", "b", weights=weights)


@pytest.mark.parametrize("index", [["first", "second"], [1, 0]])
def test_a_series_whose_labels_name_nothing_is_read_by_position(index):
    with pytest.warns(gf.GCEWarning, match="read by position"):
        assert gf.average("a", "b", weights=pd.Series([1, 3], index)).weights == (1, 3)


@pytest.mark.parametrize(
    "weights",
    [
        [BY_LABEL, pd.Series({"sat": 1, "pain": 2})],
        {"sat": [3, 1], "pain": [1, 2]},
        pd.DataFrame({"sat": [3, 1], "pain": [1, 2]}),
        pd.DataFrame({"sat": [3, 1], "pain": [1, 2]}).T,
        pd.DataFrame([[1, 3], [2, 1]]),
        pd.Series([[1, 3], [2, 1]], ["one", "other"]),
    ],
)
def test_sensitivity_reads_weights_by_label(weights, trial):
    res = quick(trial, "win(died, average(lower(pain, 1), sat))")
    expected = res.sensitivity({"pain": [2]}, [[1, 3], [2, 1]])
    pd.testing.assert_frame_equal(res.sensitivity({"pain": [2]}, weights), expected)


def test_polars_frames_of_weights():
    frame = pytest.importorskip("polars").DataFrame([BY_LABEL])
    assert gf.average("pain", "sat", weights=frame).weights == (1, 3)


def test_thresholds_are_read_by_label(trial):
    margins = pd.Series({"sat": 1, "pain": 2})
    assert gf.lower("pain", margins) == gf.lower("pain", 2)
    with pytest.raises(gf.FormulaError, match="one entry labelled 'rmdq'"):
        gf.lower("rmdq", margins)
    res = quick(trial, "average(pain, sat)")
    expected = res.sensitivity({"sat": [1], "pain": [2]})
    for thresholds in (margins, margins.to_frame().T, margins.map(lambda value: [value])):
        pd.testing.assert_frame_equal(res.sensitivity(thresholds), expected)


def test_an_order_given_as_ranks_is_refused(trial):
    res = quick(trial, "win(pain, sat)")
    with pytest.raises(gf.GCEError, match=r"such as \['pain', 'sat'\]"):
        res.sensitivity(orders=[pd.Series({"sat": 0, "pain": 1})])
    assert set(res.sensitivity(orders=[["sat", "pain"]])["order"]) == {"sat > pain"}


def test_remedies_for_contrasts_can_be_followed(trial):
    frame = pd.DataFrame({"b": [3, 1], "a": [1, 1]})
    with pytest.raises(gf.FormulaError, match=r"weights.iloc\[0\]"):
        gf.average("a", "b", weights=frame)
    assert gf.average("a", "b", weights=frame.iloc[0]).weights == (1, 3)
    with pytest.raises(gf.FormulaError, match=r"call gf.lower\("):
        gf.win("lower(pain)")
    assert gf.win(gf.lower("pain")) == model(trial, "win(lower(pain))").contrast
    res = quick(trial, "average(pain, sat)")
    with pytest.raises(gf.GCEError, match=r"as in \[\[2, 1\]\]"):
        res.sensitivity(weights=[2, 1])
    with pytest.raises(gf.GCEError, match=r"as in \{'pain': \[0, 1, 2\]\}"):
        res.sensitivity([0, 1, 2])
    varied = res.sensitivity({"pain": [0, 1, 2]}, [[2, 1]])
    assert str(varied["contrast"].iloc[-1]) == "average(higher(pain, 2), sat, weights=[2, 1])"
