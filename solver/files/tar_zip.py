"""Tar and zip archives, read in memory. The SuiteSparse Collection's hold NAME, NAME_b, NAME_coord and more."""

import io
import tarfile
import zipfile
from pathlib import PurePosixPath

from .contents import Contents, refusing_damage

_SUFFIXES = {"rhs": ("_b", "_rhs", "_rhs1"), "coords": ("_coord", "_coords", "_xyz")}
_PROSE = "readme", "license", "licence", "copying"


def read_archive(data: bytes) -> Contents | None:
    """None if it is no archive, or is NumPy's."""
    if data[257:262] == b"ustar":
        kind = "tar"
    elif data.startswith(b"PK\x03\x04"):
        kind = "zip"
    else:
        return None
    with refusing_damage(".npz or zip" if kind == "zip" else kind):
        members = _tar_members(data) if kind == "tar" else _zip_members(data)
    if members is None:
        return None
    members = {name: content for name, content in members.items() if not _is_clutter(PurePosixPath(name))}
    if len({PurePosixPath(name).name for name in members}) == len(members):
        members = {PurePosixPath(name).name: content for name, content in members.items()}
    return Contents(f"a {kind} archive", members, _roles(list(members)))


def _tar_members(data: bytes) -> dict[str, bytes]:
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        files = {member.name: archive.extractfile(member) for member in archive if member.isfile()}
        if data[archive.offset : archive.offset + tarfile.BLOCKSIZE] != bytes(tarfile.BLOCKSIZE):
            raise ValueError("truncated: the archive's end is missing")  # tarfile would just list fewer members
        return {name: file.read() for name, file in files.items() if file}


def _zip_members(data: bytes) -> dict[str, bytes] | None:
    if not zipfile.is_zipfile(io.BytesIO(data)):
        raise ValueError("truncated: the archive's index is missing")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            raise ValueError("it is a workbook; save the sheet as CSV")
        return None if all(name.endswith(".npy") for name in names) else {name: archive.read(name) for name in names}


def _is_clutter(path: PurePosixPath) -> bool:
    return "__MACOSX" in path.parts or path.name.startswith(".") or path.name.lower().startswith(_PROSE)


def _roles(names: list[str]) -> dict[str, str]:
    # The Rutherford-Boeing form keeps its notes in NAME.txt, which must not hide NAME.rb.
    by_stem = {_stem(name): name for name in sorted(names, key=lambda name: not name.endswith(".txt"))}
    main = min(by_stem, key=len, default=None)
    if main is None or not all(stem == main or stem.startswith(f"{main}_") for stem in by_stem):
        return {}
    if sum(_stem(name) == main and not name.endswith(".txt") for name in names) > 1:
        return {}
    beside = {
        role: by_stem[main + end] for role, ends in _SUFFIXES.items() for end in ends[::-1] if main + end in by_stem
    }
    return {"matrix": by_stem[main], **beside}


def _stem(name: str) -> str:
    path = PurePosixPath(name)
    return (path.with_suffix("") if path.suffix in (".gz", ".bz2", ".xz") else path).stem
