import json
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import gceformula as gf

DATA = Path(__file__).parent / "data"
DESIGN = "| cluster(pcp) + treat(arm)"
WIN = "win(lower(pain, 1), lower(rmdq, 3), sat)"


def reference(name):
    return json.loads((DATA / f"{name}.json").read_text())


def model(data, left=WIN, right="1", design=DESIGN, **options):
    """The formula sees the caller's variables."""
    return gf.gce(f"{left} ~ {right} {design}", data, **{"eval_env": 1, **options})


def quick(data, left=WIN, right="1", design=DESIGN, **options):
    """A fit with the sandwich, for tests about input."""
    return model(data, left, right, design, **{"eval_env": 2, **options}).fit(cov_type="sandwich")


def assert_same(one, other, rtol=1e-9):
    assert_allclose(one.params, other.params, rtol=rtol, atol=1e-12)
    assert_allclose(one.bse, other.bse, rtol=rtol, atol=1e-12)
    assert (one.nobs, one.n_clusters) == (other.nobs, other.n_clusters)


def words(summary):
    """A summary's text without its line breaks and padding."""
    return " ".join(str(summary).split())


def random_trial(seed, sizes):
    rng = np.random.default_rng(seed)
    pcp = np.repeat(np.arange(len(sizes)), sizes)
    x, z = rng.normal(size=(2, len(pcp)))
    y = 0.4 * (pcp % 2) + x + rng.normal(size=len(pcp)) + rng.normal(0, 0.4, len(sizes))[pcp]
    grade = (y + rng.normal(size=len(pcp))).round().clip(-2, 2)
    return pd.DataFrame({"pcp": pcp, "arm": pcp % 2, "x": x, "z": z, "y": y.round(2), "g": grade})


def without_losses(trial, is_high):
    """An outcome y on which no treated person loses, although both arms vary."""
    return trial.assign(y=trial["arm"] + 1.0 * is_high)


def imputed_fits(trial, **options):
    """Five fits in which rmdq's gaps are filled by seeded draws from the observed values."""
    gaps, fits = trial["rmdq_gaps"].isna(), []
    for seed in range(5):
        draws = np.random.RandomState(seed).choice(trial.loc[~gaps, "rmdq_gaps"], len(trial))
        filled = trial.assign(rmdq=trial["rmdq_gaps"].mask(gaps, draws))
        fits.append(model(filled, "win(lower(rmdq, 3), sat)").fit(**options))
    return fits
