"""The files of the kernel cache. Each is whole or absent, so processes need no lock.

An entry is written to the first folder that takes it, and read from any. It serves only the same source, Python, Numba
and kind of processor. That of a user's own kernel depends on that kernel's file, but not on the user's other files.
"""

import hashlib
import os
import stat
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from numba.core import config
from numba.misc.appdirs import user_cache_dir

_BESIDE_THE_PACKAGE = Path(__file__).parent / "__pycache__" / "kernels"
_SUFFIX = ".kernel"
_LONGEST_UNUSED = 30 * 86400  # seconds
_MOST_BYTES = 2**26  # in a folder


def read(name: str) -> bytes | None:
    """From the first folder that has it undamaged."""
    for folder in _folders(create=False):
        with suppress(OSError):
            path = folder / (name + _SUFFIX)
            raw = path.read_bytes()
            if raw[:32] == hashlib.sha256(raw[32:]).digest():
                with suppress(OSError):
                    os.utime(path)  # marks it as in use
                return raw[32:]
    return None


def write(name: str, content: bytes) -> None:
    """To the first folder that takes it, if any does."""
    for folder in _folders(create=True):
        partial = folder / (uuid.uuid4().hex + _SUFFIX)  # `_prune` finds it, should this process be killed
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(folder / (name + _SUFFIX))
        except OSError:
            with suppress(OSError):
                partial.unlink()
        else:
            return _prune(folder)


def _folders(create: bool) -> Iterator[Path]:
    if config.CACHE_DIR:
        yield Path(config.CACHE_DIR, "frontal-h")
    else:
        yield _BESIDE_THE_PACKAGE
        if (own := Path(user_cache_dir("frontal-h", False))).is_absolute():  # it is not, for a user with no home
            yield own
    with suppress(OSError):
        yield _private_temporary_folder(create)


def _private_temporary_folder(create: bool) -> Path:
    """For containers whose home is read-only too. Its files are run, so nobody else may have written them."""
    if not hasattr(os, "geteuid"):  # on Windows each user has a temporary folder
        return Path(tempfile.gettempdir(), "frontal-h-kernels")
    folder = Path(tempfile.gettempdir(), f"frontal-h-kernels-{os.geteuid()}")
    if create:
        folder.mkdir(0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o022:
        raise PermissionError(f"{folder} is not this user's alone")
    return folder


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
