"""`frontal-h compile`: fill the kernel cache, on all cores, for every processor of this one's level."""

import time

from frontal_kernels import levels
from frontal_kernels.ahead import compile_all

from ..runtime.resources import available_cores


def run_compile(level_name: str | None, workers: int | None) -> None:
    known, start = levels.levels(), time.perf_counter()
    if level_name is not None and level_name not in known:
        names = ", ".join(known) or "none"
        raise ValueError(f"There is no level {level_name!r} for this architecture; it has {names}.")
    level = known[level_name] if level_name else levels.own_level()
    count, target = compile_all(level, workers or available_cores()), level[1] if level else "this processor"
    print(f"{count} kernels are ready for {target}, after {time.perf_counter() - start:.0f} s.")
