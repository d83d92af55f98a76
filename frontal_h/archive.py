r"""One file for a tree of plain arrays: versioned, checksummed, and free of pickle.

A file is a header, the data and an index, with nothing between or after them. All numbers are little-endian,
the header's are unsigned, and the checksums are zlib's CRC-32.

| offset | bytes | field |
|---|---|---|
| 0 | 8 | the signature `\x89FRONTH\n` |
| 8 | 4 | the format, 4; earlier ones differ only in what their trees hold |
| 12 | 8 | D, the length of the data |
| 20 | 8 | J, the length of the index |
| 28 | 4 | the checksum of the data |
| 32 | 4 | the checksum of the index |
| 36 | 24 | zeros |
| 60 | 4 | the checksum of bytes 0 to 59 |
| 64 | D | the data: each array in C order, after as many zeros as bring its offset to a multiple of 64 |
| 64 + D | J | the index, JSON in ASCII |

The index is `{"kind": string, "arrays": [[dtype, shape, offset], ...], "tree": node}`. A dtype is one of NumPy's
codes `b1`, `i1` to `i8`, `u1` to `u8`, `f2` to `f8`, `c8` and `c16`. An offset counts from the start of the data.

| node | stands for |
|---|---|
| `null`, a boolean, a number, a string | itself |
| `[node, ...]` | a list |
| `{"dict": {key: node, ...}}` | a dict |
| `{"array": i}` | entry `i` of `arrays`, counted from 0; several nodes may name one entry |
| `{"float": "nan"}`, `"inf"` or `"-inf"` | a float that JSON lacks |
"""

import json
import math
import os
import shutil
import struct
import sys
import threading
import weakref
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, BinaryIO, NamedTuple

import numpy as np

FORMAT = 4

_SIGNATURE = b"\x89FRONTH\n"
_FIELDS = struct.Struct("<8sIQQII24x")
_HEADER_BYTES = _FIELDS.size + 4
_ALIGNMENT = 64
_CHUNK_BYTES = 1 << 22
_CODES = ("b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", "c8", "c16")
_DTYPES = {code: np.dtype("<" + code) for code in _CODES}


def write_archive(path: str | os.PathLike[str], kind: str, tree: Any) -> None:
    """Store `tree` at `path`, which is replaced only by a complete file.

    `tree` nests dicts with string keys, lists, None, bools, ints, floats, strings and numeric arrays. Tuples and
    iterators are stored as lists, and NumPy scalars as Python's. An iterator is written as it yields, and its arrays
    are not kept alive. An array object that occurs twice is stored once, with the values it had the first time.
    """
    with _replacing(path) as file:
        file.write(bytes(_HEADER_BYTES))  # filled in last, once the lengths are known
        data = _DataWriter(file)
        node = _encode(tree, data)
        index = json.dumps({"kind": kind, "arrays": data.entries, "tree": node}, separators=(",", ":")).encode()
        file.write(index)
        file.seek(0)
        file.write(_Header(data.length, len(index), data.checksum, zlib.crc32(index)).pack())


def read_archive(path: str | os.PathLike[str], kind: str) -> Any:
    """The tree that `write_archive` stored at `path` under `kind`.

    Its arrays are writable, C-contiguous and aligned to 64 bytes. They are slices of one allocation, which lives as
    long as any of them. A truncated, damaged, foreign or newer file, or one of another kind, raises `ValueError`.
    """
    with open(path, "rb") as file:
        try:
            return _read(file, kind)
        except _Refusal as cause:
            raise ValueError(f"cannot load {os.fspath(path)}: {cause}") from None


class _Refusal(Exception):
    """Why a file cannot be loaded."""


class _Header(NamedTuple):
    data_length: int
    index_length: int
    data_checksum: int
    index_checksum: int

    def pack(self) -> bytes:
        fields = _FIELDS.pack(_SIGNATURE, FORMAT, *self)
        return fields + zlib.crc32(fields).to_bytes(4, "little")


class _DataWriter:
    """Appends arrays to the data section, each array object once."""

    def __init__(self, file: BinaryIO) -> None:
        self.entries: list[tuple[str, tuple[int, ...], int]] = []
        self.length = 0
        self.checksum = 0
        self._file = file
        self._seen: dict[int, tuple[weakref.ref[np.ndarray], int]] = {}

    def add(self, array: np.ndarray) -> int:
        """The number of the array's entry."""
        known = self._seen.get(id(array))
        if known is not None and known[0]() is array:  # a collected array's id may have been given to a new one
            return known[1]
        code = array.dtype.str[1:]
        if code not in _DTYPES:
            raise TypeError(f"cannot store an array of dtype {array.dtype}")
        self._append(bytes(-self.length % _ALIGNMENT))
        self._seen[id(array)] = weakref.ref(array), len(self.entries)
        self.entries.append((code, array.shape, self.length))
        self._append(np.ascontiguousarray(array, _DTYPES[code]).reshape(-1).view(np.uint8).data)
        return len(self.entries) - 1

    def _append(self, raw: bytes | memoryview) -> None:
        for chunk in _chunks(memoryview(raw)):
            self.checksum = zlib.crc32(chunk, self.checksum)
            self._file.write(chunk)
        self.length += len(raw)


def _chunks(raw: memoryview) -> Iterator[memoryview]:
    """Pieces that are still in cache when they are passed over a second time."""
    return (raw[start : start + _CHUNK_BYTES] for start in range(0, len(raw), _CHUNK_BYTES))


