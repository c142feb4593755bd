import json
import os
import pickle

import numpy as np
import pandas as pd
import pytest

import gceformula as gf
from tests.helpers import DATA, assert_same, imputed_fits, model, reference, without_losses

FITS = {
    "mr": lambda d: model(d, right="age + sex").fit(),
    "dml": lambda d: model(d, right="base").fit("dml", n_folds=4),
    "custom": lambda d: gf.GCE(gf.custom(lambda u, v: u > v, "pain"), d, "arm", "pcp").fit(),
    "no_losses": lambda d: model(without_losses(d, d.died), "y", "age").fit(),
    "pooled": lambda d: gf.pool(imputed_fits(d)),
    "missing": lambda d: model(d, "rmdq_gaps", missing="tie").fit(),
}


@pytest.mark.filterwarnings("ignore:There are no losses")
@pytest.mark.parametrize("name", FITS)
def test_results_come_back_whole(name, trial, tmp_path):
    res = FITS[name](trial)
    res.save(tmp_path / "fit.json")
    gf.load(tmp_path / "fit.json").save(tmp_path / "fit.json")
    for back in (gf.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert type(back) is type(res)
        assert str(back.summary()) == str(res.summary())
        for table in ("effects", "influence", "cov_params", "cov_lambdas"):
            pd.testing.assert_frame_equal(
                getattr(back, table)(), getattr(res, table)(), check_exact=True
            )
        for side, working in res.working_models.items():
            assert str(back.working_models[side].summary()) == str(working.summary())
        assert back.test_cluster_size().pvalue == res.test_cluster_size().pvalue


@pytest.mark.parametrize("path", sorted((DATA / "saved").glob("*.json")), ids=lambda p: p.stem)
def test_files_of_every_released_format_open(path):
    res, expected = gf.load(path), reference("saved_effects")[path.stem]
    np.testing.assert_allclose(res.effects(), np.array(expected, dtype=float), rtol=1e-9)
    assert len(res.influence()) == 24
    assert "Generalized causal effects" in str(res.summary())
    assert all(
        len(working.wald_test_terms().table)
        for working in res.working_models.values()
        if "losses" not in path.stem
    )


def test_a_pickled_model_fits_again(trial):
    res = FITS["custom"](trial)
    assert_same(pickle.loads(pickle.dumps(res)).model.fit(), res)


def test_a_file_holds_no_participants_rows(trial, tmp_path):
    def longest(value):
        items = list(value.values()) if isinstance(value, dict) else value
        return max([len(items), *map(longest, items)]) if isinstance(items, list) else 0

    for design in ("| cluster(pcp) + treat(arm)", "| treat(arm)"):
        model(trial, right="age", design=design).fit().save(tmp_path / "fit.json")
        assert longest(json.loads((tmp_path / "fit.json").read_text())) <= 4 * 24
    for call in ("influence", "permutation_test", "sensitivity"):
        with pytest.raises(gf.GCEError, match=r"participants' rows|hold no data"):
            getattr(gf.load(tmp_path / "fit.json"), call)()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:-40], "not complete JSON"),
        (lambda text: "", "not complete JSON"),
        (lambda text: "[" * 10**5, "not complete JSON"),
        (lambda text: "[1]", "not written by gceformula"),
        (lambda text: text.replace('"df": 22', '"df": 23'), "checksum"),
        (lambda text: text.replace('"results"', '"other"'), "damaged"),
        (lambda text: text.replace('"format_version": 4', '"format_version": 5'), "Upgrade"),
    ],
)
def test_damaged_and_newer_files(spoil, message, trial, tmp_path):
    path = tmp_path / "fit.json"
    model(trial).fit().save(path)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(gf.DataError, match=message):
        gf.load(path)


def test_loading_does_not_run_the_formula(trial, tmp_path):
    marker = tmp_path / "ran"

    def touch(x):
        marker.touch()
        return x

    model(trial, "touch(pain)").fit().save(tmp_path / "fit.json")
    marker.unlink()
    assert gf.load(tmp_path / "fit.json").model.formula.startswith("touch(pain)")
    assert not marker.exists()


def test_a_failed_save_leaves_the_earlier_file(trial, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit.json"
    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(gf.GCEError, match="No space left"):
        model(trial).fit().save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])
