"""How a task that runs on a worker asks others for help."""

from collections.abc import Callable
from typing import Any

from ..sealed import Sealed
from .connection import submit
from .library import Future, dask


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
