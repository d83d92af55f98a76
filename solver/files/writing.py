"""Write the solution, so that the file is always either the old one or a complete new one."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import scipy.io

from ..runtime.interrupt import interrupt_with_cleanup


def _write_matrix_market(file: BinaryIO, x: np.ndarray) -> None:
    scipy.io.mmwrite(file, np.column_stack([x]), precision=17, symmetry="general")


def _write_matlab(file: BinaryIO, x: np.ndarray) -> None:
    scipy.io.savemat(file, {"x": x}, oned_as="column")


def _write_text(file: BinaryIO, x: np.ndarray, separator: str) -> None:
    for row in np.column_stack([x]):
        file.write(separator.join(str(value).strip("()") for value in row.tolist()).encode() + b"\n")


_WRITERS: dict[str, Callable[[BinaryIO, np.ndarray], None]] = {
    ".npy": np.save,
    ".mtx": _write_matrix_market,
    ".mm": _write_matrix_market,
    ".mat": _write_matlab,
    ".csv": partial(_write_text, separator=","),
    ".tsv": partial(_write_text, separator="\t"),
    ".txt": partial(_write_text, separator=" "),
    ".dat": partial(_write_text, separator=" "),
    "": partial(_write_text, separator=" "),
}


def check_destination(name: str, inputs: Sequence[Path]) -> None:
    """Refuse, before the long work, an output that could not be written or would replace an input."""
    path = Path(name).resolve()
    if Path(name).suffix.lower() not in _WRITERS:
        raise ValueError(f"{name}: cannot write this format; use one of {', '.join(filter(None, _WRITERS))}")
    if path.exists() and not path.is_file():
        raise ValueError(f"{name}: --out must be a regular file, not a folder or a device")
    if not path.parent.is_dir():
        raise ValueError(f"{name}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise ValueError(f"{name}: no permission to write there")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"{name}: --out would replace an input; choose another name")


def write_solution(name: str, x: np.ndarray) -> None:
    """Write `x` at full precision, in the format that the name's suffix selects."""
    try:
        with interrupt_with_cleanup(), _replacing(Path(name).resolve()) as file:
            _WRITERS[Path(name).suffix.lower()](file, x)
    except OSError as error:
        raise ValueError(f"{name}: not written: {error.strerror or error}") from error


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    draft = path.with_name(f".frontal-h-{secrets.token_hex(6)}")  # a rename is atomic only within a file system
    try:
        with open(draft, "xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            draft.replace(path)
        except PermissionError:  # Windows refuses while another program has the file open
            kept = draft.rename(path.with_stem(f"{path.stem}-{secrets.token_hex(3)}"))
            raise PermissionError(f"it is open in another program, or protected. The solution is in {kept}") from None
    finally:
        draft.unlink(missing_ok=True)
