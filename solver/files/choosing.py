"""Which of a file's variables or members is meant, where the user names none."""

import re
from typing import Any

import scipy.sparse as sp

from .columns import are_row_labels
from .contents import Contents

_NAMES = {
    "matrix": re.compile(r"[AKM]"),
    "rhs": re.compile(r"(?i)b|rhs|loads?"),
    "coords": re.compile(r"(?i)coord\w*|xyz?|points|nodes|vertices"),
    "gradient": re.compile(r"(?i)g|grad\w*"),
}
_EXTRA = re.compile(r"Problem\.(x$|aux\.)")
_WANTED = {"matrix": "matrix", "rhs": "right-hand side", "coords": "coordinates", "gradient": "gradient"}


def chosen(contents: Contents, name: str | None, role: str, n: int) -> str:
    """`n` is the number of unknowns, where the role is not the matrix's."""
    items, listing = contents.items, ", ".join(contents.items)
    if not items:
        raise ValueError("holds no array of numbers")
    if name is not None:
        group = re.escape(name.strip("/").replace("/", ".")) + r"([._]?(CSR|CSC|COO|BSR|DIA))?"
        if not (found := [name] if name in items else [each for each in items if re.fullmatch(group, each)]):
            raise ValueError(
                f"no array named {name!r}; " + (f"the file holds {listing}" if listing else "it has only one")
            )
        return found[0]
    if role in contents.roles:
        return contents.roles[role]
    names = _candidates(contents, role, n)
    if not names:
        raise ValueError(f"holds no {_WANTED[role]}, only {listing}; to take one of them, add :NAME to the file's name")
    if len(names) > 1:
        raise ValueError(f"ambiguous: the file holds {', '.join(names)}; pick one by adding :{names[0]} to its name")
    if role == "rhs" and not isinstance(item := items[names[0]], bytes) and not sp.issparse(item):
        if item.size == n and are_row_labels(names[0].rpartition(".")[2], item.ravel()):
            raise ValueError(f"{names[0]} holds only row labels; if it is the load, add :{names[0]} to the file's name")
    return names[0]


def _candidates(contents: Contents, role: str, n: int) -> list[str]:
    items = contents.items
    if role == "matrix":
        arrays = {name: item for name, item in items.items() if not isinstance(item, bytes)}
        sparse = [name for name, array in arrays.items() if sp.issparse(array)]
        return _square(arrays) or _named(list(items), role) or sparse or list(items)
    named = _named(list(items), role)
    free = [name for name in items if name in named or not _is_spoken_for(name, contents, role)]
    fitting = free if len(items) == 1 else [name for name in free if _could_be(items[name], role, n)]
    return [name for name in fitting if name in named] or fitting


def _is_spoken_for(name: str, contents: Contents, role: str) -> bool:
    """Whether it is plainly something else: a matrix, coordinates, or a download's solution."""
    item = contents.items[name]
    if contents.roles and (isinstance(item, bytes) or name in contents.roles.values() or _EXTRA.match(name)):
        return True
    if isinstance(item, bytes) or (item.ndim == 2 and item.shape[0] == item.shape[1] > 1):
        if _named([name], "matrix") or (sp.issparse(item) and name not in ("", "matrix")):
            return True
    return any(_named([name], other) for other in ("rhs", "coords") if other != role)


def _named(names: list[str], role: str) -> list[str]:
    """By the last part of `Problem.aux.coord`, or the first of `rhs.csv`."""
    return [name for name in names if any(map(_NAMES[role].fullmatch, (name.split(".")[-1], name.split(".")[0])))]


def _could_be(item: Any, role: str, n: int) -> bool:
    if isinstance(item, bytes):
        return True
    if role == "gradient":
        return sp.issparse(item) and n == item.shape[0] != item.shape[-1]
    return item.shape not in ((), (1, 1), (n, n))  # neither a parameter nor the matrix


def _square(arrays: dict[str, Any]) -> list[str]:
    """Beside a sparse one, a dense one of another size is taken for a parameter."""
    square = {name: value for name, value in arrays.items() if value.ndim == 2 and len(set(value.shape)) == 1}
    sparse_shapes = {value.shape for value in square.values() if sp.issparse(value)}
    shapes = sparse_shapes or {value.shape for value in square.values()} - {(1, 1)}
    return [name for name, value in square.items() if value.shape in shapes]
