"""Intel's MKL, as pypardiso finds and loads it."""

import ctypes
from functools import cache
from importlib import import_module
from typing import Any

from ..runtime.blas import note_new_library
from ..runtime.locks import fork_safe_lock

_importing = fork_safe_lock()  # a child would wait for ever on a module that another thread was importing


@cache
def obstacle() -> str | None:
    try:
        function("pardiso_64")
    except (ImportError, OSError, AttributeError) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "pypardiso":
            return "not installed; on x86-64 Linux or Windows: pip install pypardiso, also if MKL is already there"
        return f"not usable, because pypardiso could not load MKL ({error}); set PYPARDISO_MKL_RT to mkl_rt's path"
    return None


@cache
def function(name: str) -> Any:
    """One that returns nothing. Indexing makes a new prototype, so that pypardiso's own are left as they are."""
    with _importing:
        library: ctypes.CDLL = import_module("pypardiso").ps.libmkl
    note_new_library()
    found = library[name]
    found.restype = None
    return found
