"""What the adapters check of their hosts, and how they tell of a failure that the host wants no exception for."""

import logging
import re
from contextlib import suppress
from importlib import metadata
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..inputs import checked_coordinates

log = logging.getLogger("frontal_solver")


def require(host: ModuleType, least: str) -> None:
    """A build from source may not know its version, or call it 0.0.0; it is let through."""
    name, found = host.__name__, str(getattr(host, "__version__", ""))
    with suppress(metadata.PackageNotFoundError):
        found = found or metadata.version(name)
    if any(numbers := _numbers(found)) and numbers < _numbers(least):
        raise ImportError(
            f"frontal-h needs {name} {least} or later, but found {found}; run pip install '{name}>={least}'.", name=name
        )


def _numbers(version: str) -> tuple[int, ...]:
    leading = re.match(r"v?(\d+(?:\.\d+)*)", version)
    return tuple(map(int, leading[1].split("."))) if leading else ()


def check_rows(name: str, value: Any, n: int) -> None:
    """For one of the options `BY_UNKNOWN`."""
    if name == "coords":
        checked_coordinates(value, n)
    elif value is not None and (shape := value.shape if sp.issparse(value) else np.shape(value))[:1] != (n,):
        raise ValueError(f"{name} has shape {shape}, but needs a row for each of all {n} unknowns.")


class NotFinite(ValueError):
    """Unlike a bad argument, this is a state that a host's own iteration can reach, and recover from."""


def check_finite(values: np.ndarray, name: str) -> None:
    if not np.isfinite(values).all():
        raise NotFinite(f"The {name} holds {'NaN' if np.isnan(values).any() else 'infinity'}.")


def log_failure(outcome: str, error: Exception) -> None:
    # As text: a record that a handler keeps would hold the factors through the traceback.
    log.warning("frontal-h %s. %s", outcome, f"{type(error).__name__}: {error}")
