"""Sparse matrices that a file keeps as separate arrays, with marks of how to put them together.

A mark is an attribute, a string or a number beside the arrays. Names are compared in lower case, without punctuation.
"""

import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from .contents import as_double
from .symmetry import completed

Named = dict[str, np.ndarray]

_PARTS = {
    "values": r"data|(nz)?val(ue)?s?",
    "starts": r"indptr",
    "row starts": r"row(ptrs?|pointers?|offsets|starts)|crowindices",
    "column starts": r"col(umn)?(ptrs?|pointers?|offsets|starts)|ccolindices|jc|cidx",
    "indices": r"indices",
    "rows": r"row(s|vals?|ind|idx|index|indices)?|ir|ridx",
    "columns": r"col(umn)?(s|vals?|ind|idx|index|indices)?",
    "coords": r"coords",
    "offsets": r"offsets",
}
_PAIRS: list[tuple[str, ...]] = [
    ("starts", "indices"),
    ("column starts", "rows"),
    ("row starts", "columns"),
    ("column starts", "indices"),
    ("row starts", "indices"),
    ("rows", "columns"),
    ("starts", "rows"),
    ("starts", "columns"),
]
_VALUES = re.compile(rf"(.*?)({_PARTS['values']})", re.IGNORECASE)
_IMAGINARY = re.compile(r"(.*?)(_?imag(?:inary)?|_im)", re.IGNORECASE)
_LAYOUTS = {
    "CSC": re.compile(r"(?<![a-z])(is)?(csc|ccs)|matrixcsc|[dz][gst]cmatrix|col(umn)?.?(major|wise)|by.?col|"
                      r"(sparse|compressed).?col|^col(umn)?s?$"),
    "CSR": re.compile(r"(?<![a-z])(is)?(csr|crs)|matrixcsr|[dz][gst]rmatrix|row.?(major|wise)|by.?row|"
                      r"(sparse|compressed).?row|^rows?$"),
}  # fmt: skip
_OF_LAYOUT = re.compile(r"format|fmt|type|class|layout|stor|encoding|order|kind|major|orient|compress")
_OF_SYMMETRY = re.compile(r"symm|^(is)?sym$|hermitian|structure|uplo|triang|^(is)?(upper|lower)$")
_SYMMETRIES = {"skew-symmetric": "(skew|anti).?sym", "hermitian": "herm", "symmetric": "sym|ds[cr]m"}
_SIZES = ("nrows", "ncols"), ("numrows", "numcols"), ("nrow", "ncol"), ("nr", "nc"), ("rows", "cols")


def with_matrices(variables: dict[str, Any], marks: Named) -> tuple[dict[str, Any], dict[str, str | None]]:
    """The variables, with each set of parts replaced by its matrix; and what the marks say of their symmetry."""
    variables = _with_complex(variables)
    prefixes = [match[1] for match in map(_VALUES.fullmatch, variables) if match]
    found = {prefix: parts for prefix in prefixes if (parts := _needed(variables, prefix, marks))}
    symmetries: dict[str, str | None] = {}
    items = dict(variables)
    for prefix, names in found.items():
        own, near = _marks_of(prefix, list(found), marks)
        try:
            layout, A = _matrix({part: variables[name] for part, name in names.items()}, prefix, own, near)
        except (ValueError, TypeError, IndexError, OverflowError) as error:  # SciPy's, on parts that do not fit
            raise ValueError(f"the arrays {', '.join(sorted(names.values()))} make no matrix: {error}") from error
        name = "matrix" if not prefix and {"format", "shape"} <= own.keys() else prefix + layout
        if (symmetry := _symmetry(own)) not in (None, "general"):
            A, symmetries[name] = completed(A.tocoo(), symmetry), symmetry
        used = {*names.values(), f"{prefix}shape", f"{prefix}_is_array"}
        items = {key: value for key, value in items.items() if key not in used} | {name: A}
    if any(_symmetry({_key(name.rpartition(".")[2]): mark}) != "general" for name, mark in marks.items()):
        symmetries = dict.fromkeys(items) | symmetries  # it is not plain which matrix the mark is of
    return items, symmetries


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _text(mark: np.ndarray) -> str:
    word = mark.item() if mark.size == 1 else None
    return (word.decode(errors="replace") if isinstance(word, bytes) else word if isinstance(word, str) else "").lower()


def _flag(mark: np.ndarray) -> bool | None:
    word = _text(mark) or (mark.item() if mark.size == 1 else None)
    return True if word in (1, "1", "true", "yes") else False if word in (0, "0", "false", "no") else None


