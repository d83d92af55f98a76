"""Reading a factorization back.

A file is an archive, as `frontal_h.archive` lays it out, of the kind "factorization". In format 3 its tree holds:

    matrix      A in CSR: data, indices and row pointers
    mirror      None, or "symmetric" or "hermitian" if that is only the upper triangle
    frame       The orders and scales of a `Frame`
    shapes      For each part, children first: its range of `fronts`, its rows `start` to `stop`, its `boundary` rows
                and its `children`
    parts       For each part: its `fronts` in order; the `span` of its work vector, which holds its own rows, its
                boundary's and then those that its children delayed; the slots `received` from each child; and those
                `passed` to its parent
    definite    Whether the fronts' `mending` is applied
    weakest     A bound on the least singular value of the scaled A
    coarse      None, or a `CoarseSpace`: each unknown's `groups` and `basis` row, the scales, and the `lu` and
                `pivots` of its matrix
    nodal       None, or the gradients: `G` in CSR; the `factors` of G* A G, a tree with the keys down to `report`;
                whether that was divided by i (`imaginary`); and whether G* is `conjugated`
    report      The fields of `M.report`
    transposed, conjugated      Whether this is M.T or M.H

A front counts its rows in its part's work vector, and holds programs (see `frontal_h.blocks.program`) in one of two
forms. With the keys `start`, `stop` and `boundary`, the programs `inverse`, `lower` and `upper` are F_ss⁻¹, F_bs and
F_sb, and `mending` is None or a program N that makes F_ss⁻¹ + 2 NᴴN positive definite. With the key `slots`, the
programs `forward` and `backward` are L⁻¹ and U⁻¹ of F = L S U, and `mending` is None or where the signs S are negative.

Format 2 has no `nodal`, and its report no `gradients` or `reason`. Format 1 also has no `mirror`, `weakest` or
`coarse`. There a part is only its list of fronts, all of the first form, and `mending` is the array √2 Nᴴ.
"""

import os
from typing import Any

from frontal_h import read_archive

from .factorization import ARCHIVE_KIND, Factorization, restored


def from_state(state: dict[str, Any]) -> Factorization:
    """Pickles of release 0.1.0 name this function."""
    return restored(state)


def load(path: str | os.PathLike[str]) -> Factorization:
    """Read a factorization that `M.save` wrote. No backend is needed.

    Raises:
        ValueError: If the file is truncated, damaged, of another kind or from a newer release.
    """
    state = read_archive(path, ARCHIVE_KIND)
    try:
        return restored(state)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"cannot load {os.fspath(path)}: it is damaged: its contents do not fit ({error!r})") from None
