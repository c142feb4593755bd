"""The sparse table of scores that many strata or periods get, against loops and single fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import gceformula as gf
from gceformula._estimation import methods
from gceformula._estimation.resampling.scores import Scores
from gceformula._model.model import trial_of
from tests.plain import scores as plain

DESIGN = "cluster(site) + treat(arm) + period(t)"


@pytest.fixture
def data():
    """A wedge of 12 clusters and 24 periods, in which some cluster-periods are empty."""
    rng = np.random.default_rng(0)
    cell = np.repeat(np.arange(12 * 24), rng.choice(5, 12 * 24, p=[0.05, 0.2, 0.25, 0.25, 0.25]))
    (site, t), n = np.divmod(cell, 24), len(cell)
    return pd.DataFrame(
        {
            "site": site,
            "t": t,
            "arm": (t > 4 * (site // 2)) * 1,
            "y": rng.gamma(3, size=n),
            "grade": rng.integers(0, 3, n),
            "sex": rng.integers(0, 2, n),
            "w": rng.uniform(1, 3, n),
        }
    )


@pytest.mark.filterwarnings("ignore::gceformula.GCEWarning")
@pytest.mark.parametrize("more", ["", " + strata(sex) + weights(w)"])
def test_the_sums_by_cell_are_the_double_loops(data, more):
    model = gf.gce(f"win(grade, higher(y, 0.5)) ~ 1 | {DESIGN}{more}", data)
    trial = trial_of(model)
    sample, scores = trial.sample, Scores.of_cells(trial.sample)
    assert sparse.issparse(scores.table[0])
    rows = data.iloc[trial.table.rows[sample.person]]
    cell = sample.cells.to_rows(np.arange(len(sample.cells.counts)))
    member = np.eye(cell.max() + 1)[cell].T * (rows["w"].to_numpy() if more else 1)
    member /= member.sum(axis=1, keepdims=True)
    arm, group = rows["arm"].to_numpy(), (2 * rows["t"] + bool(more) * rows["sex"]).to_numpy()
    is_pair = (arm[:, None] > arm) & (group[:, None] == group)
    by_pair, weights = plain.scores(model.contrast, rows, rows), np.sin(np.arange(len(member)))
    for side, found in enumerate(scores.sums(weights[None])):
        table = member @ (by_pair[..., side] * is_pair) @ member.T
        assert_allclose(found[0], (table + table.T) @ weights, atol=1e-12)


@pytest.mark.filterwarnings("ignore::gceformula.GCEWarning")
@pytest.mark.parametrize("left", ["win(grade, y)", "diff(y)", "ratio(y)"])
@pytest.mark.parametrize("more", ["", " + strata(sex)"])
def test_resampling_gives_what_single_fits_give(data, left, more, monkeypatch):
    def figures():
        res = gf.gce(f"{left} ~ 1 | {DESIGN}{more}", data).fit(cov_type="bootstrap", n_bootstrap=15)
        return np.concatenate([res.bse, res.permutation_test(29)["pvalue"]])

    batched = figures()
    monkeypatch.setattr(methods, "plan_batches", lambda *_: None)
    assert_allclose(batched, figures(), rtol=1e-9)
