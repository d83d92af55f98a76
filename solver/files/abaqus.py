"""What Abaqus writes for `*MATRIX OUTPUT`: entries and loads by node and direction."""

import re

import numpy as np

from .contents import Taken
from .notation import load_rows
from .symmetry import assembled, given_twice

_LOADS = re.compile(rb"^\*CLOAD([^\n]*)\n", re.IGNORECASE | re.MULTILINE)


def abaqus_matrix(table: np.ndarray, symmetry: str | None) -> Taken:
    """From rows of node, direction, node, direction and value. Abaqus gives one triangle of a symmetric matrix."""
    # Complex keys sort by node, and then by direction.
    keys, places = np.unique(table[:, [0, 2]].real + 1j * table[:, [1, 3]].real, return_inverse=True)
    rows, columns = places.reshape(-1, 2).T
    entries = table[:, 4], rows, columns, (len(keys),) * 2
    matrix, stated = assembled(*entries, "general"), "general"
    if symmetry is None and not given_twice(matrix):
        matrix, stated = assembled(*entries, "symmetric"), "symmetric"
    return Taken(matrix, f"Abaqus, in rising order of node and then of direction, {stated}", keys, stated, listed=True)


def read_abaqus_loads(text: bytes, n: int, labels: np.ndarray | None) -> Taken | None:
    """None if there is no `*CLOAD`. Rows that are not listed are zero."""
    if len(sections := _LOADS.split(text)) == 1:
        return None
    kinds, b = [b"IMAG" in keywords.upper() for keywords in sections[1::2]], np.zeros(n, complex)
    if len(set(kinds)) < len(kinds):
        raise ValueError("holds several load cases; give one")
    for imaginary, body in zip(kinds, sections[2::2]):
        if len(table := load_rows(re.sub(rb"(?m)^\*\*.*", b"", body).replace(b",", b" "))):
            np.add.at(b, _rows(table[:, :-1], n, labels), table[:, -1] * (1j if imaginary else 1))
    return Taken(b if b.imag.any() else b.real.copy(), "Abaqus loads")


def _rows(places: np.ndarray, n: int, labels: np.ndarray | None) -> np.ndarray:
    if places.shape[1] == 1:
        keys, labels = places[:, 0], np.arange(1, n + 1)
    elif places.shape[1] == 2 and labels is not None:
        keys = places[:, 0] + 1j * places[:, 1]
    else:
        raise ValueError("loads by node and direction need a matrix that is listed so too, as FORMAT=MATRIX INPUT does")
    if not (known := np.isin(keys, labels)).all():
        raise ValueError(
            f"the load at {', '.join(f'{part:g}' for part in places[known.argmin()])} is on no row of the matrix"
        )
    return labels.searchsorted(keys)
