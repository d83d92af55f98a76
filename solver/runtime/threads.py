"""Running the nodes of a tree on threads, and sharing one node's work among those that are idle."""

import contextvars
import heapq
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .blas import serial_blas
from .starting import try_to_start

_PATIENCE = 0.2  # seconds; a wait without end would keep Ctrl-C out on Windows


class _ThisThread(threading.local):
    stopping: Any = None
    crew: "_Crew | None" = None


_this_thread = _ThisThread()
_allowance = contextvars.ContextVar("workers", default=2**31)


class _Abandoned(Exception):
    """Another task failed, or the user interrupted."""


def checkpoint() -> None:
    """Long tasks call this often, and end here once their result is no longer wanted."""
    if (stopping := _this_thread.stopping) is not None and stopping.is_set():
        raise _Abandoned


@contextmanager
def stopped_by(stopping: Any) -> Iterator[None]:
    """Make `checkpoint` heed `stopping.is_set()` on this thread."""
    before, _this_thread.stopping = _this_thread.stopping, stopping
    try:
        yield
    finally:
        _this_thread.stopping = before


@contextmanager
def at_most(workers: int) -> Iterator[None]:
    """Limit the runs that begin inside, because others go on beside them."""
    token = _allowance.set(workers)
    try:
        yield
    finally:
        _allowance.reset(token)


def run_in_order(task: Callable[[int], None], prerequisites: Sequence[Sequence[int]], workers: int) -> None:
    """Run `task(k)` for every k, each after its prerequisites, which have lower numbers.

    Of the tasks that are ready the lowest goes first, so few results wait in memory. The calling thread is one of the
    workers. The others start only when there is work for them, and if they can; none outlives the call.
    """
    if (workers := min(workers, _allowance.get())) <= 1:
        return _run_alone(task, len(prerequisites))
    job = _Job(task, prerequisites)
    outer, _this_thread.crew = _this_thread.crew, _Crew(job, workers)
    try:
        _this_thread.crew.lead()
    finally:
        _this_thread.crew = outer
    job.raise_failure()


def run_shared(task: Callable[[int], None], count: int) -> None:
    """Run `task(0)` to `task(count - 1)` on this thread, and on the idle workers of the `run_in_order` around it.

    They begin in order. It returns or raises only when none is running any more, and may be nested.
    """
    if _this_thread.crew is None or count <= 1:
        return _run_alone(task, count)
    job = _Job(task, [()] * count)
    _this_thread.crew.share(job)
    job.raise_failure()


def _run_alone(task: Callable[[int], None], count: int) -> None:
    for k in range(count):
        checkpoint()
        task(k)


class _Job:
    """The tasks of one call. They run in the caller's context, which holds NumPy 2's `errstate`."""

    def __init__(self, task: Callable[[int], None], prerequisites: Sequence[Sequence[int]]) -> None:
        self._task, self._context, self._outer = task, contextvars.copy_context(), _this_thread.stopping
        self._missing = [len(before) for before in prerequisites]
        self._dependants: dict[int, list[int]] = {}
        for k, before in enumerate(prerequisites):
            for other in before:
                self._dependants.setdefault(other, []).append(k)
        self.ready = [k for k, count in enumerate(self._missing) if count == 0]  # a heap
        self.running: set[int] = set()  # threads
        self.failure: BaseException | None = None

    @property
    def is_over(self) -> bool:
        return not self.ready and not self.running

    def is_set(self) -> bool:
        """Whether its tasks should stop."""
        return self.failure is not None or (self._outer is not None and self._outer.is_set())

    def run(self, k: int) -> None:
        with stopped_by(self):
            checkpoint()
            self._context.copy().run(self._task, k)

    def finish(self, k: int) -> None:
        for later in self._dependants.get(k, ()):
            self._missing[later] -= 1
            if self._missing[later] == 0 and self.failure is None:
                heapq.heappush(self.ready, later)

    def fail(self, failure: BaseException) -> None:
        if self.failure is None or not isinstance(failure, Exception):  # Ctrl-C is never lost
            self.failure = failure
        self.ready.clear()

    def raise_failure(self) -> None:
        try:
            if self.failure is not None:
                raise self.failure
        finally:
            self.failure = None  # or a cycle through the traceback would keep the tasks' arrays alive


class _Crew:
    """The workers of one run. They take its own tasks first, and shared ones when it has none ready."""

    def __init__(self, run: _Job, workers: int) -> None:
        self._run, self._jobs = run, [run]
        self._threads: list[threading.Thread] = []
        self._vacancies, self._idle = workers - 1, 0
        self._lock = threading.RLock()
        self._work_came, self._share_ended = threading.Condition(self._lock), threading.Condition(self._lock)

    def lead(self) -> None:
        try:
            self._work_on(self._run)
        finally:
            for thread in self._threads:
                if thread.is_alive():
                    thread.join()

    def share(self, job: _Job) -> None:
        self._work_on(job)
        with self._lock:
            while job.running:  # only after an interrupt
                self._share_ended.wait(_PATIENCE)
            self._jobs = [other for other in self._jobs if other is not job]

    def _help(self) -> None:
        _this_thread.crew = self
        serial_blas.extend_to_this_thread()
        self._work_on(self._run)

    def _work_on(self, goal: _Job) -> None:
        try:
            if goal is not self._run:
                with self._lock:
                    self._jobs.append(goal)
            while self._run_next(goal):
                pass
        except BaseException as interrupt:  # between tasks, perhaps with one taken and not begun
            with self._lock:
                for job in self._open_to(goal):
                    job.fail(interrupt)
                    self._leave(job)

    def _open_to(self, goal: _Job) -> list[_Job]:
        """A thread that shares takes no other tasks, which could keep it long after its own are done."""
        return self._jobs if goal is self._run else [goal]

    def _run_next(self, goal: _Job) -> bool:
        with self._lock:
            while (job := next((job for job in self._open_to(goal) if job.ready), None)) is None:
                if goal.is_over:
                    return False
                self._wait(goal)
            k = heapq.heappop(job.ready)
            job.running.add(threading.get_ident())
            self._recruit()
        try:
            job.run(k)
        except BaseException as failure:
            with self._lock:
                job.fail(failure)
        with self._lock:
            job.finish(k)
            self._leave(job)
        return True

    def _wait(self, goal: _Job) -> None:
        if goal is self._run:
            self._idle += 1
            self._work_came.wait(_PATIENCE)
            self._idle -= 1
        else:
            self._share_ended.wait(_PATIENCE)

    def _leave(self, job: _Job) -> None:
        job.running.discard(threading.get_ident())
        if job.is_over:
            (self._work_came if job is self._run else self._share_ended).notify_all()

    def _recruit(self) -> None:
        """At most one new thread, which will start the next if tasks are still waiting."""
        waiting = sum(len(job.ready) for job in self._jobs)
        self._work_came.notify(waiting)
        if waiting > self._idle and self._vacancies:
            # A daemon, because Ctrl-C inside `start` can leave it stuck before it begins, which would block exit.
            self._threads.append(threading.Thread(target=self._help, name="frontal-h", daemon=True))
            self._vacancies = self._vacancies - 1 if try_to_start(self._threads[-1]) else 0
