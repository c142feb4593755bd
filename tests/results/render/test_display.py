"""What results show at a prompt and in a notebook, and what they say to effects("ip")."""

import inspect
import io
import re
import warnings

import pytest

import gceformula as gf

DESIGN = "| cluster(pcp) + treat(arm)"
MARKUP = "<script>$x$&"


@pytest.fixture(scope="module")
def pain():
    data = gf.datasets.load_pain_trial().query("pcp % 3 == 0")
    return data.assign(group=(data["sex"] == "F").map({True: MARKUP, False: "two\nlines"}))


@pytest.fixture(scope="module")
def results(pain):
    model = gf.gce(f"win(pain, sat) ~ age + group {DESIGN}", pain)
    imputed = [pain.assign(sat=pain["sat"].mask(pain["age"] > 75, value)) for value in (2, 4)]
    wedge = gf.datasets.load_wedge_trial()
    return {
        "effects": model.fit(),
        "joint": model.fit_by("group"),
        "working": model.fit().working_models["win"],
        "pooled": gf.pool([gf.gce(f"sat ~ 1 {DESIGN}", each).fit() for each in imputed]),
        "pim": gf.pim("sat ~ age + group | cluster(pcp)", pain).fit(),
        "pooled pim": gf.pool([gf.pim("sat ~ age | cluster(pcp)", d).fit() for d in imputed]),
        "global": gf.global_win_probability(f"pain ~ 1 {DESIGN}", pain),
        "strata": gf.gce(f"diff(pain) ~ 1 {DESIGN} + strata(sex)", pain).fit(),
        "periods": gf.gce("grade ~ 1 | cluster(ward) + treat(on) + period(month)", wedge).fit(),
    }


def shown(res):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return repr(res), res._repr_html_()


def test_each_public_class_with_a_summary_shows_it(results, pain):
    described = gf.gce(f"pain ~ group {DESIGN}", pain).describe()
    classes = {c for c in vars(gf).values() if inspect.isclass(c) and hasattr(c, "summary")}
    assert classes == {type(res) for res in [*results.values(), described]}
    for res in [*results.values(), described]:
        assert shown(res)[1] == res.summary().as_html()


@pytest.mark.parametrize("name", ["joint", "working", "pim"])
def test_labels_stay_text(name, results):
    text, html = shown(results[name])
    assert "<script>" not in html
    assert "&lt;script&gt;" in html or "two lines" in html
    assert "\nlines" not in text


def test_the_repr_has_the_main_estimate(results):
    def figures(row):
        return "{estimate:.3f} (95% CI {ci_lower:.3f} to {ci_upper:.3f})".format(**row)

    for estimand in ("cp", "ip"):
        for name in ("effects", "pooled", "periods"):
            row = results[name].effects().loc[estimand, "win_ratio"]
            assert f"Win ratio ({estimand}): {figures(row)}" in repr(results[name])
        row = results["joint"][MARKUP].effects().loc[estimand, "win_ratio"]
        assert f"{MARKUP}, Win ratio ({estimand}): {figures(row)}" in repr(results["joint"])
    for name in ("pim", "pooled pim", "working"):
        assert f"age: {results[name].params['age']:.3f} (95% CI" in repr(results[name])
    assert f"{results['global'].estimate:.3f}" in repr(results["global"])


@pytest.mark.parametrize("name", ["effects", "joint", "pooled", "pim", "pooled pim"])
def test_loaded_results_show_the_same(name, results):
    file = io.StringIO()
    results[name].save(file)
    assert shown(gf.load(io.StringIO(file.getvalue()))) == shown(results[name])


@pytest.mark.filterwarnings("ignore::gceformula.GCEWarning")
@pytest.mark.parametrize("contrast", ["y", "lower(y)", "higher(y, 5)", "ratio(y)", "diff(y)"])
def test_estimates_with_no_interval(contrast, pain):
    data = pain.assign(y=2 * (pain["arm"] == "therapy"))
    model = gf.gce(f"{contrast} ~ 1 {DESIGN}", data)
    for res in (model.fit(), model.fit_by("sex")):
        text, html = shown(res)
        assert "(no interval)" in text
        assert html == res.summary().as_html()


def test_a_long_list_is_cut_short(pain):
    res = gf.pim("sat ~ factor(pcp %% 11)", pain).fit()
    assert repr(res).splitlines()[9:] == ["  and 2 more>"]


def test_a_summary_that_fails_leaves_the_repr(results, monkeypatch):
    monkeypatch.setattr(gf.GCEResults, "summary", lambda self: 1 / 0)
    assert results["effects"]._repr_html_() is None


def methods_that_begin_with_alpha(res):
    for name, function in inspect.getmembers(type(res), inspect.isfunction):
        if name[0] != "_" and list(inspect.signature(function).parameters)[1:2] == ["alpha"]:
            yield name


@pytest.mark.filterwarnings("ignore::gceformula.GCEWarning")
@pytest.mark.parametrize(
    "given", ["'ip'", "'win_odds'", "'Risk ratio'", "['cp']", "estimand='ip'", "estimand='people'"]
)
def test_an_estimand_or_measure_for_alpha_gets_advice_that_runs(given, results):
    followed = 0
    for res in results.values():
        for name in methods_that_begin_with_alpha(res):
            with pytest.raises(gf.GCEError) as error:
                eval(f"res.{name}({given})")
            assert "alpha" not in str(error.value)
            if advice := re.search(r"[Ww]rite (.*)\.$", str(error.value)):
                assert eval(f"res.{advice[1]}") is not None
                followed += 1
            else:  # the method does not apply to this fit at all
                with pytest.raises(gf.GCEError, match=re.escape(str(error.value))):
                    getattr(res, name)()
    assert followed > 30


@pytest.mark.parametrize(
    ("name", "call", "advice"),
    [
        ("effects", "effects('ip')", "effects().loc['ip']"),
        ("effects", "effects('ip', 'win_ratio')", "effects().loc['ip']"),
        ("effects", "effects('win odds')", "effects().xs('win_odds', level='measure')"),
        ("effects", "effects(estimand='cp', measure='win_odds')", "effects().loc['cp']"),
        ("pooled", "effects(0.1, measure='win_odds')", "xs('win_odds', level='measure')"),
        ("effects", "nnt('cp')", "nnt().loc['cp']"),
        ("joint", "effects('ip')", "effects().xs('ip', level='estimand')"),
        ("joint", "summary('win_odds')", "summary(measure='win_odds')"),
        ("strata", "effects('win_ratio')", "only 'ate'"),
    ],
)
def test_the_advice_names_what_was_asked_for(name, call, advice, results):
    with pytest.raises(gf.GCEError, match=re.escape(advice)):
        eval(f"results[name].{call}")


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("arm_means", ""),
        ("test", "null=0.1"),
        ("delta_method", "max"),
        ("permutation_test", "9"),
        ("sensitivity", "shifts={'treated': [-1]}"),
        ("tipping_point", "control=0"),
    ],
)
def test_other_tables_by_estimand_say_how_to_select_one(name, arguments, pain):
    data = pain.assign(pain=pain["pain"].mask(pain.index % 5 == 0))
    res = gf.gce(f"diff(pain) ~ age {DESIGN}", data, missing="weight").fit()
    for call in (lambda method: method("cp"), lambda method: method(estimand="cp")):
        with pytest.raises(gf.GCEError, match="does not select the estimand") as error:
            call(getattr(res, name))
    advice = re.search(r"write (.*)\.$", str(error.value))[1]
    chosen = eval("res." + advice.replace("...", arguments))
    assert chosen.reset_index()["estimand"].tolist() == ["cp"]
