"""Dask, which is optional and so is imported only once a client is given."""

from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distributed import Client, Future
else:
    Client = Future = Any

__all__ = ["Client", "Future", "dask"]


def dask() -> ModuleType:
    try:
        import distributed
    except ImportError as error:
        raise ImportError("client= needs Dask: pip install 'frontal-h[distributed]'") from error
    return distributed
