"""Keeping a front beyond its arena, in 16 bits where those suffice."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from frontal_h import BlockProgram, Steps

from ..factors.fronts import BlockFront, Front
from ..strategy.methods import Method, Settings
from .couplings import owned


def kept(front: Front, method: Method) -> Front:
    """It is not rounded if that would harm it. In a definite matrix it changes the energy only by its square."""
    settings, flipped = method.settings, front.inertia_correction if isinstance(front, BlockFront) else front.negative
    if method.may_be_rounded and flipped is None:
        trial = _converted(front, BlockProgram.rounded)
        front = trial if settings.kind == "definite" or _error(front, trial, settings) <= settings.tol else front
    return _converted(front, owned)


def _converted(front: Front, convert: Callable[[BlockProgram], BlockProgram]) -> Front:
    """Programs that share their values go on sharing them."""
    values: dict[int, np.ndarray] = {}
    programs: dict[str, Any] = {}
    for name, program in vars(front).items():
        if isinstance(program, BlockProgram):
            steps = program.steps
            if id(steps.values) not in values:
                values[id(steps.values)] = convert(program).steps.values
            if values[id(steps.values)] is not steps.values:
                ports = program.entries, program.exits, program.span, program.longest, program.toggle
                programs[name] = BlockProgram(
                    program.shape, Steps(steps.table, steps.slots, values[id(steps.values)]), *ports
                )
    return replace(front, **programs) if programs else front


def _error(front: Front, trial: Front, settings: Settings) -> float:
    """In what a random load passes up, beside that load; for A and for Aᵀ."""
    size = front.inverse.shape[0] if isinstance(front, BlockFront) else len(front.slots)
    load = np.random.default_rng(0).standard_normal(size).astype(np.promote_types(settings.dtype, float))
    gaps = [_passed(trial, side, load) - _passed(front, side, load) for side in range(settings.sides)]
    return float(np.linalg.norm(gaps, axis=1).max() / np.sqrt(max(len(gaps[0]), 1)))


def _passed(front: Front, side: int, load: np.ndarray) -> np.ndarray:
    if not isinstance(front, BlockFront):
        return (front.backward.transposed() if side else front.forward) @ load
    if side:
        return front.upper.transposed() @ (front.inverse.transposed() @ load)
    return front.lower @ (front.inverse @ load)
