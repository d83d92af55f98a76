"""The threads. A call borrows a whole crew, which sleeps between calls, so callers at the same time never meet."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from frontal_kernels.addresses import address_of
from frontal_kernels.arena import Arena
from frontal_kernels.jit import announcing_compilation
from frontal_kernels.locks import new_lock
from frontal_kernels.pages import keep_warm_for, settle
from frontal_kernels.scheduler import CREW, WORKER, rest, serve
from frontal_kernels.workers import become, shrink, this_worker

from .blas import serial_blas, try_to_start

THREAD_NAME = "frontal-h"
_KEPT = 2**21  # bytes of its arena that a thread keeps between calls
_idle: list["_Crew"] = []  # at most one; appending and popping are atomic


@contextmanager
def computing(workers: int) -> Iterator[None]:
    """Around all numerical work: tasks run on this many threads, BLAS on one, and NumPy ignores rounding's events.

    Inside another, or inside a task, it keeps the crew that is there.
    """
    me = this_worker()
    with serial_blas, announcing_compilation(), np.errstate(all="ignore"):
        if workers <= 1 or me.record["crew"] or sys.is_finalizing():  # then no other thread can take the GIL
            yield
            return
        crew = _borrowed(workers)
        try:
            crew.lead(me, workers)
            keep_warm_for(workers)
            yield
        finally:
            me.record["crew"] = 0
            shrink(me)
            crew.give_back()
            keep_warm_for(1)
            settle()


def _borrowed(workers: int) -> "_Crew":
    try:
        crew = _idle.pop()
    except IndexError:
        return _Crew(workers)
    if len(crew.members) >= workers and crew.private_limits == serial_blas.private_limits():
        return crew
    crew.dismiss()
    return _Crew(workers)


class _Crew:
    """Its first member is the thread that has borrowed it."""

    def __init__(self, capacity: int) -> None:
        self.members, self._words = np.zeros(capacity, np.int64), np.zeros(CREW.itemsize // 8, np.int64)
        self._record, self._address, self._process = self._words.view(CREW)[0], address_of(self._words), os.getpid()
        self._record["lock"], self._record["members"] = new_lock(), address_of(self.members)
        self._workers: list[Arena] = []
        self.private_limits = serial_blas.private_limits()

    def lead(self, me: Arena, workers: int) -> None:
        self.members[0] = me.address
        while len(self._workers) + 1 < workers and self._hire():
            pass
        self._record["allowed"], me.record["crew"] = min(workers, len(self._workers) + 1), self._address

    def give_back(self) -> None:
        if self._process != os.getpid():
            return
        self.members[0] = _NOBODY.address
        if _idle:
            return self.dismiss()
        rest(self._address, _KEPT, False)
        _idle.append(self)

    def dismiss(self) -> None:
        self._record["allowed"] = len(self._workers) + 1
        rest(self._address, 0, True)

    def _hire(self) -> bool:
        worker, rank = Arena(WORKER), len(self._workers) + 1
        worker.record["crew"], worker.record["rank"], self.members[rank] = self._address, rank, worker.address
        self._workers.append(worker)
        # A daemon, since it sleeps for as long as the process lives.
        if not (started := try_to_start(threading.Thread(None, self._serve, THREAD_NAME, (worker,), daemon=True))):
            self._workers.pop()
        return started

    def _serve(self, worker: Arena) -> None:
        become(worker)
        _never_preempt()
        serial_blas.extend_to_this_thread()
        with np.errstate(all="ignore"):
            serve(worker.address)


def _never_preempt() -> None:
    """On a busy machine a woken thread would take the core of its waker, which has more threads to wake."""
    with suppress(AttributeError, OSError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


_NOBODY = Arena(WORKER)  # stands in for a borrower whose thread may have ended
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)
