"""Modules that most runs never need. Numba and LLVM alone take 0.3 s and 75 MB, and are imported only to compile."""

import threading
from importlib import import_module
from typing import Any

loading = threading.RLock()  # around such an import, and reading a kernel from the cache; a fork waits for it


class OnDemand:
    """Stands for a module, which is imported when it is first used."""

    def __init__(self, name: str) -> None:
        self.__name__ = name

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        with loading:
            return vars(self).setdefault(name, getattr(import_module(self.__name__), name))


numba: Any = OnDemand("numba")
types: Any = OnDemand("numba.types")
pipeline: Any = OnDemand("frontal_kernels.pipeline")
