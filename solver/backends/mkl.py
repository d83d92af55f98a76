"""Finding and loading Intel's MKL."""

import ctypes
import os
import site
import sys
from collections.abc import Iterator
from contextlib import suppress
from ctypes.util import find_library
from functools import cache
from glob import glob
from importlib.metadata import PackageNotFoundError, files
from pathlib import Path

from ..runtime.blas import note_new_library

_NAMES = "libmkl_rt.so*", "libmkl_rt*.dylib", "mkl_rt*.dll"


@cache
def library() -> ctypes.CDLL | None:
    for path in _candidates():
        with suppress(OSError, AttributeError):
            found = ctypes.CDLL(str(path))
            found.pardiso_64.restype, found.pardiso_64.argtypes = None, [ctypes.c_void_p] * 16
            note_new_library()
            return found
    return None


def _candidates() -> Iterator[object]:
    """pypardiso's setting, the wheel, conda's package, the system's, and last the slow search that pypardiso makes."""
    if chosen := os.environ.get("PYPARDISO_MKL_RT"):
        yield chosen
    with suppress(PackageNotFoundError):
        yield from (file.locate() for file in files("mkl") or () if any(map(file.match, _NAMES)))
    for folder in ("lib", "Library/bin"):
        for name in _NAMES:
            yield from sorted(Path(sys.prefix, folder).glob(name))
    yield from filter(None, map(find_library, ("mkl_rt", "mkl_rt.1")))
    for base in filter(None, (sys.prefix, site.USER_BASE)):
        nested = glob("[Ll]ib*/**/*mkl_rt*", root_dir=base, recursive=True)
        yield from (Path(base, path) for path in sorted(nested, key=len))
