"""What Linux's control groups, of version 1 or 2, leave this process. Each limit is infinite where there is none."""

import math
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/")


def cpu_quota() -> float:
    """In cores."""
    return min((_quota(folder, unified) for folder, unified in _groups("cpu")), default=math.inf)


def memory_left() -> float:
    """In bytes."""
    return min((_room(folder, unified) for folder, unified in _groups("memory")), default=math.inf)


def _groups(controller: str) -> Iterator[tuple[Path, bool]]:
    """Our own group and those above it, each with whether it is of version 2. A container may see only the top."""
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers == "" or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for mount in {controllers, controllers and controller}:  # "cpu,cpuacct", which "cpu" may link to
                for folder in (own, *own.parents):
                    yield _ROOT / "sys/fs/cgroup" / mount / folder, controllers == ""


def _quota(folder: Path, unified: bool) -> float:
    names = ["cpu.max"] if unified else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
    try:
        quota, period = (int(word) for name in names for word in _text(folder / name).split())
    except ValueError:  # no such group here, or "max"
        return math.inf
    return quota / period if quota > 0 and period > 0 else math.inf


def _room(folder: Path, unified: bool) -> float:
    """The page cache is not counted as used: the kernel gives it up."""
    limit_file, usage_key = ("memory.max", "anon") if unified else ("memory.limit_in_bytes", "total_rss")
    try:
        limit = int(_text(folder / limit_file))
    except ValueError:
        return math.inf
    usage = dict(line.split() for line in _text(folder / "memory.stat").splitlines())
    return max(limit - int(usage.get(usage_key, 0)), 0)


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
