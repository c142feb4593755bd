"""gf.table(), and the manual's ways to export it."""

import re
import shutil
import subprocess

import pytest

import gceformula as gf
from tests.helpers import imputed_fits, model
from tests.manual import EXAMPLE, ROOT

ODD = [r"[a] 50%_b & $5^2$ #~ \input{x}", "*b* | <i>c</i> `d` &amp;", "1.50", "- x"]


def interval(res, estimand, measure, digits=2, alpha=0.05):
    row = res.effects(alpha).loc[(estimand, measure), ["estimate", "ci_lower", "ci_upper"]]
    return "{} ({} to {})".format(*(f"{value:.{digits}f}" for value in row))


def test_one_fit(trial):
    res = model(trial, right="age").fit()
    table, people = gf.table(res), trial["arm"].value_counts()
    wins, losses = 100 * res.lambdas[["cp_1", "cp_0"]]
    assert table.iloc[0].to_dict() == {
        "Treated, n (clusters)": f"{people[1]} (11)",
        "Control, n (clusters)": f"{people[0]} (13)",
        "Estimand": "Cluster pairs",
        "Wins, %": f"{wins:.1f}",
        "Losses, %": f"{losses:.1f}",
        "Ties, %": f"{100 - wins - losses:.1f}",
        "Measure": "Win ratio",
        "Estimate (95% CI)": interval(res, "cp", "win_ratio"),
        "p": f"{res.pvalues['cp_log_win_ratio']:.3f}",
    }
    assert table["Estimate (95% CI)"].tolist() == [interval(res, *k) for k in res.effects().index]
    assert {type(cell) for cell in table.to_numpy().ravel()} == {str}


def test_choices(trial):
    res = gf.pool(imputed_fits(trial))
    table = gf.table(res, "ip", "net_benefit", 3, alpha=0.1)
    assert table["Net benefit (90% CI)"].tolist() == [interval(res, "ip", "net_benefit", 3, 0.1)]
    chosen = gf.table(res, "cp", ["win_odds", "win_ratio"])
    assert chosen["Measure"].tolist() == ["Win odds", "Win ratio"]


def test_fits_of_several_kinds(trial):
    fits = {left: model(trial, left).fit() for left in ("pain", "ratio(died)", "diff(sat)")}
    table = gf.table(fits, "ip", ["win_ratio", "ratio", "ate"]).set_index("Analysis")
    risks = trial.groupby("arm")["died"].mean()
    assert table.loc["ratio(died)", "Treated mean"] == f"{risks[1]:.2f}"
    assert table.loc["diff(sat)", "Wins, %"] == table.loc["pain", "Control mean"] == ""
    with pytest.raises(gf.GCEError, match=r"nothing to show for 'ratio\(died\)'.*'ratio'"):
        gf.table(fits, measures="win_ratio")


def test_without_clusters(trial):
    res = model(trial, design="| treat(arm)").fit()
    table = gf.table(res)
    assert len(table) == 4 and "Estimand" not in table and "Treated, n" in table
    assert gf.table(res, "cp").equals(table)


def test_joint_results(trial):
    res = model(trial).fit_by("sex")
    assert gf.table(res).equals(gf.table({name: res[name] for name in res}))
    table = gf.table(res, "ip", "win_ratio", adjust="max_t")
    expected = res.effects(adjust="max_t").loc[("M", "ip", "win_ratio")]
    row = table.set_index("Analysis").loc["M"]
    assert row["Win ratio (simultaneous 95% CI)"].endswith(f"to {expected['ci_upper']:.2f})")
    assert row["Adjusted p"] == f"{expected['pvalue']:.3f}"
    assert "Win ratio (95% CI)" in gf.table(res, measures="win_ratio", adjust="holm")


def test_small_values_do_not_show_as_zeros(trial):
    row = gf.table(model(trial, "diff(I(pain / 1000))").fit(), "cp").iloc[0]
    assert row["Average treatment effect (95% CI)"].startswith("-0.0010 (")
    assert re.fullmatch(r"0\.00[1-9]\d", row["Treated mean"])


@pytest.mark.parametrize(
    "options",
    [
        {"estimand": "both"},
        {"measures": "ate"},
        {"measures": []},
        {"digits": -1},
        {"adjust": "holm"},
    ],
)
def test_bad_arguments(options, trial):
    with pytest.raises(gf.GCEError, match=next(iter(options))):
        gf.table(model(trial).fit(), **options)


@pytest.fixture
def exported(trial, tmp_path, monkeypatch):
    """Runs the manual's own example for a format, on a table with awkward labels."""
    monkeypatch.chdir(tmp_path)
    table = gf.table(dict.fromkeys(ODD, model(trial).fit()), "ip", "win_ratio")
    examples = [code for code, _ in EXAMPLE.findall((ROOT / "docs/reporting.md").read_text())]

    def run(library, file):
        pytest.importorskip(library)
        exec(next(code for code in examples if file in code), {"table": table})
        return table, tmp_path / file

    return run


def test_word(exported):
    table, path = exported("docx", "table.docx")
    grid = pytest.importorskip("docx").Document(str(path)).tables[0]
    cells = [[cell.text for cell in row.cells] for row in grid.rows]
    assert cells == [list(table), *table.to_numpy().tolist()]


def test_markdown(exported):
    table, path = exported("tabulate", "table.md")
    parser = pytest.importorskip("markdown_it").MarkdownIt().enable("table")
    cells = [token.children for token in parser.parse(path.read_text()) if token.type == "inline"]
    assert {part.type for cell in cells for part in cell} == {"text"}
    found = ["".join(part.content for part in cell) for cell in cells]
    assert found == [*table, *table.to_numpy().ravel()]


def test_latex(exported):
    _, path = exported("jinja2", "table.tex")
    assert r"{[a] 50\%\_b \& \$5" in path.read_text() and r"Wins, \%" in path.read_text()
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex and pdftotext are not installed")
    preamble = re.search(r"```latex\n(.*?)```", (ROOT / "docs/reporting.md").read_text(), re.S)
    path.with_name("paper.tex").write_text(preamble[1])
    subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], check=True, capture_output=True)
    text = subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], text=True)
    assert "| <i>c</i>" in text and "input{x}" in text
