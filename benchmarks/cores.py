"""An estimate of a solver's time on more cores than the machine has.

It runs with that many threads, among which Linux shares the real cores evenly. While r threads can run, a second of
processor time stands for 1/r seconds on the larger machine. Memory bandwidth is left out, and a thread that spins
counts as busy, so it is a best case for every solver alike.
"""

import os
import random
import time
from contextlib import suppress

import numpy as np
import psutil

from .results import Row, seconds


def environment_for(cores: int) -> dict[str, str]:
    """Threads with nothing to do sleep."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS"), str(cores))
    return threads | {"MKL_DYNAMIC": "false", "OMP_WAIT_POLICY": "passive", "KMP_BLOCKTIME": "0"}


class Sampler:
    """Call it again and again while the child lives; each call waits a few milliseconds."""

    def __init__(self) -> None:
        self.samples: list[tuple[float, float, int]] = []

    def __call__(self, child: psutil.Popen) -> None:
        with suppress(OSError):  # it may just have ended
            runnable = sum(_is_runnable(child.pid, thread) for thread in os.listdir(f"/proc/{child.pid}/task"))
            processor_clock = ~child.pid << 3 | 2  # as clock_getcpuclockid gives it
            self.samples.append((time.perf_counter(), time.clock_gettime(processor_clock), runnable))
        time.sleep(random.uniform(0.002, 0.008))  # never in step with the scheduler

    def estimate(self, row: Row, cores: int) -> Row:
        """For the timed stretch of that run."""
        when, spent, runnable = np.array(self.samples).T
        inside = (when[1:] > row["began"]) & (when[1:] < row["began"] + seconds(row))
        work, busy = np.diff(spent)[inside], np.clip(runnable[1:][inside], 1, cores)
        figures = {"processor": work.sum(), "estimate": (work / busy).sum(), "serial": work[busy == 1].sum()}
        return {name: round(float(value), 3) for name, value in figures.items()}


def _is_runnable(process: int, thread: str) -> bool:
    with suppress(OSError), open(f"/proc/{process}/task/{thread}/stat", "rb", 0) as stat:
        return stat.read(128).rpartition(b") ")[2][:1] == b"R"
    return False
