"""Weaker signs of a misreading, and the ordinary input that resembles each."""

import re

import numpy as np
import pandas as pd
import pytest

import gceformula as gf
from tests.helpers import assert_same
from tests.trial.example import example, fit, offered, ratio, spss, stata

D = example()
SCORE, GRADE = fit(D), fit(D, "s")
GAPS = D.index % 7 == 0


def graded(labels):
    return D.assign(s=pd.Categorical.from_codes(D.s - 1, labels, ordered=True))


@pytest.mark.parametrize(
    "labels",
    [
        ("Not screened", "Screened"),
        ("Unsupervised", "Supervised"),
        ("Without coaching", "Coaching"),
        ("Standard glucose control", "Tight glucose control"),
        ("Old pathway", "New pathway"),
        ("Low dose", "High dose"),
    ],
)
def test_an_arm_that_is_a_control_only_beside_the_other(labels):
    assert_same(fit(D.assign(arm=pd.Categorical.from_codes(D.arm, labels, True))), SCORE)
    data = D.assign(arm=pd.Categorical.from_codes(1 - D.arm, labels[::-1], True))
    with pytest.warns(gf.GCEWarning, match="sounds more like one") as caught:
        assert ratio(fit(data)) == 0.61
    assert_same(fit(data, design=f"cluster(c) + {offered(caught, 'treat')}"), SCORE)
    with pytest.raises(gf.DataError, match="nothing says"):
        fit(D.assign(arm=list(data.arm)))


@pytest.mark.parametrize("labels", [("Drug A", "Drug B"), ("Leaflet", "CBT")])
def test_an_order_that_nothing_contradicts_names_the_control(labels, tmp_path):
    read = stata(D.assign(arm=D.arm + 1), tmp_path, {"arm": dict(enumerate(labels, 1))})
    assert_same(fit(read), SCORE)


@pytest.mark.parametrize("event", ["ALIVEFL", "as.numeric(CNSR)", "I(CNSR)", "CNSR.astype(int)"])
def test_a_flag_or_a_cast_that_means_censoring(event):
    data = D.assign(CNSR=1 - D.e, ALIVEFL=1 - D.e)
    with pytest.warns(gf.GCEWarning, match="1 means no event"):
        fit(data, f"Surv(t, {event})")
    assert ratio(fit(data, f"Surv(t, {event} == 0)")) == 2.538


@pytest.mark.parametrize("code", [9, -9])
@pytest.mark.parametrize(
    "label", ["Declined", "No response", "Not sure", "Withdrew", "Unable to assess", "Not tested"]
)
def test_a_label_that_may_be_no_answer_warns_at_an_end(label, code, tmp_path):
    data, labels = D.assign(s=D.s.mask(GAPS, code)), {"s": {code: label}}
    read = stata(data, tmp_path, labels)
    with pytest.warns(gf.GCEWarning, match="is ranked as a value of s.*set it to NaN"):
        assert_same(fit(read, "s"), fit(data, "s"))
    with pytest.warns(gf.GCEWarning, match="18 rows of 120 dropped"):
        assert_same(fit(read.assign(s=read.s.mask(read.s == label)), "s"), fit(D[~GAPS], "s"))
    with pytest.warns(gf.GCEWarning, match="labelled as no answer"):
        fit(spss(data, tmp_path, labels, convert_categoricals=False), "s")


@pytest.mark.parametrize(
    "labels",
    [
        ["No response", "Minimal", "Partial", "Good", "Complete response"],
        ["Declined", "Slightly worse", "Stable", "Better", "Improved"],
        ["Not sure", "Slightly sure", "Somewhat sure", "Sure", "Very sure"],
        ["Never", "Unlikely", "Not sure", "Likely", "Definitely"],
    ],
)
def test_the_same_words_as_grades(labels):
    assert_same(fit(graded(labels), "s"), GRADE)


@pytest.mark.parametrize(
    "labels",
    [
        ["Not done", "Started", "Half done", "Mostly done", "Done"],
        ["Not available", "Rarely", "Sometimes", "Mostly", "Always available"],
    ],
)
def test_a_non_answer_in_the_words_of_its_scale_keeps_its_rank(labels):
    with pytest.warns(gf.GCEWarning, match="is ranked as a value of s"):
        assert_same(fit(graded(labels), "s"), GRADE)
    assert_same(fit(graded(labels), f"ordered(s, levels={labels})"), GRADE)


@pytest.mark.parametrize("form", ["({:.2f})", "{:.2f}-"])
@pytest.mark.parametrize("shift", [1, -1, -9], ids=["few", "most", "all"])
@pytest.mark.parametrize("formula", [("z", "1"), ("s", "z")])
def test_negatives_as_accounts_write_them(form, shift, formula):
    numbers = (D.y + shift).round(2)
    data = D.assign(z=[form.format(-z) if z < 0 else f"{z:.2f}" for z in numbers])
    with pytest.raises(gf.DataError, match="looks numeric") as caught:
        fit(data, *formula)
    assert "na_values" not in str(caught.value)
    mended = eval(re.search(r"data\[.*regex=True\)", str(caught.value))[0])
    assert_same(fit(data.assign(z=mended), *formula), fit(D.assign(z=numbers), *formula))


@pytest.mark.parametrize("labels", [["(1)", "(2)", "(3)"], ["2-", "2", "2+"]])
def test_labels_that_resemble_negatives(labels):
    data = D.assign(g=np.resize(labels, 120), k=D.index % 3)
    assert_same(fit(data, right="g"), fit(data, right="factor(k)"), rtol=1e-7)


@pytest.mark.parametrize("design", ["cluster(c) + treat(arm)", "treat(arm)"])
@pytest.mark.parametrize("n_copies", [2, 5])
def test_stacked_copies_in_any_order(design, n_copies):
    copies = [D.assign(y=D.y + GAPS * k / 10) for k in range(n_copies)]
    stacked = pd.concat(copies, ignore_index=True).sample(frac=1, random_state=0)
    with pytest.warns(gf.GCEWarning, match=f"most values of 'y' come {n_copies} times"):
        fit(stacked, design=design)


@pytest.mark.parametrize("y", [D.y.round(), D.y.round(1), D.c * 1.5, D.index % 7], ids=range(4))
def test_ordinary_ties_are_no_copies(y):
    assert fit(D.assign(y=y)).nobs == 120
