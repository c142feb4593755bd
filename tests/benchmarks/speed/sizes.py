"""The speed benchmark's tables of how time and memory grow, by contrast, method and design."""

from functools import partial

from tests.benchmarks.speed import workloads
from tests.benchmarks.speed.measuring import (
    FOUR,
    MILLION,
    THREE,
    cost,
    fit,
    has_real_trials,
    in_turns,
    measure,
    ratio,
    seconds,
)
from tests.benchmarks.tables import show
from tests.shared_data import PPACT_COVARIATES

_METHODS = {"np": "1", "mr": THREE}


def _beside_ols(data, contrast, right):
    ours = partial(measure, workloads.fit, data, f"{contrast} ~ {right}", {})
    return in_turns(ours, partial(measure, workloads.clustered_ols, data, right))


def against_ols():
    rows = []
    for n, size in ((600, 20), (3_000, 30), (100_000, 50)):
        for method, right in (("np", "1"), ("mr", FOUR)):
            ours, ols = _beside_ols((n, size), "win(higher(y1, 0.5), grade)", right)
            figures = seconds(ours), seconds(ols), ratio(ours, ols)
            rows.append([f"{n:,}", f"{n // size:,}", method, *figures])
    header = ["People", "Clusters", "Method", "gceformula", "Clustered OLS", "Ratio"]
    show("Against clustered least squares", header, rows)


def permutations():
    data, left, rows = (3_000, 30), "win(higher(y1, 0.5), grade)", []
    for name, right, options, test_options in (
        ("Unadjusted", "1", {}, {}),
        ("Four covariates, refitted", FOUR, {}, {}),
        ("Four covariates, `refit=False`", FOUR, {}, {"refit": False}),
        ("DML, `refit=False`", FOUR, {"method": "dml"}, {"refit": False}),
    ):
        formula = f"{left} ~ {right}"
        tested = measure(workloads.permutations, data, formula, options, test_options)
        rows.append([name, seconds(fit(data, formula, **options)), seconds(tested)])
    show("Permutation tests", ["Analysis", "The fit", "The fit and 999 permutations"], rows)


def million():
    rows = []
    contrasts = [("y1", 6), ("y1", 5_000), ("average(y1, y2, grade)", 6)]
    for contrast, size in [*contrasts, ("win(lower(ill), grade, y1)", 6)]:
        for method, right in _METHODS.items():
            formula = f"{contrast} ~ {right}"
            small = fit((100_000, size), formula)
            large, ols = _beside_ols((MILLION, size), contrast, right)
            figures = cost(small), cost(large), ratio(large, small), ratio(large, ols)
            rows.append([f"`{contrast}`", method, f"{size:,}", *figures])
    header = ["Contrast", "Method", "Cluster size", "100,000 people", "1,000,000 people"]
    show("A million people", [*header, "Time ratio", "Times clustered OLS"], rows)


def designs():
    scores, times = "win(grade, y1)", "win(Surv(time, died), y1)"
    clusters, singly = workloads.DESIGN, "| treat(arm)"
    cases = [
        ("5,000 pairs, `blocks`", 10, scores, clusters, " + blocks(pair)", {}),
        ("5,000 pairs, `strata`", 10, scores, clusters, " + strata(pair)", {}),
        ("Singly in 200 centres, `blocks`", 10, scores, singly, " + blocks(centre)", {}),
        ("Singly in 200 centres, `strata`", 10, scores, singly, " + strata(centre)", {}),
        ("2,000 clusters, Kaplan-Meier", 50, times, clusters, "", {"horizon": 1}),
        ("2,000 clusters, Cox", 50, times, clusters, "", {"horizon": 1, "censoring": "x1 + x2"}),
    ]
    rows = []
    for name, size, left, design, term, options in cases:
        for method, right in _METHODS.items():
            plain = f"{left} ~ {right} {design}"
            small, large = (fit((n, size), plain + term, **options) for n in (10_000, 100_000))
            without = fit((100_000, size), plain)
            rows.append([name, method, cost(small), cost(large), ratio(large, without)])
    header = ["Design", "Method", "A tenth of the people", "100,000 people"]
    show("Designs and horizons", [*header, "Times the fit without it"], rows)


def periods():
    """Beside it, the same rows as if each cluster-period were a cluster, stratified by period."""
    rows = []
    for n in (3_600, 100_000, MILLION):
        for method, right in _METHODS.items():
            formula, data = f"win(grade, y1) ~ {right}", ("wedge", n, 25)
            designs = "cluster(cluster) + period(period)", "cluster(cell) + strata(period)"
            formulas = [f"{formula} | treat(arm) + {design}" for design in designs]
            both = in_turns(*(partial(measure, workloads.fit, data, each, {}) for each in formulas))
            rows.append([f"{n:,}", method, *map(cost, both), ratio(*both)])
    show("Periods", ["Rows", "Method", "With `period()`", "With `strata()`", "Time ratio"], rows)


