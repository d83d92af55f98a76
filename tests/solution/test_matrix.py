"""The copy of A in pieces, against SciPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import random

from frontal_solver import _gallery as gallery
from frontal_solver.runtime.pool import computing
from frontal_solver.solution.matrix import Matrix

N = 30_000


def scattered(mirror, dtype):
    """With a dense row and column, and empty rows. Its entries are small integers, so sums of them are exact."""
    rng = np.random.default_rng(0)
    rows, columns = np.c_[rng.integers(9, N, (2, 4 * N)), [np.full(N - 9, 20), np.arange(9, N)]]
    values = rng.integers(1, 9, (len(rows), 2)) @ ([1, 1j] if dtype is complex else [1.0, 0])
    A = sp.csr_array((values, (rows, columns)), shape=(N, N)) + sp.diags_array(1.0 * (np.arange(N) % 3 == 1))
    A = sp.csr_array({None: A, "symmetric": A + A.T, "hermitian": A + A.conj().T}[mirror])
    A.sum_duplicates()
    return A, rng.permutation(N)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("mirror", [None, "symmetric", "hermitian"])
def test_every_product_agrees_with_scipy(mirror, dtype):
    A, order = scattered(mirror, dtype)
    copy = Matrix.copy_of(A, mirror, order)
    assert len(copy.bounds) > 3 and (copy.whole() != A).nnz == 0 and np.array_equal(copy.diagonal(), A.diagonal())
    assert (copy.to_csr() != (sp.triu(A) if mirror else A)).nnz == 0 and copy.to_csr().has_sorted_indices
    for ours, theirs in (copy, A), (copy.transpose(), A.T):
        sizes = abs(theirs.real) + abs(theirs.imag)
        assert np.array_equal(
            ours.row_maxima(), abs(theirs.real).maximum(abs(theirs.imag)).max(axis=1).toarray().ravel()
        )
        for width, parts in (1, [1, 1j] if dtype is complex else [1, 0]), (1, [1, 1j]), (11, [1, 1j]):
            x, b = np.round(9 * random(2, N, width, 2)) @ parts
            terms, small = np.empty(x.shape), abs(x.real) + abs(x.imag)
            assert np.array_equal(ours.times(x), theirs @ x)
            assert np.array_equal(ours.residual(b, x, terms=terms), b - theirs @ x)
            assert np.array_equal(terms, sizes @ small + abs(b.real) + abs(b.imag))
            assert np.array_equal(ours.magnitudes_times(small), sizes @ small)
            assert np.array_equal(ours.pattern_times(small), (sizes != 0) @ small)
            x = np.round(x * 2**43 / 7)  # its products and their sums are rounded
            left = ours.precise_residual(theirs @ x * 1.0, x + b)
            exact = [sp.csr_array(part, dtype=int) for part in (theirs.real, theirs.imag)]
            image = exact[0] @ (x + b).real.astype(int) - exact[1] @ (x + b).imag.astype(int)
            assert np.array_equal(left.real, (theirs @ x).real.astype(int) - image)


@pytest.mark.parametrize("mirror", [None, "symmetric"])
def test_the_bits_depend_neither_on_the_workers_nor_on_saving(mirror):
    (A, order), x = scattered(mirror, float), random(N, 1)
    copy = Matrix.copy_of(A, mirror, order)
    with computing(5):
        found = Matrix.copy_of(copy.to_csr(), mirror, order).transpose().times(x)
    assert np.array_equal(found, copy.transpose().times(x))


def test_compact_pieces_take_little_more_than_csr():
    A = sp.csr_array(gallery.poisson(40)[0])
    copy, upper = Matrix.copy_of(A, "symmetric"), sp.triu(A)
    assert len(copy.bounds) > 4 and copy.nbytes <= 12 * upper.nnz + (4 + 5) * 40**3
