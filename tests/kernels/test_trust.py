"""The cache's entries are run, so they come only from where nobody else can write."""

import os
import stat
from types import SimpleNamespace

import pytest
from numba import config

from frontal_kernels import store, trust

pytestmark = pytest.mark.skipif(os.name != "posix", reason="modes")
as_root = pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="it gives files away")
STRANGER = 54321


@pytest.fixture
def chosen(tmp_path, folders, monkeypatch):
    """The folder under NUMBA_CACHE_DIR, with one entry."""
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path / "above" / "chosen"))
    store.write("entry", b"code")
    assert store.read("entry") == b"code"
    return tmp_path / "above" / "chosen" / "frontal-h"


@pytest.fixture
def shared_groups(monkeypatch):
    monkeypatch.setattr(trust, "_is_private_group", lambda *_: False)


def names_in(folder):
    return {path.stem for path in folder.rglob("*.kernel")}


@pytest.mark.parametrize(("up", "mode"), [(0, 0o777), (0, 0o775), (0, 0o1777), (1, 0o757), (2, 0o775)])
def test_a_folder_open_to_others_is_passed_over_with_one_line(chosen, folders, shared_groups, caplog, up, mode):
    (culprit := [chosen, *chosen.parents][up]).chmod(mode)
    assert store.read("entry") is None
    store.write("later", b"more")
    assert store.read("later") == b"more" and (names_in(chosen), names_in(folders[2])) == ({"entry"}, {"later"})
    (line,) = caplog.messages
    assert f"others can write to {culprit}. Run chmod go-w" in line and "NUMBA_CACHE_DIR" in line


def test_a_sticky_parent_is_fine(chosen):
    chosen.parent.chmod(0o1777)
    assert store.read("entry") == b"code"


def test_nothing_is_made_below_a_parent_that_is_refused(tmp_path, folders, monkeypatch):
    (above := tmp_path / "open").mkdir()
    above.chmod(0o777)
    monkeypatch.setattr(config, "CACHE_DIR", str(above / "chosen"))
    store.write("entry", b"code")
    assert not list(above.iterdir()) and names_in(folders[2]) == {"entry"}


def test_the_folders_that_hold_our_code_are_as_good_as_the_code(tmp_path, folders, monkeypatch):
    beside = tmp_path / "installed" / "__pycache__" / "kernels"
    monkeypatch.setattr(trust, "_INSTALLATION", beside.parents[1])
    monkeypatch.setattr(store, "_BESIDE_THE_PACKAGE", beside)
    store.write("entry", b"code")
    beside.parents[0].chmod(0o777), beside.parents[1].chmod(0o777)
    assert store.read("entry") == b"code"
    beside.chmod(0o777)
    assert store.read("entry") is None


@pytest.mark.parametrize(
    ("name", "members", "attributes", "trusted"),
    [("me", [], [], True), ("staff", [], [], False), ("me", ["you"], [], False)]
    + [("me", [], ["system.posix_acl_access"], False)],
)
def test_a_group_of_the_owner_alone_may_write(chosen, monkeypatch, name, members, attributes, trusted):
    monkeypatch.setattr(trust, "_is_private_group", trust._is_private_group.__wrapped__)
    monkeypatch.setattr(trust.pwd, "getpwuid", lambda _: SimpleNamespace(pw_name="me", pw_gid=chosen.stat().st_gid))
    monkeypatch.setattr(trust.grp, "getgrgid", lambda _: SimpleNamespace(gr_name=name, gr_mem=members))
    monkeypatch.setattr(os, "listxattr", lambda _: attributes, raising=False)
    chosen.parent.chmod(0o775)
    assert (store.read("entry") == b"code") == trusted


@as_root
@pytest.mark.parametrize("up", [0, 1, 2])
def test_only_this_user_and_the_installations_owner_are_trusted(chosen, tmp_path, monkeypatch, caplog, up):
    os.chown([chosen / "entry.kernel", chosen, chosen.parent][up], STRANGER, -1)
    assert store.read("entry") is None and (not up or f"another user ({STRANGER})" in caplog.text)
    (installed := tmp_path / "installed").mkdir()
    os.chown(installed, STRANGER, -1)
    monkeypatch.setattr(trust, "_INSTALLATION", installed)
    assert store.read("entry") == b"code"


@pytest.mark.parametrize("fault", ["mode", "link", "pipe"])
def test_a_doubtful_entry_is_not_read_but_replaced(chosen, tmp_path, fault):
    entry = chosen / "entry.kernel"
    if fault == "mode":
        entry.chmod(0o646)
    else:
        moved = entry.rename(tmp_path / "moved")
        entry.symlink_to(moved) if fault == "link" else os.mkfifo(entry)
    assert store.read("entry") is None
    store.write("entry", b"new")
    assert store.read("entry") == b"new" and names_in(chosen) == {"entry"}


@pytest.mark.parametrize("opened", ["start", "middle", "above", "above/chosen/frontal-h"])
def test_links_are_followed_and_each_folder_on_the_way_counts(chosen, tmp_path, monkeypatch, opened):
    (tmp_path / "start").mkdir(0o755), (tmp_path / "middle").mkdir(0o755)
    (tmp_path / "start" / "frontal-h").symlink_to("../middle/link")
    (tmp_path / "middle" / "link").symlink_to(chosen)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(config, "CACHE_DIR", "start")
    assert store.read("entry") == b"code"
    (tmp_path / opened).chmod(0o777)
    assert store.read("entry") is None


@as_root
def test_a_strangers_link_in_a_sticky_folder_is_not_followed(chosen, folders, monkeypatch):
    folders[2].chmod(0o1777)
    (link := folders[2] / "frontal-h-kernels-0").symlink_to(chosen)
    os.lchown(link, STRANGER, -1)
    monkeypatch.setattr(config, "CACHE_DIR", "")
    assert store.read("entry") is None


def test_a_circle_of_links_is_passed_over(folders):
    folders[0].symlink_to(folders[0])
    store.write("entry", b"code")
    assert store.read("entry") == b"code" and names_in(folders[1]) == {"entry"}


@pytest.mark.parametrize("umask", [0o002, 0o000])
def test_what_we_make_is_closed_under_any_umask(tmp_path, request, umask):
    before = os.umask(umask)
    try:
        request.getfixturevalue("chosen")
    finally:
        os.umask(before)
    made = [tmp_path / "above", *(tmp_path / "above").rglob("*")]
    assert sorted(stat.S_IMODE(path.stat().st_mode) for path in made) == [0o644, 0o755, 0o755, 0o755]


def test_windows_trusts_the_profile_and_not_modes(chosen, folders, monkeypatch, caplog):
    monkeypatch.setattr(trust, "_HAS_MODES", False)
    chosen.chmod(0o777)
    monkeypatch.setenv("USERPROFILE", str(chosen.parents[1]))
    assert store.read("entry") == b"code"
    monkeypatch.setenv("USERPROFILE", str(folders[2]))
    assert store.read("entry") is None and "outside your profile" in caplog.text