def many_periods():
    weighted, cox = {"missing": "weight"}, {"horizon": 1, "censoring": "x1 + x2"}
    cases = [
        ("Three covariates", workloads.fit, f"y1 ~ {THREE}", {}),
        ("Response weights", workloads.fit, "gaps ~ 1", weighted),
        ("Response weights and three covariates", workloads.fit, f"gaps ~ {THREE}", weighted),
        ("Kaplan-Meier weights", workloads.fit, "Surv(time, died) ~ 1", {"horizon": 1}),
        ("Cox weights", workloads.fit, "Surv(time, died) ~ 1", cox),
        ("Bootstrap, unadjusted", workloads.fit, "y1 ~ 1", {"cov_type": "bootstrap"}),
        ("999 permutations, unadjusted", workloads.permutations, "y1 ~ 1", {}),
    ]
    rows = []
    for name, workload, model, options in cases:
        formula = f"{model} {workloads.DESIGN} + period(period)"
        jobs = (partial(measure, workload, ("long wedge", n), formula, options) for n in (365, 73))
        many, few = in_turns(*jobs)
        rows.append([name, seconds(few), seconds(many), ratio(many, few)])
    show("Many periods", ["Work", "73 periods", "365 periods", "Time ratio"], rows)


def others():
    pairwise = {"method": "dml", "strategy": "pairwise", "max_pairs": 2_000}
    thresholds = "win(higher(y1, .5), higher(y2, .5), grade) ~ 1"
    cases = [
        ("Two thresholds, then grades", thresholds, {}, 40_000),
        ("Censored time, then a score", "win(Surv(time, died), y1) ~ 1", {}, 40_000),
        ("Pareto order of two", "pareto(y1, y2) ~ 1", {}, 40_000),
        ("Pareto order of three", "pareto(y1, y2, y3) ~ 1", {}, 40_000),
        ("Pareto order of three", "pareto(y1, y2, y3) ~ 1", {}, 160_000),
        ("Probit link", f"y1 ~ {FOUR}", {"link": "probit"}, 1_500),
        ("Pairwise DML, `max_pairs=2000`", f"y1 ~ {FOUR}", pairwise, 300),
        ("Listwise DML", f"y1 ~ {FOUR}", {"method": "dml"}, 5_000),
    ]
    found = [
        (name, n, *(fit((k, 20), formula, **options) for k in (n, 4 * n)))
        for name, formula, options, n in cases
    ]
    recurrent = (measure(workloads.recurrent, n) for n in (10_000, 40_000))
    found.append(("Death, then repeated admissions", 10_000, *recurrent))
    formula = f"y1 ~ arm + {FOUR} | cluster(cluster)"
    for link, n in (("logit", 40_000), ("probit", 1_000)):
        both = (measure(workloads.regression, (k, 20), formula, {"link": link}) for k in (n, 4 * n))
        found.append((f"`gf.pim`, {link} link", n, *both))
    rows = [[name, f"{n:,}", cost(a), cost(b), ratio(b, a)] for name, n, a, b in found]
    show("Other work", ["Work", "n", "n people", "4n people", "Time ratio"], rows)


def real_trials():
    if not has_real_trials():
        return
    ppact = f"win(lower(pegs, 1), lower(rmdq, 0.05)) ~ {PPACT_COVARIATES}"
    rows = [
        ["PPACT, listwise DML", cost(fit("ppact", ppact, method="dml")), ""],
        ["PPACT, pairwise DML", cost(fit("ppact", ppact, method="dml", strategy="pairwise")), ""],
        ["SHARE", cost(fit("share", "win(lower(debut), kscore) ~ C(sex) + C(scpar)")), ""],
    ]
    awards = "win(Bagrut_status, awarded) ~ sex + lagscore | cluster(school_id) + treat(treated)"
    washb = "win(higher(laz, 0.5), waz) ~ sex + aged + momage | cluster(clusterid) + treat(tr)"
    star = "average(read, math) ~ sx + ses | cluster(tch) + treat(cltype, ref='reg')"
    for name, data, formula, block in (
        ("Achievement Awards", "awards", awards, "pair"),
        ("WASH Benefits", "washb", washb, "block"),
        ("Project STAR", "star", star, "sch"),
    ):
        both = (fit(data, formula + term) for term in ("", f" + blocks({block})"))
        rows.append([name, *map(cost, both)])
    show("Real trials", ["Trial", "Without blocks", "With its blocks"], rows)
