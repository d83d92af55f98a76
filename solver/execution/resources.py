"""The cores and the memory that this process may use."""

import math
import os
from pathlib import Path

import psutil

_ROOT = Path("/")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
    return float(min([psutil.virtual_memory().available + psutil.swap_memory().free, *_room_in_cgroups()]))


def _room_in_cgroups() -> list[float]:
    try:
        lines = (_ROOT / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    rooms = []
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers == "":
            mount, names = "sys/fs/cgroup", ("memory.max", "anon")
        elif "memory" in controllers.split(","):
            mount, names = "sys/fs/cgroup/memory", ("memory.limit_in_bytes", "total_rss")
        else:
            continue
        own = Path(group.lstrip("/"))
        rooms += [_room(_ROOT / mount / folder, *names) for folder in (own, *own.parents)]
    return rooms


def _room(folder: Path, limit_file: str, usage_key: str) -> float:
    """The page cache is not counted as used: the kernel gives it up."""
    try:
        limit = int((folder / limit_file).read_text())
    except (OSError, ValueError):  # no such group here, or "max"
        return math.inf
    try:
        usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    except OSError:
        usage = {}
    return max(limit - int(usage.get(usage_key, 0)), 0)
