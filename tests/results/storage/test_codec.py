"""The codec, and the migration of version 1 files."""

import json
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import gceformula as gf
from gceformula._results.effects.findings import findings_from
from gceformula._results.effects.results import findings_of
from gceformula._results.storage.codec import decode, encode
from gceformula._results.storage.migration import migrate
from gceformula._trial.facts import Scale
from gceformula._typing import Array
from tests.helpers import DATA, model, words


@dataclass(frozen=True)
class Part:
    pair: tuple[str, int]
    share: float | None


@dataclass(frozen=True)
class Whole:
    parts: tuple[Part, ...]
    kind: Literal["a", "b"] = "a"
    counts: dict[str, list[int]] = field(default_factory=dict)


PARTS = st.builds(Part, st.tuples(st.text(), st.integers()), st.none() | st.floats(allow_nan=False))
COUNTS = st.dictionaries(st.text(), st.lists(st.integers()))


def through_json(wanted, value):
    return decode(wanted, json.loads(json.dumps(encode(value), allow_nan=False, sort_keys=True)))


@given(st.builds(Whole, st.lists(PARTS).map(tuple), st.sampled_from("ab"), COUNTS))
def test_a_dataclass_comes_back(whole):
    back = through_json(Whole, whole)
    assert back == whole and list(back.counts) == list(whole.counts)


def test_arrays_and_labels_come_back():
    array = np.array([[np.nan, np.inf], [-np.inf, 0.1]])
    assert_array_equal(through_json(Array, array), array)
    labels = pd.Index([2**62 + 1, 1.5, "a", np.inf])
    assert through_json(pd.Index, labels).tolist() == labels.tolist()


def test_a_field_that_a_file_lacks_takes_its_default():
    assert decode(Whole, {"parts": []}) == Whole(())


@pytest.mark.parametrize(
    "value",
    [
        {},
        {"parts": "ab"},
        {"parts": [], "kind": "c"},
        {"parts": [{"pair": ["a", 1.5], "share": 1}]},
    ],
)
def test_a_value_of_another_type_is_refused(value):
    with pytest.raises(TypeError):
        decode(Whole, value)


def test_degrees_of_freedom_need_not_be_whole(trial, tmp_path):
    res = model(trial).fit()
    assert repr(res.df_resid) == "22"
    record = findings_of(res).record
    record = replace(record, fit=replace(record.fit, df=7.46))
    gf.GCEResults(findings_from(record)).save(tmp_path / "fit.json")
    back = gf.load(tmp_path / "fit.json")
    assert back.df_resid == 7.46 and "t with 7.5 df" in words(back.summary())


def leaves(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [leaf for item in items for leaf in leaves(item)]
    return [value]


@pytest.mark.parametrize("path", sorted(DATA.glob("saved/v1_*.json")), ids=lambda p: p.stem)
def test_every_value_of_a_version_1_file_is_kept(path, tmp_path):
    gf.load(path).save(tmp_path / "fit.json")
    old, new = (json.loads(each.read_text()) for each in (path, tmp_path / "fit.json"))
    assert (old["format_version"], new["format_version"]) == (1, 4)
    assert set(leaves(old["results"])) <= set(leaves(new["results"]))
    assert str(gf.load(tmp_path / "fit.json").summary()) == str(gf.load(path).summary())


def test_the_levels_of_a_version_1_file_are_recovered(trial):
    old, levels = gf.load(DATA / "labelled_v1.json"), ("mild", "moderate", "severe")
    assert findings_of(old).record.facts.scales == (Scale("grade", levels, True),)
    grade = pd.cut(trial["pain"], [-1, 3, 6, 11], labels=levels)
    data = trial.assign(grade=grade.cat.reorder_categories(levels[::-1]))
    design = "| cluster(pcp) + treat(arm, prob=0.5)"
    with pytest.raises(gf.GCEError, match="order of grade's levels"):
        gf.pool([old, model(data, "win(lower(grade), sat)", design=design).fit()])


@pytest.mark.parametrize(
    ("words", "has_margin"),
    [("", False), (", by more than 1", True), (", by at least 1", True)],
)
def test_the_margins_of_a_version_1_file_are_recovered(words, has_margin):
    body = json.loads((DATA / "labelled_v1.json").read_text())["results"]
    body["trial"]["contrast_lines"][1:] = [
        f"  1. grade: lower wins{words}",
        "  2. upgrade: higher wins, by more than 2",
    ]
    assert migrate(body, 1)["single"]["facts"]["scales"][0]["has_margin"] is has_margin


@pytest.mark.parametrize(
    ("left", "has_margin"),
    [("win(grade, lower(pain, 1))", False), ("lower(grade, 1, inclusive=True)", True)],
)
def test_a_scale_records_whether_it_has_a_margin(left, has_margin, trial):
    res = model(trial.assign(grade=pd.cut(trial["pain"], [-1, 3, 6, 11])), left).fit()
    assert findings_of(res).record.facts.scales[0].has_margin is has_margin
