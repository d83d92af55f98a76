import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import PEELED, assert_close, complex_general, host, random, residual

import frontal_solver as fs

torch = host("torch")
from frontal_solver.adapters import torch as adapter  # noqa: E402
from frontal_solver.adapters.torch import solve  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:Sparse (CSR tensor support|invariant checks)")
LAYOUTS = [torch.sparse_coo, torch.sparse_csr]


def dense(*batch, dtype=torch.float64):
    """Unsymmetric, in its pattern too."""
    real, imaginary = torch.from_numpy(random(2, *batch, 3, 3))
    return ((real + 1j * imaginary if dtype.is_complex else real).triu(-1) + 4 * torch.eye(3)).to(dtype)


def loads(*shape, dtype=torch.float64):
    return torch.from_numpy(random(*shape, seed=1)).to(dtype).requires_grad_()


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_gradcheck_twice_with_duplicate_entries(dtype):
    places = torch.tensor([[1, 0, 0, 1, 0], [1, 0, 1, 0, 0]])
    values = (loads(5) + torch.tensor([4, 2, 0, 0, 2]) + (1j * loads(5).flip(0) if dtype.is_complex else 0)).detach()

    def solved(values, b):
        return solve(torch.sparse_coo_tensor(places, values, (2, 2)), b)

    inputs = values.requires_grad_(), loads(2, dtype=dtype)
    assert torch.autograd.gradcheck(solved, inputs) and torch.autograd.gradgradcheck(solved, inputs)


def test_gradcheck_of_a_csr_batch():
    A = dense(2).to_sparse_csr()

    def solved(values, b):
        return solve(torch.sparse_csr_tensor(A.crow_indices(), A.col_indices(), values, A.shape), b)

    assert torch.autograd.gradcheck(solved, (A.values().clone().requires_grad_(), loads(3, 2)))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("batch", "shape"),
    [
        ((), (3,)),
        ((), (4, 3, 2)),
        ((2,), (3,)),
        ((2,), (2, 3)),
        ((3,), (3, 3)),
        ((2, 1), (4, 3, 2)),
        ((2,), (2, 2, 3, 1)),
    ],
)
def test_batches_and_gradients_are_those_of_the_dense_solve(layout, batch, shape, work):
    D, b = dense(*batch, dtype=torch.complex128).requires_grad_(), loads(*shape, dtype=torch.complex128)
    A = D.detach().to_sparse(layout=layout).requires_grad_()
    x, expected = solve(A, b), torch.linalg.solve(D, b)
    ours, theirs = (torch.autograd.grad((y - 1j).abs().sum(), (M, b)) for y, M in ((x, A), (expected, D)))
    torch.testing.assert_close((x, ours[0].to_dense(), ours[1]), (expected, theirs[0].triu(-1), theirs[1]))
    assert ours[0].layout == layout and len(work.reports) == np.prod(batch) and work.analyses == 1


def test_members_may_have_their_own_patterns():
    D, b = torch.stack([dense(), dense().T, torch.eye(3)]), loads(3, 3)
    torch.testing.assert_close(solve(D.to_sparse(), b), torch.linalg.solve(D, b))


def test_a_loop_shares_peeled_factors_until_backward_and_the_analysis_beyond(work):
    matrix, points = complex_general()
    entries, b = sp.coo_array(matrix), loads(484)
    places, values = torch.from_numpy(np.array(entries.coords)), torch.tensor(entries.data, requires_grad=True)
    for epoch in 1, 2:
        A, x = torch.sparse_coo_tensor(places, epoch * values, matrix.shape), b
        for _ in range(2):
            x = solve(A, x, torch.from_numpy(points), **PEELED)
        assert len(adapter._living) == 1
        (gradient,) = torch.autograd.grad(loss := x.real.sum(), b)  # the last loss holds the analysis
        assert loss.grad_fn and not adapter._living and len(work.reports) == epoch
    square = 4 * (matrix @ matrix).toarray()
    assert_close(x.detach().numpy(), np.linalg.solve(square, b.detach().numpy()))
    assert_close(gradient.numpy(), np.linalg.solve(square.conj().T, np.ones(484)).real)
    assert work.analyses == 1 and work.reports[1].peeled_fronts > 0


