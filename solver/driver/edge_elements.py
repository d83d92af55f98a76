"""Edge elements: the nodal matrix is factored first, and then A, shifted away from the gradients."""

import logging
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..errors import warn
from ..inputs import checked_matrix
from ..preprocess.gradients import Gradients
from ..preprocess.stars import found_gradient
from ..preprocess.values import Values
from ..solution.gradient_space import GradientSpace
from ..strategy.choice import uses_gradients
from ..symbolic.assembly_tree import AssemblyTree
from ..symbolic.pattern import have_one_pattern
from .phases import Analysed, analyse
from .recovery import Attempts

log = logging.getLogger("frontal_solver")
_MANY_TINY = 1e3  # the gain from which so many eigenvalues are tiny that a random vector feels them
_SAMPLED_ROWS = 500
_MOST_NEIGHBOURS = 36  # of a lowest-order edge, on average: 16 among tetrahedra, and 33 among bricks


def examined(A: sp.csr_array, G: sp.csr_array | None = None) -> Values:
    values = Values.of(A, G)
    if G is not None and values.gradients is None:
        advice = "Unless the frequency is high, check that its rows and their signs follow A's unknowns."
        warn(UserWarning(f"The columns of gradient are not nearly null vectors of A, so it is left out. {advice}"))
    return values


class EdgeElements:
    """What the factorizations of one pattern remember: the nodal matrix's analysis, and the gradient that was found."""

    def __init__(self) -> None:
        self._nodal: Analysed | None = None
        self._found: sp.csr_array | None = None
        self._searched = self._advised = False

    def attempts(self, analysed: Analysed, values: Values, solves: int = 1) -> Attempts:
        tree, options = analysed.symbolic.tree, analysed.options
        if not uses_gradients(tree, options):
            return Attempts(analysed, values, None, solves)
        if values.gradients is None and options.tol is None:
            values = replace(values, gradients=self._found_in(values, tree))
        attempts = Attempts(analysed, values, self._space(analysed, values.gradients), solves)
        if values.gradients is None and not self._advised and _lacks_gradients(attempts, values):
            self._advised = True
            log.warning(
                "A has many tiny eigenvalues, so the tolerance is tightened to %.1g. If it comes from edge elements, "
                "gradient= (the discrete gradient, edges by nodes) would be faster and take less memory.",
                attempts.strategy.loosest.tol,
            )
        return attempts

    def learn_from(self, attempts: Attempts) -> None:
        """A gradient that had to be given up is not tried on the next matrix."""
        if attempts.gave_up_gradients:
            self._found = None

    def _found_in(self, values: Values, tree: AssemblyTree) -> Gradients | None:
        """None also where their mass is so large that compression leaves them alone."""
        if not self._searched and _may_be_lowest_order(values, tree):
            self._found = found_gradient(values.A, values.facts.diagonal)
        self._searched = True
        found = None if self._found is None else Gradients.of(values.A, self._found, values.facts.symmetry)
        if found is None or (found.G.shape[1] and found.weakest > 1 / _MANY_TINY):
            return None
        return replace(found, were_given=False)

    def _space(self, analysed: Analysed, gradients: Gradients | None) -> GradientSpace | None:
        """None if A annihilates all the gradients, so that they need no solving."""
        if gradients is None or gradients.nodal.shape[0] == 0:
            return None
        values, nodal = Values.of(checked_matrix(gradients.nodal)), self._nodal
        if nodal is None or nodal.symbolic.pattern is None or not have_one_pattern(nodal.symbolic.pattern, values.A):
            options = replace(analysed.options, tol=None, near_null=None, backend="auto", progress=False)
            nodal = analyse(values, gradients.points(analysed.points), options, analysed.is_kept)
        attempts = Attempts(nodal, values)
        factors, self._nodal = attempts.factorize().factors, attempts.analysed
        return GradientSpace(gradients.G, factors, gradients.phase == 1j, gradients.conjugated)


def _may_be_lowest_order(values: Values, tree: AssemblyTree) -> bool:
    is_sparse = 0 < values.A.nnz <= _MOST_NEIGHBOURS * values.A.shape[0]
    return is_sparse and any(body.node_size < 1.5 for body in tree.bodies) and _has_rows_of_a_curl(values)


def _lacks_gradients(attempts: Attempts, values: Values) -> bool:
    choice = attempts.choice
    bodies = zip(choice.tree.bodies, choice.observed)
    tiny = any(observed.gain > _MANY_TINY and body.node_size < 2.9 for body, observed in bodies)
    return tiny and choice.options.tol is None and _has_rows_of_a_curl(values)


def _has_rows_of_a_curl(values: Values) -> bool:
    """An edge has a diagonal, and many neighbours of which none dominates: together they outweigh it twice or more.

    Circuits and Markov chains have dominant diagonals, interior-point systems have missing ones or rows that one term
    rules, and thin walls have nodes of three or more unknowns.
    """
    diagonal = abs(values.facts.diagonal)
    if values.facts.symmetry is None or not diagonal.all():
        return False
    rows = np.arange(0, len(diagonal), len(diagonal) // _SAMPLED_ROWS + 1)
    entries = values.A[rows].tocoo()
    sizes = (
        abs(entries.data)
        * (entries.col != rows[entries.row])
        / np.sqrt(diagonal[rows[entries.row]] * diagonal[entries.col])
    )
    sums, largest = np.bincount(entries.row, sizes, len(rows)), np.zeros(len(rows))
    np.maximum.at(largest, entries.row, sizes)
    return bool(np.mean((sums > 2) & (largest < 0.95)) > 0.5)
