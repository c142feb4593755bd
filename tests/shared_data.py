"""The real trials, which are other people's data and stay outside the project."""

import os
from pathlib import Path

_BESIDE = Path(__file__).resolve().parents[2] / "shared" / "data"
FOLDER = Path(os.environ.get("GCEFORMULA_DATA", _BESIDE)).resolve()
PPACT_COVARIATES = "female + age + comorbid + dep_anx + pain_count + mme + benzo + pegs_0 + sat_0"
