"""Harwell-Boeing and Rutherford-Boeing files. SciPy's reader takes only real unsymmetric ones with no load."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy.sparse as sp

from .contents import Contents
from .notation import respelled
from .symmetry import assembled

_HEADER = re.compile(
    rb"[^\n]*\n(?P<lines>[ \t\d]+)\n"
    rb"(?P<type>[rcipq][suhzr][ae])[ \t]+(?P<sizes>\d[ \t\d]+)\n"
    rb"(?P<formats>[ \t]*\([^\n]*)\n",
    re.IGNORECASE,
)
_TYPE_LINE = re.compile(rb"\n[rcipq][suhzr][ae][ \t]+\d", re.IGNORECASE)
_FORMAT = re.compile(rb"\((?:[^()]|\([^()]*\))*\)")
_FIELD = re.compile(rb"(\d*)\(?(?:[+-]?\d+P,?)?(?:(\d+)X,)?(?:I|E[SN]?|D|F|G)(\d+)")
_SYMMETRIES = {"u": "general", "r": "general", "s": "symmetric", "h": "hermitian", "z": "skew-symmetric"}


def read_harwell_boeing(text: bytes) -> Contents | None:
    """The matrix, and the right-hand sides if it has any. None if the header is not of this format."""
    if not (header := _HEADER.match(text)):
        return None
    field, symmetry, storage = tuple(header["type"].decode().lower())
    if field in "pq":
        raise ValueError("a pattern file has no values to solve with")
    if storage == "e":
        raise ValueError("holds element matrices; assemble them first")
    if _TYPE_LINE.search(text, header.end()):
        raise ValueError("ambiguous: it holds several Harwell-Boeing matrices; keep one in a file")
    lines, sizes = ([int(word) for word in header[name].split()] for name in ("lines", "sizes"))
    formats, cards = _FORMAT.findall(header["formats"]), iter(text[header.end() :].split(b"\n"))
    if len(lines) < 4 or len(sizes) < 3 or len(formats) < 3 or max(sizes) >= 2**53:
        raise ValueError("the Harwell-Boeing header needs four counts of lines, three sizes and three formats")
    loads = next(cards).split() if any(lines[4:5]) else []
    shape, kind = (sizes[0], sizes[1]), _SYMMETRIES[symmetry]
    items = {"A": _columns(cards, formats[:3], list(lines[1:4]), shape, sizes[2], field == "c", kind)}
    if loads:
        items["b"] = _loads(cards, formats, loads, shape[0], field == "c")
    return Contents(f"Harwell-Boeing, {kind}", items, {"matrix": "A", "rhs": "b"} if loads else {}, {"A": kind})


def _columns(
    cards: Iterator[bytes],
    formats: list[bytes],
    lines: list[int | None],
    shape: tuple[int, int],
    entries: int,
    is_complex: bool,
    symmetry: str,
) -> sp.coo_array:
    starts = _numbers(cards, formats[0], lines[0], shape[1] + 1, "column pointers").astype(np.int64) - 1
    rows = _numbers(cards, formats[1], lines[1], entries, "row indices").astype(np.int64) - 1
    values = _numbers(cards, formats[2], lines[2], entries * (1 + is_complex), "values")
    if starts[0] != 0 or starts[-1] != entries or (np.diff(starts) < 0).any():
        raise ValueError(f"the column pointers must rise from 1 to {entries + 1:,}")
    if len(outside := rows[(rows < 0) | (rows >= shape[0])]):
        raise ValueError(f"{outside[0] + 1} is not a row of a {shape[0]} x {shape[1]} matrix; the format counts from 1")
    columns = np.arange(shape[1]).repeat(np.diff(starts))
    return assembled(values.view(complex) if is_complex else values, rows, columns, shape, symmetry)


def _loads(cards: Iterator[bytes], formats: list[bytes], words: list[bytes], n: int, is_complex: bool) -> np.ndarray:
    """Guesses and solutions may follow them, and are not read."""
    counts, sparse = [int(word) for word in words[1:] if word.isdigit()], words[0].upper().startswith(b"M")
    if len(counts) < 1 + sparse:
        raise ValueError("line 5 must give the type and the number of the right-hand sides")
    if sparse:
        return _columns(
            cards, [*formats[:2], formats[-1]], [None] * 3, (n, counts[0]), counts[1], is_complex, "general"
        )
    values = _numbers(cards, formats[-1], None, n * counts[0] * (1 + is_complex), "right-hand side values")
    return (values.view(complex) if is_complex else values).reshape(counts[0], n).T


def _numbers(cards: Iterator[bytes], format: bytes, lines: int | None, count: int, what: str) -> np.ndarray:
    """Split at blanks where that gives the count, since many writers ignore their own widths; otherwise by width."""
    if not (field := _FIELD.search(re.sub(rb"^\([+-]?\d+P,?", b"(", format.upper().replace(b" ", b"")))):
        raise ValueError(f"the format of the {what}, {format.decode()}, is not understood")
    across, width = max(int(field[1] or 1), 1), max(int(field[2] or 0) + int(field[3]), 1)
    section = list(islice(cards, min(-(-count // across) if lines is None else lines, 2**53)))
    if len(words := b" ".join(section).split()) != count or max(map(len, words), default=0) > width:
        fields = (card[start : start + width].strip() for card in section for start in range(0, across * width, width))
        by_width = [re.sub(rb"(?<=[eEdD]) ", b"+", word) for word in fields if word]
        words = by_width if len(by_width) == count or len(words) != count else words
    if len(words) != count:
        cause = "truncated" if len(words) < count else "too many numbers"
        raise ValueError(f"{cause}: the header promises {count:,} {what} and the file holds {len(words):,}")
    try:
        numbers = np.array(respelled(b"\n".join(words)).splitlines(), float)
    except ValueError as error:
        raise ValueError(f"among the {what}: {error}") from None
    # Under a scale factor, Fortran's F writes ten to that power times the number.
    if scale := re.search(rb"([+-]?\d{1,2})P[,\d(]*F", format.upper().replace(b" ", b"")):
        numbers[[not re.search(rb"[\d.][eEdD+-]", word) for word in words]] /= 10.0 ** int(scale[1])
    return numbers
