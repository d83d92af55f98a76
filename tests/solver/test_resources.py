"""Memory, interruption, failing workers and threads."""

import _thread
import gc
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
from frontal_solver import memory
from frontal_solver.backends import superlu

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
    monkeypatch.setattr(memory, "_ROOT", tmp_path)
    assert memory.available_bytes() == 3000
    with pytest.raises(MemoryError, match="are available"):
        fs.factorize(A)
    assert residual(A, fs.solve(A, B, memory_limit=float("inf")), B) <= 1e-8


def die():
    raise OSError("the worker failed")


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
