"""Saving over a file leaves its owner and permissions as they were."""

import errno
import os
import stat

import pytest

import gceformula as gf
from gceformula._results.storage import files
from tests.helpers import assert_same, model

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX owners and permissions")


@pytest.fixture
def res(trial):
    return model(trial).fit()


@pytest.fixture
def path(tmp_path):
    (tmp_path / "fit.json").write_text("earlier")
    return tmp_path / "fit.json"


def refuse(*arguments):
    raise PermissionError(errno.EPERM, "Operation not permitted")


def test_a_read_only_file_is_kept_and_the_remedies_work(res, path):
    path.chmod(0o444)
    (link := path.with_name("link")).symlink_to(path)
    for name in (path, link):
        with pytest.raises(gf.GCEError, match=r"read-only.*make this one writable"):
            res.save(name)
    assert path.read_text() == "earlier"
    path.chmod(0o640)
    res.save(path)
    assert_same(gf.load(path), res)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


@pytest.mark.parametrize("may_give_away", [True, False])
def test_the_owner_stays(may_give_away, res, path, monkeypatch):
    if os.geteuid() != 0:
        pytest.skip("only an administrator can make a file for someone else")
    os.chown(path, 1234, 5678)
    os.utime(path, (0, 0))
    if not may_give_away:
        monkeypatch.setattr(os, "chown", refuse)
    res.save(path)
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)
    assert path.stat().st_mtime > 0
    assert_same(gf.load(path), res)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("size", [5, 100_000])
def test_a_second_name_sees_the_new_results(size, res, path):
    path.write_text("x" * size)
    os.link(path, other := path.with_name("other.json"))
    res.save(path)
    assert_same(gf.load(other), res)


@pytest.mark.parametrize("in_place", [True, False])
def test_a_full_disk_leaves_the_earlier_file(in_place, res, path, monkeypatch):
    import resource

    if in_place:
        monkeypatch.setattr(files, "_draft", refuse)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(gf.GCEError, match="earlier file is unchanged"):
            res.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_text() == "earlier"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", ["~fit.json", "./~fit.json", "~$fit.json", "~root"])
def test_a_name_that_starts_with_a_tilde(name, res, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(gf.GCEError, match="Check the path"):
        gf.load(name)
    res.save(name)
    assert (tmp_path / name).is_file()
    assert_same(gf.load(name), res)


def test_home_folders_and_paths_that_lead_nowhere(res, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    res.save("~/fit.json")
    assert_same(gf.load(tmp_path / "fit.json"), gf.load("~/fit.json"))
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    for call in (res.save, gf.load):
        for name in ("~no such user/fit.json", tmp_path / "loop"):
            with pytest.raises(gf.GCEError, match="Cannot"):
                call(name)
