"""Keeping a front in 16 bits."""

from dataclasses import replace
from typing import Any

import numpy as np

from frontal_h import BlockProgram, Steps

from ..factors.fronts import BlockFront, Front
from ..strategy.methods import Settings


def rounded(front: Front, settings: Settings) -> Front:
    """The front itself if rounding would harm it. In a definite matrix it changes the energy only by its square."""
    if (front.inertia_correction if isinstance(front, BlockFront) else front.negative) is not None:
        return front
    trial = _in_halves(front)
    return trial if settings.kind == "definite" or _error(front, trial, settings) <= settings.tol else front


def _in_halves(front: Front) -> Front:
    """A program that is the transpose of another goes on sharing its storage."""
    steps: dict[int, Steps] = {}
    programs: dict[str, Any] = {}
    for name, program in vars(front).items():
        if isinstance(program, BlockProgram):
            if id(program.steps) not in steps:
                steps[id(program.steps)] = program.rounded().steps
            programs[name] = replace(program, steps=steps[id(program.steps)])
    return replace(front, **programs)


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
