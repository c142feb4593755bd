"""Programs written against release 0.3.0 (commit b97f9b7), with the features that it added."""

import io
import itertools

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

import gceformula as gf
from gceformula.datasets import Binary, Continuous, TrialGenerator
from tests.helpers import DATA, DESIGN
from tests.release import scripts_0_2_0
from tests.release.scripts_0_1_0 import of_fit, pain
from tests.release.scripts_0_2_0 import SITES, both_methods, events, heart, resampled

WARDS = "| cluster(ward) + treat(on) + period(month)"


def wards(left="win(lower(died), grade)", right="age + baseline(grade)"):
    return gf.gce(f"{left} ~ {right} {WARDS}", gf.datasets.load_wedge_trial())


def with_periods(name, terms="period(time)", left="y", right="x", **options):
    trial = pd.read_csv(DATA / f"{name}_trial.csv")
    trial["gappy"] = trial["y"].mask(trial.index % 6 == 0)
    return gf.gce(f"{left} ~ {right} {SITES} + {terms}", trial, **options)


def visits():
    outcome = {"pain": Continuous(difference=-0.6, sd=2, mean=6)}
    schedule = [[0, 1, 1, 1], [0, 0, 0, 0]]
    generator = TrialGenerator(outcome, icc=0.05, cluster_size=6, schedule=schedule, cohort=True)
    return generator(20, seed=1)


def stepped_wedges():
    model = wards()
    rules = [with_periods("wedge", f"period(time, weights='{rule}')") for rule in ("cmh", "equal")]
    learned = model.fit("dml", learner=Ridge(), n_folds=3, random_state=2)
    return [
        *(figures for each in (model, *rules) for figures in both_methods(each)),
        *both_methods(wards("ratio(died)", "age")),
        model.fit(cov_type="sandwich").bse,
        *resampled(model, "np"),
        *resampled(model, "mr"),
        *of_fit(learned),
        model.fit().influence(),
    ]


def crossovers():
    model = with_periods("crossover", left="win(grade, y)")
    return [*both_methods(model), *resampled(model, "np"), model.fit().icc()]


def periods_with_strata_and_gaps():
    strata = with_periods("wedge", "period(time) + strata(sex)", "diff(y)")
    weighted = with_periods("wedge", left="gappy", missing="weight")
    return [*both_methods(strata), *both_methods(weighted), *resampled(weighted, "np")]


def unadjusted_effects_by_period():
    return [wards().fit("np").effects_by_period()]


def adjusted_effects_by_period():
    return [wards().fit().effects_by_period()]


def exposures():
    joint = wards().fit_by_exposure()
    return [joint.params, joint.cov_params(), joint.effects(adjust="max_t")]


def cohorts():
    design = "| cluster(cluster) + treat(arm) + period(period, baseline=1) + id(id)"
    model = gf.gce(f"lower(pain, 1) ~ baseline(pain, by='person') {design}", visits())
    return [*both_methods(model), model.fit().icc()]


def regression_with_periods():
    res = gf.pim(f"grade ~ on + age {WARDS}", gf.datasets.load_wedge_trial()).fit()
    return [res.params, res.bse, res.pvalues]


def counted_rows():
    trial = gf.datasets.load_pain_trial()
    table = trial.groupby(["pcp", "arm", "sex", "sat"], observed=True).size().reset_index(name="n")
    return both_methods(gf.gce(f"sat ~ sex {DESIGN} + counts(n)", table))


def welch():
    trial = pd.read_csv(DATA / "events_trial.csv")
    grouped = trial.assign(site=trial["site"].where(trial["arm"] == 1))
    nested = gf.gce("score ~ age | cluster(site, missing='own') + treat(arm)", grouped)
    fits = [model.fit(cov_type="welch") for model in (pain(), events("+ blocks(region)"), nested)]
    subgroups = pain().fit_by("sex", cov_type="welch")
    return [
        *(figures for res in fits for figures in (*of_fit(res), res.df_resid)),
        [float(subgroups.test_equal("ip").pvalue), float(subgroups.test_any("cp").pvalue)],
    ]


