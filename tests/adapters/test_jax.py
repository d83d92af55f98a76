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
    for name in "coords", "near_null", "gradient":
        with pytest.raises(ValueError, match=rf"{name} has shape \(5, 2\)"):
            solve(matrix, B, **{name: COORDS[:5]})


def test_only_the_members_that_fail_are_nan_and_their_causes_are_logged(caplog):
    good = np.array([[2.0, 1], [0, 3]])
    matrices = np.array([good, good * [np.nan, 1], good + [np.inf, 0], np.diag([1.0, 0]), np.ones((2, 2)), good, -good])
    loads = np.array(5 * [[1.0, 2]] + [[np.nan, 2], [1, 2]])
    x = np.asarray(jax.jit(jax.vmap(solve))(matrices, loads))
    assert np.isnan(x[1:-1]).all()
    assert_close(x[[0, -1]], np.linalg.solve(good, loads[0]) * [[1], [-1]])
    for cause in "matrix holds NaN", "matrix holds infinity", "row 1 is empty", "right-hand side holds NaN":
        assert cause in caplog.text


def test_only_the_columns_that_fail_are_nan():
    floating, b = np.array([[1.0, -1], [-1, 1]]), np.array([[1, np.nan, 1, -2], [-1, 0, 1, 2]])
    x = np.asarray(solve(floating, b))
    assert np.isnan(x[:, 1:3]).all()
    assert_close(floating @ x[:, ::3], b[:, ::3])


def test_a_stall_is_nan_in_the_gradient_too(caplog):
    matrix = sparse.BCOO.from_scipy_sparse(A)
    assert np.isnan(jax.grad(lambda b: solve(matrix, b, rtol=1e-30) @ B)(B)).all() and "stalled" in caplog.text


def test_calls_outside_jit_compile_once_for_each_set_of_options(caplog):
    matrix = sparse.BCOO.from_scipy_sparse(A)

    def compilations(scale, seed):
        caplog.clear()
        with jax.log_compiles():
            x = solve(matrix, scale * B, COORDS.copy(), seed=seed)
        assert_close(A @ np.asarray(x), scale * B)
        return sum(message.startswith("Compiling") for message in caplog.messages)

    assert compilations(1, seed=5) > 0
    assert [compilations(2, seed=5), compilations(3, seed=6), compilations(4, seed=5)] == [0, 1, 0]


def test_kept_factors_follow_the_type_and_changes_in_place():
    dense, b, points = np.array([[4.0, 1], [0, 3]]), np.array([1.0, 2]), np.eye(2)
    expected = np.linalg.solve(dense, b)
    for matrix in dense + 0j, dense:
        assert_close(solve(matrix, b, points), expected)
    compiled = jax.jit(lambda A: solve(A, b, np.eye(2)))
    compiled(dense).block_until_ready()
    dense *= 2
    points[:] = np.nan
    assert_close(compiled(dense), expected / 2)


def test_doubles_pass_a_callback_on_a_thread_without_x64():
    """JAX dispatches on another thread while an input is still being computed."""
    matrix, square = sparse.BCOO.from_scipy_sparse(A), jnp.ones((700, 700))
    expected = np.asarray(solve(matrix, B))
    for _ in range(3):
        late = jnp.asarray(B) * (square @ square @ square)[0, 0] / 700**2
        assert_close(np.asarray(solve(matrix, late)), expected, 1e-12)
