"""A progress bar for long work."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from frontal_kernels.on_demand import OnDemand

from .locks import fork_safe_lock

Advance = Callable[[float], None]  # is told each amount of work that is done

_LAYOUT = "{desc} {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left"
_QUIET_SECONDS = 1.5  # work that ends sooner shows no bar unless one was asked for
_bars = OnDemand("tqdm.autonotebook")
_drawing = fork_safe_lock()  # around all of tqdm, whose own lock a fork does not wait for


def unwatched(amount: float) -> None:
    """Where there is no bar."""


@contextmanager
def progress_bar(label: str, total: float, wanted: bool | None) -> Iterator[Advance]:
    """By default only terminals and notebooks get a bar."""
    if not _stderr_is_open() or not (_someone_is_watching() if wanted is None else wanted):
        yield unwatched
        return
    with _drawing:
        bar = _bar(label, total, 0 if wanted else _QUIET_SECONDS)

    def advance(amount: float) -> None:
        with _drawing:
            bar.update(min(amount, total - bar.n))

    try:
        yield advance
    finally:
        with _drawing:
            bar.__exit__(*sys.exc_info())


def _bar(label: str, total: float, delay: float) -> Any:
    quiet_class = _quiet_tqdm()
    size = {"ncols": 79, "nrows": 24} if _terminal_has_no_size() else {}
    # With its default `miniters`, tqdm would skip the small tasks that follow a large one.
    return quiet_class(total=total, desc=label, bar_format=_LAYOUT, delay=delay, smoothing=0, miniters=1, **size)


@cache
def _quiet_tqdm() -> type:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # in a notebook without widgets it falls back to text, and says so
        return type("Bar", (_bars.tqdm,), {"monitor_interval": 0})  # tqdm's monitor thread would outlive the bar


def _stderr_is_open() -> bool:
    return sys.stderr is not None and not getattr(sys.stderr, "closed", False)


def _someone_is_watching() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def _terminal_has_no_size() -> bool:
    """As in some containers, where tqdm would draw nothing."""
    try:
        return 0 in os.get_terminal_size(sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return False
