"""The machine and software of a run, and the GEMM rates that bound any solver on it."""

import os
import platform
import timeit
from contextlib import suppress
from datetime import date
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from . import libraries


def survey() -> dict[str, Any]:
    cores, memory = len(os.sched_getaffinity(0)), psutil.virtual_memory().total / 2**30
    return {
        "date": date.today().isoformat(),
        "hardware": f"{_processor()}, {cores} cores, {memory:.0f} GiB, {platform.system()} {platform.machine()}",
        "software": ", ".join(f"{name} {version}" for name, version in _versions().items()),
        "gemm": {"single": _gemm_gflops("f4"), "double": _gemm_gflops("f8")},
    }


def _processor() -> str:
    with suppress(IndexError):
        return Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip(" \t:")
    return platform.machine()


def _versions() -> dict[str, str]:
    versions = {"Python": platform.python_version()}
    for package in "frontal-h", "numpy", "scipy", "numba", "scikit-sparse", "mkl", "ngsolve", "discretize":
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions | libraries.versions()


def _gemm_gflops(dtype: str, n: int = 1500) -> float:
    """On one thread, since a phase's seconds are summed over the threads."""
    left, right, product = np.ones((3, n, n), dtype)
    with threadpool_limits(1):
        best = min(timeit.repeat(lambda: np.matmul(left, right, out=product), number=1, repeat=5))
    return round(2 * n**3 / best / 1e9, 1)
