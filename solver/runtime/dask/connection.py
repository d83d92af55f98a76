"""Talking to the scheduler without ever waiting on something that is gone."""

import asyncio
import concurrent.futures
import logging
import math
import time
import uuid
import warnings
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AbstractContextManager
from traceback import walk_stack
from typing import Any

from ..locks import fork_safe_lock
from ..transport import Capacity, Tasks, Transport, released
from .announcements import Channel, announcements
from .library import Client, Future, dask

log = logging.getLogger("frontal_solver")

_POLL = 0.25  # seconds
_WAIT_FOR_WORKERS = 120.0  # seconds
_SERIALIZERS = ("distributed.protocol.", "dask.tokenize.", "dask.base.tokenize")
# Dask runs a task with one input where that input is, and never steals one with this prefix. Tying the task to a
# worker instead would leave it stranded when the worker is lost.
_NEVER_STOLEN = "split-shuffle"
_submitting = fork_safe_lock()


class Displaced(Exception):
    """Factors are no longer on the worker to which tasks were tied."""


class Connection(Transport):
    def __init__(self, client: Client) -> None:
        dask()
        if client.asynchronous:
            raise ValueError("client is asynchronous, but factorize blocks; use Client(address) without that option.")
        self.client = client

    def workers(self) -> dict[str, dict[str, Any]]:
        """What the scheduler knows of each, by address. An empty cluster is given time to start some."""
        deadline = time.monotonic() + _WAIT_FOR_WORKERS
        if not (workers := self._ask("identity")["workers"]):
            log.warning("The Dask cluster has no workers; waiting up to %.0f s for one.", _WAIT_FOR_WORKERS)
        while not workers:
            if time.monotonic() > deadline:
                raise ConnectionError(
                    "The Dask cluster has no workers. Start some, and call client.wait_for_workers(n) if they queue."
                )
            time.sleep(_POLL)
            workers = self._ask("identity")["workers"]
        return workers

    def room(self) -> float:
        return room_on(list(self.workers().values()))

    def capacity_for(self, needed: int, limit: float | None) -> Capacity:
        refuse_if_too_large(needed, limit, workers := list(self.workers().values()))
        return Capacity(sum(facts["nthreads"] for facts in workers), len(workers))

    def announcements(self, count: int, finished: Callable[[int], None]) -> AbstractContextManager[Channel]:
        return announcements(self.client, count, finished)

    def anywhere(self, cost: int, function: Callable[..., Any], *arguments: Any) -> Future:
        return self.submit(function, *arguments, key=lone_key(function.__name__))

    def at(self, holder: str, function: Callable[..., Any], *arguments: Any) -> Future:
        return self.submit(function, *arguments, workers=[holder])

    def results(self, futures: Sequence[Future]) -> list[Any]:
        return self.gather(futures, self.workers)

    def submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Future:
        self._check()
        return submit(self.client, function, *arguments, **options)

    def taken(self, piece_of: Callable[[Any], Any], held: Future) -> Future:
        return self.submit(piece_of, held, key=lone_key(_NEVER_STOLEN), priority=1)

    def gather(self, futures: Sequence[Future], watch: Callable[[], object]) -> list[Any]:
        """The results, or the first exception of a task as itself. `watch` runs now and then, and may raise."""

        async def results() -> list[Any]:
            return await self.client.gather(list(futures), asynchronous=True)

        return self._wait(results(), watch)

    def holders(self, futures: Sequence[Future]) -> list[str]:
        """A worker that holds each result, once Dask has recomputed those that were lost."""
        while not all(places := self._places(futures)):
            if failed := [future for future in futures if future.status in ("error", "cancelled")]:
                self.gather(failed, self.workers)
            self.workers()
            time.sleep(_POLL / 5)
        return [min(workers) for workers in places]

    def beside(self, futures: Sequence[Future], tasks: Tasks) -> list[Any]:
        """They are made anew if one of the holders is lost."""
        refuse_inside_dask()
        while True:
            holders = self.holders(futures)

            def watch(holders: list[str] = holders) -> None:
                if any(holder not in workers for holder, workers in zip(holders, self._places(futures))):
                    raise Displaced

            with released() as made:
                try:
                    return self.gather(tasks(holders, made), watch)
                except Displaced:
                    log.warning("A worker was lost; waiting for its factors to be recomputed.")

    def _places(self, futures: Sequence[Future]) -> list[Sequence[str]]:
        places = self._ask("who_has", keys=[future.key for future in futures])
        return [places.get(future.key, ()) for future in futures]

    def _ask(self, question: str, **arguments: Any) -> Any:
        async def answer() -> Any:
            return await getattr(self.client.scheduler, question)(**arguments)

        self._check()
        try:
            return self._wait(answer(), lambda: None)
        except OSError as error:
            raise _lost() from error

    def _wait(self, coroutine: Coroutine[Any, Any, Any], watch: Callable[[], object]) -> Any:
        """The client's blocking calls cannot be left early, so its coroutines are run and polled.

        One that is left ends when its futures are released. Cancelling it would make Dask log an error for each.
        """
        pending = asyncio.run_coroutine_threadsafe(coroutine, self.client.loop.asyncio_loop)
        while not concurrent.futures.wait([pending], _POLL).done:
            self._check()
            watch()
        if pending.cancelled() or isinstance(pending.exception(), concurrent.futures.CancelledError):
            raise _lost()
        if pending.exception() is not None:
            self._check()
        return pending.result()

    def _check(self) -> None:
        if self.client.status != "running":
            raise _lost()


def lone_key(prefix: str) -> tuple[str, int]:
    """Of a group of its own: Dask deals out the tasks of a large group with no regard for where their inputs are."""
    return f"{prefix}-{uuid.uuid4().int}", 0


def room_on(workers: list[dict[str, Any]]) -> float:
    """The bytes that they hold before they spill to disk, which by default is at 60% of their limits."""
    return 0.6 * sum(facts["memory_limit"] or math.inf for facts in workers)


def refuse_if_too_large(needed: int, limit: float | None, workers: list[dict[str, Any]]) -> None:
    allowed = sum(facts["memory_limit"] or math.inf for facts in workers) if limit is None else limit
    if needed > allowed:
        source = f"the limits of the {len(workers)} workers add up to" if limit is None else "memory_limit is"
        raise MemoryError(
            f"This factorization needs at least {needed / 1e9:.3g} GB, but {source} {allowed / 1e9:.3g} GB. "
            "Add workers or use a larger tol; or pass memory_limit=float('inf') to let them spill to disk."
        )


def refuse_inside_dask() -> None:
    """While Dask serializes, it holds the loop or a lock of the client, so that a request would wait for ever."""
    callers = (f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}" for frame, _ in walk_stack(None))
    if any(caller.startswith(_SERIALIZERS) for caller in callers):
        raise TypeError(
            "This M is spread over a cluster, so Dask cannot send it. Pass it all right-hand sides as one block, "
            "or send a local copy: copy.deepcopy(M)."
        )


def _lost() -> ConnectionError:
    return ConnectionError(
        "The Dask scheduler was lost, or the client was closed or restarted, and the factors went with it. "
        "Factorize again on a new client; M.save keeps a factorization beyond its cluster."
    )


def submit(client: Client, function: Callable[..., Any], *arguments: Any, **options: Any) -> Future:
    """Inputs go inside the task, against Dask's advice to scatter them: scattered data dies with its worker."""
    with _submitting, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *arguments, pure=False, **options)
