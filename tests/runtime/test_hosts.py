"""Processes that end, fork, run out of threads, or have less of the machine than they see."""

import os
import subprocess
import sys
import threading

import numpy as np
import psutil
import pytest
from solver_cases import PEELED, grid, random, residual
from threadpoolctl import threadpool_info, threadpool_limits

import frontal_solver as fs
from frontal_h import archive
from frontal_solver.runtime import blas, cgroups, resources

LIFE = """
import atexit, faulthandler, os, threading, time, numpy, frontal_h, frontal_solver as fs
from numba.core.compiler_lock import global_compiler_lock
from frontal_solver import _gallery
frontal_h.archive._CHUNK_BYTES = 4096
A, points = _gallery.poisson(70, 2)
def work(when):
    fs.factorize(A, points, workers=2, subdomain_size=900, peel_above=50).save(when)
    print(when, abs(A @ fs.load(when).solve(numpy.ones(4900)) - 1).max() < 1e-5, flush=True)
def compile_and_outlive():
    with global_compiler_lock:
        compiling.set(), time.sleep(0.2)
    threading.main_thread().join()
    work("outliving")
compiling = threading.Event()
threading.Thread(target=compile_and_outlive).start(), compiling.wait()
if os.fork() == 0:
    faulthandler.dump_traceback_later(240, exit=True)
    work("forked")
    os._exit(0)
os.wait()
atexit.register(work, "atexit")
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_a_solve_after_a_fork_after_main_and_at_exit(tmp_path):
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1"}  # one more thing to bear, with no second process
    done = subprocess.run([sys.executable, "-c", LIFE], cwd=tmp_path, env=settings, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["forked True", "outliving True", "atexit True"], done.stderr


def test_no_thread_can_be_started(monkeypatch, tmp_path):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    (A, coords), b = grid(70), random(4900)
    expected = fs.factorize(A, coords, workers=2, **PEELED | {"subdomain_size": 900}) @ b
    monkeypatch.setattr(threading.Thread, "start", refuse)
    monkeypatch.setattr(blas.serial_blas, "_is_shared", {})
    monkeypatch.setattr(archive, "_CHUNK_BYTES", 4096)
    limits = threadpool_info()
    fs.factorize(A, coords, workers=2, **PEELED | {"subdomain_size": 900}).save(tmp_path / "M")
    M = fs.load(tmp_path / "M")
    assert np.array_equal(M @ b, expected) and residual(A, M.solve(b), b) <= 1e-8 and threadpool_info() == limits


def test_a_limit_that_the_user_restores_meanwhile_stands():
    with threadpool_limits(2, "blas"):
        limits, users = threadpool_info(), threadpool_limits(3, "blas")
        with blas.serial_blas:
            users.restore_original_limits()
        assert threadpool_info() == limits


def test_libraries_are_sought_again_only_when_one_may_have_come(monkeypatch):
    blas._libraries()
    first = blas._libraries()
    assert blas._libraries() is first
    monkeypatch.setitem(sys.modules, "brings_a_blas", sys)
    assert (second := blas._libraries()) is not first
    blas.note_new_library()
    assert blas._libraries() is not second


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("3:cpu,cpuacct:/host", {"cpu,cpuacct/cpu.cfs_quota_us": "200", "cpu,cpuacct/cpu.cfs_period_us": "100"}, 2),
        ("3:cpuacct,cpu:/a\n0::/", {"cpu/a/cpu.cfs_quota_us": "400", "cpu/a/cpu.cfs_period_us": "100"}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ("", {}, 64),
    ],
)
def test_a_cpu_quota_counts(groups, files, cores, tmp_path, monkeypatch):
    for name, text in ({f"sys/fs/cgroup/{name}": files[name] for name in files} | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert resources.available_cores() == cores


@pytest.mark.parametrize("failure", [RuntimeError, OSError])
def test_swap_that_cannot_be_read_counts_as_none(failure, monkeypatch):
    def swap_memory():
        raise failure("PdhAddEnglishCounterW failed")

    monkeypatch.setattr(psutil, "swap_memory", swap_memory)
    assert 0 < resources.available_bytes() <= psutil.virtual_memory().total
