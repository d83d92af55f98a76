"""Memory, interruption, failing workers and threads."""

import _thread
import gc
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from solver_cases import PEELED, grid, random, residual
from threadpoolctl import threadpool_info, threadpool_limits

import frontal_solver as fs
from frontal_solver.backends import superlu
from frontal_solver.runtime import cgroups, resources

A, COORDS = grid()
B = random(A.shape[0])


def test_a_job_over_the_limit_is_refused_before_any_factoring():
    calls = []
    with pytest.raises(MemoryError, match=r"needs at least .* GB.*memory_limit=float\('inf'\)"):
        fs.factorize(A, COORDS, memory_limit=1000, backend=lambda *arguments: calls.append(arguments))
    assert not calls


@pytest.mark.parametrize("options", [{}, PEELED, PEELED | {"tol": 0}])
def test_a_job_that_fits_is_not_refused(options):
    fs.factorize(A, COORDS, memory_limit=fs.factorize(A, COORDS, **options).nbytes, **options)


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/job/step\n",
            "sys/fs/cgroup/job/step/memory.max": "max\n",
            "sys/fs/cgroup/job/memory.max": "5000\n",
            "sys/fs/cgroup/job/memory.stat": "anon 2000\nfile 2500\n",
        },
        {
            "proc/self/cgroup": "5:cpu:/\n4:memory:/named/on/the/host\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000\n",
            "sys/fs/cgroup/memory/memory.stat": "total_rss 2000\ntotal_cache 2500\n",
        },
    ],
    ids=["version 2", "version 1"],
)
def test_control_groups_count(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    assert resources.available_bytes() == 3000
    with pytest.raises(MemoryError, match="are available"):
        fs.factorize(A)
    assert residual(A, fs.solve(A, B, memory_limit=float("inf")), B) <= 1e-8


def die():
    raise OSError("the worker failed")


@pytest.fixture
def heeding_sigint():
    """A shell starts a background job with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("heeding_sigint")
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(("mishap", "error"), [(_thread.interrupt_main, KeyboardInterrupt), (die, OSError)])
def test_an_interrupt_or_a_failure_stops_the_work_and_leaves_nothing_behind(mishap, error, workers):
    calls, threads = [], set(threading.enumerate())

    def backend(block, kind):
        calls.append(kind)
        if len(calls) == 3:
            mishap()
        return superlu.factor(block, kind)

    with threadpool_limits(2, "blas"):
        limits = threadpool_info()
        with pytest.raises(error):
            fs.factorize(*grid(150), backend=backend, workers=workers, subdomain_size=30, peel_above=10)
        assert threadpool_info() == limits
    assert len(calls) < 300  # of a thousand subdomains
    assert set(threading.enumerate()) <= threads


def test_a_hundred_factorizations_do_not_grow_the_process(backend):
    (matrix, coords), sizes = grid(40), []
    for count in (10, 100):
        for _ in range(count):
            M = fs.factorize(matrix, coords, backend=backend, subdomain_size=900, peel_above=50)
            M.solve(np.ones(1600))
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss)
    assert sizes[1] - sizes[0] < 25 * M.nbytes


def test_one_m_serves_several_threads_and_restores_their_limits(backend):
    M, vectors = fs.factorize(A, COORDS, backend=backend, **PEELED), random(24, A.shape[0])
    expected = [M.solve(b) for b in vectors]
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(4) as pool:
        limits = threadpool_info()
        assert np.array_equal(list(pool.map(M.solve, vectors)), expected)
        assert threadpool_info() == limits


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_limits_are_restored_when_the_first_thread_in_is_not_the_last_out(backend):
    M, inside, may_leave = fs.factorize(A, COORDS, backend=backend, **PEELED), threading.Event(), threading.Event()
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        limits, late = threadpool_info(), []

        def start_the_other(residual):
            late.append(pool.submit(M.solve, B, callback=lambda _: (inside.set(), may_leave.wait(60))))
            inside.wait(60)

        M.solve(B, callback=start_the_other)
        may_leave.set()
        assert all(residual(A, each.result(), B) <= 1e-8 for each in late)
        assert threadpool_info() == limits


def test_every_thread_that_factors_has_a_serial_blas(backend):
    fs.solve(A, B, backend=backend)  # loads the backend's own BLAS
    seen = set()

    def watching(block, kind):
        seen.update(blas_threads())
        return superlu.factor(block, kind)

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        pool.submit(fs.factorize, *grid(70), backend=watching, workers=2, subdomain_size=1500).result()
    assert seen == {1}


def test_a_child_forked_while_another_thread_works_can_solve():
    script = """
import faulthandler, os, threading, time, numpy, threadpoolctl, frontal_solver
from frontal_solver import _gallery
from frontal_solver.runtime import blas
from frontal_solver.runtime.locks import fork_safe_lock
lock = fork_safe_lock()
A, inside = _gallery.poisson(12)[0], threading.Event()
frontal_solver.solve(A, numpy.ones(1728))
limits = threadpoolctl.threadpool_info()
def work():
    with blas.serial_blas:
        with lock:
            inside.set(), time.sleep(0.2)
        time.sleep(0.5)
threading.Thread(target=work).start(), inside.wait()
if os.fork() == 0:
    faulthandler.dump_traceback_later(60, exit=True)
    with lock:
        frontal_solver.solve(A, numpy.ones(1728))
    os._exit(threadpoolctl.threadpool_info() != limits)
raise SystemExit(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_several_threads_may_factorize_at_once(backend):
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda _: fs.solve(A, B, backend=backend, **PEELED), range(3))
    assert all(np.array_equal(first, x) for x in others)


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "solver.py").write_text(
        "import numpy, frontal_solver\n"
        "from frontal_solver._gallery import poisson\n"
        "print('once')\n"
        "frontal_solver.solve(poisson(70, 2)[0], numpy.ones(4900), workers=2, subdomain_size=900, peel_above=50)\n"
    )
    done = subprocess.run([sys.executable, "solver.py"], cwd=tmp_path, check=True, capture_output=True, text=True)
    assert done.stdout == "once\n"
