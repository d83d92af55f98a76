"""The machine and software of a run, and the rates that bound any solver on it."""

import os
import platform
import subprocess
from contextlib import suppress
from datetime import datetime, timezone
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from .results import ROOT
from .timing import best_time

PACKAGES = ("numpy", "scipy", "numba", "scikit-sparse", "pypardiso", "mkl", "pyamg")


def survey() -> dict[str, Any]:
    return {
        "date": datetime.now(timezone.utc).date().isoformat(),
        "processor": _processor(),
        "cores": len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": {"Python": platform.python_version()} | _versions(),
        "sgemm_gflops": _gemm_gflops("f4"),
        "dgemm_gflops": _gemm_gflops("f8"),
        "copy_gb_per_s": _copy_gb_per_s(),
    }


def commit() -> str:
    with suppress(OSError):
        command = ["git", "rev-parse", "--short", "HEAD"]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout.strip()
    return ""


def _processor() -> str:
    with suppress(OSError, IndexError):
        return Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip(" \t:")
    return platform.processor() or platform.machine()


def _versions() -> dict[str, str]:
    versions = {}
    for package in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _gemm_gflops(dtype: str, n: int = 1500) -> float:
    left, right, product = np.ones((3, n, n), dtype)
    with threadpool_limits(1):
        return round(2 * n**3 / best_time(lambda: np.matmul(left, right, out=product), 5) / 1e9, 1)


def _copy_gb_per_s() -> float:
    """Bytes read plus bytes written, on one thread, between arrays that no cache holds."""
    source, target = np.ones((2, 2**25))
    return round(2 * source.nbytes / best_time(lambda: np.copyto(target, source), 5) / 1e9, 1)
