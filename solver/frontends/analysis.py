"""An analysis that is kept, for later matrices of its pattern."""

from dataclasses import replace
from typing import Any

import scipy.sparse as sp

from frontal_kernels.workers import run_shared

from ..driver.edge_elements import examined
from ..driver.loops import Origin, Solver
from ..driver.phases import Analysed, analyse, first_strategy, observed_choice
from ..factorization import Factorization
from ..inputs import checked_matrix
from ..numeric.table import FrontTable
from ..numeric.tree import MatrixFronts
from ..preprocess.values import Values
from ..runtime.pool import computing
from ..strategy.methods import PEELED
from ..symbolic.pattern import refuse_other_pattern


class Analysis:
    """The symbolic factorization of one pattern, from its ordering to its colourings. Made by `analyze`."""

    def __init__(self, A: sp.csr_array, origin: Origin) -> None:
        values = examined(A, origin.G)
        self._analysed = analyse(values, origin.points, origin.options, keep=True)
        self._origin = replace(origin, points=self._analysed.points, analysed=self._analysed)
        _map_every_front(self._analysed, values)

    def factorize(self, A: Any) -> Factorization:
        """Factor a matrix with the analysed pattern or a part of it, under the options given to `analyze`.

        Its type and symmetry may differ from those of the analysed matrix, and so may its stored zeros. If the
        analysed pivots do not suit it, a warning is logged and it is analysed afresh.

        Raises:
            ValueError: If it has a nonzero outside that pattern, or has lost all of it but the diagonal.
        """
        analysed = self._analysed
        with computing(analysed.options.threads):
            refuse_other_pattern(analysed.symbolic.pattern, A := checked_matrix(A))
            return Factorization(Solver.of(A, replace(self._origin, takes_any_part=True)))


def analysed_in(analysis: Analysis) -> Analysed:
    return analysis._analysed


def _map_every_front(analysed: Analysed, values: Values) -> None:
    """Make the index arrays that a factorization of these values would ask for. A cluster makes its own plans."""
    tasks, fronts = MatrixFronts(analysed.symbolic, values), analysed.symbolic.tree.fronts
    methods = first_strategy(observed_choice(tasks, values, analysed.options)).methods
    tasks.attach(FrontTable(fronts, methods, {}))
    peeled = [k for k, method in enumerate(methods) if method.update == PEELED and analysed.options.client is None]
    run_shared(lambda k: tasks.plan(fronts[peeled[k]], methods[peeled[k]]), len(peeled))
