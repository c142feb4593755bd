import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gceformula as gf
from gceformula._contrasts.objects import duration_text
from gceformula._durations import as_duration
from tests.helpers import assert_same, quick


@pytest.mark.parametrize(
    ("value", "days"),
    [
        *((text, 28) for text in ("4 weeks", "4W", "4 wks", " 4 Weeks ", "P4W", "3 weeks, 7 days")),
        *((text, 547.875) for text in ("18 months", "1.5 years", "1 yr and 6 mo", "P1Y6M")),
        ("2 years", 730.5),
        ("P6M", 182.625),
        (np.timedelta64(6, "M"), 182.625),
        (np.timedelta64(1, "Y"), 365.25),
        *((text, 1 / 16) for text in ("90 minutes", "1h 30m", "PT1H30M", "0 days 01:30:00")),
        ("1,000 days", 1000),
    ],
)
def test_durations_in_words(value, days):
    assert as_duration(value, "threshold") == pd.Timedelta(days=days)


@given(st.integers(0, 2**62))
def test_a_duration_is_read_back_as_it_is_printed(nanoseconds):
    duration = pd.Timedelta(nanoseconds)
    assert as_duration(duration_text(duration), "threshold") == duration


@pytest.mark.parametrize(
    "text", ["1,5 days", "1 1/2 days", "-3 days", "2 moons", "3 days 4", "1e3 days", "999 years"]
)
def test_what_is_not_a_duration_is_refused(text):
    with pytest.raises(gf.FormulaError, match="not a duration"):
        gf.higher("t", text)


def test_m_is_never_silently_minutes():
    for text in ("6 M", "6M", "1y 6m", "6M 2d"):
        with pytest.raises(gf.FormulaError, match="Write '6 months' or '6 minutes'"):
            gf.higher("t", text)
    with pytest.warns(gf.GCEWarning, match="Write '6 months' or '6 minutes'"):
        assert gf.higher("t", "6 m") == gf.higher("t", "6 minutes")
    assert gf.higher("t", "6 months").threshold == pd.Timedelta(days=182.625)


def test_a_threshold_in_weeks(trial):
    data = trial.assign(stay=pd.to_timedelta(7 * trial["time"], unit="D"))
    assert_same(quick(data, "higher(stay, '4 weeks')"), quick(data, "higher(time, 4)"))
