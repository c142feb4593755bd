"""Files of formats 2 to 4 open whole, whatever kind of results they hold."""

import pytest
from numpy.testing import assert_allclose

import gceformula as gf
from tests.helpers import DATA, reference

BY_FORMAT = {version: reference(f"saved_v{version}_figures") for version in (2, 3, 4)}
FIGURES = BY_FORMAT[2]


def load(name, version=2):
    return gf.load(DATA / f"saved_v{version}" / f"{name}.json")


@pytest.mark.parametrize(("version", "name"), [(v, n) for v in BY_FORMAT for n in BY_FORMAT[v]])
def test_the_estimates(version, name):
    res, expected = load(name, version), BY_FORMAT[version][name]
    assert type(res).__name__ == expected["class"]
    assert res.params.to_dict() == pytest.approx(expected["params"], rel=1e-9)
    assert_allclose([res.bse, res.pvalues], [expected["bse"], expected["pvalues"]], rtol=1e-7)
    assert "Formula:" in str(res.summary())


def test_strata_means_and_predictions():
    assert_allclose(load("design").effects_by_stratum(), FIGURES["design"]["strata"], rtol=1e-7)
    assert_allclose(load("diff").arm_means(), FIGURES["diff"]["means"], rtol=1e-9)
    people = {"arm": 1, "age": 0.5, "sex": 1}, {"arm": 0, "age": -0.5, "sex": 0}
    assert_allclose(load("pim").predict(*people), FIGURES["pim"]["prediction"], rtol=1e-9)


def test_what_format_3_added():
    figures = BY_FORMAT[3]
    assert_allclose(load("periods", 3).effects_by_period(), figures["periods"]["by_period"], 1e-7)
    tipping = load("welch_weighted", 3).tipping_point()
    assert_allclose(tipping["shift_to_null"], figures["welch_weighted"]["shift_to_null"], 1e-6)
    table = gf.table(load("risks", 3), "ip", events=True, icc=True)
    assert table.to_numpy().tolist() == figures["risks"]["table"]
    interaction = load("factors", 3).test_equal("ip", by="sex")
    assert interaction.pvalue == pytest.approx(figures["factors"]["interaction"])


def test_what_format_4_added():
    figures = BY_FORMAT[4]
    for name, expected in figures.items():
        assert_allclose(load(name, 4).conf_int(), expected["limits"], 1e-7)
    assert_allclose(load("score", 4).effects_by_stratum(), figures["score"]["by_stratum"], 1e-7)
    deletions = load("no_interval", 4).influence(deletion=True)["ip_ate"]
    assert_allclose(deletions, figures["no_interval"]["deletions"], 1e-7, 1e-12)
