"""Hearing from the workers which pieces of work are finished."""

import itertools
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from .library import Client

# A scheduler never forgets a topic, so names are reused. A client has one listener a topic, so not at the same time.
_users: dict[str, str] = {}


class Channel(NamedTuple):
    """An event on `topic` is the pair of `job` and a piece's number."""

    topic: str
    job: str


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
