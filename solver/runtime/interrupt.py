"""What Ctrl-C does."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any


def interrupt_at_once() -> AbstractContextManager[None]:
    """Let the system end the process and its threads: KeyboardInterrupt would wait for a kernel or LAPACK to return."""
    return _handler(signal.SIG_DFL)


def interrupt_with_cleanup() -> AbstractContextManager[None]:
    """Raise KeyboardInterrupt, for code that has something to undo."""
    return _handler(signal.default_int_handler)


@contextmanager
def _handler(handler: Any) -> Iterator[None]:
    previous = signal.getsignal(signal.SIGINT)
    if previous in (signal.SIG_IGN, None) or threading.current_thread() is not threading.main_thread():
        yield  # a background job, or a host program, has made its own choice
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
