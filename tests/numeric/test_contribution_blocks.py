"""The formed entries of an update: their layout, their 16 bits, and their form as programs."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from solver_cases import random

from frontal_kernels.jit import kernel
from frontal_kernels.simd import HAS_HALVES
from frontal_kernels.workers import working
from frontal_solver.numeric.contribution import Rectangles
from frontal_solver.numeric.kernels import rectangles
from frontal_solver.numeric.kernels.packed import column_at, side_size
from frontal_solver.numeric.kernels.rectangles import BLOCK, copy_trailing, free_block

ORDER = 1100


@given(sizes=st.lists(st.integers(1, 400), min_size=1, max_size=9), seed=st.integers(0, 99))
def test_rectangles_cover_the_near_pairs_once(sizes, seed):
    bounds, boxes = np.cumsum([0, *sizes]), len(sizes)
    near = (random(boxes, boxes, seed=seed) > -0.5) | np.eye(boxes, dtype=bool)
    flat = near.ravel().view(np.uint8)
    count, size = rectangles.lay_out(bounds, flat, np.empty((0, 6), np.int64))
    rectangles.lay_out(bounds, flat, table := np.empty((count, 6), np.int64))
    covered, ends = np.zeros((boxes, boxes), int), table[:, 0] + table[:, 2] * table[:, 4]
    for _, column, columns, row, rows, _ in table:
        j, after, i, below = map(bounds.tolist().index, (column, column + columns, row, row + rows))
        covered[j:after, i:below] += 1
    assert np.array_equal(covered, np.triu(near)) and (ends <= np.append(table[1:, 0], size)).all()


@kernel
def fill(worker, triangle, sides, limit, blocks):
    copy_trailing(worker, (triangle, 0, ORDER), 0, sides, limit, blocks[0])


@pytest.mark.parametrize("limit", [0.0, 20.0, 1e3])
@pytest.mark.parametrize(("dtype", "symmetry"), [("f", None), ("F", None), ("F", "symmetric"), ("F", "hermitian")])
def test_a_block_in_either_precision_as_an_array_as_programs_and_pickled(dtype, symmetry, limit):
    A = ((3 * random(ORDER, ORDER, 2)).round().clip(-9, 9) @ [1, 1j if dtype == "F" else 0]).astype(dtype)
    A[900, 200] = 99
    A, sides = {None: (A, 2), "symmetric": (A + A.T, 1), "hermitian": (A + A.conj().T, 1)}[symmetry]
    triangle, blocks = np.zeros((sides, side_size(ORDER)), dtype), np.zeros(1, BLOCK)
    for side, j in np.ndindex(sides, ORDER):
        triangle[side, column_at(ORDER, j) + j :][: ORDER - j] = (A.T if side else A)[j:, j]
    with working() as worker:
        fill(worker, triangle.ravel(), sides, limit, blocks)
    block, x, hermitian = Rectangles.of(blocks[0], sides, A.dtype, None), np.eye(800, 40, -350), symmetry == "hermitian"
    whole = np.count_nonzero(block.stored.is_halved == 0)
    assert whole == ({20.0: 1, 1e3: 0} if HAS_HALVES else {}).get(limit, len(block.stored.is_halved))
    for copy in block, block.widened(block.dtype), pickle.loads(pickle.dumps(block)):
        assert np.array_equal(copy.toarray(hermitian), A)
        assert np.array_equal(sum(term @ x for term in copy.terms(300, hermitian)), A[300:, 300:] @ x)
    free_block(blocks[0])
