"""Reading a factorization back. `solution.stored_form` describes what a file holds."""

import os
from typing import Any

from frontal_h import read_archive

from .factorization import ARCHIVE_KIND, Factorization, restored


def from_state(state: dict[str, Any]) -> Factorization:
    """Pickles of release 0.1.0 name this function."""
    return restored(state)


def load(path: str | os.PathLike[str]) -> Factorization:
    """Read a factorization that `M.save` wrote. No backend is needed.

    Raises:
        ValueError: If the file is truncated, damaged, of another kind or from a newer release.
    """
    state = read_archive(path, ARCHIVE_KIND)
    try:
        return restored(state)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"cannot load {os.fspath(path)}: it is damaged: its contents do not fit ({error!r})") from None
