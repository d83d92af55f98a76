"""The dissection that begins while a matrix's values are still being examined."""

import threading

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver.driver import phases
from frontal_solver.driver.loops import origin_of
from frontal_solver.inputs import checked_matrix
from frontal_solver.options import Options
from frontal_solver.preprocess.graph import lists_of, seems_symmetric
from frontal_solver.preprocess.values import Values
from frontal_solver.runtime.pool import computing

PLANE, POINTS = gallery.poisson(150, 2)
# Its pattern is symmetric, but each unknown's pivot lies in its neighbour's row.
CROSSED = PLANE + sp.kron(sp.eye_array(len(POINTS) // 2), [[0, 1e4], [3e4, 0]])
OPTIONS = Options(subdomain_size=2000)


@given(st.sets(st.tuples(st.integers(0, 7), st.integers(0, 7))), st.booleans())
def test_the_checksum_tells_a_symmetric_pattern(entries, mirrored):
    pattern = np.zeros((8, 8), bool)
    for i, j in entries:
        pattern[i, j], pattern[j, i] = True, pattern[j, i] or mirrored or i == j
    assert seems_symmetric(lists_of(sp.csr_array(pattern))) == np.array_equal(pattern, pattern.T)


def test_the_checksum_sees_a_circle_and_one_entry_among_many():
    n = len(POINTS)
    circle, one = sp.eye_array(n, k=7) + sp.eye_array(n, k=7 - n), sp.eye_array(n, k=n - 1)
    assert [seems_symmetric(lists_of(sp.csr_array(PLANE + each))) for each in (0, circle, one)] == [True, False, False]


@pytest.mark.parametrize("matrix, dissections", [(PLANE, 1), (CROSSED, 2)], ids=["kept", "redone"])
def test_an_early_cut_gives_the_tree_of_a_late_one(matrix, dissections, monkeypatch):
    A, graphs, is_cut = checked_matrix(matrix), [], threading.Event()
    late = phases.analyse(Values.of(A), POINTS, OPTIONS, keep=False).symbolic.tree

    def dissected(graph, *arguments, real=phases.dissected):
        graphs.append(graph), is_cut.set()
        return real(graph, *arguments)

    monkeypatch.setattr(phases, "dissected", dissected)
    with computing(2):
        analysed = phases.examine_and_analyse(A, lambda: is_cut.wait(60) and Values.of(A), POINTS, OPTIONS, False)[1]
    assert len(graphs) == dissections == 1 + (late.pivot_rows is not None)
    for name in "order", "starts", "boundaries":
        assert np.array_equal(getattr(analysed.symbolic.tree, name), getattr(late, name))


def test_a_refused_matrix_leaves_the_analysis_that_was_there():
    origin, A = origin_of(PLANE, POINTS, OPTIONS), checked_matrix(PLANE)
    origin.attempts(A)
    before, without_row = origin.analysed, sp.diags_array(1.0 * (np.arange(len(POINTS)) > 0))
    with pytest.raises(fs.SingularMatrixError, match="row 0 is empty"):
        origin.attempts(checked_matrix(without_row @ (A + sp.eye_array(len(POINTS), k=7))))
    assert origin.analysed is before


@pytest.mark.parametrize("stored", [True, False])
def test_an_empty_row_is_still_named(stored):
    A = checked_matrix(PLANE).copy()
    A.data[: A.indptr[1]] = A.data[A.indices == 0] = 0
    if not stored:
        A.eliminate_zeros()
    with pytest.raises(fs.SingularMatrixError, match="row 0 is empty"):
        fs.factorize(A, POINTS, workers=4, subdomain_size=2000)
