import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import PEELED, assert_close, complex_general, host, random

from frontal_solver import _gallery as gallery

jax, sparse = host("jax"), host("jax.experimental.sparse")
from frontal_solver.adapters.jax import clear, solve  # noqa: E402

jnp, (A, COORDS), B = jax.numpy, gallery.convection(22, 2, 30), random(484)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64():
        yield
    clear()


def with_values(form, matrix, values):
    stored = form.from_scipy_sparse(sp.csr_array(matrix))
    return form((values, *stored.tree_flatten()[0][1:]), shape=matrix.shape)


@pytest.mark.parametrize("form", [sparse.BCOO, sparse.BCSR])
@pytest.mark.parametrize("matrix", [sp.csr_array(A), complex_general()[0]], ids=["real", "complex"])
def test_a_compiled_gradient_takes_one_factorization_and_agrees_with_the_dense_solve(form, matrix, work):
    def loss(values, b, solver):
        return jnp.sum(abs(solver(with_values(form, matrix, values), b) - 1) ** 2)

    gradient = jax.jit(jax.value_and_grad(loss, (0, 1)), static_argnums=2)
    ours = gradient(matrix.data, B, lambda A, b: solve(A, b, COORDS, **PEELED))
    theirs = gradient(matrix.data, B, lambda A, b: jnp.linalg.solve(A.todense(), b))
    for each in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs)):
        assert_close(*each)
    assert len(work.reports) == 1 and work.reports[0].peeled_fronts > 0


def test_factors_are_kept_for_the_same_values_and_the_analysis_for_the_same_pattern(work):
    matrix, compiled = sparse.BCOO.from_scipy_sparse(A), jax.jit(lambda A, b: solve(A, b, **PEELED))
    x = compiled(matrix, B)
    assert_close(jax.vmap(compiled, (None, 0))(matrix, jnp.stack([B, -B]))[1], -x)
    assert_close(compiled(matrix, np.c_[B, 2 * B])[:, 1], 2 * x)
    assert len(work.reports) == 1
    assert_close(compiled(2 * matrix, B), x / 2)
    assert (work.analyses, len(work.reports)) == (1, 2)
    clear()
    assert_close(compiled(2 * matrix, B), x / 2)
    assert (work.analyses, len(work.reports)) == (2, 3)


def test_padded_duplicated_and_dense_matrices():
    dense, b = np.array([[4.0, 1, 0], [0, 3, 0], [1, 0, 2]]), np.array([1, 2, 3])
    halves = sparse.BCOO.fromdense(dense / 2)
    for matrix in sparse.BCOO.fromdense(dense, nse=8), sparse.BCSR.fromdense(dense, nse=8), halves + halves, dense:
        assert_close(solve(matrix, b), np.linalg.solve(dense, b))
    assert_close(*(jax.jacrev(each)(dense, 1.0 * b) for each in (solve, jnp.linalg.solve)))


def test_single_precision_stays_single():
    with jax.enable_x64(False):
        x = solve(sparse.BCOO.from_scipy_sparse(A), B)
    assert x.dtype == np.float32
    assert_close(A @ np.asarray(x), B, 1e-5)


def test_bad_arguments_say_what_to_pass():
    matrix = sparse.BCOO.from_scipy_sparse(A)
    with pytest.raises(TypeError, match="from_scipy_sparse"):
        solve(A, B)
    with pytest.raises(ValueError, match=r"b has shape \(3,\)"):
        solve(matrix, B[:3])
    with pytest.raises(TypeError, match="coords is traced"):
        jax.jit(solve)(matrix, B, COORDS)
    with pytest.raises(Exception, match="singular: row 1 is empty"):
        solve(np.diag([1.0, 0]), B[:2]).block_until_ready()
