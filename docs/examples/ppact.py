"""Chen and Li's analysis of the PPACT trial: python ppact.py ppact_public_bpi_062623.sas7bdat

Download that file from github.com/PainResearch/PPACT. The table is in Markdown, and each cell
is a win ratio with its standard error.
"""

import sys

import gceformula as gf

COVARIATES = "female + age + comorbid + dep_anx + pain_count + mme + benzo + pegs_0 + sat_0"
PEGS, RMDQ = gf.lower("pegs", 1), gf.lower("rmdq", 0.05)
SATISFACTION = gf.higher("sat_primary", ties=0.5), gf.higher("sat_pain", ties=0.5)
CONTRASTS = {
    "Pain": gf.win(PEGS),
    "Two, prioritized": gf.win(PEGS, RMDQ),
    "Four, prioritized": gf.win(PEGS, RMDQ, gf.average(*SATISFACTION)),
    "Two, averaged": gf.average(PEGS, RMDQ),
    "Four, averaged": gf.average(PEGS, RMDQ, *SATISFACTION),
}
# The paper's tables, by estimand and method, in the order of CONTRASTS.
PRINTED = {
    ("cp", "np"): [(1.349, 0.155), (1.298, 0.124), (1.293, 0.116), (1.349, 0.133), (1.336, 0.080)],
    ("cp", "mr"): [(1.202, 0.131), (1.165, 0.113), (1.165, 0.106), (1.180, 0.128), (1.194, 0.089)],
    ("cp", "dml"): [(1.239, 0.115), (1.224, 0.094), (1.223, 0.087), (1.266, 0.101), (1.286, 0.066)],
    ("ip", "np"): [(1.393, 0.138), (1.375, 0.110), (1.363, 0.104), (1.450, 0.115), (1.351, 0.074)],
    ("ip", "mr"): [(1.183, 0.115), (1.194, 0.093), (1.192, 0.087), (1.228, 0.100), (1.212, 0.067)],
    ("ip", "dml"): [(1.237, 0.108), (1.263, 0.083), (1.257, 0.078), (1.317, 0.086), (1.284, 0.058)],
}

if len(sys.argv) != 2:
    sys.exit(__doc__)
ppact = gf.datasets.read_ppact(sys.argv[1])

print("| Outcomes | Estimand | NP | Paper's NP | MR | Paper's MR | DML | Paper's DML |")
print("| --- " * 8 + "|")
for number, (name, contrast) in enumerate(CONTRASTS.items()):
    formula = f"{contrast} ~ {COVARIATES} | cluster(pcp) + treat(arm)"
    model = gf.gce(formula, ppact, subset="in_paper == 1")
    # The paper uses the sandwich. For your own trial, keep the default jackknife.
    effects = {method: model.fit(method, "sandwich").effects() for method in ("np", "mr", "dml")}
    for estimand in ("cp", "ip"):
        cells = []
        for method, table in effects.items():
            ours = table.loc[(estimand, "win_ratio"), ["estimate", "std_err"]]
            cells += [f"{a:.3f} ({b:.3f})" for a, b in (ours, PRINTED[estimand, method][number])]
        print("|", " | ".join([name, estimand, *cells]), "|")
