"""The leaders of the groups as a cluster. The first rank is its client, and one of its workers too."""

import itertools
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ..interrupt import Deferral
from ..resources import available_bytes
from ..transport import Capacity, Tasks, Transport, released
from .placement import placed
from .post import ROUND, Post, packed
from .rounds import Key, Round, RoundChannel, Task


@dataclass(eq=False)
class Promise:
    """A future. Its task runs when the next results are asked for."""

    key: Key
    is_wanted: bool = True

    def release(self) -> None:
        self.is_wanted = False


class Machines(Transport):
    """Every leader has one, and `serve`s on it unless it is the first. `check` raises to call the work off."""

    def __init__(self, post: Post, leaders: list[int], interrupts: Deferral, check: Callable[[], None]) -> None:
        self._post, self._leaders, self._interrupts, self._check = post, leaders, interrupts, check
        self._numbers, self._promises = itertools.count(), weakref.WeakSet[Promise]()
        self._queued: list[tuple[Task, int]] = []  # each with its cost
        self._holders: dict[Key, int] = {}
        self._kept: dict[Key, Any] = {}
        self._finished: Callable[[int], None] | None = None
        self._thread = threading.get_ident()

    def take_over(self) -> None:
        """From now on it is this thread that calls MPI."""
        self._thread = threading.get_ident()

    def serve(self) -> None:
        """One round. The first rank hears of a failure, and decides what follows."""

        def share() -> list[Task]:
            wanted, tasks = self._post.receive(0, ROUND)
            self._keep_only(wanted)
            return tasks

        with suppress(BaseException):
            Round(self._post, self._leaders, self._check).run(share, self._kept)

    def forget(self) -> None:
        self._kept.clear()

    def room(self) -> float:
        return sum(self.results([self.at(leader, available_bytes) for leader in self._leaders]))

    def capacity_for(self, needed: int, limit: float | None) -> Capacity:
        if needed > (allowed := self.room() if limit is None else limit):
            source = f"the {len(self._leaders)} machines have" if limit is None else "memory_limit is"
            raise MemoryError(
                f"This factorization needs at least {needed / 1e9:.3g} GB, but {source} {allowed / 1e9:.3g} GB. "
                "Add machines or use a larger tol; or set memory_limit to inf to try anyway."
            )
        return Capacity(len(self._leaders), helpers=1)  # a task has all the threads of its machine

    @contextmanager
    def announcements(self, count: int, finished: Callable[[int], None]) -> Iterator[RoundChannel]:
        self._finished = finished
        try:
            yield RoundChannel()
        finally:
            self._finished = None

    def anywhere(self, cost: int, function: Callable[..., Any], *arguments: Any) -> Promise:
        self._promises.add(promise := Promise(Key(next(self._numbers))))
        keyed = tuple(each.key if isinstance(each, Promise) else each for each in arguments)
        self._queued.append((Task(promise.key, function, keyed), cost))
        return promise

    def at(self, holder: int, function: Callable[..., Any], *arguments: Any) -> Promise:
        promise = self.anywhere(0, function, *arguments)
        self._holders[promise.key] = holder
        return promise

    def taken(self, piece_of: Callable[[Any], Any], held: Any) -> Promise:
        return self.anywhere(0, piece_of, held)

    def beside(self, futures: Sequence[Any], tasks: Tasks) -> list[Any]:
        with released() as made:
            return self.results(tasks([self._holders[future.key] for future in futures], made))

    def results(self, futures: Sequence[Any]) -> list[Any]:
        if threading.get_ident() != self._thread:
            raise RuntimeError("Factors that are spread over ranks serve only the thread that called the solver.")
        wanted, keys = {each.key for each in self._promises if each.is_wanted}, [future.key for future in futures]
        self._keep_only(wanted)
        shares = self._dealt(wanted, set(keys))
        own = shares.pop(0)
        letters = {leader: packed((wanted, shares.pop(leader))) for leader in self._leaders[1:]}
        with self._interrupts.letting_through(False):
            for leader in self._leaders[1:]:
                self._post.send(leader, ROUND, letters.pop(leader))
            received = Round(self._post, self._leaders, self._check, self._finished).run(lambda: own, self._kept)
        return [self._kept[key] if self._holders[key] == 0 else received[key] for key in keys]

    def _dealt(self, wanted: set[Key], asked: set[Key]) -> dict[int, list[Task]]:
        """Empties the queue. It may still hold tasks whose caller failed before it asked for them."""
        queued, self._queued = [(task, cost) for task, cost in self._queued if task.key in wanted], []
        self._holders = placed({task.key: (cost, task.inputs) for task, cost in queued}, self._holders, self._leaders)
        tasks, shares = {task.key: task for task, _ in queued}, {leader: list[Task]() for leader in self._leaders}
        for key, task in tasks.items():
            shares[self._holders[key]].append(task)
            task.readers |= {0} if key in asked else set()
            for source in task.inputs:
                if self._holders[source] != self._holders[key]:
                    tasks[source].readers.add(self._holders[key])
        return shares

    def _keep_only(self, wanted: set[Key]) -> None:
        self._holders = {key: holder for key, holder in self._holders.items() if key in wanted}
        for key in self._kept.keys() - wanted:
            del self._kept[key]
