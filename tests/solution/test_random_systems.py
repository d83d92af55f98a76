"""Whatever the pattern, type, symmetry and points: the residual is met, or a documented error is raised."""

import numpy as np
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import frontal_solver as fs


@st.composite
def systems(draw):
    n, rng = draw(st.integers(1, 120)), np.random.default_rng(draw(st.integers(0, 2**32)))
    count, reach = int(n * draw(st.sampled_from([0.5, 2, 5]))), draw(st.sampled_from([2, 8, n]))
    rows = rng.integers(n, size=count)
    values = rng.standard_normal((count, 2)) @ [1, draw(st.sampled_from([0, 1j]))]
    values = values.round() if draw(st.booleans()) else values  # whole numbers cancel exactly
    A = sp.csr_array((values, (rows, (rows + rng.integers(-reach, reach + 1, count)) % n)), shape=(n, n))
    A = draw(st.sampled_from([A, A + A.T, A + A.conj().T, A - A.T, A @ A.conj().T]))
    diagonals = [np.zeros(n), np.full(n, 1e-9), np.ones(n), rng.integers(2, size=n), abs(A).sum(axis=1) + 0.1]
    A = sp.csr_array(A + sp.diags_array(1.0 * draw(st.sampled_from(diagonals))))
    A = A[rng.permutation(n)] if draw(st.integers(0, 4)) == 4 else A
    A = A.astype(A.dtype.char.replace("d", "f").replace("D", "F")) if draw(st.booleans()) else A
    points = [None, np.arange(n), rng.standard_normal((n, 3)), np.arange(n) // 9, 1.2 ** np.arange(n)]
    options = {
        "subdomain_size": draw(st.sampled_from([None, 4, 12, 40])),
        "peel_above": draw(st.sampled_from([None, 0, 10])),
        "tol": draw(st.sampled_from([None, 0.5, 1e-8, 0])),
        "backend": draw(st.sampled_from(["auto", "superlu"])),
    }
    b = rng.standard_normal((n, draw(st.integers(1, 3))))
    return A, A @ b if draw(st.booleans()) else b, draw(st.sampled_from(points)), options


@settings(max_examples=200)
@given(systems())
def test_solved_or_refused_for_good_reason(system):
    A, b, coords, options = system
    try:
        x = fs.solve(A, b, coords, rtol=1e-8, **options)
    except (fs.SingularMatrixError, fs.ConvergenceError) as error:
        sizes = np.linalg.svd(A.toarray().astype(complex), compute_uv=False)
        assert sizes[-1] <= (1e-12 if isinstance(error, fs.SingularMatrixError) else 1e-7) * sizes[0]
    else:
        assert (np.linalg.norm(b - A @ x, axis=0) <= 1e-8 * np.linalg.norm(b, axis=0)).all()
