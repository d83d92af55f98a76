"""A kernel's object file, made ready to run without LLVM. Only for ELF on x86-64, where Numba's code needs one kind of
relocation. Whatever else is met is declined, and left to LLVM."""

import ctypes
import mmap
import os
import struct
import sys
from collections.abc import Callable
from functools import cache

import numpy as np

SYMBOLS: dict[str, int] = {}  # the addresses that kernels know by name, beside those of Python and the C library

_ELF_64 = b"\x7fELF\x02\x01"
_RELOCATABLE, _X86_64 = 1, 62
_SYMBOL_TABLE, _RELOCATIONS, _ZEROS, _UNWINDING = 2, 4, 8, 0x70000001  # types of sections
_WRITTEN, _LOADED = 1, 2  # their flags
_UNDEFINED, _COMMON = 0, 0xFFF2  # in place of a symbol's section
_WHOLE_ADDRESS = 1  # R_X86_64_64
_RELOCATION = np.dtype([("at", "<i8"), ("type", "<u4"), ("symbol", "<u4"), ("addend", "<i8")])
_WRITABLE, _VIEW = 0x200, ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)
_view = _VIEW(("PyMemoryView_FromMemory", ctypes.pythonapi))


class Declined(Exception):
    """The file is for another system, or asks for more than this linker does."""


def suits_this_system() -> bool:
    return sys.platform == "linux" and os.uname().machine == "x86_64"


def linked(code: bytes, find: Callable[[str], int]) -> dict[str, int]:
    """The addresses of the symbols that it defines. `find` gives others, or 0.

    The memory is never freed, since a worker may be asleep in it when the interpreter ends.
    """
    if code[:6] != _ELF_64 or struct.unpack_from("<HH", code, 16) != (_RELOCATABLE, _X86_64):
        raise Declined("it is not ELF for x86-64")
    first, count = struct.unpack_from("<Q12xH", code, 40)
    sections = list(struct.iter_unpack("<4xIQ8xQQIIQ8x", code[first : first + 64 * count]))
    *_, at, size, strings, _, _ = next(each for each in sections if each[0] == _SYMBOL_TABLE)
    symbols, names = list(struct.iter_unpack("<I2xHQQ", code[at : at + size])), sections[strings][2]
    places, read_only, total = _laid_out(sections, symbols)
    image, base = _new_pages(total)
    addresses, defined = [0] * len(symbols), {}
    for k, (name_at, section, value, _) in enumerate(symbols):
        name = code[names + name_at : code.index(0, names + name_at)].decode()
        if (place := places.get(count + k if section == _COMMON else section)) is not None:
            addresses[k] = defined[name] = base + place + value * (section != _COMMON)
        elif section == _UNDEFINED and name:
            addresses[k] = SYMBOLS.get(name) or find(name) or _in_libraries(name)
    for k, (kind, _, at, size, *_) in enumerate(sections):
        if k in places and kind != _ZEROS:
            image[places[k] : places[k] + size] = np.frombuffer(code, np.uint8, size, at)
    for kind, _, at, size, _, target, _ in sections:
        if kind == _RELOCATIONS and target in places:
            _relocate(image[places[target] :], np.frombuffer(code, _RELOCATION, size // 24, at), np.array(addresses))
    if _c_library().mprotect(ctypes.c_void_p(base), ctypes.c_size_t(read_only), mmap.PROT_READ | mmap.PROT_EXEC):
        raise Declined("the system refuses to run it")
    return defined


def _laid_out(sections: list[tuple], symbols: list[tuple]) -> tuple[dict[int, int], int, int]:
    """Where each section lies, with the common symbols numbered after them; where the written ones begin; the end."""
    blocks = [
        (flags & _WRITTEN, k, size, alignment)
        for k, (kind, flags, _, size, _, _, alignment) in enumerate(sections)
        if flags & _LOADED and kind != _UNWINDING
    ]
    blocks += [(_WRITTEN, len(sections) + k, each[3], each[2]) for k, each in enumerate(symbols) if each[1] == _COMMON]
    places, ends = {}, [0]
    for wanted in 0, _WRITTEN:
        end = ends[-1]
        for _, k, size, alignment in (block for block in blocks if block[0] == wanted):
            places[k] = end + -end % max(alignment, 1)
            end = places[k] + size
        ends.append(end + -end % mmap.PAGESIZE)
    return places, ends[1], ends[2]


def _relocate(section: np.ndarray, relocations: np.ndarray, addresses: np.ndarray) -> None:
    targets = addresses[relocations["symbol"]]
    if (relocations["type"] != _WHOLE_ADDRESS).any() or not targets.all():
        raise Declined("it has another kind of relocation, or a symbol that is not known")
    words = np.ndarray(len(section) - 7, "<i8", section, strides=(1,))  # one at every byte
    words[relocations["at"]] = targets + relocations["addend"]


def _new_pages(size: int) -> tuple[np.ndarray, int]:
    access, private = mmap.PROT_READ | mmap.PROT_WRITE, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
    if (base := _c_library().mmap(None, ctypes.c_size_t(size), access, private, -1, ctypes.c_long(0))) == -1:
        raise MemoryError("The system refused memory for a kernel.")
    return np.frombuffer(_view(base, size, _WRITABLE), np.uint8), base


@cache
def _c_library() -> ctypes.CDLL:
    (library := ctypes.CDLL(None)).mmap.restype = ctypes.c_ssize_t
    return library


@cache
def _in_libraries(name: str) -> int:
    """Python's, or that of C and its mathematics; or 0."""
    try:
        return ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value or 0
    except AttributeError:
        return 0
