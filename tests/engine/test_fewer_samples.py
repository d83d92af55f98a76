"""Single columns as colours, boxes that are cut again, shared batches, and programs in 16 bits."""

import numpy as np
import pytest
import scipy.sparse as sp

import frontal_h
from frontal_h.packing import pack_columns
from frontal_kernels.workers import working

rng = np.random.default_rng


def first_columns(conflicts, widths, bound):
    with working() as worker:
        firsts = np.empty_like(widths)
        return firsts if pack_columns(worker, *conflicts, widths, bound, firsts) else None


def test_runs_of_conflicting_boxes_do_not_overlap():
    edges = np.triu(rng(0).random((60, 60)) < 0.2, 1)
    lists, widths = sp.csr_array(edges | edges.T), rng(1).integers(0, 9, 60)
    conflicts = lists.indptr.astype(np.int64), lists.indices
    firsts = first_columns(conflicts, widths, 1000)
    for i, j in np.argwhere(edges):
        assert not set(range(firsts[i], firsts[i] + widths[i])) & set(range(firsts[j], firsts[j] + widths[j]))
    assert (firsts + widths).max() < widths.sum() / 3 and first_columns(conflicts, widths, 8) is None


def test_a_graded_surface_needs_few_more_colours_than_an_even_one():
    points = np.r_[rng(0).random((3000, 2)), 6 * rng(1).random((150, 2)) - 3]
    plan = frontal_h.plan(points, leaf_size=24, boxes="even")
    assert plan.colouring(len(plan.tree.levels) - 1, "near").count <= 30


def test_batches_may_run_in_any_order():
    points = rng(0).random((900, 2))
    matrix, plan = (
        1 / (0.1 + np.linalg.norm(points[:, None] - points, axis=2)) / 10,
        frontal_h.plan(points, leaf_size=40, boxes="even"),
    )

    def backwards(task, count):
        for k in reversed(range(count)):
            task(k)

    plain, other = (frontal_h.peel(matrix, plan, atol=1e-5, **options) for options in ({}, {"run": backwards}))
    assert np.array_equal(plain @ points, other @ points) and plain.samples == other.samples


@pytest.mark.parametrize("dtype", ["f", "F"])
@pytest.mark.parametrize("columns", [1, 5, 40])
def test_a_rounded_program_is_that_of_the_rounded_matrix(dtype, columns):
    parts = rng(0).standard_normal((37, 45, 2)).astype("f")
    matrix, rounded = (each @ np.array([1, 1j if dtype == "F" else 0], dtype) for each in (parts, parts.astype("e")))
    program, x = frontal_h.BlockProgram.from_matrix(matrix).rounded(), rng(1).standard_normal((45, columns))
    copies = (
        program,
        frontal_h.BlockProgram.from_state(program.state()),
        program.compacted(),
        frontal_h.BlockProgram.sum([program]),
    )
    for copy in copies:
        assert copy.dtype == dtype
        np.testing.assert_allclose(copy @ x, rounded @ x, atol=1e-12)
        np.testing.assert_allclose(copy.transposed(True) @ x[:37], rounded.conj().T @ x[:37], atol=1e-12)


@pytest.mark.parametrize("dtype", ["f", "F"])
@pytest.mark.parametrize("rows", [slice(0, 1), slice(33, 40), slice(69, 70), slice(3, 70, 60)])
def test_a_rounded_program_on_vectors_that_are_mostly_zero(dtype, rows):
    matrix = (rng(0).integers(-9, 9, (70, 70, 2)) @ [1, 1j if dtype == "F" else 0]).astype(dtype)
    program, x = frontal_h.BlockProgram.from_matrix(matrix).rounded(), np.zeros((70, 5), dtype)
    x[rows] = rng(1).integers(1, 9, x[rows].shape)
    assert np.array_equal(program @ x, matrix @ x) and np.array_equal(program.transposed() @ x, matrix.T @ x)


@pytest.mark.parametrize("matrix", [np.ones((3, 3)), np.full((3, 3), 1e6, "f")])
def test_what_does_not_fit_in_sixteen_bits_is_left_alone(matrix):
    program = frontal_h.BlockProgram.from_matrix(matrix)
    assert program.rounded() is program
