"""What a file holds, and what was taken from it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

MOST_UNFILLED = 2**24  # rows, or numbers of a dense array, that are allocated on a header's word alone


@dataclass(frozen=True)
class Contents:
    format: str  # in a user's words
    items: dict[str, Any]  # arrays, or the bytes of an archive's members. A lone one may be called ""
    roles: dict[str, str] = field(default_factory=dict)  # the items that the format names "matrix", "rhs" or "coords"
    symmetries: dict[str, str | None] = field(default_factory=dict)  # by item, as in Taken


@dataclass(frozen=True)
class Taken:
    array: Any
    how: str  # the format, and each choice that was made
    labels: np.ndarray | None = None  # node + 1j · direction, for each row of an Abaqus matrix
    symmetry: str | None = "general"  # as stated, and already mirrored. None if a triangle may be stored unmarked
    listed: bool = False  # entry by entry, so that a mirrored pair may be given in either triangle


def as_double(array: Any) -> Any:
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)


def check_claimed_rows(A: Any) -> None:
    if A.shape[0] > max(2 * A.nnz, MOST_UNFILLED):
        raise ValueError(f"it claims {A.shape[0]:,} rows, but holds only {A.nnz:,} entries")


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # the libraries raise a dozen types on damaged input
        raise ValueError(f"not a complete, readable {kind} file: {error}") from error
