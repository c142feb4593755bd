"""Full disks and network drives, for save() and every format of export()."""

import errno
import multiprocessing
import os
import tempfile
import zipfile
from concurrent.futures import ProcessPoolExecutor

import pandas as pd
import pytest

import gceformula as gf
from gceformula._results.storage import files
from tests.helpers import model
from tests.results.render.reading import rows_of

resource = pytest.importorskip("resource")
pytest.importorskip("docx")
pytest.importorskip("openpyxl")
ENDINGS = ["json", "docx", "xlsx", "html", "tex", "md", "csv"]
TABLE = pd.DataFrame({"a": ["x", "y"]})


def failing(code):
    def fail(*arguments, **options):
        raise OSError(code, os.strerror(code))

    return fail


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def write(content, path):
    content.save(path) if path.suffix == ".json" else gf.export(content, path)


def write_with_room_for(size, content, path, has_chmod=True):
    """No file may grow beyond this size. Python ignores the signal, so the write fails."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.MonkeyPatch.context() as patch:
        if not has_chmod:
            patch.setattr(os, "chmod", failing(errno.ENOTSUP))
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
        try:
            write(content, path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture(scope="module")
def on_full_disk():
    """In another process, since the limit would also stop pytest's own files."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
        yield lambda *arguments: worker.submit(write_with_room_for, *arguments).result()


@pytest.fixture
def res(trial):
    return model(trial).fit()


@pytest.fixture
def figure():
    figure = pytest.importorskip("matplotlib.figure").Figure(figsize=(2, 2))
    figure.subplots().plot([1, 2])
    return figure


@pytest.mark.parametrize("has_chmod", [True, False])
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_full_disk_changes_nothing(ending, has_chmod, res, on_full_disk, tmp_path):
    (path := tmp_path / f"paper.{ending}").write_text("earlier")
    with pytest.raises(gf.GCEError, match=r"room.*earlier file is unchanged"):
        on_full_disk(100, res, path, has_chmod)
    assert contents(tmp_path) == {path.name: b"earlier"}


def test_a_workbook_is_never_cut_short(on_full_disk, tmp_path):
    """The compressed workbook fits, and its sheet lacks room for only its last bytes."""
    path, table = tmp_path / "paper.xlsx", pd.DataFrame({"a": range(300)})
    gf.export(table, path)
    with zipfile.ZipFile(path) as parts:
        size = len(parts.read("xl/worksheets/sheet1.xml")) - 5
    before = contents(tmp_path)
    assert path.stat().st_size < size
    with pytest.raises(gf.GCEError, match="temporary files"):
        on_full_disk(size, table, path)
    assert contents(tmp_path) == before


def test_another_folder_for_temporary_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(gf.GCEError, match=r"set tempfile\.tempdir"):
        gf.export(TABLE, tmp_path / "paper.xlsx")
    tempfile.tempdir = str(tmp_path)
    gf.export(TABLE, tmp_path / "paper.xlsx")
    assert rows_of(tmp_path / "paper.xlsx") == [["a"], ["x"], ["y"]]


@pytest.mark.parametrize("has_chmod", [True, False])
@pytest.mark.parametrize(("ending", "image"), [("md", "png"), ("tex", "pdf")])
def test_a_document_waits_for_its_figures(ending, image, has_chmod, figure, on_full_disk, tmp_path):
    path = tmp_path / f"paper.{ending}"
    gf.export([TABLE, figure], path)
    for each in tmp_path.iterdir():
        each.write_text("earlier")
    before = contents(tmp_path)
    with pytest.raises(gf.GCEError, match=rf"figure-1\.{image}.*is unchanged"):
        on_full_disk(3000, [TABLE, figure], path, has_chmod)
    assert contents(tmp_path) == before


def test_a_read_only_figure_stops_the_whole_export(figure, tmp_path):
    for name in ("paper.md", "paper-figure-2.png"):
        (tmp_path / name).write_text("earlier")
    (tmp_path / "paper-figure-2.png").chmod(0o444)
    before = contents(tmp_path)
    with pytest.raises(gf.GCEError, match=r"figure-2.*read-only.*is unchanged"):
        gf.export([figure, figure], tmp_path / "paper.md")
    assert contents(tmp_path) == before


def test_a_late_failure_says_what_was_saved(figure, tmp_path, monkeypatch):
    steps = iter([os.replace, failing(errno.EIO)])
    monkeypatch.setattr(os, "replace", lambda *names: next(steps)(*names))
    with pytest.raises(gf.GCEError, match=r"figure-1.*Saved before this failure: '.*paper\.md'"):
        gf.export(figure, tmp_path / "paper.md")
    assert list(contents(tmp_path)) == ["paper.md"]


def test_a_failure_in_place_is_not_called_harmless(tmp_path, monkeypatch):
    (path := tmp_path / "paper.csv").write_text("earlier")
    os.link(path, tmp_path / "other.csv")

    def full_when_overwriting(name, mode):
        return (failing(errno.ENOSPC) if mode == "r+b" else open)(name, mode)

    monkeypatch.setattr(files, "open", full_when_overwriting, raising=False)
    with pytest.raises(gf.GCEError, match="earlier file may be damaged"):
        gf.export(TABLE, path)


@pytest.mark.parametrize(
    ("call", "code"),
    [
        ("chmod", errno.ENOTSUP),
        ("chmod", errno.ENOSYS),
        ("utime", errno.ENOTSUP),
        ("fsync", errno.EINVAL),
        ("replace", errno.EBUSY),
    ],
)
def test_a_drive_that_lacks_a_call(call, code, res, tmp_path, monkeypatch):
    paths = [tmp_path / f"paper.{ending}" for ending in ENDINGS]
    for path in paths:
        write(res, path)
    expected = contents(tmp_path)
    tables = [rows_of(path) for path in paths[1:3]]  # whose bytes hold the time
    for path in paths:
        path.write_text("earlier" * (10_000 if path.suffix == ".csv" else 1))
        path.chmod(0o600)
    monkeypatch.setattr(os, call, failing(code))
    for path in paths:
        write(res, path)
        assert path.stat().st_mode & 0o777 == 0o600
    assert [rows_of(path) for path in paths[1:3]] == tables
    assert contents(tmp_path) | {path.name: expected[path.name] for path in paths[1:3]} == expected
