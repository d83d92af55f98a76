"""The system that the command line names, and an account of how each of its files was read."""

from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import warn
from ..files.contents import Taken
from ..files.reading import take_coords, take_gradient, take_matrix, take_rhs
from ..files.source import Source


@dataclass(frozen=True)
class System:
    A: sp.csr_array
    b: np.ndarray
    coords: np.ndarray | None
    gradient: Any
    rhs: str | None  # where b came from
    account: dict[str, str]  # by role: the file, the shape, and the choices that were made


def read_system(arguments: Namespace) -> System:
    account: dict[str, str] = {}

    def noted(role: str, source: Source, taken: Taken) -> Any:
        shape, field = " x ".join(f"{size:,}" for size in taken.array.shape), taken.array.dtype.kind == "c"
        account[role] = f"{source}: {shape}, {'complex' if field else 'real'}; {taken.how}"
        return taken.array

    main, decimal = Source.open(arguments.matrix), arguments.decimal
    matrix = take_matrix(main, decimal, arguments.symmetry)
    A = noted("matrix", main, matrix)
    n, coords, gradient = A.shape[0], None, None
    if loads := Source.open(arguments.rhs) if arguments.rhs is not None else main.inside("rhs"):
        b = noted("rhs", loads, take_rhs(loads, n, decimal, matrix.labels))
    else:
        b = A @ np.random.default_rng(0).standard_normal(n)  # in the range, even of a singular A
    if points := Source.open(arguments.coords) if arguments.coords is not None else main.inside("coords"):
        try:
            coords = noted("coords", points, take_coords(points, n, decimal))
        except ValueError as error:
            if arguments.coords is not None:
                raise
            warn(UserWarning(f"The file's own coordinates are not used. {error}"))
    if arguments.gradient is not None:
        gradient = noted("gradient", source := Source.open(arguments.gradient), take_gradient(source, n, decimal))
    return System(A, b, coords, gradient, arguments.rhs or (str(loads) if loads else None), account)
