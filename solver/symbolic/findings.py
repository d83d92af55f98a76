"""What a matrix's values show on a structure: all that strategy and elimination learn of them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..preprocess.gradients import Gradients
from ..preprocess.scaling import Scaling
from ..preprocess.survey import Survey
from ..preprocess.values import Values
from .assembly_tree import AssemblyTree
from .frame import Frame


@dataclass(frozen=True)
class Findings:
    A: sp.csr_array
    facts: Survey
    frame: Frame
    kind: str  # "definite" (as far as the diagonal shows), "hermitian", "symmetric" or "general"
    gradients: Gradients | None

    @property
    def mirror(self) -> str | None:
        """The symmetry, if it holds so closely that one triangle of A serves for residuals."""
        return self.facts.symmetry if self.facts.asymmetry <= 8 * np.finfo(float).eps else None


def findings_of(values: Values, structure: AssemblyTree) -> Findings:
    frame, kind = _frame(structure, values.scaling), kind_of(values.facts, structure.pivot_rows)
    return Findings(values.A, values.facts, frame, kind, values.gradients)


def kind_of(facts: Survey, pivot_rows: np.ndarray | None) -> str:
    if pivot_rows is not None:
        return "general"
    signs = np.sign(facts.diagonal.real)
    if facts.symmetry == "hermitian" and facts.largest_coupling <= 1 + 1e-12 and abs(signs.sum()) == len(signs):
        return "definite"
    return facts.symmetry or "general"


def _frame(structure: AssemblyTree, scaling: Scaling) -> Frame:
    unknowns = structure.order
    equations = unknowns if structure.pivot_rows is None else structure.pivot_rows[unknowns]
    columns = scaling.columns[unknowns]
    alike = scaling.rows is scaling.columns and equations is unknowns
    return Frame(equations, unknowns, columns if alike else scaling.rows[equations], columns)
