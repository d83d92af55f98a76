"""What a file holds, and what was taken from it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Contents:
    format: str  # in a user's words
    items: dict[str, Any]  # arrays, or the bytes of an archive's members. A lone one may be called ""
    roles: dict[str, str] = field(default_factory=dict)  # the items that the format names "matrix", "rhs" or "coords"


@dataclass(frozen=True)
class Taken:
    array: Any
    how: str  # the format, and each choice that was made
    labels: np.ndarray | None = None  # node + 1j · direction, for each row of an Abaqus matrix


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # the libraries raise a dozen types on damaged input
        raise ValueError(f"not a complete, readable {kind} file: {error}") from error
