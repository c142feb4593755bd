"""Analyse the bundled, simulated pain trial."""

import gceformula as gf

trial = gf.datasets.load_pain_trial()
res = gf.gce("win(pain, rmdq, sat) ~ age + sex | cluster(pcp) + treat(arm)", data=trial).fit()
print(res.summary())
