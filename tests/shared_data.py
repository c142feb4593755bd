"""The real trials, which are other people's data and stay outside the project."""

import os
from pathlib import Path

FOLDER = Path(os.environ.get("GCEFORMULA_DATA", Path(__file__).parents[2] / "shared" / "data"))
PPACT_COVARIATES = "female + age + comorbid + dep_anx + pain_count + mme + benzo + pegs_0 + sat_0"
