"""Which columns of a table are meant: not its row labels, nor the coordinates beside a load."""

import re
from collections.abc import Callable

import numpy as np

from ..errors import warn
from .contents import Taken
from .delimited import Table

_LABEL = re.compile(
    r"(unnamed: \d|level_\d|ids?|idx|ind|index|nodes?|row|no|nr|num|number|dof|label|point|vertex|eq|equation"
    r"|direction|component|part|instance|name|dofs|rows|indices|indexes|vertices|eqn|[gn]id|node_?i|joint|element|unknown"
    r"|knoten|nummer|zeile|lfd|n(?:oe|œ)uds?|num[eé]ro|ligne|n[°º]|№|nodos?|nudos?|número|узел|номер|节点|節点|[\s_.#:-])*|i|n|k"
)
_AXIS = re.compile(
    r"((coord\w*?|pos\w*?)[\W_]*)?[xyz]([\W_]*(coord\w*|pos\w*|location|[mck]?m))?"
    r"\s*(\(.*\)|\[.*\]|/.*)?"  # a unit
    r"|(coord\w*|points)[\W_]*\S*"
)
_LOAD = re.compile(r"(b|f|rhs|load|force|source|value|case|col\w*)(?![a-z]).*")
_PART = re.compile(r"(?<![a-z])(?:(re|real)|(im|imag|imaginary))(?![a-z])")
_PHASE = re.compile(r"(?<![a-z])(phase|angle|arg)(?![a-z])")
_PICK = "add :NAME or :NUMBER to the file's name to pick columns, as in FILE:2,3"


def take_columns(table: Table, role: str, picked: str | None, fits: Callable[[int], bool]) -> Taken:
    """`role` is "rhs" or "coords", and `fits` tells whether a number of rows suits it."""
    notes = []
    if not fits(rows := len(table.lines)) and fits(rows - 1) and _begins_with_a_heading(table):
        table, notes = table.without_first_row(), ["the first line is a heading"]
    shown = next((names for names in reversed(table.headings) if any(map(_has_meaning, names))), None)
    shown = shown or (table.headings[-1] if table.headings else [""] * table.width)
    names = [_plain(name) for name in shown]
    kept = _meant(table, names, role) if picked is None else _picked(picked, shown)
    groups = _complex_pairs(kept, names)
    array = np.column_stack([_joined(*map(table.values, group)) for group in groups])
    array = array if array.imag.any() else array.real.copy()

    def title(k: int) -> str:
        return repr(shown[k]) if shown[k] else str(k + 1)

    notes.append(
        "took column" + "s" * (len(kept) > 1) + " " + _listed([" + i ".join(map(title, each)) for each in groups])
    )
    if dropped := [title(k) for k in range(table.width) if k not in kept]:
        notes.append(f"dropped {_listed(dropped)}")
    return Taken(
        array[:, 0] if len(groups) == 1 else array, "; ".join([f"text with a decimal {table.decimal}", *notes])
    )


def _joined(real: np.ndarray, imaginary: np.ndarray | None = None) -> np.ndarray:
    return real if imaginary is None else real + 1j * imaginary


