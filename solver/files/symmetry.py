"""The whole matrix from one triangle, by the file's word or the caller's."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .contents import Taken, check_claimed_rows

SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_ROUNDING = 1e-6  # of single precision, or of text with few digits
_USUAL_BLOCK = 16  # larger diagonal blocks are looked for only if the entries could fill them


def assembled(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], symmetry: str
) -> sp.coo_array:
    """For formats in which a symmetry means that one entry of each pair is stored, in either triangle."""
    A = sp.coo_array((values, (rows, columns)), shape=shape)
    if symmetry == "general":
        return A
    _check_diagonal(A, symmetry)
    if pair := given_twice(A):
        raise ValueError(
            f"ambiguous: the matrix is said to be {symmetry}, which stores one triangle, but {pair} and {pair[::-1]} "
            "are both given; call it 'general' if the file holds the whole matrix"
        )
    return _with_mirrored(A, A.row != A.col, symmetry)


def with_symmetry(taken: Taken, asked: str | None) -> Taken:
    """Heed the caller's `symmetry=`. The array is in COO form."""
    A, stated = taken.array, taken.symmetry
    if stated not in (None, "general"):
        real_twins = {asked, stated} == {"symmetric", "hermitian"} and not A.data.imag.any()
        if asked not in (None, stated) and not real_twins and (asked != "general" or A.data[A.row != A.col].any()):
            raise ValueError(f"the file says that the matrix is {stated}, not {asked}; leave out --symmetry")
        return taken
    if asked is None and stated is None and any(_lone_triangle(A, each) is not None for each in SYMMETRIES[1:]):
        raise ValueError(
            "ambiguous: the entries fill one triangle, of a symmetric matrix or a triangular one; "
            "give --symmetry (in Python, symmetry=) as symmetric, hermitian, skew-symmetric or general"
        )
    if asked in (None, "general"):
        return taken
    whole = completed(A, asked, taken.listed)
    how = f"{taken.how.removesuffix(', general')}, {asked}" + " from one triangle" * (whole is not A)
    return replace(taken, array=whole, how=how)


def completed(A: sp.coo_array, symmetry: str, listed: bool = False) -> sp.coo_array:
    """Mirror a lone triangle, and check a whole matrix. A list of entries may give each pair in either triangle."""
    _check_diagonal(A, symmetry)
    if (lone := _lone_triangle(A, symmetry)) is not None:
        return _with_mirrored(A, lone, symmetry)
    if listed and not given_twice(A):
        return _with_mirrored(A, A.row != A.col, symmetry)
    if pair := _mismatch(A, symmetry):
        raise ValueError(
            f"the matrix is said to be {symmetry}, but it fills both triangles, and {pair} does not mirror "
            f"{pair[::-1]}; call it 'general' if the file holds the whole matrix"
        )
    return A


def given_twice(A: sp.coo_array) -> tuple[int, int] | None:
    """A position, counted from 1, that is stored together with its mirror image."""
    pairs = np.maximum(A.row, A.col) + 1j * np.minimum(A.row, A.col)  # a sortable key that cannot overflow
    below, above = pairs[A.row > A.col], pairs[A.row < A.col]
    if below.size and above.size and (twice := np.intersect1d(below, above)).size:
        return int(twice[0].real) + 1, int(twice[0].imag) + 1
    return None


def _lone_triangle(A: sp.coo_array, symmetry: str) -> np.ndarray | None:
    """The entries that lack a mirror image, if all lie to one side of diagonal blocks that are stored whole."""
    n, nonzero = A.shape[0], A.data != 0
    if n != A.shape[1]:
        return None
    offsets = (A.col - A.row)[nonzero]
    reach = int(min(offsets.max(initial=0), -offsets.min(initial=0)))  # of the emptier triangle
    for size in range(reach + 1, min(n, max(_USUAL_BLOCK, A.nnz // max(n, 1)) + 1)):
        if n % size:
            continue
        side = np.sign(A.col // size - A.row // size) * nonzero
        if (side > 0).any() != (side < 0).any():
            inside = (side == 0) & (A.row != A.col)
            if size == 1 or not _mismatch(_selected(A, inside), symmetry):
                return side != 0
    return None


def _mismatch(A: sp.coo_array, symmetry: str) -> tuple[int, int] | None:
    """A position, counted from 1, that differs from its mirror image by more than rounding."""
    check_claimed_rows(A)
    rows = A.tocsr()
    gap, largest = (rows - _mirror(A, symmetry).tocsr()).tocoo(), abs(rows.tocoo())
    scale = np.zeros(A.shape[0])
    np.maximum.at(scale, largest.row, largest.data)
    if not (bad := np.flatnonzero(abs(gap.data) > _ROUNDING * np.minimum(scale[gap.row], scale[gap.col]))).size:
        return None
    return int(gap.row[bad[0]]) + 1, int(gap.col[bad[0]]) + 1


def _check_diagonal(A: sp.coo_array, symmetry: str) -> None:
    said, diagonal = f"the matrix is said to be {symmetry}", A.data[A.row == A.col]
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"{said}, but its shape is {A.shape}")
    if symmetry == "skew-symmetric" and diagonal.any():
        raise ValueError(f"{said}, but the diagonal is not zero")
    if symmetry == "hermitian" and diagonal.imag.any():
        floor = _ROUNDING**2 * np.median(abs(A.data))  # a zero may be left as noise
        if (abs(diagonal.imag) > _ROUNDING * abs(diagonal) + floor).any():
            raise ValueError(f"{said}, but the diagonal is not real; a complex matrix may be 'symmetric'")


def _selected(A: sp.coo_array, entries: np.ndarray) -> sp.coo_array:
    return sp.coo_array((A.data[entries], (A.row[entries], A.col[entries])), shape=A.shape)


def _mirror(A: sp.coo_array, symmetry: str) -> sp.coo_array:
    values = A.data.conj() if symmetry == "hermitian" else -A.data if symmetry == "skew-symmetric" else A.data
    return sp.coo_array((values, (A.col, A.row)), shape=A.shape)


def _with_mirrored(A: sp.coo_array, entries: np.ndarray, symmetry: str) -> sp.coo_array:
    B = _mirror(_selected(A, entries), symmetry)
    return sp.coo_array((np.r_[A.data, B.data], (np.r_[A.row, B.row], np.r_[A.col, B.col])), shape=A.shape)
