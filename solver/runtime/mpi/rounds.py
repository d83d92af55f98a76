"""One graph of tasks, run by the leaders of all groups. Results go straight to the ranks that need them."""

import time
from collections import ChainMap, deque
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from frontal_kernels.workers import polling

from .post import ROUND, Post, packed, portable

_POLL = 1e-3  # seconds between two looks at the post, while working
_RESULT, _FINISHED, _END = range(3)  # kinds of message
_announced: ContextVar[deque[int]] = ContextVar("announced")


class Key(NamedTuple):
    """Stands for a task's result."""

    number: int


@dataclass(eq=False)
class Task:
    key: Key
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    readers: set[int] = field(default_factory=set)  # the ranks that need its result

    @property
    def inputs(self) -> list[Key]:
        return [argument for argument in self.arguments if isinstance(argument, Key)]


class RoundChannel:
    @contextmanager
    def long_task(self) -> Iterator[Callable[[int], None]]:
        yield _announced.get().append  # any thread may finish a piece, but only one may call MPI


@contextmanager
def heeding(check: Callable[[], object]) -> Iterator[None]:
    """This thread's checkpoints call `check` now and then."""
    due = 0.0

    def poll(_: int) -> int:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + _POLL
            check()
        return 0

    with polling(poll):
        yield


class Round:
    """One leader's share. Each tells all others when it has ended and how, so one failure ends them all.

    The first rank ends last, so that until then it can call the others off. `check` raises to do so.
    """

    def __init__(
        self, post: Post, leaders: list[int], check: Callable[[], None], finished: Callable[[int], None] | None = None
    ) -> None:
        self._post, self._check, self._finished = post, check, finished
        self._peers = [rank for rank in leaders if rank != post.rank]
        self._running, self._announced = list(self._peers), deque[int]()
        self._received: dict[Key, Any] = {}

    def run(self, share: Callable[[], list[Task]], kept: dict[Key, Any]) -> dict[Key, Any]:
        """Adds the results of the tasks that `share` gives to `kept`, and returns those that were sent here."""
        token = _announced.set(self._announced)
        try:
            with heeding(self._listen):
                tasks = share()
                while tasks:
                    self._do(self._take_ready(tasks, kept), kept)
            self._post.wait(self._may_end)
        except BaseException as error:
            self._end(portable(error))
            raise
        finally:
            _announced.reset(token)
        self._end(None)
        return self._received

    def _take_ready(self, tasks: list[Task], kept: dict[Key, Any]) -> Task:
        def first_ready() -> Task | None:
            self._listen()
            ready = (task for task in tasks if all(key in kept or key in self._received for key in task.inputs))
            return next(ready, None)

        tasks.remove(task := self._post.wait(first_ready))
        return task

    def _do(self, task: Task, kept: dict[Key, Any]) -> None:
        known = ChainMap(kept, self._received)
        kept[task.key] = task.function(*(known[each] if isinstance(each, Key) else each for each in task.arguments))
        self._tell(task.readers - {self._post.rank}, _RESULT, (task.key, kept[task.key]))

    def _tell(self, ranks: Collection[int], kind: int, content: Any) -> None:
        parts = packed((kind, content)) if ranks else []
        for rank in ranks:
            self._post.send(rank, ROUND, parts)

    def _may_end(self) -> bool:
        self._listen()
        return self._post.rank > 0 or not self._running

    def _listen(self) -> None:
        self._check()
        while self._announced:
            number = self._announced.popleft()
            self._tell([0], _FINISHED, number) if self._post.rank else self._hear(number)
        self._read()

    def _read(self) -> None:
        """What a peer sends after its end belongs to the next round."""
        for peer in list(self._running):
            while peer in self._running and self._post.has_come(peer, ROUND):
                kind, content = self._post.receive(peer, ROUND)
                if kind == _RESULT:
                    self._received[content[0]] = content[1]
                elif kind == _FINISHED:
                    self._hear(content)
                else:
                    self._running.remove(peer)
                    if content is not None:
                        raise content

    def _hear(self, number: int) -> None:
        if self._finished is not None:
            self._finished(number)

    def _end(self, error: BaseException | None) -> None:
        def have_all_ended() -> bool:
            with suppress(BaseException):  # the first rank has heard of the first failure, which is enough
                self._check()
            with suppress(BaseException):
                self._read()
            return not self._running

        self._tell(self._peers, _END, error)
        self._post.wait(have_all_ended)
