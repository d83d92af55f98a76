"""For JAX: a sparse solve that works under `jit`, `grad` and `vmap`."""

import threading
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax.experimental import sparse

from ..symbolic.pattern import have_one_pattern
from ._kept import BY_UNKNOWN, KeptFactors, same_options

__all__ = ["clear", "solve"]

_MOST_KEPT = 4  # patterns


@dataclass
class _Entry:
    A: sp.csr_array
    factors: KeptFactors


# Latest first. JAX's caches would keep whatever a callback holds, so the callbacks hold no factors.
_entries: list[_Entry] = []
_using = threading.Lock()


def solve(A: Any, b: Any, coords: Any = None, **options: Any) -> jax.Array:
    """Solve A x = b on the host, in double precision, and return `x` in the promoted type of `A` and `b`.

    It can be differentiated with respect to `b` and to A's values. The factors of the last matrix of each of the last
    four patterns are kept, so a gradient, or another `b`, takes no second factorization.

    Args:
        A: A square `BCOO` or `BCSR` without batch or dense dimensions, or a dense array.
        b: `(n,)` or `(n, k)`.
        coords: As for `factorize`. It must not be traced, nor may any option.
        **options: `rtol`, and the options of `factorize`.
    """
    options = _concrete(options if coords is None else options | {"coords": coords})
    A, b = _checked_matrix(A), jnp.asarray(b)
    if b.ndim not in (1, 2) or len(b) != A.shape[0]:
        raise ValueError(f"b has shape {b.shape} but A has shape {A.shape}; give ({len(A)},) or ({len(A)}, k).")
    dtype = jnp.result_type(A.dtype, b.dtype, float)
    values, indices = A.data.astype(dtype), A.indices
    A = sparse.BCOO((values, indices), shape=A.shape)

    def on_host(transposed: bool, _: Any, rhs: jax.Array) -> Any:
        callback, result = partial(_solved, options, transposed), jax.ShapeDtypeStruct(rhs.shape, dtype)
        return jax.pure_callback(callback, result, values, indices, rhs, vmap_method="sequential")

    x: jax.Array = jax.lax.custom_linear_solve(
        lambda x: A @ x, b.astype(dtype), partial(on_host, False), partial(on_host, True)
    )
    return x


def clear() -> None:
    """Free all the factors that `solve` keeps."""
    with _using:
        _entries.clear()


def _concrete(options: dict[str, Any]) -> dict[str, Any]:
    for name, value in options.items():
        if isinstance(value, jax.core.Tracer):
            raise TypeError(
                f"{name} is traced; close over a NumPy array or a number instead of passing it through JAX."
            )
    KeptFactors(options)  # refuses a bad option here, and not inside a callback
    return options | {
        name: np.asarray(options[name]) for name in BY_UNKNOWN if isinstance(options.get(name), jax.Array)
    }


def _checked_matrix(A: Any) -> Any:
    """As a BCOO."""
    if not isinstance(A, sparse.BCOO | sparse.BCSR | jax.Array | np.ndarray):
        raise TypeError(f"A must be a BCOO, a BCSR or an array, not {type(A).__name__}; see BCOO.from_scipy_sparse.")
    if A.ndim != 2 or A.shape[0] != A.shape[1]:
        raise ValueError(f"A must be square, but has shape {A.shape}; for a batch of matrices use jax.vmap.")
    if isinstance(A, jax.Array | np.ndarray):
        return sparse.BCOO((jnp.ravel(A), np.indices(A.shape, np.int32).reshape(2, -1).T), shape=A.shape)
    if A.n_batch or A.n_dense:
        raise ValueError("A has batch or dense dimensions; store it with n_batch=0 and n_dense=0.")
    return A.to_bcoo() if isinstance(A, sparse.BCSR) else A


def _solved(options: dict[str, Any], transposed: bool, *arrays: Any) -> np.ndarray:
    values, indices, b = map(np.asarray, arrays)
    n = len(b)
    stored = (indices < n).all(axis=1)  # the rest is padding
    entries = values[stored].astype(np.promote_types(values.dtype, float))
    A = sp.csr_array((entries, tuple(indices[stored].T)), shape=(n, n))
    with _using:
        return _factors_of(A, options).solve(b, transposed).astype(b.dtype)


def _factors_of(A: sp.csr_array, options: dict[str, Any]) -> KeptFactors:
    known = (each for each in _entries if have_one_pattern(each.A, A) and same_options(each.factors.options, options))
    entry = next(known, None) or _Entry(A, KeptFactors(options))
    _entries[:] = [entry, *(other for other in _entries if other is not entry)][:_MOST_KEPT]
    if entry.factors.report is None or not np.array_equal(entry.A.data, A.data):
        entry.A = A
        entry.factors.factor(A)
    return entry.factors
