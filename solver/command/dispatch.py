"""Run a subcommand, and turn whatever goes wrong into one line and an exit status."""

import logging
import os
import platform
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version

from numpy.linalg import LinAlgError
from threadpoolctl import threadpool_info

from ..backends import describe_backends
from ..runtime.interrupt import interrupt_at_once
from .ahead import run_compile
from .arguments import parse_arguments
from .solve import run_demo, run_solve

NOT_SOLVED, BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run `frontal-h` with these arguments and return its exit status."""
    try:
        with interrupt_at_once(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            _run(argv)
            sys.stdout.flush()
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains again as it exits
        return BROKEN_PIPE
    except Exception as error:
        status, cause = _diagnose(error)
        _say(f"error: {cause}")
        return status
    return 0


def _run(argv: Sequence[str] | None) -> None:
    arguments = parse_arguments(argv)
    if arguments.version:
        print(_describe_installation())
    elif arguments.command == "demo":
        run_demo(arguments.size)
    elif arguments.command == "compile":
        run_compile(arguments.level, arguments.workers)
    else:
        if arguments.verbose:
            logging.basicConfig(level=logging.INFO, format="%(message)s")
        run_solve(arguments)


def _describe_installation() -> str:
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


def _diagnose(error: Exception) -> tuple[int, str]:
    if isinstance(error, LinAlgError):  # first, since it is also a ValueError
        return NOT_SOLVED, str(error)
    if isinstance(error, MemoryError):
        return NOT_SOLVED, f"out of memory. {error}"
    if isinstance(error, OSError) and error.filename:
        return BAD_INPUT, f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | ImportError):
        return BAD_INPUT, str(error)
    return NOT_SOLVED, f"{type(error).__name__}: {error}"


def _say(message: str) -> None:
    print("frontal-h:", *message.split(), file=sys.stderr)
