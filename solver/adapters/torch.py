"""For PyTorch: a sparse solve on the CPU, with gradients."""

import threading
import weakref
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
import torch

from ..frontends.direct import on_finite_columns
from ._hosts import check_rows, log, require
from ._kept import BY_UNKNOWN, KeptFactors, digest, same_options

require(torch, "2.5")

__all__ = ["solve"]

_TYPES = torch.float32, torch.float64, torch.complex64, torch.complex128

# By the digest of their matrix, the factors that some graph still needs.
_living: weakref.WeakValueDictionary[bytes, KeptFactors] = weakref.WeakValueDictionary()
_using = threading.Lock()


def solve(A: Any, b: Any, coords: Any = None, **options: Any) -> Any:
    """Solve A x = b in double precision, and return `x` in the promoted type of `A` and `b`.

    It can be differentiated, also twice, with respect to `b` and to A's stored values. The backward pass uses the same
    factors, and frees them. Until then, other solves with the same matrix use them too. A column of `b` that is not
    finite gives NaN. The transforms of `torch.func`, such as `vmap`, are not offered.

    Args:
        A: A sparse COO or CSR tensor on the CPU, `(*, n, n)`. To differentiate through its making, make it as COO:
            PyTorch's gradient of `sparse_csr_tensor` forms a dense matrix.
        b: A dense tensor, `(*, n)` or `(*, n, k)`. Batches are told apart and broadcast as by `torch.linalg.solve`.
        coords: As for `factorize`. All matrices of a batch share them.
        **options: `rtol`, and the options of `factorize`.

    Raises:
        SingularMatrixError: As `frontal_solver.solve` does, and so for its other errors.
    """
    _check_tensors(A, b)
    is_vector = b.ndim == 1 or b.shape == A.shape[:-1]
    loads, dtype = b[..., None] if is_vector else b, torch.promote_types(A.dtype, b.dtype)
    batch = _batch_shape(A, loads, b)
    analysis = KeptFactors(_checked_options(options | {"coords": coords}, A.shape[-1]))
    x = _solved(A, loads.to(dtype).expand(*batch, -1, -1), analysis)
    return x[..., 0] if is_vector else x


def _check_tensors(A: Any, b: Any) -> None:
    for name, tensor, maker in ("A", A, "torch.sparse_coo_tensor"), ("b", b, "torch.as_tensor"):
        if not isinstance(tensor, torch.Tensor):
            raise TypeError(f"{name} must be a tensor, not {type(tensor).__name__}; make one with {maker}.")
        if tensor.device.type != "cpu":
            raise ValueError(f"{name} is on {tensor.device}, but frontal-h runs on the CPU; pass {name}.cpu().")
    if A.layout == torch.strided:
        raise TypeError("A is dense; pass A.to_sparse(), or use torch.linalg.solve.")
    if A.layout not in (torch.sparse_coo, torch.sparse_csr):
        raise TypeError(f"A has the layout {A.layout}, but must be COO or CSR; pass A.to_sparse_coo().")
    if A.ndim < 2 or A.shape[-1] != A.shape[-2]:
        raise ValueError(f"A must be square in its last two dimensions, but has shape {tuple(A.shape)}.")
    if A.dense_dim():
        raise ValueError("A has dense dimensions; store it with a number for each index.")
    if b.layout != torch.strided:
        raise TypeError("b is sparse; pass b.to_dense().")
    if torch.promote_types(A.dtype, b.dtype) not in _TYPES:
        raise TypeError(f"A is {A.dtype} and b is {b.dtype}; convert one of them, as by b.double().")


def _batch_shape(A: Any, loads: Any, b: Any) -> tuple[int, ...]:
    n, shapes = A.shape[-1], f"b has shape {tuple(b.shape)} but A has shape {tuple(A.shape)}"
    if loads.ndim < 2 or loads.shape[-2] != n:
        raise ValueError(f"{shapes}; give {tuple(A.shape[:-1])}, or (*, {n}, k).")
    try:
        return np.broadcast_shapes(A.shape[:-2], loads.shape[:-2])
    except ValueError:
        raise ValueError(f"{shapes}; their batch dimensions must be equal, or 1.") from None


def _checked_options(options: dict[str, Any], n: int) -> dict[str, Any]:
    """No gradient flows to them, since they do not change the answer."""
    for name in options.keys() & set(BY_UNKNOWN):
        if isinstance(value := options[name], torch.Tensor):
            if value.layout != torch.strided:
                raise TypeError(f"{name} is a sparse tensor; pass a SciPy sparse array.")
            options[name] = value.numpy(force=True)
        check_rows(name, options[name], n)
    return options


