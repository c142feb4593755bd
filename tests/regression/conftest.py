import pandas as pd
import pytest

from tests.helpers import DATA


@pytest.fixture
def events():
    return pd.read_csv(DATA / "events_trial.csv")
