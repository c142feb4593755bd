import os

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from tests.helpers import DATA
from tests.shared_data import FOLDER

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def trial():
    return pd.read_csv(DATA / "small_trial.csv")


@pytest.fixture
def shared():
    def find(name):
        if not (FOLDER / name).exists():
            pytest.skip(f"{name} is not distributed; set GCEFORMULA_DATA to its folder")
        return FOLDER / name

    return find
