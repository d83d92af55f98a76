"""Kernels that run from the cache without Numba."""

import os
import platform
import struct
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba import typeof

from frontal_kernels import ahead, cache, internals, jit, linker, specialisations, toolchain
from frontal_kernels.arena import refuse_if_null
from frontal_kernels.kinds import kind_for, kinds_of, numba_type
from frontal_kernels.stamp import stamp_of
from frontal_kernels.tables import PROGRAM
from frontal_kernels.tasks import Graph, piece
from frontal_solver.runtime.pool import computing

linkable = pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="LLVM links there")
INTEGERS = kinds_of((1, 2, 3))

SOLVE = """
import sys, numpy as np, frontal_solver as fs
from frontal_kernels.arena import refuse_if_null
from frontal_solver import _gallery
A, points = _gallery.poisson(70, 2)
x = fs.solve(A, np.ones(4900), points, workers=2, subdomain_size=900, peel_above=50)
try:
    refuse_if_null(0)
except MemoryError as error:
    print(abs(A @ x - 1).max() < 1e-5, "refused" in str(error), {"numba", "llvmlite.binding"} & set(sys.modules))
"""


def printed(program, **variables):
    done = subprocess.run([sys.executable, "-c", program], env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def entry_of(kernel, kinds):
    kernel.code_for(kinds)
    return cache._read(stamp_of(kernel, kinds, trusting=True))


@linkable
def test_a_second_process_solves_and_raises_without_numba():
    assert printed(SOLVE).startswith("True True") and printed(SOLVE) == "True True set()"


@linkable
def test_numba_still_works_after_its_helpers_were_loaded_without_it():
    after = "import numba; print(numba.njit(lambda a: a.sum())(np.arange(4.0)), numba._helperlib.__name__)"
    assert printed(SOLVE + after).splitlines()[-1] == "6.0 numba._helperlib"


@pytest.mark.parametrize(
    "value",
    [
        *(1, True, 2.5, 1j, np.float32(1), np.uint64(3), np.zeros(1, PROGRAM)[0], np.zeros(2, PROGRAM), (), (1, 2)),
        *(np.zeros(3), np.zeros((2, 3), "F", order="F"), np.zeros((4, 4))[::2], np.zeros((1, 3), order="F")),
        *(np.frombuffer(b"12", np.uint8), (1, (2.0, np.zeros(1, "i"))), Graph(np.zeros(1, "i"), np.zeros(1, "I"))),
    ],
)
def test_kinds_tell_arguments_apart_as_numba_does(value):
    (kind,) = kinds_of((value,))
    assert numba_type(kind) == typeof(value) and kind_for(typeof(value)) == kind


def test_every_listed_kind_survives_numbas_types():
    for line in specialisations.listed():
        kinds = specialisations.parsed(line)[1]
        assert repr(tuple(kind_for(numba_type(kind)) for kind in kinds)) == repr(kinds), line


def test_another_kind_of_argument_is_refused():
    with pytest.raises(TypeError, match="not a list"):
        piece([1], 2, 3)


@linkable
def test_linked_code_computes_and_raises():
    assert cache.linked_from_cache(piece, entry_of(piece, INTEGERS) and INTEGERS).call(1, 4, 10) == (2, 5)
    refusing = cache.linked_from_cache(refuse_if_null, entry_of(refuse_if_null, INTEGERS[:1]) and INTEGERS[:1]).call
    assert refusing(7) == 7
    with pytest.raises(MemoryError, match="refused memory"):
        refusing(0)


@linkable
def test_other_processors_and_unknown_symbols_are_declined():
    code = entry_of(refuse_if_null, INTEGERS[:1]).code
    with pytest.raises(linker.Declined, match="not ELF for x86-64"):
        linker.linked(code[:18] + struct.pack("<H", 183) + code[20:], internals.helper_address)
    with pytest.raises(linker.Declined, match="not known"):
        linker.linked(code, lambda name: 0)


def test_what_is_declined_is_loaded_by_numba(monkeypatch):
    def decline(*_):
        raise linker.Declined

    entry_of(piece, INTEGERS)
    monkeypatch.setattr(linker, "linked", decline)
    fresh = jit.kernel(piece.py_func)
    assert fresh(1, 4, 10) == (2, 5) and not fresh.dispatcher.stats.cache_misses


@linkable
def test_threads_that_reach_a_kernel_together_link_it_once():
    entry_of(piece, INTEGERS)
    fresh, together = jit.kernel(piece.py_func), threading.Barrier(4)
    with ThreadPoolExecutor(4) as threads:
        codes = threads.map(lambda _: (together.wait(), cache.linked_from_cache(fresh, INTEGERS))[1], range(4))
        assert len({code.address for code in codes}) == 1


@pytest.mark.parametrize("workers", [1, 2])
def test_only_an_idle_worker_links_ahead(workers, monkeypatch):
    lines, linked, done = specialisations.listed()[:3], [], threading.Event()
    monkeypatch.setattr(ahead, "_unlinked", {"large real": iter(lines)}.get)
    monkeypatch.setattr(ahead, "linked_from_cache", lambda *each: linked.append(each) or len(linked) < 3 or done.set())
    with computing(workers):
        assert ahead.linking_beside(lambda: workers == 1 or done.wait(60), "large real") is True
    assert linked == list(map(specialisations.parsed, lines)) * (workers - 1)


@linkable
def test_the_toolchain_is_remembered_for_each_setting(tmp_path):
    program = (
        "import sys; from frontal_kernels.toolchain import *; print(toolchain().processor[1], 'numba' in sys.modules)"
    )
    own, folder = toolchain.toolchain().processor[1], {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [printed(program, **folder | more) for more in ({}, {}, {"NUMBA_CPU_NAME": "generic"})]
    assert runs == [f"{own} True", f"{own} False", "generic True"]
