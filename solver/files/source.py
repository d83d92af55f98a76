"""One file, named as `FILE` or `FILE:NAME`. Its format is told by its content."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from .binary import read_binary
from .choosing import chosen
from .contents import Contents, Taken
from .decoding import check_last_number, decompress, plain_text
from .harwell_boeing import read_harwell_boeing
from .matrix_market import read_matrix_market
from .petsc import read_petsc
from .tar_zip import read_archive

TableReader = Callable[[bytes, str | None], Taken]  # from text of no known format, and the NAME


@dataclass(frozen=True)
class Source:
    path: Path
    name: str | None
    contents: Contents | bytes  # the bytes are such text

    @classmethod
    def open(cls, source: str) -> "Source":
        path, name = split_source(source)
        with naming(source):
            return cls(path, name, _opened(path.read_bytes()))

    def __str__(self) -> str:
        return f"{self.path}" if self.name is None else f"{self.path}:{self.name}"

    def inside(self, role: str) -> "Source | None":
        """The right-hand side or the coordinates that the format keeps beside this matrix."""
        roles = self.contents.roles if isinstance(self.contents, Contents) else {}
        return replace(self, name=roles[role]) if role in roles and self.name in (None, roles.get("matrix")) else None

    def take(self, role: str, n: int, read_table: TableReader) -> Taken:
        if isinstance(self.contents, bytes):
            return read_table(self.contents, self.name)
        name, format = chosen(self.contents, self.name, role, n), self.contents.format
        if not isinstance(item := self.contents.items[name], bytes):
            is_told = len(self.contents.items) > 1 or name.endswith(("CSR", "CSC"))
            symmetry = self.contents.symmetries.get(name, "general")
            return Taken(item, f"{name} in {format}" if is_told else format, symmetry=symmetry)
        with naming(name):
            taken = Source(self.path, None, _opened(item)).take(role, n, read_table)
        return replace(taken, how=f"{name} in {format}: {taken.how}")


def split_source(source: str) -> tuple[Path, str | None]:
    """The file and the NAME of `FILE:NAME`."""
    file, _, name = source.rpartition(":")
    if not Path(source).exists() and Path(file).is_file():
        return Path(file), name
    return Path(source), None


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the file's name before each complaint about it."""
    try:
        yield
    except (ValueError, MemoryError, ImportError) as error:
        kind = next(kind for kind in (ValueError, MemoryError, ImportError) if isinstance(error, kind))
        raise kind(f"{source}: {error}") from error


def _opened(data: bytes) -> Contents | bytes:
    if not (data := decompress(data)):
        raise ValueError("the file is empty")
    if archive := read_archive(data):
        if len(archive.items) != 1:
            return archive
        (member,) = archive.items.values()
        return _opened(member)
    if binary := read_petsc(data) or read_binary(data):
        return binary
    check_last_number(text := plain_text(data))
    return read_matrix_market(text) or read_harwell_boeing(text) or text
