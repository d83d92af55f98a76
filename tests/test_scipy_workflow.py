"""M among SciPy's solvers, its transposes, reuse of the analysis, and Schur complements."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from solver_cases import KINDS, PEELED, grid, neumann, random, residual, takes

import frontal_solver as fs

A, COORDS = grid()
N = A.shape[0]
B = random(N)
SHUFFLE = np.random.default_rng(0).permutation(N)


@pytest.mark.parametrize("kind", [*KINDS, "permuted general", "negative definite"])
def test_transposes_are_exact_and_solve(backend, kind):
    extra = {"permuted general": (KINDS["general"]()[0][SHUFFLE], COORDS), "negative definite": (-A, COORDS)}
    if not takes(backend, kind):
        return
    matrix, coords = extra.get(kind) or KINDS[kind]()
    M, b = fs.factorize(matrix, coords, backend=backend, **PEELED), random(N, 3) + 1j * random(N, 3, seed=1)
    dense = M @ np.eye(N)
    for operator, expected, system in (
        (M.T, dense.T, matrix.T),
        (M.H, dense.conj().T, matrix.conj().T),
        (M.T.H, dense.conj(), matrix.conj()),
    ):
        np.testing.assert_allclose(operator @ b, expected @ b, atol=1e-9)
        assert residual(system, operator.solve(b), b) <= 1e-8
    np.testing.assert_allclose(M.rmatvec(b[:, 0]), dense.conj().T @ b[:, 0], atol=1e-9)


# Not tfqmr: with any M that does not commute with A, a dense one too, it reports success on a wrong x.
SUITED = [("cg", "definite"), ("cg", "complex definite"), ("minres", "definite")] + [
    (name, kind)
    for name in ("gmres", "lgmres", "gcrotmk", "bicg", "bicgstab", "cgs", "qmr")
    for kind in ("general", "complex symmetric")
]


@pytest.mark.parametrize(("name", "kind"), SUITED)
def test_krylov_solvers(name, kind):
    matrix, coords = KINDS[kind]()
    M, b = fs.factorize(matrix, coords, **PEELED), B.astype(matrix.dtype)
    given = {"M1": M, "M2": sla.aslinearoperator(sp.identity(N))} if name == "qmr" else {"M": M}
    x, info = getattr(sla, name)(matrix, b, rtol=1e-11, maxiter=20, **given)
    assert info == 0 and residual(matrix, x, b) <= 1e-8


def test_eigensolvers():
    exact = np.linalg.eigvalsh(A.toarray())
    M = fs.factorize(A, COORDS, **PEELED)
    np.testing.assert_allclose(sla.lobpcg(A, random(N, 4), M=M, largest=False, tol=1e-6, maxiter=40)[0], exact[:4])
    shifted = fs.factorize(A - 0.5 * sp.identity(N), COORDS, **PEELED)
    inverse = sla.LinearOperator(A.shape, lambda b: shifted.solve(b, rtol=1e-11), dtype=float)
    found = sla.eigsh(A, 3, sigma=0.5, OPinv=inverse, v0=B, tol=1e-9)[0]
    np.testing.assert_allclose(np.sort(abs(found - 0.5)), np.sort(abs(exact - 0.5))[:3], atol=1e-8)


def test_a_block_takes_the_steps_of_one_column():
    M, alone, together = fs.factorize(A, COORDS, **PEELED), [], []
    M.solve(B, callback=alone.append)
    assert residual(A, M.solve(random(N, 64), callback=together.append), random(N, 64)) <= 1e-8
    assert len(together) <= len(alone) + 1 and together[-1] <= 1e-8


def test_columns_are_solved_in_batches_when_many(monkeypatch):
    monkeypatch.setattr(fs.solution.blocks, "_MOST_BYTES", 1)
    assert residual(A, fs.solve(A, random(N, 19), x0=random(N, 19, seed=1), **PEELED), random(N, 19)) <= 1e-8


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("unit", [1, 1e-20, 1e100])
def test_a_block_reaches_full_accuracy_on_any_number_of_threads(kind, unit):
    matrix, coords = KINDS[kind]()
    matrix, block = unit * matrix, random(N, 70) * 10.0 ** np.linspace(-40, 40, 70)
    alone, shared = (fs.solve(matrix, block, coords, rtol=1e-12, workers=count, **PEELED) for count in (1, 3))
    assert residual(matrix, alone, block) <= 1e-12 and np.array_equal(alone, shared)


MAPS = [f"frontal_solver.symbolic.factorization.{name}" for name in ("entry_map", "find_supernodes")]


def test_an_analysis_is_not_repeated(monkeypatch):
    expected = fs.factorize(2 * A, COORDS, **PEELED) @ B
    analysis = fs.analyze(A, COORDS, **PEELED)
    for name in ("frontal_h.plan", "frontal_solver.driver.phases.dissected", *MAPS):
        monkeypatch.delattr(name)
    assert np.array_equal(analysis.factorize(2 * A) @ B, expected)


def with_values(data):
    return sp.csr_array((data, A.indices, A.indptr))


@pytest.mark.parametrize("first", ["definite", "weak diagonal"])
def test_later_values_may_be_of_any_kind(first):
    on_diagonal = A.data == 4
    weak = with_values(random(A.nnz) * np.where(on_diagonal, 1e-9, 1))
    analysis = fs.analyze(A if first == "definite" else weak, COORDS, tol=1e-6, **PEELED)
    others = [weak, with_values(random(A.nnz, seed=3) * ~on_diagonal), weak + weak.T]
    for matrix in [make()[0] for make in KINDS.values()] + others:
        assert residual(matrix, analysis.factorize(matrix).solve(B), B) <= 1e-8


def test_another_pattern_is_refused():
    analysis, corner = fs.analyze(A), sp.csr_array(([1.0], ([0], [N - 1])), shape=A.shape)
    for matrix, message in ((A + corner, r"A\[0, 483\] is not in"), (sp.eye(N), "missing"), (A[1:, 1:], "shape")):
        with pytest.raises(ValueError, match=message):
            analysis.factorize(matrix)


@pytest.mark.parametrize("kind", KINDS)
def test_schur_complement(backend, kind):
    if not takes(backend, kind):
        return
    dense, rows, rest = KINDS[kind]()[0].toarray(), SHUFFLE[:30], SHUFFLE[30:]
    response = np.linalg.solve(dense[np.ix_(rest, rest)], dense[np.ix_(rest, rows)])
    expected = dense[np.ix_(rows, rows)] - dense[np.ix_(rows, rest)] @ response
    S = fs.schur_complement(sp.csr_array(dense), rows, backend=backend)
    np.testing.assert_allclose(S @ np.eye(30), expected, atol=1e-10)
    np.testing.assert_allclose(S.H @ B[:30], expected.conj().T @ B[:30], atol=1e-10)


def test_schur_complement_on_all_rows_none_and_bad_ones():
    np.testing.assert_allclose(fs.schur_complement(A, np.ones(N, bool)) @ B, A @ B)
    assert fs.schur_complement(A, []).shape == (0, 0)
    for interface, message in (([1, 1], "more than once"), ([N], "holds 484"), ([0.5], "indices")):
        with pytest.raises(ValueError, match=message):
            fs.schur_complement(A, interface)
    with pytest.raises(fs.SingularMatrixError, match="outside the interface"):
        fs.schur_complement(sp.block_diag([A, neumann()[0]]), [0, 1])


def heavy_above(distance):
    """On the grid's pattern, with its weight on the diagonal or on the couplings at that distance."""
    matrix = A.tocoo()
    swapped = abs(matrix.row - matrix.col) == distance
    swapped &= np.minimum(matrix.row, matrix.col) // max(distance, 1) % 2 == 0
    return sp.csr_array((np.where(swapped, 1000, 1) * (1 + abs(random(A.nnz))), (matrix.row, matrix.col)))


@pytest.mark.parametrize("analysed", [0, 1, 22])
@pytest.mark.parametrize("given", [0, 1, 22])
def test_an_analysis_serves_a_matrix_with_other_pivots(analysed, given, caplog):
    matrix, steps = heavy_above(given), []
    M = fs.analyze(heavy_above(analysed), COORDS, **PEELED).factorize(matrix)
    assert residual(matrix, M.solve(B, callback=steps.append), B) <= 1e-8 and len(steps) <= 40
    if given == analysed or given == 0:
        assert ("analysed afresh" in caplog.text) == (given != analysed)


def test_an_analysis_with_exchanged_rows_gives_a_definite_m_for_a_definite_matrix():
    assert fs.analyze(heavy_above(1), COORDS, **PEELED).factorize(A).report.kind == "definite"
