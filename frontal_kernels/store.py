"""The files of the kernel cache. Each is whole or absent, so processes need no lock.

An entry is written to the first folder that takes it, and read from any. A folder that others could have written to
is neither read nor written. A platform wheel brings one more, which is only read.
"""

import hashlib
import logging
import os
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from . import trust
from .on_demand import numba
from .trust import SHIPPED

_log = logging.getLogger("frontal_h")
_BESIDE_THE_PACKAGE = Path(__file__).absolute().parent / "__pycache__" / "kernels"
_SUFFIX = ".kernel"
_LONGEST_UNUSED = 30 * 86400  # seconds
_MOST_BYTES = 2**28  # in a folder
_refused: set[Path] = set()


def read(name: str) -> bytes | None:
    """From the first folder that has it undamaged."""
    for folder in [SHIPPED] * SHIPPED.is_dir() + [folder for folder, _ in _folders()]:
        with _passing_over(folder):
            trust.check_folder(folder)
            raw = _contents(path := folder / (name + _SUFFIX))
            if raw[:32] == hashlib.sha256(raw[32:]).digest():
                with suppress(OSError):
                    os.utime(path)  # marks it as in use
                return raw[32:]
    return None


def names() -> set[str]:
    return {path.stem for folder, _ in _folders() for path in folder.glob("*" + _SUFFIX)}


def export(name: str, folder: Path) -> None:
    """Copy an entry to a folder that is to be shipped."""
    if (content := read(name)) is None:
        raise FileNotFoundError(f"The kernel cache has no entry {name}; see that it can be written.")
    _replace(folder / (name + _SUFFIX), content)


def write(name: str, content: bytes) -> None:
    """To the first folder that takes it, if any does."""
    for folder, mode in _folders():
        with _passing_over(folder):
            _make(folder, mode)
            trust.check_folder(folder)
            _replace(folder / (name + _SUFFIX), content)
            return _prune(folder)


@contextmanager
def _passing_over(folder: Path) -> Iterator[None]:
    try:
        yield
    except trust.Refused as cause:
        if folder not in _refused:
            _refused.add(folder)
            message = "frontal-h keeps no kernels in %s: %s, or set NUMBA_CACHE_DIR to a folder that is yours alone."
            _log.warning(message, folder, cause)
    except OSError:
        pass


def _contents(path: Path) -> bytes:
    """Empty unless it can be trusted; the compilation then replaces it."""
    flags = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0)  # a pipe would block
    with open(path, "rb", opener=lambda name, given: os.open(name, given | flags)) as file, suppress(trust.Refused):
        trust.check(path, found := os.fstat(file.fileno()))
        if stat.S_ISREG(found.st_mode):
            return file.read()
    return b""


def _make(folder: Path, mode: int) -> None:
    """`mkdir(parents=True)` would leave the parents' modes to the umask."""
    if missing := [path for path in (folder, *folder.parents) if not path.exists()]:
        trust.check_way_to(folder)
        for path in reversed(missing):
            path.mkdir(mode, exist_ok=True)


def _replace(path: Path, content: bytes) -> None:
    partial = path.with_stem(os.urandom(16).hex())  # `_prune` finds it, should this process be killed
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, 0o644)) as file:
            file.write(hashlib.sha256(content).digest() + content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _folders() -> Iterator[tuple[Path, int]]:
    """Each with its mode. Others may read most, so that an image can be built by one user and run by another."""
    if chosen := numba.config.CACHE_DIR if "numba" in sys.modules else os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "frontal-h").absolute(), 0o755
    else:
        yield _BESIDE_THE_PACKAGE, 0o755
        if (own := _users_folder()).is_absolute():  # it is not, for a user with no home
            yield own, 0o755
    with suppress(OSError):  # for containers whose home is read-only too
        user = f"-{os.geteuid()}" if hasattr(os, "geteuid") else ""  # on Windows each user has a temporary folder
        yield Path(tempfile.gettempdir(), f"frontal-h-kernels{user}"), 0o700


def _users_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA", ""), "frontal-h", "Cache")
    if sys.platform == "darwin":
        return Path(os.path.expanduser("~/Library/Caches"), "frontal-h")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "frontal-h")


def _prune(folder: Path) -> None:
    """By last use, not by stamp: other installations may share the folder."""
    files = []
    for path in folder.glob("*" + _SUFFIX):
        with suppress(OSError):  # another process may be pruning too
            found = path.stat()
            files.append((time.time() - found.st_mtime, found.st_size, path))
    total = 0
    for unused, size, path in sorted(files):
        total += size
        if unused > _LONGEST_UNUSED or total > _MOST_BYTES:
            with suppress(OSError):
                path.unlink()