def _encode(value: Any, data: _DataWriter) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, (bool, int, float, str)):
        return value
    if isinstance(value, np.ndarray):
        return {"array": data.add(value)}
    if isinstance(value, dict):
        return {"dict": {_checked_key(key): _encode(item, data) for key, item in value.items()}}
    if isinstance(value, (list, tuple, Iterator)):
        # A loop variable would hold one item while the next is produced.
        return list(map(lambda item: _encode(item, data), value))
    raise TypeError(f"cannot store a value of type {type(value).__name__}")


def _checked_key(key: object) -> str:
    if not isinstance(key, str):
        raise TypeError(f"cannot store the key {key!r}: keys must be strings")
    return key


@contextmanager
def _replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` once it is complete and on disk."""
    target = Path(os.path.realpath(os.fsdecode(path)))
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot save to {os.fspath(path)}: it is not a regular file")
    if not target.parent.is_dir() or not os.path.basename(path):
        raise FileNotFoundError(f"cannot save to {os.fspath(path)}: its folder does not exist")
    partial = target.with_name(f".{os.urandom(16).hex()}.partial")
    try:
        with open(partial, "xb") as file:
            with suppress(OSError):  # there may be no earlier file, or no modes on this file system
                shutil.copymode(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        partial.unlink(missing_ok=True)
    _sync_folder(target.parent)


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _read(file: BinaryIO, kind: str) -> Any:
    header = _read_header(file)
    _check_length(file, _HEADER_BYTES + header.data_length + header.index_length)
    file.seek(_HEADER_BYTES + header.data_length)
    text = file.read()
    _verify("index", zlib.crc32(text), header.index_checksum)
    try:
        index = json.loads(text)
        if index["kind"] != kind:
            raise _Refusal(f"it holds the kind {index['kind']!r}, not {kind!r}")
        data = _read_data(file, header)
        return _decode(index["tree"], [_array(data, *entry) for entry in index["arrays"]])
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        raise _Refusal(f"it is damaged: its index is malformed ({error!r})") from None


def _read_header(file: BinaryIO) -> _Header:
    raw = file.read(_HEADER_BYTES)
    if not _SIGNATURE.startswith(raw[: len(_SIGNATURE)]):
        raise _Refusal("it is not a frontal-h file")
    if len(raw) < _HEADER_BYTES:
        raise _Refusal(f"it is truncated: {len(raw)} bytes are less than a header")
    _, version, *fields = _FIELDS.unpack_from(raw)
    if version > FORMAT:  # before the checksum, which a later format may move
        raise _Refusal(f"its format {version} is newer than the {FORMAT} that this version reads; upgrade frontal-h")
    _verify("header", zlib.crc32(raw[:-4]), int.from_bytes(raw[-4:], "little"))
    return _Header(*fields)


def _check_length(file: BinaryIO, expected: int) -> None:
    length = file.seek(0, os.SEEK_END)
    if length != expected:
        raise _Refusal(f"it is {'truncated' if length < expected else 'damaged'}: {length} bytes, not {expected}")


def _verify(part: str, found: int, expected: int) -> None:
    if found != expected:
        raise _Refusal(f"it is damaged: the checksum of its {part} does not match")


def _read_data(file: Any, header: _Header) -> np.ndarray:
    """The data section in one allocation, which gets huge pages where thousands of small ones would not."""
    spare = np.empty(header.data_length + _ALIGNMENT, np.uint8)
    data = spare[-spare.ctypes.data % _ALIGNMENT :][: header.data_length]
    file.seek(_HEADER_BYTES)
    chunks: SimpleQueue[memoryview | None] = SimpleQueue()
    checksum = 0

    def sum_chunks() -> None:
        nonlocal checksum
        while (chunk := chunks.get()) is not None:
            checksum = zlib.crc32(chunk, checksum)

    checker = threading.Thread(target=sum_chunks, daemon=True)  # sums one chunk while the next is read
    try:
        if len(data) > _CHUNK_BYTES and not sys.is_finalizing():
            with suppress(RuntimeError):  # no thread can be had
                checker.start()
        for chunk in _chunks(data.data):
            if file.readinto(chunk) != len(chunk):
                raise _Refusal("it was truncated while being read")
            chunks.put(chunk)
    finally:
        chunks.put(None)
    if checker.ident is None:
        sum_chunks()
    else:
        checker.join()
    _verify("data", checksum, header.data_checksum)
    return data


def _array(data: np.ndarray, code: str, shape: list[int], offset: int) -> np.ndarray:
    dtype = _DTYPES[code]
    if offset % _ALIGNMENT or min([offset, *shape]) < 0:
        raise ValueError(f"no array can have shape {shape} at offset {offset}")
    return data[offset : offset + math.prod(shape) * dtype.itemsize].view(dtype).reshape(shape)


def _decode(node: Any, arrays: list[np.ndarray]) -> Any:
    match node:
        case list():
            return [_decode(item, arrays) for item in node]
        case {"array": int(number)} if number >= 0:
            return arrays[number]
        case {"dict": dict(items)}:
            return {key: _decode(item, arrays) for key, item in items.items()}
        case {"float": str(text)}:
            return float(text)
        case dict():
            raise ValueError(f"unknown node with keys {list(node)}")
    return node
