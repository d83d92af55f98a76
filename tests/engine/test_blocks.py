"""Block programs and batched blocks against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from engine_cases import kernel_matrix, point_set

import frontal_h
from frontal_h import BlockProgram, Blocks, Steps
from frontal_h.products import least_squares

pytestmark = pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])


def random(shape, dtype, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary if np.dtype(dtype).kind == "c" else real).astype(dtype)


def assert_close(found, expected, dtype):
    assert found.shape == expected.shape
    assert abs(found - expected).max(initial=0) <= 200 * np.finfo(dtype).eps * abs(expected).max(initial=1)


def assert_acts_as(program, matrix):
    views = (program, matrix), (program.transposed(), matrix.T), (program.transposed(True), matrix.conj().T)
    for view, expected in views:
        for columns in ((), (1,), (3,), (70,)):
            x = random((expected.shape[1], *columns), matrix.dtype)
            x[::3] = 0  # zeros take a path of their own
            assert_close(view @ x, expected @ x, matrix.dtype)


def examples(dtype):
    """Programs of each origin, 75 by 75, with their matrices."""
    full, points = random((75, 75), dtype), point_set("line", 75)
    thin = full * (abs(full) > 1.5)
    yield BlockProgram.from_matrix(full), full
    yield BlockProgram.from_matrix(sp.csr_array(thin)), thin
    for format in ("h1", "h2"):
        A = kernel_matrix(points, "hermitian", dtype)
        H = frontal_h.compress(A, points, rank=3, leaf_size=5, format=format, symmetry="hermitian")
        yield H.program, H @ np.eye(75, dtype=dtype)


def test_products(dtype):
    for program, matrix in examples(dtype):
        assert_acts_as(program, matrix)
    for shape in ((1, 1), (5, 67), (33, 2)):
        assert_acts_as(BlockProgram.from_matrix(random(shape, dtype)), random(shape, dtype))


@pytest.mark.parametrize("vector_dtype", ["f4", "f8", "c16"])
def test_a_product_takes_the_higher_precision(dtype, vector_dtype):
    matrix = random((20, 37), dtype)
    for x in (random((37,), vector_dtype), random((37, 5), vector_dtype)):
        y = BlockProgram.from_matrix(matrix) @ x
        assert y.dtype == np.result_type(matrix, x)
        assert_close(y, matrix @ x, y.dtype)


def test_add_product(dtype):
    matrix, x, y = random((9, 7), dtype), random((7, 4), dtype), random((9, 4), dtype)
    program, expected = BlockProgram.from_matrix(matrix), y - matrix @ x
    program.add_product(x, y, negate=True)
    assert_close(y, expected, dtype)
    with pytest.raises(ValueError, match="cannot map"):
        program.add_product(x, y[:-1])


def test_placed_and_compacted(dtype):
    rng = np.random.default_rng(0)
    rows = np.where(rng.random(75) < 0.4, rng.permutation(90)[:75], -1)
    columns = np.where(np.arange(75) < 30, np.arange(75)[::-1], -1)
    for program, matrix in examples(dtype):
        for view, source in ((program, matrix), (program.transposed(True), matrix.conj().T)):
            expected = np.zeros((90, 80), dtype)
            expected[np.ix_(rows[rows >= 0], columns[columns >= 0])] = source[rows >= 0][:, columns >= 0]
            placed = view.placed(rows, columns, (90, 80))
            assert_acts_as(placed, expected)
            assert_acts_as(placed.compacted(), expected)
            assert placed.compacted().nbytes < program.nbytes


def test_sum(dtype):
    programs, matrices = zip(*examples(dtype))
    total = BlockProgram.sum([*programs, programs[0].transposed(True), programs[-1].transposed()])
    assert_acts_as(total, sum(matrices) + matrices[0].conj().T + matrices[-1].T)


def test_a_step_that_replaces_its_input(dtype):
    matrix, slots = random((11, 11), dtype), np.arange(11)
    steps = Steps.of(matrix, [0], 11, 11, slots=slots, replace=True)
    assert_acts_as(BlockProgram.assemble([steps], slots, slots, 11, dtype), matrix)


def ragged(heights, widths, dtype, seed=0):
    heights, widths = np.array(heights), np.array(widths)
    return Blocks(random((heights @ widths,), dtype, seed), heights, widths)


def test_batched_operations(dtype):
    left, right = ragged([5, 1, 19, 4], [3, 1, 20, 0], dtype), ragged([5, 1, 19, 4], [17, 0, 2, 6], dtype, 1)
    for k in range(4):
        assert (left.transposed()[k] == left[k].T).all()
        assert (left.beside(right)[k] == np.hstack([left[k], right[k]])).all()
        assert_close(left.adjoint_times(right)[k], left[k].conj().T @ right[k], dtype)
    assert_close(left.row_norms(), np.concatenate([np.linalg.norm(left[k], axis=1) for k in range(4)]), dtype)
    assert_close(left.scaled_columns(np.arange(24))[2], left[2] * np.arange(4, 24), dtype)


def test_low_rank(dtype):
    ranks = [3, 1, 0, 7]
    blocks = ragged(ranks, [9, 1, 4, 40], dtype).adjoint_times(ragged(ranks, [30, 5, 4, 18], dtype, 1))
    bases, weights = blocks.low_rank(1e-3, 100)
    assert list(bases.widths) == ranks and list(blocks.low_rank(1e-3, 2)[0].widths) == [2, 1, 0, 2]
    for k, rank in enumerate(ranks):
        assert_close(bases[k].conj().T @ bases[k], np.eye(rank), dtype)
        assert_close(bases[k] @ weights[k], blocks[k], dtype)


def test_least_squares(dtype):
    matrices, right = ragged([9] * 3, [4, 0, 1], dtype), ragged([9] * 3, [2, 5, 20], dtype, 1)
    for k in range(3):
        assert_close(least_squares(matrices, right)[k], np.linalg.pinv(matrices[k]) @ right[k], dtype)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_other_types_are_converted(dtype, form):
    whole, x = np.arange(9).reshape(3, 3), random((3,), dtype)
    program = BlockProgram.from_matrix(form(whole))
    assert_close(program @ x.astype(np.result_type(x, np.longdouble)), whole @ x, dtype)
    assert_close(BlockProgram.sum([program, BlockProgram.from_matrix(np.diag(x))]) @ x, whole @ x + x * x, dtype)


def test_shapes_that_do_not_fit_are_refused(dtype):
    program, rows = BlockProgram.from_matrix(np.eye(3, dtype=dtype)), np.arange(3)
    for wrong, message in ((rows + 1, "holds 3"), (rows[:2], "3 integers"), (rows / 1, "3 integers")):
        with pytest.raises(ValueError, match=message):
            program.placed(rows, wrong, (3, 3))
    for terms in ([], [program, program.placed(rows, rows, (4, 4))]):
        with pytest.raises(ValueError, match="one shape"):
            BlockProgram.sum(terms)
