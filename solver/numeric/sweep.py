"""One direction of a part's sweep."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np

from frontal_kernels.chains import Chain, Link

from ..backends.opaque import OpaqueInverse


class Sweep:
    """It is one call of a kernel, unless a backend keeps its factors to itself."""

    def __init__(self, links: Iterable[Link]) -> None:
        self._stages: list[Chain | Link] = []
        for opaque, run in groupby(links, lambda link: isinstance(link.program, OpaqueInverse)):
            listed = list(run)
            self._stages += listed if opaque else [Chain(listed)]

    def run(self, work: np.ndarray) -> None:
        for stage in self._stages:
            if isinstance(stage, Chain):
                stage.run(work, work)
                continue
            size = stage.program.shape[0]
            given, target = work[stage.reads :][:size].copy(), work[stage.writes :][:size]
            if stage.overwrite:
                target.fill(0)
            stage.program.add_product(given, target, stage.negate)
