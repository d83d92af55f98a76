"""What the stored factors say of M itself: its determinant, its negative pivots, and a square root of it.

They are read from the programs, so they hold for M as it is rounded and applied.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from frontal_h import BlockProgram
from frontal_kernels.halves import widened
from frontal_kernels.tables import CONJUGATE, CONTIGUOUS, FLAGS, HEIGHT, OTHER, OWN, REPLACE, VALUES, WIDTH

from ..factors.fronts import BlockFront, Front, Node
from ..factors.substitution import BACKWARD, LocalSubstitution
from ..factors.transformation import Transformation

Array = np.ndarray


def are_readable(nodes: list[Node], hermitian: bool) -> bool:
    """A backend may hide its factors, or give L U of a Hermitian block."""
    inverses = [front.inverse for node in nodes for front in node.fronts if isinstance(front, BlockFront)]
    return all(isinstance(each, BlockProgram) and (not hermitian or _is_mirrored(each)) for each in inverses)


def log_determinant(nodes: list[Node], sides: Transformation) -> complex:
    """Of M, with its phase as the imaginary part."""
    total = np.log(abs(sides.row_scales)).sum() + np.log(abs(sides.column_scales)).sum()
    turns = np.count_nonzero(sides.row_scales < 0) + _exchanges(sides.equations, sides.unknowns)
    for front in (front for node in nodes for front in node.fronts):
        programs = [front.inverse] if isinstance(front, BlockFront) else [front.forward, front.backward]
        turns += 0 if isinstance(front, BlockFront) else _negatives(front)
        for program in programs:
            assert isinstance(program, BlockProgram)
            total += _log_of_steps(program)
            turns += _exchanges(*(ports[np.argsort(ports[:, 0]), 1] for ports in (program.entries, program.exits)))
    return complex(total + 1j * np.pi * (turns % 2))


def negative_pivots(nodes: list[Node]) -> int:
    return sum(_negatives(front) for node in nodes for front in node.fronts)


def root_times(factors: LocalSubstitution, sides: Transformation, noise: Callable[[int], Array]) -> Array:
    """B ξ, where B Bᴴ = M is positive definite. `noise(rows)` gives the next rows of ξ."""
    empty, offset = noise(0), 0
    work, x = (np.zeros((rows, empty.shape[1]), empty.dtype) for rows in (factors.slots, len(sides.unknowns)))
    for node in factors:
        own, offset = work[offset : offset + node.span], offset + node.span
        own[np.delete(np.arange(node.span), node.passed)] = noise(node.span - len(node.passed))
        for front in node.fronts:
            if isinstance(front, BlockFront) and isinstance(program := front.inverse, BlockProgram):
                table, slots = program.steps.table, np.arange(program.shape[0], dtype=np.int32)
                half = replace(
                    program, steps=replace(program.steps, table=table[len(table) // 2 :]), entries=np.c_[slots, slots]
                )
                own[front.start : front.stop] = half @ own[front.start : front.stop]
    factors.run(x, x, sides, work, BACKWARD, False, False)
    return x


def _is_mirrored(program: BlockProgram) -> bool:
    """Whether it is a forward substitution, steps on single slots, and the adjoint of the first."""
    table = program.steps.table
    table = table[(table[:, WIDTH] > 1) | (table[:, VALUES] < table[:, VALUES].max(initial=0) - 1)]
    table = table[table[:, HEIGHT] * table[:, WIDTH] > 1][:, :FLAGS]
    return program.toggle == 0 and len(table) % 2 == 0 and np.array_equal(table, table[::-1])


def _negatives(front: Front) -> int:
    if not isinstance(front, BlockFront):
        return 0 if front.negative is None else len(front.negative)
    assert isinstance(front.inverse, BlockProgram)
    table = _pivot_steps(front.inverse)
    places = table[(table[:, WIDTH] == 1) & (table[:, FLAGS] & CONTIGUOUS > 0), VALUES]
    return int(np.count_nonzero(widened(front.inverse.steps.values)[places].real < 0))


def _pivot_steps(program: BlockProgram) -> Array:
    """Those that map their own slots to themselves. The others only add, or pass through spare slots."""
    table = program.steps.table
    firsts, listed = table[:, OTHER].copy(), table[:, FLAGS] & CONTIGUOUS == 0
    firsts[listed] = program.steps.slots[firsts[listed]]
    return table[(table[:, FLAGS] & REPLACE > 0) & (firsts == table[:, OWN]) & (firsts < program.shape[0])]


def _log_of_steps(program: BlockProgram) -> complex:
    table, values, total = _pivot_steps(program), widened(program.steps.values), 0j
    for height in np.unique(table[:, HEIGHT]).tolist():
        steps, rows = table[table[:, HEIGHT] == height, :, None, None], np.arange(height)
        blocks = values[steps[:, VALUES] + rows[:, None] * steps[:, WIDTH] + rows]
        signs, sizes = np.linalg.slogdet(blocks.astype(np.promote_types(values.dtype, float)))
        conjugated = (steps[:, FLAGS, 0, 0] ^ program.toggle) & CONJUGATE > 0
        total += sizes.sum() + 1j * (np.angle(signs) @ np.where(conjugated, -1, 1))
    return total


def _exchanges(first: Array, second: Array) -> int:
    """How many turn one permutation into the other."""
    if np.array_equal(first, second):
        return 0
    return len(first) - int(sp.csgraph.connected_components(sp.csr_array((np.ones(len(first)), (first, second))))[0])
