"""Making kernels ready before they are called.

Other processes compile them into the cache, since Numba compiles one at a time in each. An idle worker links them.
"""

import atexit
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TypeVar

from . import specialisations
from .cache import linked_from_cache
from .levels import environment_for
from .toolchain import Processor
from .workers import results_of

Result = TypeVar("Result")

# It compiles the kernels whose numbers it is given, and answers each. The collector would take a tenth of its time.
_PROGRAM = """
import gc, sys
from frontal_kernels.specialisations import compile_one, listed
gc.set_threshold(200_000)
for number in sys.argv[1:] or sys.stdin:
    compile_one(listed()[int(number)])
    print(flush=True)
"""
_MOST_HELPERS = 7  # each takes 0.3 GiB, and compiles again what the kernels share
_helpers: dict[str, list[subprocess.Popen[str]]] = {}


def compile_all(level: Processor | None, processes: int) -> int:
    """For that level, or else for this processor. Returns how many kernels there are."""
    modules: SimpleQueue[list[int]] = SimpleQueue()
    for own in _by_module(list(range(count := len(specialisations.listed())))[::-1]):
        modules.put(own)
    with ThreadPoolExecutor(processes) as pool:
        list(pool.map(lambda _: _serve(modules, level), range(processes)))
    return count


def help_with(case: str, processes: int) -> None:
    """Start on the kernels that a solve of this kind will need, from the last, while this process goes from the first.

    Whatever goes wrong with the helpers only leaves this process more to compile.
    """
    is_python = not getattr(sys, "frozen", False) and Path(sys.executable or "").name.lower().startswith("python")
    if is_python and _helpers.setdefault(case, started := list[subprocess.Popen[str]]()) is started:
        atexit.register(_end, started, os.getpid())
        with suppress(OSError):
            modules, count = _by_module(specialisations.needed_first(case)[::-1]), min(processes, _MOST_HELPERS)
            for k in range(count):
                numbers = [number for own in modules[k::count] for number in own]
                started.append(_started(numbers, None, subprocess.DEVNULL, subprocess.DEVNULL))


def linking_beside(work: Callable[[], Result], case: str) -> Result:
    """Until the work ends, an idle worker links the cached kernels that a solve of this kind will need."""
    ended = threading.Event()

    def work_to_its_end() -> Result:
        try:
            return work()
        finally:
            ended.set()

    def link() -> None:
        with suppress(OSError):  # a frozen program may lack the lists
            while not ended.is_set() and (line := next(_unlinked(case), None)):
                linked_from_cache(*specialisations.parsed(line))

    return results_of(work_to_its_end, link)[0]  # type: ignore[no-any-return]


@cache
def _unlinked(case: str) -> Iterator[str]:
    lines = specialisations.listed()
    return iter([lines[number] for number in specialisations.needed_first(case)])


def _by_module(numbers: list[int]) -> list[list[int]]:
    """The kernels of one module share what they call."""
    lines = specialisations.listed()
    return [list(own) for _, own in groupby(numbers, lambda number: lines[number].partition(":")[0])]


def _started(numbers: list[int], level: Processor | None, streams: int, errors: int | None) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    environment |= environment_for(level) if level else {}
    command = [sys.executable, "-c", _PROGRAM, *map(str, numbers)]
    return subprocess.Popen(command, stdin=streams, stdout=streams, stderr=errors, text=True, env=environment)


def _serve(modules: SimpleQueue[list[int]], level: Processor | None) -> None:
    with _started([], level, subprocess.PIPE, None) as child, suppress(Empty):
        assert child.stdin and child.stdout
        while True:
            for number in modules.get_nowait():
                print(number, file=child.stdin, flush=True)
                if not child.stdout.readline():
                    name = specialisations.listed()[number].split()[0]
                    raise RuntimeError(f"{name} could not be compiled; the cause is printed above.")


def _end(helpers: list[subprocess.Popen[str]], owner: int) -> None:
    for helper in helpers * (os.getpid() == owner):
        helper.kill()
        helper.wait()
