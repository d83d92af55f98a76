"""For JAX: a sparse solve that works under `jit`, `grad` and `vmap`."""

import copy
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax.experimental import sparse

from ..symbolic.pattern import have_one_pattern
from ._hosts import check_finite, check_rows, log_failure, require
from ._kept import BY_UNKNOWN, KeptFactors, same_options

require(jax, "0.4.35")  # for vmap_method

__all__ = ["clear", "solve"]

_MOST_KEPT = 4  # patterns
_MOST_COMPILED = 32  # sets of options


@dataclass
class _Entry:
    A: sp.csr_array
    factors: KeptFactors


# Latest first. JAX's caches would keep whatever a callback holds, so the callbacks hold no factors.
_entries: list[_Entry] = []
_using = threading.Lock()
# Latest first. JAX knows a function by its identity, and would compile each new one.
_compiled: list[tuple[dict[str, Any], Callable[..., jax.Array]]] = []
_choosing = threading.Lock()


def solve(A: Any, b: Any, coords: Any = None, **options: Any) -> jax.Array:
    """Solve A x = b on the host, in double precision, and return `x` in the promoted type of `A` and `b`.

    It can be differentiated with respect to `b` and to A's values. The factors of the last matrix of each of the last
    four patterns are kept, so a gradient, or another `b`, takes no second factorization.

    A system that is singular, stalls or is not finite gives NaN, and its cause is logged. Other members of a batch,
    and other columns of `b`, are still solved.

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
    for name in BY_UNKNOWN:
        check_rows(name, options.get(name), len(b))
    dtype = jnp.result_type(A.dtype, b.dtype, float)
    return _compiled_for(options)(A.data.astype(dtype), A.indices, b.astype(dtype))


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


def _compiled_for(options: dict[str, Any]) -> Callable[..., jax.Array]:
    with _choosing:
        found = next((each for each in _compiled if same_options(each[0], options)), None)
        if found is None:  # with our own arrays, since the caller may change theirs
            own = options | {name: copy.deepcopy(options[name]) for name in BY_UNKNOWN if name in options}
            found = own, jax.jit(partial(_traced, own))
        _compiled[:] = [found, *(other for other in _compiled if other is not found)][:_MOST_COMPILED]
        return found[1]


def _traced(options: dict[str, Any], values: jax.Array, indices: jax.Array, b: jax.Array) -> Any:
    A = sparse.BCOO((values, indices), shape=(len(b), len(b)))

    def on_host(transposed: bool, _: Any, rhs: jax.Array) -> Any:
        callback, given = partial(_solved, options, transposed, b.dtype), _as_words(rhs)
        result, arrays = (
            jax.ShapeDtypeStruct(given.shape, given.dtype),
            (_as_words(values), indices.astype("i4"), given),
        )
        return _from_words(jax.pure_callback(callback, result, *arrays, vmap_method="sequential"), b.dtype)

    return jax.lax.custom_linear_solve(lambda x: A @ x, b, partial(on_host, False), partial(on_host, True))


def _as_words(numbers: jax.Array) -> jax.Array:
    """A callback may run on a thread that `jax.enable_x64` does not reach, and its doubles would be rounded there."""
    return numbers[..., None].view(jnp.uint16)


def _from_words(words: Any, dtype: Any) -> Any:
    return words.view(dtype)[..., 0]


def _solved(options: dict[str, Any], transposed: bool, dtype: Any, values: Any, indices: Any, b: Any) -> np.ndarray:
    values, b = (_from_words(np.ascontiguousarray(each), dtype) for each in (values, b))
    x = _solved_or_nan(options, transposed, values, np.asarray(indices), b)
    return np.ascontiguousarray(x)[..., None].view(np.uint16)


def _solved_or_nan(options: dict[str, Any], transposed: bool, values: Any, indices: Any, b: np.ndarray) -> np.ndarray:
    """JAX leaves undefined what an exception in a callback does."""
    try:
        n = len(b)
        stored = (indices < n).all(axis=1)  # the rest is padding
        entries = values[stored].astype(np.promote_types(values.dtype, float))
        A = sp.csr_array((entries, tuple(indices[stored].T)), shape=(n, n))
        check_finite(A.data, "matrix")
        with _using:
            return _solved_with(A, options, transposed, b).astype(b.dtype)
    except Exception as error:
        return _failed(b, error)


def _solved_with(A: sp.csr_array, options: dict[str, Any], transposed: bool, b: np.ndarray) -> np.ndarray:
    """Columns that fail together are tried in halves, so that only those at fault are lost."""
    factors = _factors_of(A, options)
    try:
        check_finite(b, "right-hand side")
        return factors.solve(b, transposed)
    except Exception as error:
        if b.ndim == 1 or b.shape[1] < 2:
            return _failed(b, error)
    return np.hstack([_solved_with(A, options, transposed, half) for half in np.array_split(b, 2, axis=1)])


def _failed(b: np.ndarray, error: Exception) -> np.ndarray:
    log_failure("returns NaN", error)
    return np.full_like(b, complex(np.nan, np.nan) if b.dtype.kind == "c" else np.nan)


def _factors_of(A: sp.csr_array, options: dict[str, Any]) -> KeptFactors:
    known = (each for each in _entries if have_one_pattern(each.A, A) and same_options(each.factors.options, options))
    entry = next(known, None) or _Entry(A, KeptFactors(options))
    _entries[:] = [entry, *(other for other in _entries if other is not entry)][:_MOST_KEPT]
    if entry.factors.report is None or entry.A.dtype != A.dtype or not np.array_equal(entry.A.data, A.data):
        entry.A = A
        entry.factors.factor(A)
    return entry.factors
