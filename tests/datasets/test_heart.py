import numpy as np

import gceformula as gf


def people():
    long = gf.datasets.load_heart_trial()
    return gf.from_events(long, "id", "time", "status", {"death": 2, "admit": 1})


def test_it_is_fixed_and_tidy():
    long, trial = gf.datasets.load_heart_trial(), people()
    assert (len(long), len(trial), trial["death"].sum(), trial["qol_24"].sum()) == (
        2592,
        1195,
        374,
        36233,
    )
    assert "Simulated" in trial.attrs["source"]
    assert (trial.groupby(["region", "arm"])["site"].nunique() == 5).all()
    assert 35 < trial["end"].max() <= 36
    assert trial.loc[trial["end"] < 24, "qol_24"].isna().all()
    assert 0.05 < trial.loc[trial["end"] > 24, "qol_24"].isna().mean() < 0.25


def test_dropout_depends_on_the_arm_and_the_ejection_fraction():
    trial = people()
    lost = (trial["end"] < 24) & (trial["death"] == 0)
    shares = lost.groupby([trial["arm"], trial["ef"] < 30]).mean().unstack()
    assert (shares.loc["usual care"] > 1.5 * shares.loc["nurse-led"]).all()
    assert (shares[True] > 1.3 * shares[False]).all()


def test_follow_up_alone_moves_the_win_ratio():
    trial, ratios = people(), []
    left = "win(Surv(pmin(end, t), I(death * (end <= t))), "
    left += "Surv(pmin(admit_time, t), I(admit * (admit_time <= t))))"
    for months in (6, 18, 36):
        model = gf.gce(f"{left} ~ 1 | cluster(site) + treat(arm)", trial, eval_env={"t": months})
        ratios.append(np.exp(model.fit().params["ip_log_win_ratio"]))
    assert ratios[0] > ratios[1] > ratios[2] > 1
    assert ratios[0] > 1.15 * ratios[2]
