import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.benchmarks.designs import DESIGN, STUDIES, TRUTHS


def test_the_pain_trial_is_fixed_and_its_improvements_follow_from_its_scores():
    trial = gf.datasets.load_pain_trial()
    assert (len(trial), trial["rmdq_12"].sum()) == (827, 11740)
    assert_allclose(trial["pain"], trial["pain_0"] - trial["pain_12"], atol=1e-9)
    assert "Simulated" in trial.attrs["source"]


def test_the_size_trials_estimands_disagree():
    res = gf.gce("score ~ 1 | cluster(clinic) + treat(arm)", gf.datasets.load_size_trial()).fit()
    limits = res.conf_int()
    assert limits.loc["ip_log_win_ratio", 1] < 0 < limits.loc["cp_log_win_ratio", 0]


@pytest.mark.parametrize("study", STUDIES)
def test_the_papers_design_has_the_stated_truths(study):
    res = gf.gce(f"{STUDIES[study]} ~ 1 {DESIGN}", gf.datasets.simulate_chen_li(100_000, 1)).fit()
    found = res.effects().xs("win_probability", level="measure")
    assert ((found["estimate"] - list(TRUTHS[study].values())).abs() < 3 * found["std_err"]).all()


def test_read_ppact(shared):
    found = gf.datasets.read_ppact(shared("ppact_public_bpi_062623.sas7bdat"))
    pd.testing.assert_frame_equal(found, pd.read_csv(shared("ppact.csv")))


def test_read_ppact_says_where_to_get_the_file(tmp_path):
    (tmp_path / "page.sas7bdat").write_text("<html>" * 200)
    for name in ("page.sas7bdat", "absent.sas7bdat"):
        with pytest.raises(gf.DataError, match="PainResearch/PPACT"):
            gf.datasets.read_ppact(tmp_path / name)