@dataclass(frozen=True)
class _System:
    """All of a matrix but its values."""

    rows: Any
    columns: Any
    analysis: KeptFactors  # it holds no factors, and outlasts them for the next matrix
    adjoint: bool = False
    digest: bytes | None = None  # of the matrix in the forward pass

    def turned(self) -> "_System":
        return replace(self, adjoint=not self.adjoint)


def _solved(A: Any, loads: Any, analysis: KeptFactors) -> Any:
    """All the loads that one matrix is broadcast to become its columns."""
    if loads.numel() == 0:
        return loads.clone()
    (*batch, n, k), members = loads.shape, _members(A)
    order = torch.arange(len(members)).reshape(A.shape[:-2]).expand(batch).flatten().argsort(stable=True)
    blocks = loads.reshape(-1, n, k)[order].reshape(len(members), -1, n, k).transpose(1, 2).flatten(2)
    solutions = [
        _Solve.apply(values.to(loads.dtype), block, _System(rows, columns, analysis))
        for (rows, columns, values), block in zip(members, blocks)
    ]
    x = torch.stack(solutions).unflatten(2, (-1, k)).transpose(1, 2).reshape(-1, n, k)
    return x[order.argsort()].reshape(loads.shape)


def _members(A: Any) -> list[tuple[Any, Any, Any]]:
    """The rows, columns and values of each matrix of the batch. Gradients flow through the values."""
    count, n = A.shape[:-2].numel(), A.shape[-1]
    if A.layout == torch.sparse_csr:
        starts, columns, values = (each.reshape(count, each.shape[-1]) for each in _csr_arrays(A))
        return list(zip((torch.arange(n).repeat_interleave(each.diff()) for each in starts), columns, values))
    A = A.coalesce()  # which also sorts the entries by member
    *places, rows, columns = A.indices()
    owners = torch.zeros_like(rows)
    for place, size in zip(places, A.shape):
        owners = owners * size + place
    sizes = owners.bincount(minlength=count).tolist()
    return list(zip(rows.split(sizes), columns.split(sizes), A.values().split(sizes)))


def _csr_arrays(A: Any) -> tuple[Any, Any, Any]:
    return A.crow_indices().long(), A.col_indices().long(), A.values()


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: Any, b: Any, system: _System) -> Any:
        loads = b.numpy(force=True)
        if not np.isfinite(loads).all():
            log.warning("frontal-h returns NaN for a load or a gradient that is not finite.")
        with _using:
            system, factors = _factored(system, values, *b.shape)
            x = on_finite_columns(lambda each: factors.solve(each, system.adjoint, system.adjoint), loads, loads.dtype)
        # PyTorch frees saved tensors after the backward pass, but `ctx` only with the last result of the graph.
        holder, x = torch.empty(0), torch.from_numpy(x)
        holder.factors, ctx.system = factors, system
        ctx.save_for_backward(values, x, holder)
        return x

    @staticmethod
    def backward(ctx: Any, gradient: Any) -> tuple[Any, Any, None]:
        (values, x, _), system = ctx.saved_tensors, ctx.system
        adjoint = _Solve.apply(values, gradient, system.turned())  # λ = A⁻ᴴ g
        if not ctx.needs_input_grad[0]:
            return None, adjoint, None
        left, right = (x, adjoint) if system.adjoint else (adjoint, x)
        # −λ xᴴ on the pattern, by columns so that no array has the size of the entries times the loads
        products = (u[system.rows] * v[system.columns].conj() for u, v in zip(left.T, right.T))
        return -sum(products), adjoint, None


def _factored(system: _System, values: Any, n: int, solves: int) -> tuple[_System, KeptFactors]:
    entries = values.numpy(force=True).astype(complex if values.is_complex() else float)
    A, options = sp.csr_array((entries, (system.rows.numpy(), system.columns.numpy())), (n, n)), system.analysis.options
    # A sparse tensor shares memory with the tensors that it was made of, but PyTorch does not see them change.
    if system.digest not in (None, key := digest(A)):
        raise RuntimeError("A was modified in place between the solve and its backward pass; solve with A.clone().")
    factors = _living.get(key)
    if factors is None or not same_options(factors.options, options):
        (factors := KeptFactors(options)).factor(A, solves)
        _living[key] = factors
        system.analysis.adopt(n)
    return replace(system, digest=key), factors
