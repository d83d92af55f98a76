"""Find, install and load the peers' native libraries. Each brings its own OpenMP and BLAS, so load one a process."""

import ctypes
import os
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

HERE = Path(__file__).parent
# For each peer: what to ask conda-forge for, and a file that shows it arrived. hypre comes with PETSc.
CONDA = {
    "mumps": (["mumps-seq=5.8.2", "libopenblas=*=*openmp*"], "lib/libdmumps_seq.so"),
    "hypre": (["petsc=*=real*"], "lib/libHYPRE.so"),
}


def install() -> None:
    """A failure is only reported, since the benchmark runs without the peer."""
    for name, (packages, _) in CONDA.items():
        if _installed(name):
            continue
        command = ["micromamba", "create", "-qy", "-p", str(_prefix(name)), "--override-channels", "-c", "conda-forge"]
        if not shutil.which("micromamba"):
            print(f"{name} was not installed: micromamba is not on PATH.")
        elif subprocess.run([*command, *packages], check=False).returncode:
            print(f"{name} was not installed: micromamba failed.")


def lacking(solver: str) -> str | None:
    """What this solver needs and does not have."""
    name = solver.split(":")[0].replace("blr", "mumps")
    if name in CONDA and not _installed(name):
        return f"{_prefix(name)}, which `python -m benchmarks install` makes"
    if name in CONDA and not shutil.which("cc"):
        return "a C compiler"
    if name == "pardiso" and not _mkl_files():
        return "the package mkl"
    if name == "cholmod" and not find_spec("sksparse"):
        return "the package scikit-sparse"
    return None


def versions() -> dict[str, str]:
    records = {name: sorted(_prefix(name).glob(f"conda-meta/{name}-*.json")) for name in CONDA}
    return {name: files[0].name.rsplit("-", 2)[1] for name, files in records.items() if files}


def mumps(letter: str) -> ctypes.CDLL:
    """`letter` is LAPACK's for the precision."""
    names = [f"-DMUMPS={letter}mumps_c", f"-DSTRUCTURE={letter.upper()}MUMPS_STRUC_C"]
    library = _compiled("mumps", *names, "-include", f"{letter}mumps_c.h", f"-l{letter}mumps_seq")
    library.create.restype = ctypes.c_void_p
    return library


def hypre() -> ctypes.CDLL:
    # MPI runs alone, with no transport to any other process.
    os.environ.update(OMPI_MCA_btl="self", OMPI_MCA_pml="ob1", OMPI_MCA_osc="^ucx", OPAL_PREFIX=str(_prefix("hypre")))
    library = _compiled("hypre", "-lHYPRE", "-lmpi")
    library.start()
    return library


def mkl() -> ctypes.CDLL:
    return ctypes.CDLL(str(_mkl_files()[0]))


def _mkl_files() -> list[Path]:
    return sorted(Path(sys.prefix, "lib").glob("libmkl_rt.so*"))


def _prefix(name: str) -> Path:
    return Path(os.environ.get("PEERS") or HERE / ".peers").absolute() / name


def _installed(name: str) -> bool:
    return (_prefix(name) / CONDA[name][1]).exists()


def _compiled(name: str, *flags: str) -> ctypes.CDLL:
    prefix = _prefix(name)
    paths = [f"-I{prefix}/include", f"-L{prefix}/lib", f"-Wl,-rpath,{prefix}/lib"]
    with tempfile.TemporaryDirectory() as folder:
        shared = f"{folder}/{name}.so"
        subprocess.run(["cc", "-shared", "-fPIC", str(HERE / f"{name}.c"), "-o", shared, *paths, *flags], check=True)
        return ctypes.CDLL(shared)
