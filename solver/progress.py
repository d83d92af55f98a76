"""A progress bar for long factorizations."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from .analysis.structure import FrontShape

_QUIET_SECONDS = 1.5  # work that ends sooner shows no bar unless one was asked for


@contextmanager
def progress_bar(fronts: Sequence[FrontShape], wanted: bool | None) -> Iterator[Callable[[FrontShape], None]]:
    """Yields the function to call as each front is finished. By default only terminals and notebooks get a bar."""
    if not (_someone_is_watching() if wanted is None else wanted):
        yield lambda front: None
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # in a notebook without widgets it falls back to text, and says so
        from tqdm.auto import tqdm

    layout, lock = "{desc} {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left", threading.Lock()
    quiet_class = type("Bar", (tqdm,), {"monitor_interval": 0})  # tqdm's monitor thread would outlive the bar
    delay = 0 if wanted else _QUIET_SECONDS
    with quiet_class(
        total=sum(map(_work, fronts)), desc="factorizing", bar_format=layout, delay=delay, smoothing=0
    ) as bar:

        def finished(front: FrontShape) -> None:
            with lock:
                bar.update(_work(front))

        yield finished


def _work(front: FrontShape) -> int:
    return 1 + front.size * (6 if front.children else 1) + len(front.boundary)


def _someone_is_watching() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
