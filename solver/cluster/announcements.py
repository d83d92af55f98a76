"""Hearing from the workers which fronts are finished."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from distributed import Client

from ..analysis.structure import FrontShape


@contextmanager
def announcements(
    client: Client, finished: Callable[[FrontShape], None]
) -> Iterator[tuple[str, dict[int, FrontShape]]]:
    """Yields a topic for events, and a dictionary for the fronts to expect. Each is passed to `finished` once."""
    topic, expected = f"frontal-h-{uuid.uuid4().hex}", dict[int, FrontShape]()

    def hear(number: int) -> None:
        if (front := expected.pop(number, None)) is not None:  # a recomputed front is announced again
            finished(front)

    client.subscribe_topic(topic, lambda event: hear(event[1]))
    try:
        yield topic, expected
        for number in list(expected):  # events may arrive after the results
            hear(number)
    finally:
        expected.clear()
        with suppress(Exception):  # a closed client has no subscriptions
            client.unsubscribe_topic(topic)
