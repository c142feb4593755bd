"""Whole numbers may arrive as floats, as they do from R, and absurd ones are refused at once."""

import importlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_backend
from sklearn.linear_model import Ridge

import gceformula as gf
from gceformula import _limits
from gceformula._parallel import loops

DESIGN = "| cluster(pcp) + treat(arm)"
PLAIN = f"pain ~ 1 {DESIGN}"
DATA = gf.datasets.load_pain_trial().dropna(subset=["pain"])
MODEL = gf.gce(f"pain ~ age {DESIGN}", DATA)
FIT = MODEL.fit("np")
REGRESSION = gf.pim("pain ~ age | cluster(pcp)", DATA)
GENERATOR = gf.datasets.TrialGenerator({"pain": gf.datasets.Continuous(difference=0.3)})
GENERATED = "pain ~ 1 | cluster(cluster) + treat(arm)"


def learned(**options):
    return MODEL.fit("dml", learner=Ridge(), **options).summary()


# Each takes a function that gives a count its type.
CALLS = {
    "permutations": lambda n: FIT.permutation_test(n(19), random_state=n(3), n_jobs=n(1)),
    "bootstrap": lambda n: MODEL.fit("np", "bootstrap", n_bootstrap=n(19)).summary(),
    "subsamples": lambda n: MODEL.fit(subsamples=n(2), random_state=n(1)).summary(),
    "folds": lambda n: learned(n_folds=n(3), n_repeats=n(2)),
    "pairs": lambda n: learned(n_folds=n(3), strategy="pairwise", max_pairs=n(200)),
    "digits": lambda n: FIT.summary(digits=n(4)),
    "table": lambda n: gf.table(FIT, digits=n(3)),
    "joint digits": lambda n: gf.joint({"a": FIT, "b": FIT}).summary(digits=n(2)),
    "working digits": lambda n: MODEL.fit().working_models["win"].summary(digits=n(2)),
    "pim": lambda n: REGRESSION.fit(n_jobs=n(1)).summary(digits=n(2)),
    "eval_env": lambda n: gf.gce(PLAIN, DATA, eval_env=n(0)).fit().summary(),
    "power": lambda n: gf.power(DATA, PLAIN, [n(10), n(12)], n(3), random_state=n(1)),
    "generated power": lambda n: gf.power(GENERATOR, GENERATED, n(20), n(3)),
    "simulate": lambda n: gf.simulate(GENERATOR, GENERATED, "np", n(3), n_clusters=n(20)),
    "generator": lambda n: GENERATOR(n(10), n(1)),
    "chen_li": lambda n: gf.datasets.simulate_chen_li(n(10), n(1)),
    "sample_size": lambda n: gf.sample_size(1.5, n_clusters=n(40)),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_whole_float_is_its_integer(call):
    expected, actual = call(int), call(float)
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(actual, expected)
    else:
        assert str(actual) == str(expected)


def test_a_count_from_a_float_is_saved_as_a_count(tmp_path):
    MODEL.fit("np", "bootstrap", n_bootstrap=np.float32(19)).save(tmp_path / "fit.json")
    assert "(19 draws)" in str(gf.load(tmp_path / "fit.json").summary())


@pytest.mark.parametrize("bad", [19.5, np.nan, np.inf, True, "19", 0.0])
def test_other_values_are_still_refused(bad):
    with pytest.raises(gf.GCEError, match="whole number"):
        FIT.permutation_test(bad)


HUGE = 10**9
GRID = np.linspace(0.01, 0.4, 100)
TOO_LARGE = {
    "n_permutations": lambda: FIT.permutation_test(HUGE),
    "as a float": lambda: FIT.permutation_test(1e300),
    "n_bootstrap": lambda: MODEL.fit(cov_type="bootstrap", n_bootstrap=HUGE),
    "in subgroups": lambda: MODEL.fit_by("sex", cov_type="bootstrap", n_bootstrap=HUGE),
    "n_repeats": lambda: MODEL.fit("dml", n_repeats=HUGE),
    "runs of power": lambda: gf.power(DATA, PLAIN, 20, HUGE),
    "runs of simulate": lambda: gf.simulate(GENERATOR, GENERATED, n_runs=HUGE, n_clusters=20),
    "sizes of power": lambda: gf.power(DATA, PLAIN, range(4, HUGE)),
    "people from a pilot": lambda: gf.power(DATA, PLAIN, 10**7),
    "clusters of power": lambda: gf.power(GENERATOR, GENERATED, HUGE),
    "clusters of simulate": lambda: gf.simulate(GENERATOR, GENERATED, n_clusters=HUGE),
    "generator": lambda: GENERATOR(HUGE),
    "chen_li": lambda: gf.datasets.simulate_chen_li(HUGE),
    "grid": lambda: gf.sample_size(1 + GRID, ties=GRID, icc=GRID),
    "range": lambda: gf.sample_size(1.5, n_clusters=range(4, HUGE)),
    "horizons": lambda: FIT.sensitivity(horizons=range(1, HUGE)),
    "fits": lambda: gf.joint(dict.fromkeys(range(1001), FIT)),
}


@pytest.mark.parametrize("call", TOO_LARGE.values(), ids=TOO_LARGE)
def test_absurd_sizes_are_refused(call):
    with pytest.raises(gf.GCEError, match=r"limit (is|of) \d"):
        call()


# Words of its row in the manual, for each constant that is a limit.
LISTED = {
    "_syntax.MAX_LENGTH": "formula's length",
    "_syntax.MAX_DEPTH": "Nested brackets",
    "_limits.MAX_STEPS": "Steps in a sequence",
    "_limits.MAX_REPLICATES": "n_bootstrap",
    "_limits.MAX_RUNS": "n_runs",
    "_limits.MAX_RUNS_IN_ALL": "n_runs",
    "_limits.MAX_REPEATS": "n_repeats",
    "_limits.MAX_SIMULATED_PEOPLE": "one simulated trial",
    "_limits.MAX_COUNTED_PEOPLE": "counts()",
    "_limits.MAX_COMPARISONS": "one joint result",
    "_limits.MAX_PLANS": "sample_size()",
    "_contrasts.sensitivity.MAX_SETTINGS": "sensitivity()",
    "_formula.rlang.splines.MAX_COLUMNS": "Covariates",
    "_trial.covariates.matrix._MOST_LEVELS": "factor()",
    "_trial.subgroups._MOST": "fit_by()",
    "_trial.periods.schedule._EMPTIEST": "Clusters times periods",
    "_results.render.excel._MOST_ROWS": "Excel",
    "_results.render.excel._MOST_COLUMNS": "Excel",
    "_results.render.excel._LONGEST_TEXT": "Excel",
    "_results.render.word._MOST_COLUMNS": "Word",
}
PACKAGE = Path(gf.__file__).parent


@pytest.mark.parametrize(("constant", "words"), LISTED.items(), ids=LISTED)
def test_the_manual_has_each_limit(constant, words):
    module, name = constant.rsplit(".", 1)
    value = getattr(importlib.import_module(f"gceformula.{module}"), name)
    manual = (Path(__file__).parents[1] / "docs" / "input-rules.md").read_text("utf-8")
    (row,) = (row for row in manual.split("## Limits")[1].splitlines() if words in row)
    assert f"{value:,}" in re.findall(r"\d+(?:,\d+)*", row.split("|")[2])


def test_no_limit_is_left_out():
    source = "".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    named = re.findall(r"\bMAX_[A-Z_]+", source) + re.findall(r"limit (?:is|of) {([A-Z_]+)", source)
    assert set(named) <= {constant.rsplit(".", 1)[1] for constant in LISTED}


def test_too_many_arms_are_refused(monkeypatch):
    monkeypatch.setattr(_limits, "MAX_COMPARISONS", 2)
    data = DATA.assign(dose=pd.factorize(DATA["pcp"])[0] % 4)
    with pytest.raises(gf.GCEError, match="3 arms in level=, and the limit is 2"):
        gf.gce("pain ~ 1 | cluster(pcp) + treat(dose, level=c(1, 2, 3))", data)


def test_a_huge_number_of_permutations_may_ask_for_all_of_a_few():
    frame = pd.DataFrame({"y": [3, 1, 4, 0, 5, 9, 2, 6], "arm": [0, 1] * 4})
    test = gf.gce("y ~ 1 | treat(arm)", frame).fit().permutation_test(HUGE)
    assert test["exact"].all() and (test["n_assignments"] == 70).all()


def test_no_more_workers_start_than_can_have_work(monkeypatch):
    asked, parallel = [], loops.Parallel
    monkeypatch.setattr(loops, "Parallel", lambda n, **kw: asked.append(n) or parallel(2, **kw))
    with parallel_backend("threading"):
        gf.power(GENERATOR, GENERATED, 20, 3, n_jobs=HUGE)
    assert asked == [100]
