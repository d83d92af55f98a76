"""Other libraries' exact solvers, which can factor the subdomains in place of our own kernel.

A backend is a function `(block, kind) -> Triangles | LinearOperator`. `block` is a CSC array, scaled and already in a
fill-reducing order; ours get it in the precision that is stored. `kind` is "definite" (Hermitian with a positive
diagonal, so worth a Cholesky factorization), "hermitian", "symmetric" or "general". An operator stands for the block's
inverse and needs `rmatmat` unless the block is symmetric. A block that cannot be factored raises `LinAlgError`.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import scipy.sparse as sp

from . import cholmod, pardiso, superlu
from .custom import Custom

Backend = Callable[[sp.csc_array, str], Any]
BUILTIN = "builtin"
_MODULES: dict[str, ModuleType] = {"cholmod": cholmod, "pardiso": pardiso, "superlu": superlu}


def describe_backends() -> dict[str, str]:
    """Each backend's version, or why it cannot be used."""
    others = {name: module.obstacle() or module.version() for name, module in _MODULES.items()}
    return {BUILTIN: "always there"} | others


def check_backend(backend: Any) -> None:
    if callable(backend) or backend in ("auto", BUILTIN):
        return
    if not isinstance(backend, str) or backend not in _MODULES:
        raise ValueError(
            f"backend must be 'auto', 'builtin', 'cholmod', 'pardiso', 'superlu' or a function, not {backend!r}."
        )
    if obstacle := _MODULES[backend].obstacle():
        raise ValueError(f"backend={backend!r} is {obstacle}")


def chosen_backend(backend: Any, kind: str) -> Backend | None:
    """The function that factors the subdomains, or None for our own kernel."""
    if callable(backend):
        return Custom(backend)
    if backend in ("auto", BUILTIN):
        return None
    if backend == "cholmod" and kind != "definite":
        raise cholmod.refusal("it is not Hermitian" if kind != "hermitian" else "it is indefinite")
    return _MODULES[backend].factor


def name_of(backend: Backend | None) -> str:
    if backend is None:
        return BUILTIN
    if isinstance(backend, Custom):
        return backend.name
    return next(name for name, module in _MODULES.items() if backend is module.factor)
