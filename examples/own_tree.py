"""Someone else's multifrontal solver, with its own elimination tree, that has frontal_h compress its updates.

It is for real symmetric matrices, and keeps the separators dense to stay short.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import LinearOperator, splu

import frontal_h
from frontal_h import BlockProgram

Solve = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Node:
    own: np.ndarray  # the unknowns s that it eliminates
    boundary: np.ndarray  # the later unknowns b that its subtree touches
    children: tuple["Node", ...]


@dataclass(frozen=True)
class Factor:
    node: Node
    solve: Solve  # F_ss⁻¹
    coupling: BlockProgram  # F_sb


def bisect(A: sp.csr_array, grid: np.ndarray, unknowns: np.ndarray, depth: int) -> Node:
    """The tree: cut the grid across its longest side, `depth` times."""
    boundary = np.setdiff1d(A[unknowns].indices, unknowns)
    if depth == 0:
        return Node(unknowns, boundary, ())
    along = grid[unknowns, np.ptp(grid[unknowns], axis=0).argmax()]
    side = np.sign(along - int(np.median(along)))
    return Node(unknowns[side == 0], boundary, tuple(bisect(A, grid, unknowns[side == s], depth - 1) for s in (-1, 1)))


def eliminate(A: sp.csr_array, grid: np.ndarray, node: Node, atol: float, factors: list[Factor]) -> BlockProgram | None:
    """Append the subtree's factors, children first, and return its update on `node.boundary`."""
    s, b = node.own, node.boundary
    updates = [(child.boundary, eliminate(A, grid, child, atol, factors)) for child in node.children]

    def merged(rows: np.ndarray, columns: np.ndarray, entries: sp.csr_array) -> BlockProgram:
        terms = [H.placed(places(at, rows), places(at, columns), entries.shape) for at, H in updates if H is not None]
        return BlockProgram.sum([BlockProgram.from_matrix(entries), *terms]).compacted()

    solve = dense_solve(merged(s, s, A[s][:, s])) if node.children else splu(A[s][:, s].tocsc()).solve
    F_sb = merged(s, b, A[s][:, b])
    factors.append(Factor(node, solve, F_sb))
    if len(b) == 0:
        return None
    F_bb = merged(b, b, sp.csr_array((len(b), len(b))))  # A's own entries there belong to an ancestor

    def update(x: np.ndarray) -> np.ndarray:
        return F_bb @ x - F_sb.transposed() @ solve(F_sb @ x)

    closure = LinearOperator(F_bb.shape, matvec=update, matmat=update, dtype=float)
    plan = frontal_h.plan(grid[b], leaf_size=16, boxes="even")
    return frontal_h.peel(closure, plan, atol=atol, symmetry="symmetric").program


def places(unknowns: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Where each unknown is in the sorted list `among`, or -1."""
    return np.where(np.isin(unknowns, among), among.searchsorted(unknowns), -1)


def dense_solve(block: BlockProgram) -> Solve:
    lu = lu_factor(block @ np.eye(block.shape[1]))
    return lambda x: lu_solve(lu, x)


def sweep(factors: list[Factor], rhs: np.ndarray) -> np.ndarray:
    x = rhs.copy()
    for f in factors:
        x[f.node.own] = f.solve(x[f.node.own])
        x[f.node.boundary] -= f.coupling.transposed() @ x[f.node.own]
    for f in reversed(factors):
        x[f.node.own] -= f.solve(f.coupling @ x[f.node.boundary])
    return x


def residual(n: int = 31, atol: float = 1e-4) -> float:
    """After one sweep, with no iteration, on Poisson's equation with n³ unknowns."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) / 6  # peel wants entries of unit size
    A, grid = sp.csr_array(sp.kronsum(sp.kronsum(line, line), line)), np.indices((n, n, n)).reshape(3, -1).T
    factors: list[Factor] = []
    eliminate(A, grid, bisect(A, grid, np.arange(n**3), depth=3), atol, factors)
    rhs = np.random.default_rng(0).standard_normal(n**3)
    return float(np.linalg.norm(rhs - A @ sweep(factors, rhs)) / np.linalg.norm(rhs))


if __name__ == "__main__":
    print(f"One sweep leaves a relative residual of {residual():.1e}.")
