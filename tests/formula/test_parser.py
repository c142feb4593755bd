import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gceformula as gf
from gceformula._formula.parser import parse
from tests.helpers import DESIGN, model

PIECES = [
    *(f"{word}(" for word in ("win", "average", "pareto", "lower", "Surv", "diff", "custom")),
    *(f"{word}(" for word in ("I", "log", "C", "c", "cluster", "treat", "size")),
    *"())))),,~|+-*:^/.=!&[]{}`'\"01abé \n“\\",
    *("%in%", "2.5", "1e9", "y.1", "TRUE", "`a b`", "'x|y'"),
    *("ref=", "prob=", "weights=", "ties=", "threshold="),
]
soup = st.lists(st.sampled_from(PIECES), max_size=7).map("".join)
names = st.text(min_size=1, max_size=6) | st.sampled_from(
    ["a", "win", "log(y)", "I(a - b)", "a`\\"]
)
amounts = st.floats(0, 1e30) | st.sampled_from([0, 1, "3 days", "90 min"])
singles = st.builds(
    lambda f, *options: f(*options),
    st.sampled_from([gf.higher, gf.lower]),
    names | st.builds(gf.Surv, names, names),
    amounts,
    st.booleans(),
    st.sampled_from([0, 0.1, 0.5]),
)
contrasts = st.builds(gf.diff, names) | st.recursive(
    singles,
    lambda parts: (
        st.builds(gf.win, parts, parts)
        | st.builds(lambda a, b, w: gf.average(a, b, weights=[1, w]), parts, parts, st.floats(0, 9))
    ),
    max_leaves=4,
)


def parses_back_or_is_refused(text):
    try:
        spec = parse(text)
    except gf.FormulaError as error:
        assert str(error)
    else:
        assert parse(str(spec)) == spec


@settings(max_examples=300)
@given(st.text() | soup)
def test_any_text_gives_a_spec_or_a_formula_error(text):
    parses_back_or_is_refused(text)


@settings(max_examples=700)
@given(
    st.sampled_from(
        [
            "{} ~ x | treat(a)",
            "win(a, {}) ~ x | treat(a)",
            "lower(a, {}) ~ 1 | treat(a)",
            "y ~ {} | treat(a)",
            "y ~ I({}) | treat(a)",
            "y ~ cont({}) | treat(a)",
            "y ~ x | {}",
            "y ~ x | treat(a, {})",
            "y ~ x | cluster({}) + treat(a)",
        ]
    ),
    soup,
)
def test_so_does_any_text_inside_a_formula(template, text):
    parses_back_or_is_refused(template.format(text))


@settings(max_examples=150)
@given(contrasts)
def test_every_contrast_prints_to_text_that_parses_back(contrast):
    assert parse(f"{contrast} ~ 1 {DESIGN}").contrast == contrast


def test_options_stay_with_their_outcomes():
    parts = [gf.lower(f"y{k}", k, k == 6) if k % 3 == 0 else f"y{k}" for k in range(10)]
    text = "-y0, y1, y2, lower(y3, 3), y4, y5, lower(y6, inclusive=T, threshold=6), y7, y8, higher(-y9, 9)"  # noqa: E501
    assert parse(f"win({text}) ~ 1 {DESIGN}").contrast == gf.win(*parts)


def test_carets_point_at_the_fault(trial):
    with pytest.raises(gf.FormulaError) as caught:
        gf.gce("win(pain, sat) ~\n  sex + log(aeg) | treat(arm)", trial)
    assert str(caught.value).splitlines() == [
        "The data have no column 'aeg'. Did you mean 'age'?",
        "      sex + log(aeg) | treat(arm)",
        "                ^^^",
    ]
    restored = pickle.loads(pickle.dumps(caught.value))
    assert (type(restored), str(restored)) == (gf.FormulaError, str(caught.value))


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("y ~ x + (1 | pcp)", "y ~ x | cluster(pcp) + treat(arm)"),
        ("y ~ x + cluster(pcp) | treat(g)", "y ~ x | cluster(pcp) + treat(g)"),
        ("y ~ treat(g) + cluster(pcp)", "y ~ 1 | treat(g) + cluster(pcp)"),
        ("y ~ x", "y ~ x | cluster(id) + treat(arm)"),
        ("y ~ x | cluster(pcp)", "y ~ x | cluster(pcp) + treat(arm)"),
        ("y ~ x | clustr(pcp) + treat(g)", "Did you mean 'cluster'?"),
        ("y ~ x + strata(s) | treat(g)", "y ~ x | strata(s) + treat(g)"),
        ("y ~ 1 | treat(g) + strata(s, t)", "strata(a:b)"),
        ("g ~ cont(y)", "win(y) ~ 1 | cluster(id) + treat(g)"),
        (
            "g ~ tte(t, status = 'd', threshold = 2) + cont(y, operator = '<0')",
            "win(higher(Surv(t, d), 2, inclusive=True), lower(y)) ~ 1",
        ),
        ("a + b ~ 1 | treat(g)", "win(a, b)"),
        ("cbind(a, b) ~ 1 | treat(g)", "average(a, b)"),
        ("win(a, 1) ~ 1 | treat(g)", "higher(y, 1)"),
        ("win(a, b, threshold=1) ~ 1 | treat(g)", "Options go with their outcome"),
        ("lower(a, treshold=1) ~ 1 | treat(g)", "Did you mean 'threshold'?"),
        ("6mwd ~ 1 | treat(g)", "`6mwd`"),
        ("y ~ x * 2 | treat(g)", "inside I()"),
        ("y ~ x / 1 | treat(g)", "inside I()"),
        ("y ~ log(d$x) | treat(g)", "column alone"),
        ("y ~ 1 | treat(g, ref=control)", "'control'"),
        ("y ~ 1 | treat(g, prob=50)", "below 1"),
        ("win(a ~ 1 | treat(g)", "never closed"),
    ],
)
def test_errors_show_what_to_write(text, shown):
    with pytest.raises(gf.FormulaError) as caught:
        parse(text)
    assert shown in str(caught.value)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("age + " * 4000 + "age", "limit is 20,000"),
        ("(" * 41 + "age" + ")" * 41, "limit of 40"),
        ("*".join(f"x{k}" for k in range(60)), "limit of 1,000"),
        ("(" + "+".join(f"x{k}" for k in range(500)) + ")^99", "limit of 1,000"),
        ("C(age):C(base):C(time)", "limit is 1,000"),
        ("bs(age, df=100000000)", "limit"),
        ("ns(age, 100000000)", "limit"),
        ("I(" + "-" * 9000 + "age)", "can be read"),
        ("I(age * 9^9^9^9)", "cannot be computed"),
    ],
    ids=lambda text: text[:20],
)
def test_limits(right, message, trial):
    with pytest.raises(gf.FormulaError, match=message):
        model(trial, right=right)
