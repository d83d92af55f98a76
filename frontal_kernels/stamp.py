"""What a kernel's machine code was made from."""

import hashlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = "frontal_kernels", "frontal_h", "frontal_solver"


def stamp_of(source: Path) -> bytes:
    """Changes with the file, and with any of ours: a kernel holds the code and the constants of all that it uses."""
    return hashlib.sha256(_stamp_of_packages() + source.read_bytes()).digest()


@cache
def _stamp_of_packages() -> bytes:
    digest = hashlib.sha256()
    for spec in filter(None, map(find_spec, _PACKAGES)):
        for folder in spec.submodule_search_locations or ():
            for path in sorted(Path(folder).rglob("*.py")):
                if path.stem.isidentifier():  # not an editor's lock file
                    digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.digest()
