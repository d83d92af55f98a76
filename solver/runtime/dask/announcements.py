"""Hearing from the workers which pieces of work are finished, and ending those that are no longer wanted."""

import itertools
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from frontal_kernels.scheduler import Abandoned
from frontal_kernels.workers import polling

from ..pool import computing
from .library import Client, dask

# A scheduler never forgets a topic, so names are reused. A client has one listener a topic, so not at the same time.
_users: dict[str, str] = {}


class _Cancellation:
    """Dask cannot stop a running task. It only marks it, for the task to notice."""

    def __init__(self, worker: Any) -> None:
        self._task = worker.state.tasks.get(worker.get_current_task())

    def is_set(self) -> bool:
        return self._task is None or self._task.state == "cancelled"

    def poll(self, _: int) -> int:
        if self.is_set():
            raise Abandoned
        return 0


class Channel(NamedTuple):
    """An event on `topic` is the pair of `job` and a piece's number."""

    topic: str
    job: str

    @contextmanager
    def long_task(self) -> Iterator[Callable[[int], None]]:
        worker = dask().get_worker()
        cancellation = _Cancellation(worker)
        try:
            with computing(1), polling(cancellation.poll):
                yield lambda number: worker.log_event(self.topic, (self.job, number))
        except Exception:
            if cancellation.is_set():
                raise dask().Reschedule from None  # not a failure, should the result be wanted after all
            raise


@contextmanager
def announcements(client: Client, count: int, finished: Callable[[int], None]) -> Iterator[Channel]:
    """Yields a channel for events. Each number below `count` is passed to `finished` once."""
    job, expected = uuid.uuid4().hex, dict.fromkeys(range(count), True)
    topic = next(name for name in map("frontal-h-{}".format, itertools.count()) if _users.setdefault(name, job) == job)

    def hear(sender: str, number: int) -> None:
        if sender == job and expected.pop(number, False):  # a recomputed piece comes again
            finished(number)

    try:
        client.subscribe_topic(topic, lambda event: hear(*event[1]))
        yield Channel(topic, job)
        for number in list(expected):  # events may arrive after the results
            hear(job, number)
    finally:
        expected.clear()
        with suppress(Exception):  # a closed client has no subscriptions
            client.unsubscribe_topic(topic)
        del _users[topic]