def _with_complex(variables: dict[str, Any]) -> dict[str, Any]:
    """`b_imag` joins `b` or `b_real`, and a bare `imag` joins `data` or `real`."""
    variables = dict(variables)
    for match in filter(None, map(_IMAGINARY.fullmatch, list(variables))):
        stem, imaginary = match[1], variables[match[0]]
        whole = stem if stem and not stem.endswith(".") else f"{stem}data"
        spellings = rf"{re.escape(stem)}(?i:_?real|_re)"
        real = whole if whole in variables else next((name for name in variables if re.fullmatch(spellings, name)), "")
        if real and variables[real].shape == imaginary.shape and variables[real].dtype.kind != "c":
            variables[whole] = variables.pop(real) + 1j * variables.pop(match[0])
    return variables


def _parts(variables: dict[str, Any], prefix: str) -> dict[str, str]:
    """The name of each part that stands under this prefix."""
    rests = {name: name[len(prefix) :] for name in variables if name.startswith(prefix)}
    keys = {name: _key(rest) for name, rest in rests.items() if "." not in rest and not sp.issparse(variables[name])}
    names = sorted(keys, key=lambda name: keys[name] in ("data", "row", "col"))  # SciPy's own spellings win
    return {part: name for name in names for part in _PARTS if re.fullmatch(_PARTS[part], keys[name])}


def _needed(variables: dict[str, Any], prefix: str, marks: Named) -> dict[str, str]:
    """The parts that make a matrix, or none."""
    parts = _parts(variables, prefix)
    # A workspace keeps the arrays that its matrix was made of.
    left_over = not prefix and parts.get("values") != "data" and any(map(sp.issparse, variables.values()))
    if "values" not in parts or left_over:
        return {}
    format = _text(marks.get(f"{prefix}format", np.array("")))
    for pair in _PAIRS + {"coo": [("coords",)], "dia": [("offsets",)]}.get(format, []):
        if set(pair) <= parts.keys():
            fit = variables[parts[pair[-1]]].size == variables[parts["values"]].size
            if fit or pair[0] != "rows" or parts["values"] == f"{prefix}data" and parts["rows"] == f"{prefix}row":
                return {part: parts[part] for part in ("values", *pair)}
    return {}


def _marks_of(prefix: str, prefixes: list[str], marks: Named) -> tuple[Named, Named]:
    """Those of this matrix, and those of the groups around it that belong to no other."""
    own, near = {}, {}
    for name, mark in marks.items():
        owner = max((each for each in prefixes if name.startswith(each)), key=len, default=None)
        group, _, last = name.rpartition(".")
        if owner == prefix:
            holder, _, last = name[len(prefix) :].rpartition(".")  # an attribute may be on one of the arrays
            if not holder or any(re.fullmatch(pattern, _key(holder)) for pattern in _PARTS.values()):
                own[_key(last)] = mark
        elif owner is None and prefix.startswith(group and f"{group}."):
            near[_key(last)] = mark
    return own, near


def _matrix(parts: Named, prefix: str, own: Named, near: Named) -> tuple[str, Any]:
    values, shape, base = as_double(parts.pop("values")), _shape(own), _base(near | own)
    parts = {part: _integers(array, part) for part, array in parts.items()}
    if any(key.startswith(("transpose", "istranspose")) and _flag(mark) for key, mark in (near | own).items()):
        raise ValueError("ambiguous: the arrays are marked as transposed; save the matrix itself, without that mark")
    if not (starts := [part for part in parts if part.endswith("starts")]):
        if "rows" in parts:
            return "COO", _coordinate(values, np.array([parts["rows"], parts["columns"]]), shape, base)
        if "offsets" in parts:
            return "DIA", sp.dia_array((values, parts["offsets"]), shape=shape or (values.shape[-1],) * 2)
        return "COO", _coordinate(values, parts["coords"].reshape(len(shape or "ij"), -1), shape, base)
    pointers, indices = parts[starts[0]], next(parts[part] for part in ("indices", "rows", "columns") if part in parts)
    first = int(pointers[0] == 1)
    arrays = indices - (first if base is None else base), pointers - first
    named = {"CSC" if part in ("column starts", "rows") else "CSR" for part in parts.keys() - {"starts", "indices"}}
    layout = _layout(named, prefix, own, near) or ("CSC" if shape[1:] == (len(pointers) - 1,) != shape[:1] else "CSR")
    if values.ndim == 3 and layout == "CSR":
        square = ((len(pointers) - 1) * values.shape[1],) * 2
        layout, A = "BSR", sp.bsr_array((values, *arrays), shape=shape or square)
    else:
        build = sp.csc_array if layout == "CSC" else sp.csr_array
        A = build((values.ravel(), *arrays), shape=shape or (len(pointers) - 1,) * 2)
    A.check_format(full_check=True)  # SciPy's kernels trust the indices
    return layout, A


