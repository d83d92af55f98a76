"""Whether a program that was read back stays inside its arrays. The loops that run it check nothing."""

from typing import Any

import numpy as np

from frontal_kernels.halves import PADDING, are_halves
from frontal_kernels.jit import kernel
from frontal_kernels.tables import CONJUGATE, CONTIGUOUS, FLAGS, HEIGHT, OTHER, OWN, SCATTER, VALUES, WIDTH

_FAULTS = "", "a step is out of range", "a slot is out of range", "an entry or exit is out of range"


def check_bounds(program: Any) -> None:
    """Raises `ValueError` if running this `BlockProgram` could touch memory that is not its own."""
    if fault := _fault(program):
        raise ValueError(f"A stored program is damaged: {fault}.")


def _fault(program: Any) -> str:
    steps, numbers = program.steps, (*program.shape, program.span, program.longest, program.toggle)
    if len(numbers) != 5 or not all(isinstance(number, (int, np.integer)) and number >= 0 for number in numbers):
        return "a size is not a whole number"
    rows, columns, span, longest, toggle = map(int, numbers)
    if max(rows, columns, span, longest) >= 2**31 or toggle & ~(SCATTER | CONJUGATE):
        return "a size or a flag is out of range"
    indices = steps.table, steps.slots, program.entries, program.exits
    if not all(map(_holds_indices, indices, [(6,), (), (2,), (2,)])) or not _holds_values(steps.values):
        return "an array has the wrong type or shape"
    values = len(steps.values) - PADDING * are_halves(steps.values)
    return _FAULTS[_first_fault(*indices, values, rows, columns, span, longest)]


def _holds_indices(array: Any, row: tuple[int, ...]) -> bool:
    return isinstance(array, np.ndarray) and array.dtype.kind in "iu" and array.ndim > 0 and array.shape[1:] == row


def _holds_values(array: Any) -> bool:
    if not isinstance(array, np.ndarray) or not array.flags.contiguous:
        return False
    return array.shape[1] in (1, 2) if are_halves(array) else array.dtype.char in "fdFD" and array.ndim == 1


@kernel
def _first_fault(
    table: np.ndarray,
    slots: np.ndarray,
    entries: np.ndarray,
    exits: np.ndarray,
    values: int,
    rows: int,
    columns: int,
    span: int,
    longest: int,
) -> int:
    """An index into `_FAULTS`. Lengths are subtracted from bounds, because a sum could overflow."""
    for step in range(len(table)):
        height, width = np.int64(table[step, HEIGHT]), np.int64(table[step, WIDTH])
        others = span if table[step, FLAGS] & CONTIGUOUS else len(slots)
        if not (
            0 <= height <= longest
            and 0 <= width <= longest
            and 0 <= table[step, VALUES] <= values - height * width
            and 0 <= table[step, OWN] <= span - height
            and 0 <= table[step, OTHER] <= others - width
        ):
            return 1
    outside = False
    for k in range(len(slots)):
        outside |= (slots[k] < 0) | (slots[k] >= span)
    if outside:
        return 2
    for k in range(len(entries)):
        outside |= not (0 <= entries[k, 0] < columns and 0 <= entries[k, 1] < span)
    for k in range(len(exits)):
        outside |= not (0 <= exits[k, 0] < rows and 0 <= exits[k, 1] < span)
    return 3 if outside else 0
