"""Do what each message says, and get the right answer."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import gceformula as gf
from tests.helpers import assert_same
from tests.trial.example import DESIGN, example, fit, offered

D = example()
SCORE = fit(D)


@pytest.mark.parametrize(
    ("typed", "covariates"),
    [
        ("y ~ arm", "1"),
        ("y ~ g", "1"),
        ("y ~ C(trt) + s", "s"),
        ("y ~ arm * s", "s"),
        ("y ~ arm + s + (1 | c)", "s"),
        ("y ~ s + arm + (1 | c/e)", "s"),
        ("y ~ arm | cluster(c)", "1"),
        ("y ~ arm | c", "1"),
        ("y ~ s | cluster(c) | treat(g)", "s"),
        ("y ~ treat(g) + cluster(c)", "1"),
        ("arm ~ cont(y)", "1"),
    ],
)
def test_the_formula_that_is_offered(typed, covariates):
    data = D.assign(id=D.c, g=D.arm, trt=D.arm)
    with pytest.raises(gf.FormulaError) as caught:
        gf.gce(typed, data)
    formula = re.search(r": (\S+ ~ .*)", str(caught.value))[1]
    assert_same(gf.gce(formula, data).fit(cov_type="sandwich"), fit(D, right=covariates))


def csv(text, **options):
    content = text if isinstance(text, bytes) else text.encode()
    return pd.read_csv(io.BytesIO(content), **options)


TEXT = D.to_csv(index=False)
HEADER, *LINES = TEXT.splitlines()


@pytest.mark.parametrize(
    ("text", "used", "named", "mended"),
    [
        ("\n".join([HEADER, HEADER, *LINES]), {}, "skiprows=", {"skiprows": [1]}),
        (TEXT.encode("utf-8-sig"), {"encoding": "latin-1"}, "utf-8-sig", {"encoding": "utf-8-sig"}),
        (TEXT.encode("utf-16"), {"encoding": "latin-1"}, "utf-16", {"encoding": "utf-16"}),
    ],
    ids=["header", "mark", "utf-16"],
)
def test_arguments_of_read_csv(text, used, named, mended):
    with pytest.raises(gf.GCEError, match=named):
        fit(csv(text, **used))
    assert_same(fit(csv(text, **mended)), SCORE)


def test_marks_for_missing_and_grouped_digits():
    marked = D.assign(y=D.y.astype(object).mask(D.index == 0, ".")).to_csv(index=False)
    with pytest.raises(gf.DataError, match=r"na_values=\['\.'\]"):
        fit(csv(marked))
    with pytest.warns(gf.GCEWarning, match="1 row"):
        assert_same(fit(csv(marked, na_values=["."])), fit(D[1:]))
    grouped = D.assign(s=(D.s * 500).map("{:,}".format)).to_csv(index=False)
    with pytest.raises(gf.DataError, match="thousands="):
        fit(csv(grouped), "s")
    assert_same(fit(csv(grouped, thousands=","), "s"), fit(D, "s"))


def test_dates_durations_and_steps():
    start = pd.Timestamp("2024-01-01")
    data = D.assign(start=start, end=start + pd.to_timedelta(D.t, unit="D"))
    with pytest.raises(gf.DataError) as caught:
        fit(data, "end")
    duration = offered(caught, "I")
    assert_same(fit(data, duration), fit(D, "t"))
    with pytest.raises(gf.DataError, match="threshold='30 days'"):
        fit(data, f"higher({duration}, 30)")
    assert_same(fit(data, f"higher({duration}, threshold='30 days')"), fit(D, "higher(t, 30)"))
    data = D.assign(s=pd.Categorical(D.s**2, ordered=True))
    with pytest.raises(gf.DataError) as caught:
        fit(data, "diff(s)")
    assert_same(fit(data, f"diff({offered(caught, 'as.numeric')})"), fit(D, "diff(s)"))


def test_subsets():
    data = pd.concat([D, D[:20].assign(arm=2, c=99)], ignore_index=True)
    with pytest.raises(gf.DataError, match="Choose two with subset="):
        fit(data)
    flag = (data.arm < 2).astype(int)
    with pytest.raises(gf.DataError, match="pass column == 1"):
        fit(data, subset=flag)
    assert_same(fit(data, subset=flag == 1), SCORE)


@pytest.mark.parametrize(
    "control", [False, "it's", pd.Timestamp("2024-01-01"), 2.5], ids=lambda each: str(each)
)
def test_a_ref_of_any_type(control):
    other = pd.Timestamp("2025-01-01") if isinstance(control, pd.Timestamp) else "other"
    data = D.assign(arm=pd.Series([other if a else control for a in D.arm]))
    with pytest.raises(gf.DataError) as caught:
        fit(data)
    assert_same(fit(data, design=f"cluster(c) + {offered(caught, 'treat')}"), SCORE)


def test_an_outcome_computed_as_a_column():
    data = D.assign(y=D.y.mask(D.e == 1))
    with pytest.warns(gf.GCEWarning, match="compute it as a column"):
        fit(data, "ifelse(e == 1, -9, y)", missing="tie")
    res = fit(data.assign(z=np.where(D.e, -9, D.y)), "z")
    assert_same(res, fit(data, "win(lower(e), y)", design=DESIGN, missing="tie"))


@pytest.mark.parametrize("left", ["y + s", "cbind(y, s)"])
@pytest.mark.parametrize("right", ["arm", "arm + (1 | c)"])
def test_no_formula_is_offered_with_a_left_side_that_is_refused(left, right):
    with pytest.raises(gf.FormulaError, match=r"win\(a, b\)") as caught:
        gf.gce(f"{left} ~ {right}", D)
    assert "treat(" not in str(caught.value)


@pytest.mark.parametrize("typed", ["y ~ arm", "y ~ s", "y ~ arm | c", "arm ~ cont(y)"])
def test_a_guessed_cluster_column_is_not_passed_off_as_known(typed):
    with pytest.raises(gf.FormulaError, match="name the column of the groups that were randomized"):
        gf.gce(typed, D.assign(id=D.index))