def _plain(name: str) -> str:
    """In lower case, with the words of `bReal` or `ImB` apart."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower().strip()


def _has_meaning(name: str) -> bool:
    plain = _plain(name)
    return (
        bool(plain.strip("-") and (_LABEL.fullmatch(plain) or _AXIS.fullmatch(plain) or _PART.search(plain)))
        and name != "N"
    )


def _listed(titles: list[str]) -> str:
    return ", ".join(titles if len(titles) <= 8 else [*titles[:3], "...", titles[-1]])


def _begins_with_a_heading(table: Table) -> bool:
    """pandas numbers the columns from 0, and many programs begin with the length."""
    first = [column[0] for column in table.cells]
    return first in ([*map(str, range(table.width))], [str(len(table.lines) - 1)])


def _picked(picked: str, shown: list[str]) -> list[int]:
    known = {str(k + 1): k for k in range(len(shown))} | {name.lower(): k for k, name in enumerate(shown) if name}
    words = [picked] if picked.lower() in known else [word.strip() for word in picked.split(",")]
    if missing := [word for word in words if word.lower() not in known]:
        raise ValueError(
            f"no column {missing[0]!r}; there are {_listed([name or str(k + 1) for k, name in enumerate(shown)])}"
        )
    return [known[word.lower()] for word in words]


def _meant(table: Table, names: list[str], role: str) -> list[int]:
    rest = [k for k in range(table.width) if k not in _labels(table, names, role)] if table.width > 1 else [0]
    rest = [k for k in rest if not (names[k] and table.is_remarks(k))]
    if not rest:
        raise ValueError(f"every column holds words or is headed like a row label; {_PICK}")
    if role == "rhs" and len(rest) == 1 and names[rest[0]]:
        _check_is_load(table, rest[0], names[rest[0]])
    axes = [k for k in rest if _AXIS.fullmatch(names[k])]
    if role == "coords":
        return sorted(axes, key=lambda k: re.findall("[xyz]", names[k])[:1]) if len(axes) > 1 else rest
    if len(axes) == len(rest) > 1:
        warn(UserWarning(f"Columns headed like coordinates are taken as right-hand sides; otherwise {_PICK}."))
    if any(_PHASE.search(names[k]) for k in rest) and len(rest) > 1:
        raise ValueError("ambiguous: a column of phases may be in degrees or radians; give real and imaginary parts")
    return [k for k in rest if k not in axes] or rest


def are_row_labels(name: str, values: np.ndarray) -> bool:
    """Whether a lone column is. A short or doubtful name, such as N for newtons, needs it to count the rows."""
    name = _plain(name)
    words = re.findall(r"[^\W\d_]+", name)
    labelling = [bool(_LABEL.fullmatch(word)) for word in words]
    if len(name) > 1 and any(labelling) and _LABEL.fullmatch(name):
        whole = (values == abs(np.round(values.real))).all()
        return _count(values) or bool(whole and len(np.unique(values)) > 1)
    of_loads = not any(labelling[:1]) and any(map(_LOAD.fullmatch, words))  # as in "load at node"
    return (any(labelling) or name == "№") and not of_loads and _count(values)


def _count(values: np.ndarray) -> bool:
    return len(values) > 0 and values[0] in (0, 1) and bool((values == values[0] + np.arange(len(values))).all())


def _check_is_load(table: Table, column: int, name: str) -> None:
    if _LOAD.fullmatch(_plain(table.headings[-1][column])) or not re.fullmatch(r"[\d.,eE+]+", table.cells[column][-1]):
        return
    if are_row_labels(name, values := table.values(column)):
        raise ValueError(
            f"it holds only row labels, headed {name!r}, and no load; add the column of loads, "
            f"or if this is it, add :{column + 1} to the file's name"
        )
    if len(values) > 2 and _count(values) and not name.isdecimal() and not any(map(_LOAD.fullmatch, name.split())):
        warn(UserWarning(f"The column {name!r} is taken as the load, though it counts the rows as labels would."))


def _labels(table: Table, names: list[str], role: str) -> list[int]:
    if names[:2] == ["i", "j"] and all(table.integers(k) is not None for k in (0, 1)):  # a place in a grid
        return list(range(3 if names[2:3] == ["k"] else 2))
    headed = [k for k, name in enumerate(names) if _LABEL.fullmatch(name) and (name or (k == 0 and any(names)))]
    headed = [k for k in headed if k == 0 or len(names[k]) > 1]
    if not headed:
        return [0] if _first_column_is_labels(table, names[0], role) else []
    numbered = [
        table.values(k).real for k in headed if table.cells[k][0][-1:].isdigit() and table.cells[k][0][0].isdigit()
    ]
    if numbered and ((numbered[0] % 1).any() or (np.lexsort(numbered[::-1]) != np.arange(len(table.lines))).any()):
        raise ValueError(
            f"ambiguous: the column {names[headed[0]]!r} looks like row labels but does not count up; "
            f"put the rows in the matrix's order, or {_PICK}"
        )
    return headed


def _first_column_is_labels(table: Table, name: str, role: str) -> bool:
    """Where no heading says so. Wrong coordinates cost only time, so those are never refused."""
    if len(table.lines) < 3 or _LOAD.fullmatch(name) or _AXIS.fullmatch(name) or _PART.search(name):
        return False
    first = table.values(0)
    counts = _count(first)
    stands_out = table.integers(0) is not None and all(table.integers(k) is None for k in range(1, table.width))
    if role == "coords":
        return counts and table.width > 2
    if counts and stands_out:
        return True
    if counts or (stands_out and len(first) > 4 and (np.diff(first.real) > 0).all()):
        raise ValueError(f"ambiguous: the first column counts up, so it may label the rows or be a load; {_PICK}")
    return False


def _complex_pairs(kept: list[int], names: list[str]) -> list[tuple[int, ...]]:
    """Each imaginary column joins the real one of the same name, or else the next in order."""
    parts = {k: found for k in kept if (found := _PART.search(names[k]))}
    real, imaginary = ([k for k, found in parts.items() if found[group]] for group in (1, 2))
    if not imaginary or len(kept) == 1:
        return [(k,) for k in kept]
    if len(real) != len(imaginary):
        raise ValueError(f"ambiguous: {len(real)} real columns and {len(imaginary)} imaginary ones; {_PICK}")
    stems = {k: re.sub(r"[\W_]", "", _PART.sub("", names[k], 1)) for k in parts}
    if sorted(stems[k] for k in real) == sorted(stems[k] for k in imaginary):
        real, imaginary = (sorted(columns, key=stems.__getitem__) for columns in (real, imaginary))
    partners = dict(zip(real, imaginary))
    return [(k, partners[k]) if k in partners else (k,) for k in kept if k not in imaginary]