def last_common_visit():
    wide = visits().pivot(index=["id", "cluster"], columns="period", values="pain")
    wide = wide.add_prefix("y").reset_index()
    wide["arm"] = wide["cluster"].map(visits().groupby("cluster")["arm"].max())
    wide["y4"] = wide["y4"].mask(wide.index % 3 == 0)
    formula = "lower(LastCommon(y2, y3, y4), 1) ~ y1 | cluster(cluster) + treat(arm)"
    return both_methods(gf.gce(formula, wide))


def shifts():
    left = "win(Surv(end, death), higher(qol_24, 5))"
    res = heart(left, horizon=24, missing="weight").fit()
    return [res.sensitivity(shifts={"treated": [0, -0.1], "control": [0.05]}), res.tipping_point()]


def components():
    model = pain("win(lower(pain_12, 1), lower(rmdq_12, 2), sat)")
    fits = [model.fit_components(cumulative) for cumulative in (False, True)]
    return [
        *(figures for each in fits for figures in (each.params, each.effects(adjust="max_t"))),
        model.fit().breakdown("ip", counts=True),
    ]


def subgroup_factors():
    joint = pain().fit_by(["sex", "age >= 65"])
    return [joint.params, joint.cov_params(), [float(joint.test_equal("ip", by="sex").pvalue)]]


def statsmodels_tests():
    joint = pain().fit_by("sex")
    both = "ip_log_win_odds[F] = 0, ip_log_win_odds[M] = 0"
    return [[float(test(both).pvalue) for test in (joint.wald_test, joint.f_test)]]


def permutations():
    small = TrialGenerator({"y": Continuous(difference=0.5)}, cluster_size=8, baseline=0.5)(8, 0)
    rows = pd.DataFrame(itertools.product([0, 1], repeat=8), columns=np.unique(small["cluster"]))
    res = gf.gce("y ~ baseline | cluster(cluster) + treat(arm)", small).fit()
    return [
        res.permutation_test(assignments=rows[rows.sum(axis=1) == 4]),
        pain().fit().permutation_test(99, refit=False),
        wards().fit().permutation_test(99, refit=False, random_state=3),
    ]


def risks_and_rates():
    risk = events(left="ratio(died)").fit()
    rate = events("+ weights(t_admit)", "ratio(I(admitted / t_admit))").fit()
    file = io.StringIO()
    risk.save(file)
    file.seek(0)
    return [*of_fit(risk), *of_fit(rate), gf.load(file).effects()]


def planning():
    outcomes = {"home": Binary(control=0.4, treated=0.6)}
    steps = [[0] * (1 + step) + [1] * (3 - step) for step in range(3)]
    generator = TrialGenerator(
        outcomes, icc=0.05, cluster_size=8, schedule=steps, cac=0.9, build_up=[0.5, 1]
    )
    formula = "home ~ 1 | cluster(cluster) + treat(arm) + period(period)"
    return [
        gf.sample_size(win_ratio=1, null=0.7, icc=0.05, cluster_size=20, alternative="larger"),
        gf.sample_size(win_ratio=1.6, icc=0.02, cluster_size=None, n_clusters=30),
        generator(6, seed=4),
        gf.power(generator, formula, 12, 10, alpha=0.3),
    ]


SCRIPTS = [
    stepped_wedges,
    crossovers,
    periods_with_strata_and_gaps,
    unadjusted_effects_by_period,
    adjusted_effects_by_period,
    exposures,
    cohorts,
    regression_with_periods,
    counted_rows,
    welch,
    last_common_visit,
    shifts,
    components,
    subgroup_factors,
    statsmodels_tests,
    permutations,
    risks_and_rates,
    planning,
]
CONSTRUCTED = scripts_0_2_0.CONSTRUCTED
