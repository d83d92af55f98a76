"""`frontal-h --version`."""

import platform
from importlib.metadata import version

from threadpoolctl import threadpool_info

from ..backends import describe_backends


def describe_installation() -> str:
    """The versions that a bug report needs."""
    lines = [f"frontal-h {version('frontal-h')}"]
    libraries = [f"{name} {version(name)}" for name in ("numpy", "scipy", "numba")]
    lines.append(", ".join([f"Python {platform.python_version()}", *libraries]))
    lines.append("backends:")
    lines += [f"  {name}: {state}" for name, state in describe_backends().items()]
    lines.append("BLAS:")  # after the backends, which load their own
    lines += _blas_libraries() or ["  none found"]
    return "\n".join(lines)


def _blas_libraries() -> list[str]:
    return [
        f"  {pool['internal_api']} {pool['version']}, threads: {pool['num_threads']}, {pool['filepath']}"
        for pool in threadpool_info()
        if pool["user_api"] == "blas"
    ]
