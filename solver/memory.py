"""Predicting a factorization's memory, and refusing one that clearly cannot fit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import psutil

from .analysis.structure import FrontShape
from .elimination.settings import Settings

_ROOT = Path("/")
# Numbers a row, at the low end of what is measured, so that no job that would fit is refused.
_SEPARATOR_ROW, _COUPLING_ROW = 200, 30


def predicted_bytes(fronts: Sequence[FrontShape], peeled: Sequence[bool], settings: Settings) -> int:
    """A low estimate of the factors and of the largest dense update, beyond what the process already holds."""
    stored = transient = 0
    for front, is_peeled in zip(fronts, peeled):
        s, b = front.size, len(front.boundary)
        if not front.children:
            stored += front.fill
        elif settings.tol:
            stored += s * min(s // 2, _SEPARATOR_ROW) + b * min(s, _COUPLING_ROW)
        else:
            stored += s * (s // 2 + b)
        transient = max(transient, 0 if is_peeled else b * b)
    return (stored * (1 if settings.symmetry else 2) + transient) * settings.dtype.itemsize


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
        return np.inf
    try:
        usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
    except OSError:
        usage = {}
    return max(limit - int(usage.get(usage_key, 0)), 0)
