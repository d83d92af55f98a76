"""What Numba compiles with, and for which processor. It is kept in the cache, so that later runs need not import it."""

import hashlib
import json
import os
import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from itertools import takewhile
from typing import NamedTuple

from . import internals, store

Processor = tuple[str, str, str]  # LLVM's triple, name and features
_OF_THE_PROCESSOR = "vendor_id", "cpu family", "model", "model name", "stepping", "flags"


class Toolchain(NamedTuple):
    versions: list[str]  # of Numba and llvmlite
    settings: list[str]
    processor: Processor


@cache
def toolchain() -> Toolchain:
    name = None if "numba" in sys.modules else _entry_name()  # a program may have changed Numba's settings
    if name and (entry := store.read(name)):
        versions, settings, processor = json.loads(entry)
        return Toolchain(versions, settings, tuple(processor))
    asked = Toolchain(internals.versions(), internals.settings(), internals.processor())
    if name:
        store.write(name, json.dumps(asked).encode())
    return asked


def settings() -> list[str]:
    """Those of now."""
    return internals.settings() if "numba" in sys.modules else toolchain().settings


def _entry_name() -> str | None:
    """From all that the answer depends on. None where that cannot be told."""
    with suppress(OSError, AttributeError, ImportError):
        if os.uname().machine == "x86_64" and not os.path.exists(".numba_config.yaml"):
            packages = [find_spec(name).origin or "" for name in ("numba", "llvmlite")]  # type: ignore[union-attr]
            installed = [(path, (found := os.stat(path)).st_mtime_ns, found.st_ctime_ns) for path in packages]
            variables = sorted(pair for pair in os.environ.items() if pair[0].startswith("NUMBA_"))
            known = installed, variables, _first_processor(), internals.features_by_numpy()
            return f"toolchain-{hashlib.sha256(repr(known).encode()).hexdigest()[:32]}"
    return None


def _first_processor() -> list[str]:
    with open("/proc/cpuinfo", encoding="ascii", errors="replace") as file:
        lines = takewhile(str.strip, file)
        return [line for line in lines if line.partition(":")[0].strip() in _OF_THE_PROCESSOR]
