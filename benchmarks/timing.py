"""Wall-clock timers."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def timed(action: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def best_time(action: Callable[[], object], repeats: int = 3) -> float:
    return min(timed(action)[1] for _ in range(repeats))
