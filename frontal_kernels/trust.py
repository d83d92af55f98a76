"""Who may have written a file. The cache's entries are unpickled and run, so it must be nobody else."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

if sys.platform != "win32":
    import grp
    import pwd

_HAS_MODES = sys.platform != "win32"
_INSTALLATION = Path(__file__).absolute().parent
SHIPPED = _INSTALLATION / "compiled-kernels"  # in a platform wheel


class Refused(PermissionError):
    """Its text gives the cause and the fix."""


def check_folder(folder: Path) -> None:
    """Raises `Refused`, or another OSError if it is not there."""
    found = folder.stat()
    if not stat.S_ISDIR(found.st_mode):
        raise NotADirectoryError(folder)
    check_way_to(folder)
    check(folder, found)


def check(path: Path, found: os.stat_result) -> None:
    """Of an entry, or of the folder that holds it."""
    if _HAS_MODES:
        _check_owner(path, found, _owners())
        _check_writers(path, found)


def check_way_to(folder: Path) -> None:
    """Nobody else may be able to put another folder in its place. It need not exist yet."""
    if not _HAS_MODES:  # Windows has access lists instead, which by default keep others out of a profile
        if not any(folder.resolve().is_relative_to(top.resolve()) for top in (_INSTALLATION, _profile())):
            raise Refused("it is outside your profile, where others may be able to write. Choose a folder inside")
        return
    # In a container, the system's folders may belong to a user other than root.
    owners = _owners() | {0, os.stat("/").st_uid}
    with suppress(FileNotFoundError):
        for path, found in _steps(folder):
            if path != folder or stat.S_ISLNK(found.st_mode):
                _check_owner(path, found, owners)
                if stat.S_ISDIR(found.st_mode) and not found.st_mode & stat.S_ISVTX:
                    _check_writers(path, found)


def _steps(path: Path, links: int = 0) -> Iterator[tuple[Path, os.stat_result]]:
    """Each folder and link that the system passes, but for those that hold our code: their writers can run anything."""
    if links > 40:
        raise Refused(f"{path} is in a circle of links. Remove it")
    steps = [*reversed(path.parents), path]
    for holder in _INSTALLATION / "__pycache__", _INSTALLATION / SHIPPED.name:
        steps = steps[len(_INSTALLATION.parts) + 1 :] if path.is_relative_to(holder) else steps
    for step in steps:
        yield step, (found := step.lstat())
        if stat.S_ISLNK(found.st_mode):
            yield from _steps(step.parent / os.readlink(step), links + 1)


def _check_owner(path: Path, found: os.stat_result, owners: set[int]) -> None:
    if found.st_uid not in owners:
        raise Refused(f"{path} belongs to another user ({found.st_uid}). Make it yours with chown")


def _check_writers(path: Path, found: os.stat_result) -> None:
    if found.st_mode & stat.S_IWOTH or (found.st_mode & stat.S_IWGRP and not _group_is_owner_alone(path, found)):
        raise Refused(f"others can write to {path}. Run chmod go-w on it")


def _group_is_owner_alone(path: Path, found: os.stat_result) -> bool:
    """Systems with a umask of 002 give each user such a group. With an access list, its bits speak for others too."""
    try:
        listed = hasattr(os, "listxattr") and "system.posix_acl_access" in os.listxattr(path)
        return not listed and _is_private_group(found.st_uid, found.st_gid)
    except (OSError, KeyError):
        return False


@cache
def _is_private_group(uid: int, gid: int) -> bool:
    user, group = pwd.getpwuid(uid), grp.getgrgid(gid)
    return user.pw_gid == gid and group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name}


def _owners() -> set[int]:
    try:
        return {os.geteuid(), _INSTALLATION.stat().st_uid}
    except OSError:  # in an archive, or removed
        return {os.geteuid()}


def _profile() -> Path:
    return Path(os.environ.get("USERPROFILE") or _INSTALLATION)
