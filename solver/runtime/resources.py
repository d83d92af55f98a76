"""The cores and the memory that this process may use."""

import math
import os

import psutil

from . import cgroups


def available_cores() -> int:
    """Those that it may run on, or its control groups' quota rounded up, whichever is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cgroups.cpu_quota()))


def refuse_if_too_large(needed: int, limit: float | None) -> None:
    allowed = available_bytes() if limit is None else limit
    if needed > allowed:
        source = "are available" if limit is None else "are allowed by memory_limit"
        raise MemoryError(
            f"This factorization needs at least {needed / 1e9:.3g} GB, but only {allowed / 1e9:.3g} GB {source}. "
            "Use a larger tol, a smaller subdomain_size or a cluster; or pass memory_limit=float('inf') to try anyway."
        )


def available_bytes() -> float:
    """Free memory and swap, or what this process's control groups leave it, whichever is less."""
    return float(min(psutil.virtual_memory().available + _free_swap(), cgroups.memory_left()))


def _free_swap() -> int:
    try:
        return int(psutil.swap_memory().free)
    except (OSError, RuntimeError, psutil.Error):  # on Windows, where the performance counters are disabled
        return 0
