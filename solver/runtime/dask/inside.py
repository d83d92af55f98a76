"""What a task can do while it runs on a worker: announce its progress, heed a cancellation, and ask others for help."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from frontal_kernels.scheduler import Abandoned
from frontal_kernels.workers import polling

from ..pool import computing
from .announcements import Channel
from .connection import submit
from .library import Future, dask
from .sealed import Sealed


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


@contextmanager
def long_task(channel: Channel) -> Iterator[Callable[[int], None]]:
    """Yields the function that announces a finished piece. Inside, `checkpoint` ends a task that was cancelled."""
    worker = dask().get_worker()
    cancellation = _Cancellation(worker)
    try:
        with computing(1), polling(cancellation.poll):
            yield lambda number: worker.log_event(channel.topic, (channel.job, number))
    except Exception:
        if cancellation.is_set():
            raise dask().Reschedule from None  # not a failure, should the result be wanted after all
        raise


def measured_bandwidth() -> float:
    """Bytes a second."""
    return float(dask().get_worker().bandwidth)


def idle_workers() -> list[str]:
    return sorted(address for address, tasks in dask().get_client().processing().items() if not tasks)


def copy_to(helper: str, value: Any) -> Future:
    sealed = dask().get_client().scatter(Sealed.of(value), workers=[helper], direct=True, hash=False)
    return call_on(helper, Sealed.opened, sealed)


def call_on(helper: str, function: Callable[..., Any], *arguments: Any) -> Future:
    return submit(dask().get_client(), function, *arguments, workers=[helper])
