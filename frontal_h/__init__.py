"""Compress any operator to a hierarchical matrix, given products with it and a point for each row."""

from .archive import read_archive, write_archive
from .blocks.jit import announcing_compilation, kernel
from .blocks.program import BlockProgram
from .blocks.ragged import Blocks
from .blocks.steps import Steps
from .matrix import CompressedMatrix
from .peeling import peel
from .planning import Plan, plan

__all__ = [
    "BlockProgram",
    "Blocks",
    "CompressedMatrix",
    "Plan",
    "Steps",
    "announcing_compilation",
    "kernel",
    "peel",
    "plan",
    "read_archive",
    "write_archive",
]