def test_factors_that_a_hook_has_dropped_are_made_again(work):
    D, b = dense(), loads(3)
    with torch.autograd.graph.saved_tensors_hooks(torch.clone, torch.clone):
        x = solve(D.to_sparse(), b)
    x.sum().backward()
    assert residual(D.numpy().T, b.grad.numpy(), np.ones(3)) <= 1e-12 and len(work.reports) == 2


def test_values_that_change_before_the_backward_pass_are_refused():
    entries, b = dense().to_sparse(), loads(3)
    values = entries.values().clone()
    A = torch.sparse_coo_tensor(entries.indices(), values, (3, 3), is_coalesced=True)
    x, from_a_clone = solve(A, b), solve(A.clone(), b)
    values *= 2
    with pytest.raises(RuntimeError, match=r"modified in place.*A.clone\(\)"):
        x.sum().backward()
    from_a_clone.sum().backward()
    assert residual(dense().numpy().T, b.grad.numpy(), np.ones(3)) <= 1e-12


def test_types_are_promoted_and_empty_loads_pass():
    A = dense(dtype=torch.float32).to_sparse()
    for dtype, expected in (torch.int64, torch.float32), (torch.float64,) * 2, (torch.complex64,) * 2:
        b = torch.ones(3, dtype=dtype)
        torch.testing.assert_close(solve(A, b), torch.linalg.solve(A.to_dense().to(expected), b.to(expected)))
    assert solve(A, torch.ones(3, 0)).shape == (3, 0) and solve(A, torch.ones(0, 3, 2)).shape == (0, 3, 2)


def test_a_load_that_is_not_finite_spoils_only_its_column(caplog):
    b = torch.tensor([[1, torch.inf], [1, 0], [1, 0]], dtype=torch.float64)
    x = solve(dense().to_sparse(), b)
    torch.testing.assert_close(dense() @ x[:, 0], b[:, 0])
    assert x[:, 1].isnan().all() and "not finite" in caplog.text


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        (lambda A, b: (A.to_dense(), b), TypeError, r"A is dense; pass A.to_sparse\(\)"),
        (lambda A, b: (A.to("meta"), b), ValueError, r"A is on meta.*A.cpu\(\)"),
        (lambda A, b: (A, b.to("meta")), ValueError, "b is on meta"),
        (lambda A, b: (A.to_sparse_csc(), b), TypeError, "must be COO or CSR"),
        (lambda A, b: (sp.identity(3), b), TypeError, "A must be a tensor"),
        (lambda A, b: (A, b.to_sparse()), TypeError, "b is sparse"),
        (lambda A, b: (A.to_dense().to_sparse(1), b), ValueError, "dense dimensions"),
        (lambda A, b: (A.to_dense()[:2].to_sparse(), b), ValueError, "square"),
        (lambda A, b: (A, b[:2]), ValueError, r"b has shape \(2,\)"),
        (lambda A, b: (torch.stack([A, A]), torch.ones(3, 3, 1)), ValueError, "batch dimensions"),
        (lambda A, b: (A.half(), b.half()), TypeError, "convert"),
        (lambda A, b: (A, b, torch.ones(2, 2)), ValueError, "coords has shape"),
        (lambda A, b: (A * torch.nan, b), ValueError, "must be finite"),
        (lambda A, b: (torch.ones(3, 3).to_sparse(), b), fs.SingularMatrixError, "singular"),
    ],
)
def test_bad_input_is_refused(change, error, cause):
    with pytest.raises(error, match=cause):
        solve(*change(dense().to_sparse(), loads(3).detach()))
