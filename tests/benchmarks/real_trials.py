"""Print the real trials' tables in docs/validation.md: python -m tests.benchmarks.real_trials"""

import warnings

import pandas as pd

import gceformula as gf
from tests.benchmarks.tables import show
from tests.shared_data import FOLDER, PPACT_COVARIATES

BLOCKED = {
    "Achievement Awards": (
        "awards.csv",
        "Bagrut_status ~ 1 | cluster(school_id) + treat(treated)",
        "pair",
    ),
    "WASH Benefits": ("washb.csv", "laz ~ 1 | cluster(clusterid) + treat(tr)", "block"),
    "STAR, small against regular": (
        "star.csv",
        "math ~ 1 | cluster(tch) + treat(cltype, ref='reg', level='small')",
        "sch",
    ),
}
PPACT = "win(lower(pegs), lower(rmdq), sat_primary, sat_pain)"


def cells(res):
    ratios = res.effects().xs("win_ratio", level="measure")
    shown = [
        f"{r.estimate:.2f} ({r.ci_lower:.2f} to {r.ci_upper:.2f})" for r in ratios.itertuples()
    ]
    return [f"{res.nobs:,}", f"{res.df_resid:.3g}", *shown]


def main():
    header = ["People", "df", "Cluster pairs", "Individual pairs"]
    rows = [
        [
            name,
            f"`{term}`" if term else "ignored",
            *cells(gf.gce(f"{formula}{term and ' + '}{term}", pd.read_csv(FOLDER / file)).fit()),
        ]
        for name, (file, formula, block) in BLOCKED.items()
        for term in ("", f"blocks({block})")
    ]
    show("With and without blocks", ["Trial", "Blocks", *header], rows)

    ppact = pd.read_csv(FOLDER / "ppact.csv")
    formula = f"{PPACT} ~ {PPACT_COVARIATES} | cluster(pcp) + treat(arm)"
    rows = [
        [f'`"{missing}"`', method, *cells(gf.gce(formula, ppact, missing=missing).fit(method))]
        for missing in ("drop", "weight", "tie")
        for method in ("np", "mr")
    ]
    show("PPACT", ["`missing=`", "Method", *header], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gf.GCEWarning)  # the tables count the people
    main()
