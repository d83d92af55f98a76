"""The entry points."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .driver.loops import Solver, origin_of
from .factorization import Factorization
from .frontends.analysis import Analysis
from .inputs import checked_matrix, checked_request
from .options import Options
from .runtime.pool import computing


def factorize(
    A: Any,
    coords: Any = None,
    *,
    tol: float | None = None,
    backend: Any = "auto",
    workers: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    subdomain_size: int | None = None,
    peel_above: int | None = None,
    client: Any = None,
    memory_limit: float | None = None,
    near_null: Any = None,
    gradient: Any = None,
    expected_solves: int | None = None,
) -> Factorization:
    """Factor a sparse matrix approximately, with its large dense blocks compressed.

    Args:
        A: A square SciPy sparse matrix or array, real or complex. Symmetry and definiteness are detected.
        coords: `(n, d)`, a point for each unknown, or `(n / k, d)`, one for each node of k consecutive unknowns.
            `(d, n)` and `(n,)` are taken too. Without them, or if they do not fit the graph, the graph alone is used.
        tol: What compression may drop, once A is scaled to a unit diagonal. 0 is an exact factorization in double
            precision. `None` chooses it from the matrix.
        backend: What factors the subdomains: `"builtin"`, `"cholmod"`, `"pardiso"`, `"superlu"` or a function of
            your own. `"auto"` is the built-in kernel, which is the fastest. Pardiso keeps single precision where a
            trial solve shows that to be enough, and cannot give up its factors, so saving factors again by SuperLU.
        workers: Threads. `None` is one for each core. The result does not depend on it.
        seed: Of the random test matrices. The same seed gives the same result.
        progress: Whether to show a bar. `None` shows one on long work, in terminals and notebooks.
        subdomain_size: The most unknowns in a subdomain. `None` is tuned, and factors a small matrix exactly.
        peel_above: Updates with more rows are peeled to H², and smaller ones are dense. `None` is tuned.
        client: A `dask.distributed.Client`, on whose workers the factors are computed and kept.
        memory_limit: Bytes. A job predicted to need more is refused. `None` is the memory that is available.
        near_null: `(n, k)` or `(n,)`: vectors that A nearly annihilates away from the boundary, such as the rigid
            motions of a solid. M is made exact on them, piece by piece. `None` finds some if a large definite
            matrix needs them.
        gradient: For edge elements, the sparse discrete gradient, edges by nodes; or any sparse basis of a large
            near-null space. That space is then solved for apart, and the rest is compressed loosely. `None` finds it
            from A where it is needed, for lowest-order elements on most meshes.
        expected_solves: How many right-hand sides will follow. More of them get tighter factors, which take longer
            to make and fewer steps to use. `None` is one.

    Returns:
        An operator close to A⁻¹. It is symmetric positive definite if A is.

    Raises:
        SingularMatrixError: If A has an empty row or column, or is singular by its pattern.
        MemoryError: If the factors clearly cannot fit.

    Warns:
        UserWarning: If the columns of `gradient` are not nearly null. It is then left out.
    """
    options = Options(
        tol,
        backend,
        workers,
        seed,
        progress,
        subdomain_size,
        peel_above,
        client,
        memory_limit,
        near_null,
        gradient,
        expected_solves,
    )
    with computing(options.threads):
        return Factorization(Solver.of(A := checked_matrix(A), origin_of(A, coords, options), keep=False))


def analyze(A: Any, coords: Any = None, **options: Any) -> Analysis:
    """Do the work that matrices with A's pattern can share. Takes the arguments of `factorize`.

    It holds the ordering, the assembly tree, the maps from A's entries to the fronts, and the box trees and colourings
    of the fronts that A would have peeled. A matrix that peels others adds theirs; a cluster's workers make their own.
    """
    with computing((checked := Options.of(options)).threads):
        return Analysis(A := checked_matrix(A), origin_of(A, coords, checked))


def solve(
    A: Any,
    b: Any,
    coords: Any = None,
    *,
    rtol: float | None = None,
    x0: Any = None,
    callback: Callable[[float], object] | None = None,
    rows: Any = None,
    **options: Any,
) -> np.ndarray:
    """Solve A x = b, in place of `spsolve`. Takes the options of `factorize` and the arguments of `M.solve`.

    If the iteration stalls, A is factored again with a tighter tolerance or in double precision, at last exactly.
    Each such step is logged as a warning. `expected_solves` is the number of columns of `b`, unless it is given.

    Returns:
        `x` in the shape of `b`, with a true relative residual within `rtol`. It warns as `M.solve` does.

    Raises:
        SingularMatrixError: If A is singular and `b` is outside its range, or A is singular by its pattern.
        ConvergenceError: If even the exact factorization, or the tightest that fits in memory, falls short.
    """
    with computing((checked := Options.of(options)).threads):
        request = checked_request((A := checked_matrix(A)).shape[0], b, rtol, x0, callback, rows, checked.progress)
        attempts, _ = origin_of(A, coords, checked).attempts(A, max(request.columns, 1), keep=False)
        return attempts.solve(request).delivered()
