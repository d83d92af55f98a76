"""`--scheduler`: the connection to a Dask cluster."""

from typing import Any

CONNECT_SECONDS = 10


def connect(address: str) -> Any:
    """A client of the scheduler at `address`, to be used as a context manager."""
    if not address.strip():
        raise ValueError("--scheduler is empty; give the address that `dask scheduler` printed")
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError("--scheduler needs Dask: pip install 'frontal-h[distributed]'") from error
    try:
        return Client(address, timeout=CONNECT_SECONDS)
    except OSError as error:
        raise ConnectionError(f"no Dask scheduler answers at {address}: {error}") from error
