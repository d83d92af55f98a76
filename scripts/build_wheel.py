"""`python -m scripts.build_wheel FOLDER [LEVEL ...]`: a wheel with compiled kernels, for this platform and Python.

The levels default to all of this architecture's; `own` is this processor's. What the kernel cache lacks is compiled.
"""

import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from frontal_kernels import levels, specialisations, store
from frontal_kernels.ahead import compile_all
from frontal_kernels.cache import entry_name
from frontal_kernels.stamp import stamp_of

ROOT = Path(__file__).absolute().parents[1]
SOURCES = "pyproject.toml", "README.md", "LICENSE", "frontal_h", "frontal_kernels", "solver"


def copy_kernels(folder: str) -> None:
    """Those of the level that this process compiles for."""
    for line in specialisations.listed():
        kernel, kinds = specialisations.parsed(line)
        name = entry_name(stamp_of(kernel, kinds, trusting=True))
        store.export(name, Path(folder))


def platform_tag() -> str:
    """The kernels link to no library when they are built, so they ask no more of Linux than Numba's own wheels."""
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        return f"manylinux_2_17_{platform.machine()}"
    return sysconfig.get_platform().replace("-", "_").replace(".", "_")


def build(folder: str, names: list[str]) -> None:
    known = levels.levels() | {"own": levels.own_level()}
    if unknown := [name for name in names if not known.get(name)]:
        sys.exit(f"There is no level {unknown[0]!r} here; this architecture has {', '.join(levels.levels())}.")
    with tempfile.TemporaryDirectory() as scratch:  # a build writes beside its source, where others may be reading
        source = Path(scratch)
        for name in SOURCES:
            copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
            copy(ROOT / name, source / name)
        (shipped := source / "frontal_kernels" / store.SHIPPED.name).mkdir()
        for level in map(known.get, names or levels.levels()):
            compile_all(level, os.cpu_count() or 1)
            program = f"from scripts.build_wheel import copy_kernels; copy_kernels({str(shipped)!r})"
            run("-c", program, cwd=ROOT, env=os.environ | levels.environment_for(level))
        run("-m", "build", "--outdir", "dist", cwd=source, stdout=subprocess.DEVNULL)
        (wheel,), python = source.glob("dist/*.whl"), "cp{}{}".format(*sys.version_info)
        tags = "--python-tag", python, "--abi-tag", python, "--platform-tag", platform_tag()
        run("-m", "wheel", "tags", "--remove", *tags, wheel)
        Path(folder).mkdir(exist_ok=True)
        shutil.copy(next(source.glob("dist/*.whl")), folder)


def run(*arguments: str | Path, **options: Any) -> None:
    subprocess.run([sys.executable, *arguments], check=True, **options)


if __name__ == "__main__":
    build(sys.argv[1], sys.argv[2:]) if sys.argv[1:] else sys.exit(__doc__)
