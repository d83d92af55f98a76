"""Compress any operator to a hierarchical matrix, given products with it and a point for each row."""

from frontal_kernels.jit import announcing_compilation, kernel

from . import plot
from .accuracy import AccuracyWarning
from .archive import read_archive, write_archive
from .blocks.program import BlockProgram
from .blocks.ragged import Blocks
from .blocks.steps import Steps
from .compression import compress
from .far_field import FarField, peel_far_field
from .matrix import CompressedMatrix, load
from .norms import relative_error
from .peeling import peel
from .planning import Plan, plan
from .table import Table

__all__ = [
    "AccuracyWarning",
    "BlockProgram",
    "Blocks",
    "CompressedMatrix",
    "FarField",
    "Plan",
    "Steps",
    "Table",
    "announcing_compilation",
    "compress",
    "kernel",
    "load",
    "peel",
    "peel_far_field",
    "plan",
    "plot",
    "read_archive",
    "relative_error",
    "write_archive",
]
