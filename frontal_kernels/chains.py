"""Interim."""

from typing import Any, NamedTuple

import numpy as np

from .programs import EVERY_ROW, Programs, multiply_first
from .tables import NEGATE, OVERWRITE
from .workers import working


class Link(NamedTuple):
    program: Any
    reads: Any = 0
    writes: Any = 0
    negate: bool = False
    overwrite: bool = False


class Chain:
    def __init__(self, links):
        self.links, self.programs = links, Programs([link.program for link in links])

    def run(self, x, y):
        def side(v, rows):
            return (v, rows.astype(np.int32)) if isinstance(rows, np.ndarray) else (v[rows:], EVERY_ROW)

        with working() as worker:
            for k, link in enumerate(self.links):
                mode = NEGATE * link.negate + OVERWRITE * link.overwrite
                multiply_first(worker, self.programs.table[k:], mode, *side(x, link.reads), *side(y, link.writes))
