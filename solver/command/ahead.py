"""`frontal-h compile`: fill the kernel cache, on all cores, for every processor of this one's level."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from queue import Empty, SimpleQueue

from frontal_kernels import levels, specialisations

from ..runtime.resources import available_cores

# A process compiles the lines that it is sent, and answers each. The collector would take a tenth of its time.
_PROGRAM = """
import gc, sys
from frontal_kernels.specialisations import compile_one
gc.set_threshold(200_000)
for line in sys.stdin:
    compile_one(line)
    print(flush=True)
"""


def run_compile(level_name: str | None, workers: int | None) -> None:
    known, start = levels.levels(), time.perf_counter()
    if level_name is not None and level_name not in known:
        raise ValueError(
            f"There is no level {level_name!r} for this architecture; it has {', '.join(known) or 'none'}."
        )
    level, lines = known[level_name] if level_name else levels.own_level(), specialisations.listed()
    modules: SimpleQueue[list[str]] = SimpleQueue()  # the kernels of one module share what they call
    for _, own in groupby(reversed(lines), lambda line: line.partition(":")[0]):
        modules.put(list(own))
    environment, count = os.environ | (levels.environment_for(level) if level else {}), workers or available_cores()
    with ThreadPoolExecutor(count) as pool:
        list(pool.map(lambda _: _serve(modules, environment), range(count)))
    target = level[1] if level else "this processor"
    print(f"{len(lines)} kernels are ready for {target}, after {time.perf_counter() - start:.0f} s.")


def _serve(modules: SimpleQueue[list[str]], environment: dict[str, str]) -> None:
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [sys.executable, "-c", _PROGRAM], stdin=pipe, stdout=pipe, text=True, env=environment
    ) as child:
        assert child.stdin and child.stdout
        try:
            while True:
                for line in modules.get_nowait():
                    print(line, file=child.stdin, flush=True)
                    if not child.stdout.readline():
                        raise RuntimeError(f"{line.split()[0]} could not be compiled; the cause is printed above.")
        except Empty:
            pass
