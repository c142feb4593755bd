"""Draw the README's plot: python forest.py [picture.png]"""

import sys

import gceformula as gf

model = gf.gce(
    "win(lower(pain_12, 1), lower(rmdq_12, 2), sat) ~ pain_0 + rmdq_0 + age + sex"
    " | cluster(pcp) + treat(arm)",
    data=gf.datasets.load_pain_trial(),
)
fits = {
    "Unadjusted": model.fit("np"),
    "Model-robust": model.fit("mr"),
    "Machine learning": model.fit("dml"),
}
ax = gf.plot_forest(fits)
ax.figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "forest.png", dpi=110)
