"""Sums of products of programs, and peeling them without the GIL."""

import pickle

import numpy as np
import pytest
from engine_cases import SYMMETRIES, dense, kernel_matrix, point_set, true_error

import frontal_h
from frontal_h import BlockProgram
from frontal_kernels.composite import Composite, NonFiniteSample
from frontal_solver.runtime.pool import computing

POINTS = point_set("square", 1400)
program = BlockProgram.from_matrix


class Opaque:
    def __init__(self, matrix):
        self.matrix, self.shape = matrix, matrix.shape

    def apply(self, x, y, transposed):
        y[:] = (self.matrix.T if transposed else self.matrix) @ x


class InPython(Composite):
    columns = 0

    def product(self, x, transposed):
        self.columns += x.shape[1]
        return super().product(x, transposed)


def split(A):
    """Terms of unequal sizes whose sum is A."""
    u = A[:, :3] * 10
    return [(-1, [program(u), program(u.T)]), (1, [program(A / 2)]), (1, [program(A / 2 + u @ u.T)])]


@pytest.mark.parametrize("dtype", ["f4", "c16"])
def test_products_flops_and_pickles(dtype):
    a, b, c, d, x = (
        (np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j if dtype == "c16" else 0]).astype(dtype)
        for shape in ((9, 4), (4, 4), (4, 7), (9, 7), (9, 40))
    )
    terms = [(-1, [program(a), Opaque(b), program(c)]), (1, [program(d)]), (-1, [program(d / 4)])]
    op, matrix = Composite(terms, dtype), 0.75 * d - a @ b @ c
    for copy in (op, pickle.loads(pickle.dumps(op))):
        np.testing.assert_allclose(copy @ x[:7], matrix @ x[:7], atol=1e-4)
        np.testing.assert_allclose(copy.product(x, True), matrix.T @ x, atol=1e-4)
        np.testing.assert_allclose(copy.H @ x[:, 0], matrix.conj().T @ x[:, 0], atol=1e-4)
        assert copy.flops >= 2 * 81 * (a.size + c.size + 2 * d.size)
    plain = Composite(terms[1:], dtype)
    assert np.array_equal(plain.product(x, True)[:, 33:34], plain.product(x[:, 33:34], True))


def test_what_does_not_fit_is_refused():
    wide, square = program(np.ones((2, 3))), program(np.ones((2, 2)))
    for terms in ([], [(1, [wide, wide])], [(1, [wide]), (1, [square])]):
        with pytest.raises(ValueError, match="do not fit"):
            Composite(terms, float)
    with pytest.raises(ValueError, match="cannot be applied"):
        Composite([(1, [program(np.ones((2, 2), complex))])], float)
    with pytest.raises(ValueError, match="must have shape"):
        Composite([(1, [wide])], float).product(np.ones((3, 1)), True)


@pytest.mark.parametrize("symmetry", SYMMETRIES)
def test_peeling_gives_the_same_bits_on_any_crew_and_through_python(symmetry):
    A, plan = kernel_matrix(POINTS, symmetry, complex), frontal_h.plan(POINTS, leaf_size=12, boxes="even")
    terms, results = split(A), []
    for kind, workers in ((Composite, 1), (Composite, 5), (InPython, 1)):
        with computing(workers):
            results.append(frontal_h.peel(op := kind(terms, complex), plan, atol=1e-4, symmetry=symmetry))
        assert op.flops > 0
    first = results[0]
    assert op.columns == first.samples == sum(level.samples for level in first.report.levels)
    assert all(np.array_equal(H.program.steps.values, first.program.steps.values) for H in results)
    assert true_error(A, first) < 3e-3


def test_a_composite_is_sampled_without_python():
    def refuse(task, count):
        raise AssertionError

    plan = frontal_h.plan(POINTS[:200], leaf_size=8, boxes="even")
    H = frontal_h.peel(Composite([(-1, [program(np.eye(200))])], float), plan, atol=1e-6, run=refuse)
    assert np.array_equal(dense(H), -np.eye(200))


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("kind", [Composite, InPython])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_sample_that_is_not_finite(value, kind, workers):
    A, plan = np.eye(200), frontal_h.plan(POINTS[:200], leaf_size=8, boxes="even")
    A[199, 7] = value
    with computing(workers), pytest.raises(NonFiniteSample, match="NaN or infinity"):
        frontal_h.peel(kind([(1, [program(A)])], float), plan, atol=1e-6)


def test_large_programs_are_joined_cut_and_rounded_in_pieces():
    matrix, rows = np.random.default_rng(0).integers(-9, 9, (900, 900)).astype("f"), np.arange(900)
    with computing(3):
        total = BlockProgram.sum([program(matrix), program(2 * matrix).transposed()])
        part = total.rounded().placed(np.where(rows % 3, rows, -1), rows, (900, 900)).compacted()
        matrix[-1, -1] = np.nan
        assert (unfit := program(matrix)).rounded() is unfit
    matrix[-1, -1] = (total @ np.eye(900, dtype="f"))[-1, -1] / 3
    assert np.array_equal(part @ np.eye(900, dtype="f"), (matrix + 2 * matrix.T) * (rows % 3 > 0)[:, None])
    assert sorted(part.nonzero_rows()) == sorted(np.repeat(rows[rows % 3 > 0], 2))