def _coordinate(values: np.ndarray, indices: np.ndarray, shape: tuple[int, ...], base: int | None) -> sp.coo_array:
    if base is None:  # counted from 0, the first row and column would be empty, and the last perhaps outside
        base = int(indices.size > 0 and indices.min() == 1 and (not shape or (indices.max(axis=1) == shape).any()))
    return sp.coo_array((values.ravel(), tuple(indices - base)), shape=shape or None)


def _integers(array: np.ndarray, part: str) -> np.ndarray:
    if array.dtype.kind in "fc" and (array != np.round(array.real)).any():
        raise ValueError(f"the {part} are not whole numbers")
    return array.real.astype(np.int64).ravel()


def _shape(marks: Named) -> tuple[int, ...]:
    """Empty if it is not given."""
    numbers = {key: mark.ravel() for key, mark in marks.items() if mark.dtype.kind in "iuf"}
    given = [numbers[key] for key in ("shape", "h5sparseshape", "matrixshape") if key in numbers]
    given += [np.r_[numbers[m], numbers[n]] for m, n in _SIZES if m in numbers and n in numbers]
    return next((tuple(map(int, shape)) for shape in given if len(shape) in (1, 2)), ())


def _base(marks: Named) -> int | None:
    for key, mark in marks.items():
        if re.fullmatch(r"(index|idx|indexing)?base|(index|idx)(offset|origin|start)|(base|first|start)index", key):
            if (flag := _flag(mark)) is not None:
                return int(flag)
        for words, flag in (key, _flag(mark)), (_key(_text(mark)), True):
            if flag is not None and (said := re.fullmatch(r"(?:is)?(?:(one|1)|zero|0)(?:based|indexed)", words)):
                return int(bool(said[1]) == flag)
    return None


def _layout(named: set[str], prefix: str, own: Named, near: Named) -> str | None:
    """CSC or CSR, by the nearest evidence. `named` is what the arrays' own names say."""
    ten_x = {"CSC"} if "barcodes" in own else set()
    for said in named | _said(own), _layouts_in(prefix.lower().strip("._")), ten_x, _said(near):
        if len(said) > 1:
            raise ValueError("ambiguous: the arrays are marked both as CSR and as CSC; remove the wrong mark")
        if said:
            return said.pop()
    if doubts := [key for key, mark in (near | own).items() if "CSC" in _layouts_in(_text(mark))]:
        raise ValueError(f"ambiguous: {doubts[0]!r} speaks of compressed columns; add a 'format' of 'csc' or 'csr'")
    return None


def _said(marks: Named) -> set[str]:
    said = set()
    for key, mark in marks.items():
        if (flag := _flag(mark)) is not None and key not in ("row", "rows", "col", "cols", "column", "columns"):
            said |= {layout if flag else "CSC" if layout == "CSR" else "CSR" for layout in _layouts_in(key)}
        if _OF_LAYOUT.search(key):
            said |= _layouts_in(_text(mark))
    return said


def _layouts_in(words: str) -> set[str]:
    return {layout for layout, pattern in _LAYOUTS.items() if pattern.search(words)}


def _symmetry(marks: Named) -> str | None:
    """None if the marks speak of a triangle, but not of what to do with it."""
    said = [key if _flag(mark) else _text(mark) for key, mark in marks.items() if _OF_SYMMETRY.search(key)]
    said += [_text(mark) for key, mark in marks.items() if _OF_LAYOUT.search(key)]
    words = " ".join(word for word in said if not re.search(r"(un|non?|not|\ba|isa)\W?(sym|herm)|struct|pattern", word))
    for symmetry, pattern in _SYMMETRIES.items():
        if re.search(pattern, words) and not re.search("(skew|anti).?herm", words):
            return symmetry
    codes = [mark for key, mark in marks.items() if key in ("sym", "symmetry", "mtype") and mark.dtype.kind in "iuf"]
    coded = any(code.any() for code in codes)  # as MUMPS and Pardiso number their kinds of matrix
    return None if coded or re.search(r"upper|lower|triang|herm|\b[ul]\b", words) else "general"
