"""Predicting a factorization's memory."""

from collections.abc import Sequence

import numpy as np

from frontal_kernels.tasks import Budget

from ..symbolic.assembly_tree import AssemblyTree
from .methods import BLOCK_LOW_RANK, DENSE, MULTIFRONTAL, PEELED, Method

# Numbers a row, at the low end of what is measured, so that no job that would fit is refused.
_SEPARATOR_ROW, _COUPLING_ROW = 200, 30
_PEELED_ROW = 500  # of an H² update, and as many again of its samples
_SCRATCH = 3 * 10**6  # numbers that a subdomain touches beside its fronts, counted in huge pages
_SLACK = 1.25  # what workers may hold together, over the peak of one


def predicted_bytes(tree: AssemblyTree, methods: Sequence[Method]) -> int:
    """A low estimate of the factors and of the largest dense update, beyond what the process already holds."""
    stored, _, updates = _estimates(tree, methods)
    return int(stored.sum() + (updates * [method.update == DENSE for method in methods]).max())


def budget_for(tree: AssemblyTree, methods: Sequence[Method], spare: int) -> Budget:
    """Subdomains start while all that is alive stays near the peak of one worker. `spare` bytes will be needed anyway.

    Early on few factors exist, so many fronts may run. A front is the more urgent, the more work lies above it.
    """
    stored, working, updates = _estimates(tree, methods)
    needs = stored + working + updates
    frees = working + np.bincount(tree.parents, updates, len(methods) + 1)[:-1].astype(np.int64)
    peak, above = (needs.cumsum() - frees.cumsum() + frees).max(), [*needs.tolist(), 0]
    for k, parent in reversed(list(enumerate(tree.parents.tolist()))):
        above[k] += above[parent]
    is_parent = np.bincount(tree.parents)[:-1] > 0
    return Budget(int(_SLACK * peak) + spare, np.where(is_parent, -needs, needs), frees, np.array(above[:-1]))


def _estimates(tree: AssemblyTree, methods: Sequence[Method]) -> np.ndarray:
    """In bytes, by front: its factors, what it holds only while it is factored, and its update."""
    distinct = {id(method): method for method in methods}
    numbers, s, b = np.array(list(map(id, methods))), np.diff(tree.starts), np.diff(tree.boundary_starts)
    estimates = np.zeros((3, len(methods)), np.int64)
    for key, method in distinct.items():
        settings, own = method.settings, numbers == key
        update = b * np.minimum(b // 2, _PEELED_ROW) if method.update == PEELED else b * b // 2
        if method.factorization == BLOCK_LOW_RANK:
            stored = s * np.minimum(s // 2, _SEPARATOR_ROW) + b * np.minimum(s, _COUPLING_ROW)
            working = 3 * stored + 2 * update * (method.update == PEELED)
        elif method.factorization == DENSE:
            stored, working = s * (s // 2 + b), (s + b) ** 2 // 2
        else:
            stored = tree.costs[:, 0]
            working = 2 * stored + (3 * update + _SCRATCH // settings.sides) * (method.factorization == MULTIFRONTAL)
        counts = np.array(
            [
                stored // (1 + method.may_be_rounded),
                working,
                update // (1 + (settings.rounded and method.update == DENSE)),
            ]
        )
        estimates[:, own] = counts[:, own] * settings.sides * settings.dtype.itemsize
    return estimates
