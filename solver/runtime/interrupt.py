"""What Ctrl-C does."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any


def interrupt_at_once() -> AbstractContextManager[None]:
    """Let the system end the process and its threads: KeyboardInterrupt would wait for a kernel or LAPACK to return."""
    return _handler(signal.SIG_DFL)


def interrupt_with_cleanup() -> AbstractContextManager[None]:
    """Raise KeyboardInterrupt, for code that has something to undo."""
    return _handler(signal.default_int_handler)


class Deferral:
    """Keeps what Ctrl-C raises until `check`, for code that must not be left halfway."""

    def __init__(self) -> None:
        self._raised: BaseException | None = None
        self._is_holding = self._lets_through = False

    @contextmanager
    def holding(self) -> Iterator[None]:
        """What no `check` has taken is raised at the end of the outermost."""
        if self._is_holding or not callable(previous := signal.getsignal(signal.SIGINT)):
            yield
            return
        try:
            with _handler(partial(self._keep, previous)):
                self._is_holding = True
                yield
        finally:
            self._is_holding = False
            self.check()

    @contextmanager
    def letting_through(self, lets_through: bool = True) -> Iterator[None]:
        before, self._lets_through = self._lets_through, lets_through
        try:
            yield
        finally:
            self._lets_through = before

    def taken(self) -> BaseException | None:
        raised, self._raised = self._raised, None
        return raised

    def check(self) -> None:
        if (raised := self.taken()) is not None:
            raise raised

    def _keep(self, handler: Callable[..., Any], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as raised:
            if self._lets_through:
                self._lets_through = False  # so that a second one cannot cut the cleanup short
                raise
            self._raised = raised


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
