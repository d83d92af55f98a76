"""What it takes to run tasks in other processes and to keep their results there. Dask and MPI each provide it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple, Protocol


class Future(Protocol):
    """A task's result, wherever it is. As an argument of another task it stands for that result."""

    def release(self) -> None: ...


class Channel(Protocol):
    """It travels with a task."""

    def long_task(self) -> AbstractContextManager[Callable[[int], None]]:
        """Yields the function that announces a finished piece. Inside, `checkpoint` ends a task that is not wanted."""


class Capacity(NamedTuple):
    tasks: int  # that run at a time
    helpers: int  # workers among which a running task may seek help


Tasks = Callable[[list[Any], list[Future]], list[Future]]


class Transport(ABC):
    @abstractmethod
    def room(self) -> float:
        """The bytes that the workers can keep in memory."""

    @abstractmethod
    def capacity_for(self, needed: int, limit: float | None) -> Capacity:
        """Raises MemoryError if the `needed` bytes are above the `limit`, which by default is the workers' own."""

    @abstractmethod
    def announcements(self, count: int, finished: Callable[[int], None]) -> AbstractContextManager[Channel]:
        """Each number below `count` that is announced on the channel is passed to `finished` once."""

    @abstractmethod
    def anywhere(self, cost: int, function: Callable[..., Any], *arguments: Any) -> Future:
        """A long task, near its arguments if it has any futures among them."""

    @abstractmethod
    def at(self, holder: Any, function: Callable[..., Any], *arguments: Any) -> Future:
        """A task that is tied to a worker."""

    @abstractmethod
    def taken(self, piece_of: Callable[[Any], Any], held: Future) -> Future:
        """A small piece of a result, cut out where the result is."""

    @abstractmethod
    def results(self, futures: Sequence[Future]) -> list[Any]:
        """Or the first exception of a task, as itself."""

    @abstractmethod
    def beside(self, futures: Sequence[Future], tasks: Tasks) -> list[Any]:
        """The results of tasks that are tied to the holders of `futures`.

        `tasks(holders, made)` returns the futures to gather, and adds all that it submits to `made`.
        """


@contextmanager
def released() -> Iterator[list[Future]]:
    """Futures put in the list are given up at the end, even if a traceback still refers to them."""
    futures: list[Future] = []
    try:
        yield futures
    finally:
        for future in futures:
            future.release()
