"""Hearing from the workers which fronts are finished."""

import itertools
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from distributed import Client

from ..analysis.structure import FrontShape

# A scheduler never forgets a topic, so names are reused. A client has one listener a topic, so not at the same time.
_users: dict[str, str] = {}


class Channel(NamedTuple):
    """An event on `topic` is the pair of `job` and a front's number."""

    topic: str
    job: str


@contextmanager
def announcements(
    client: Client, finished: Callable[[FrontShape], None]
) -> Iterator[tuple[Channel, dict[int, FrontShape]]]:
    """Yields a channel for events, and a dictionary for the fronts to expect. Each is passed to `finished` once."""
    job, expected = uuid.uuid4().hex, dict[int, FrontShape]()
    topic = next(name for name in map("frontal-h-{}".format, itertools.count()) if _users.setdefault(name, job) == job)

    def hear(sender: str, number: int) -> None:
        if sender == job and (front := expected.pop(number, None)) is not None:  # a recomputed front comes again
            finished(front)

    try:
        client.subscribe_topic(topic, lambda event: hear(*event[1]))
        yield Channel(topic, job), expected
        for number in list(expected):  # events may arrive after the results
            hear(job, number)
    finally:
        expected.clear()
        with suppress(Exception):  # a closed client has no subscriptions
            client.unsubscribe_topic(topic)
        del _users[topic]
