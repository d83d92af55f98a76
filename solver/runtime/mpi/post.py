"""Messages between ranks. Whoever waits for one sleeps, since MPI's own waits spin."""

import atexit
import pickle
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Packed = list[memoryview]

CALL, VERDICT, ROUND, _FAREWELL = range(4)  # tags
_CHUNK = 2**22  # bytes. MPI counts in 32 bits, and a rank that is out of memory must still take one
_WORTH_NO_COPY = 2**16  # bytes of an array
_SHORTEST_NAP, _LONGEST_NAP = 1e-5, 1e-2  # seconds
_LATENESS = 1 / 32  # of a wait: how much a nap may add to it


class RankLost(RuntimeError):
    """Its program has ended, so it will never answer."""


def mpi() -> Any:
    try:
        return import_module("mpi4py.MPI")
    except ImportError as error:
        raise ImportError("A matrix on several ranks needs mpi4py; install it for the MPI that PETSc uses.") from error


def packed(value: Any) -> Packed:
    """Large arrays are not copied, so they must stay as they are until they have arrived."""
    arrays: Packed = []

    def is_copied(buffer: pickle.PickleBuffer) -> bool:
        if not (small := buffer.raw().nbytes < _WORTH_NO_COPY):
            arrays.append(buffer.raw())
        return small

    return [memoryview(pickle.dumps(value, 5, buffer_callback=is_copied)), *arrays]


def portable(error: BaseException) -> BaseException:
    """A copy that is sure to arrive."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


class Post:
    """On a duplicate of a communicator, so that these messages never meet the host's."""

    def __init__(self, comm: Any) -> None:
        self._comm, self.rank, self.size = comm.Dup(), comm.rank, comm.size
        neighbours = self._comm.Split_type(mpi().COMM_TYPE_SHARED)
        self.machine: int = min(neighbours.allgather(self.rank))
        neighbours.Free()
        self._sending: list[tuple[int, Any]] = []  # requests, each after its receiver
        self._bin = np.empty(_CHUNK, np.uint8)
        atexit.register(self._take_leave)

    @classmethod
    def of(cls, comm: Any) -> "Post":
        """Collective. One serves for as long as `comm` lives, since MPI has only so many communicators."""
        if (post := comm.Get_attr(_attribute())) is None:
            comm.Set_attr(_attribute(), post := cls(comm))
        return post

    def close(self) -> None:
        """MPICH refuses to free a communicator that holds a farewell, so that is left to the end of the program."""
        atexit.unregister(self._take_leave)
        if not _has_crashed() and self.sender(_FAREWELL) is None:
            self._comm.Free()

    def send(self, rank: int, tag: int, parts: Packed) -> None:
        """Returns at once. The message moves while this rank waits or looks for others."""
        for chunk in np.array(list(map(len, parts)), np.int64).view(np.uint8), *_chunks(parts):
            self._sending.append((rank, self._comm.Isend([chunk, mpi().BYTE], rank, tag)))

    def sender(self, tag: int) -> int | None:
        """Of a message that has come, if one has."""
        status = mpi().Status()
        return status.source if self._comm.Iprobe(mpi().ANY_SOURCE, tag, status) else None

    def has_come(self, rank: int, tag: int) -> bool:
        return bool(self._comm.Iprobe(rank, tag))

    def expect(self, rank: int, tags: list[int], meanwhile: Callable[[], object] = lambda: None) -> int:
        """Waits for a message with one of these tags, and returns that."""

        def arrivals() -> list[int]:
            meanwhile()
            has_left, found = self._has_left(rank), [tag for tag in tags if self.has_come(rank, tag)]
            if has_left and not found:
                raise RankLost(f"Rank {rank} has ended with an error or an interrupt; see what it printed.")
            return found

        return self.wait(arrivals)[0]

    def receive(self, rank: int, tag: int) -> Any:
        """A message that does not fit in memory is taken all the same, so that its sender can go on."""
        self._comm.Probe(rank, self.expect(rank, [tag]), status := mpi().Status())
        sizes = np.empty(status.Get_count(mpi().BYTE) // 8, np.int64)
        self._fill([sizes], rank, tag)
        try:
            parts = [np.empty(size, np.uint8) for size in sizes]
        except MemoryError:
            for _ in range(sum(-(-sizes // _CHUNK))):
                self._fill([self._bin], rank, tag)
            raise
        self._fill(_chunks(parts), rank, tag)
        return pickle.loads(parts[0].data, buffers=parts[1:])

    def wait(self, until: Callable[[], T | None]) -> T:
        """Naps grow with the wait, except while a message is on its way out."""
        start = time.monotonic()
        while not (found := until()):
            nap = 0 if self._is_sending() else _LATENESS * (time.monotonic() - start)
            time.sleep(min(_SHORTEST_NAP + nap, _LONGEST_NAP))
        self._is_sending()
        return found

    def flush(self) -> None:
        self.wait(lambda: all(self._has_left(rank) for rank, _ in self._sending))

    def _is_sending(self) -> bool:
        """Also lets go of what has been sent."""
        self._sending = [(rank, request) for rank, request in self._sending if not request.Test()]
        return bool(self._sending)

    def _fill(self, chunks: list[Any], rank: int, tag: int) -> None:
        for request in [self._comm.Irecv([chunk, mpi().BYTE], rank, tag) for chunk in chunks]:
            while not request.Test():
                time.sleep(_SHORTEST_NAP)

    def _has_left(self, rank: int) -> bool:
        return self.has_come(rank, _FAREWELL)

    def _take_leave(self) -> None:
        """After an uncaught exception this rank will wait in MPI_Finalize, so the others must not wait for it."""
        if _has_crashed() and not mpi().Is_finalized():
            for rank in set(range(self.size)) - {self.rank}:
                self._comm.Isend([None, 0, mpi().BYTE], rank, _FAREWELL).Free()


def _has_crashed() -> bool:
    """Whether an uncaught exception is ending the program. An interactive one goes on, and so does a test runner."""
    return hasattr(sys, "last_value") and not threading.main_thread().is_alive()


@cache
def _attribute() -> int:
    return mpi().Comm.Create_keyval(delete_fn=lambda comm, key, post: post.close())


def _chunks(parts: list[Any]) -> list[Any]:
    return [part[start : start + _CHUNK] for part in parts for start in range(0, len(part), _CHUNK)]
