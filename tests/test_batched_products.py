"""From SciPy 1.18 on, operators get stacks of vectors and matrices. Earlier ones reach only the hooks."""

import numpy as np
import pytest
import scipy
from solver_cases import KINDS, random

import frontal_h
import frontal_solver as fs

A = KINDS["complex general"]()[0][:12, :12]
OPERATORS = {
    "factorization": lambda: fs.factorize(A),
    "compressed": lambda: frontal_h.compress(A.toarray(), np.arange(12.0)),
    "schur": lambda: fs.schur_complement(KINDS["complex general"]()[0], np.arange(12)),
}
PREFIX = "" if np.lib.NumpyVersion(scipy.__version__) >= "1.18.0" else "_"


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("batch", [(), (1,), (3,), (12,), (2, 12), (0,)])
def test_each_of_a_batch_is_multiplied(name, batch):
    operator = OPERATORS[name]()
    dense, x, X = operator @ np.eye(12), random(*batch, 12), random(*batch, 12, 2)
    for each, matrix in ((operator, dense), (operator.H, dense.conj().T), (operator.T, dense.T)):
        np.testing.assert_allclose(getattr(each, PREFIX + "matvec")(x), x @ matrix.T, atol=1e-10)
        np.testing.assert_allclose(getattr(each, PREFIX + "matmat")(X), matrix @ X, atol=1e-10)
    if not PREFIX:
        np.testing.assert_allclose(operator.rmatvec(x), x @ dense.conj(), atol=1e-10)
        np.testing.assert_allclose(operator.rmatmat(X), dense.conj().T @ X, atol=1e-10)
