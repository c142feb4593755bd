"""Recurrent(c(t1), end), for a file in which nobody had a second event."""

import numpy as np
import pandas as pd
import pytest

import gceformula as gf

rng = np.random.default_rng(0)
END = rng.uniform(5, 20, 120)
T1 = np.where(rng.random(120) < 0.5, END * rng.random(120), np.nan)
DATA = pd.DataFrame({"site": np.arange(120) // 10, "end": END, "t1": T1}).assign(
    arm=lambda d: d.site % 2, lists=[[] if np.isnan(t) else [t] for t in T1.tolist()]
)


def estimates(left, data=DATA, **options):
    res = gf.gce(f"{left} ~ 1 | cluster(site) + treat(arm)", data, **options).fit()
    assert res.nobs == len(data)
    return res.params.tolist()


@pytest.mark.parametrize("horizon", [None, 10])
@pytest.mark.parametrize("times", ["c(t1)", "[t1]", "c(I(t1 + 0))", "c(lists)"])
def test_one_column_is_its_lists(times, horizon):
    expected = estimates("Recurrent(lists, end)", horizon=horizon)
    assert estimates(f"Recurrent({times}, end)", horizon=horizon) == expected


def test_the_python_object():
    model = gf.GCE(gf.Recurrent(["t1"], "end"), DATA, "arm", "site")
    assert model.fit().params.tolist() == estimates("Recurrent(lists, end)")


def test_durations_and_lists_from_a_text_file():
    expected = estimates("Recurrent(lists, end)")
    durations = DATA.assign(**{name: pd.to_timedelta(DATA[name], "D") for name in ("t1", "end")})
    assert estimates("Recurrent(c(t1), end)", durations) == expected
    assert estimates("Recurrent(c(lists), end)", DATA.astype({"lists": str})) == expected


def test_a_bare_column_of_numbers_may_be_counts():
    with pytest.raises(gf.DataError, match=r"c\(t1\).*For a count"):
        estimates("Recurrent(t1, end)")


def test_a_slot_that_is_filled_with_the_end():
    with pytest.warns(gf.GCEWarning, match="placeholder.*Set unused slots to NaN"):
        estimates("Recurrent(c(t1), end)", DATA.assign(t1=DATA.t1.fillna(DATA.end)))
