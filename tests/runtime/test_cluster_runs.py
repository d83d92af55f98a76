"""One cluster serves all these tests, since starting workers costs more than any of them."""

import copy
import gc
import json
import pickle
import traceback
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from cluster_cases import SMALL, assert_alike, distributed, eventually, kill, name_of, started, tasks, transfers
from solver_cases import air_and_earth, staggered_gradient

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver.backends import superlu
from frontal_solver.command import main
from frontal_solver.driver import phases
from frontal_solver.errors import Breakdown
from frontal_solver.numeric.cluster import client as parts
from frontal_solver.numeric.cluster import sharing
from frontal_solver.runtime.dask import connection
from frontal_solver.strategy import memory

A, COORDS = gallery.poisson(26)


@pytest.fixture(scope="module")
def cluster():
    with started(2, memory_limit="2GB") as client:
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(2, timeout=60)
    gc.collect()
    eventually(lambda: not tasks(cluster))
    transfers(cluster)
    return cluster


@pytest.fixture(scope="module")
def local():
    return fs.factorize(A, COORDS, **SMALL)


@contextmanager
def executions(client):
    """The keys of the tasks that finish meanwhile, each as often as it does."""
    keys = []

    class Recorder(distributed.SchedulerPlugin):
        name = "recorder"

        def transition(self, key, start, finish, *args, **kwargs):
            if (start, finish) == ("processing", "memory"):
                keys.append(key)

    client.cluster.scheduler.add_plugin(Recorder())
    try:
        yield keys
    finally:
        client.cluster.scheduler.remove_plugin("recorder")


def test_gradients_are_solved_for_on_the_cluster_too(client):
    (A, b, points), options = air_and_earth(), SMALL | {"gradient": staggered_gradient()}
    M, here = fs.factorize(A, points, client=client, **options), fs.factorize(A, points, **options)
    assert M.report.gradients == 512
    assert np.linalg.norm(M @ b - here @ b) <= 1e-6 * np.linalg.norm(here @ b)


def test_the_result_is_the_local_one_and_factors_stay_put(client, local):
    M = fs.factorize(A, COORDS, client=client, **SMALL)
    assert M.report.peeled_fronts > 0
    assert (M.nbytes, M.report.samples) == (local.nbytes, local.report.samples)
    moved = transfers(client)
    assert {name for name, _ in moved} == {"split"}
    assert sum(size for _, size in moved) < M.nbytes / 10
    eventually(lambda: all(name_of(key) == "eliminate" for key, task in tasks(client).items() if task.who_has))
    held = [sum(task.nbytes for task in worker.has_what) for worker in client.cluster.scheduler.workers.values()]
    assert min(held) > sum(level.nbytes for level in M.report.levels) / 3

    assert_alike(M, local)
    b = np.ones(A.shape[0])
    assert np.linalg.norm(A @ M.solve(b) - b) <= 1e-8 * np.linalg.norm(b)
    assert {name for name, _ in transfers(client)} <= {"passed_up", "ascend", "descend"}

    del M
    eventually(lambda: not any(client.run(lambda dask_worker: len(dask_worker.data)).values()))


@pytest.mark.parametrize("problem", [gallery.convection, gallery.helmholtz])
def test_unsymmetric_and_complex_matrices_and_their_transposes(client, problem, monkeypatch):
    A, coords = problem(18)
    M, local = (fs.factorize(A, coords, client=where, **SMALL) for where in (client, None))
    assert_alike(M.H, local.H)
    monkeypatch.setattr(parts, "_SWEEP_BYTES", 16 * A.shape[0])
    assert_alike(M, local)


def test_each_backend_solves_saves_and_pickles(client, backend, tmp_path):
    A, coords = gallery.poisson(17)
    M = fs.analyze(A, coords, client=client, backend=backend, **SMALL).factorize(A)
    M.save(tmp_path / "M.fh")
    rtol = 1e-5 if backend == "pardiso" else 1e-10  # its factors are replaced by SuperLU's
    assert_alike(M, fs.load(tmp_path / "M.fh"), rtol)
    assert_alike(M, pickle.loads(pickle.dumps(M)), rtol)


def test_dask_is_refused_a_spread_m_and_takes_a_copy(client):
    small, b = gallery.poisson(12)[0], np.ones(12**3)
    M = fs.factorize(small, client=client, **SMALL)
    for send in (client.scatter, lambda M: client.submit(M.solve, b, pure=False)):
        with pytest.raises(TypeError) as caught:
            send(M)
        assert "spread over a cluster" in "".join(traceback.format_exception(caught.value))
    assert np.allclose(client.submit(copy.deepcopy(M).solve, b).result(60), M.solve(b))


def test_a_cluster_is_not_taken_for_a_client(client):
    with pytest.raises(TypeError, match="wrap it in Client"):
        fs.factorize(A, client=client.cluster)


def test_factorizations_in_turn_leave_one_topic(client):
    for _ in range(2):
        fs.factorize(gallery.poisson(4)[0], client=client)
    eventually(lambda: [topic for topic in client.get_events() if "frontal-h" in topic] == ["frontal-h-0"])


def test_a_matrix_of_one_subdomain(client):
    A, _ = gallery.poisson(4)
    assert np.allclose(A @ fs.solve(A, np.ones(64), client=client), 1)


@pytest.mark.parametrize("state", ["idle", "pointless", "unresponsive"])
def test_sharing_columns_leaves_the_result_alone(client, monkeypatch, state):
    """With the whole tree in single fronts, a front whose sibling is done finds the other worker idle."""
    allowance = sharing.Allowance(helpers=1, turn=0, nbytes=1e9, latency=0.0, bandwidth=1e15)
    if state == "pointless":
        allowance = replace(allowance, latency=1e3)
    monkeypatch.setattr(parts, "joined", lambda shapes, threads: shapes)
    monkeypatch.setattr(parts, "allowances", lambda shapes, *_: dict.fromkeys(shapes[-1].children, allowance))
    submit = connection.Connection.submit

    def in_turn(self, function, *arguments, **options):
        future = submit(self, function, *arguments, **options)
        eventually(future.done)
        return future

    def set_patience_and_batch(seconds, nbytes):
        from frontal_h import sampling
        from frontal_solver.numeric.cluster import sharing

        before, sharing._PATIENCE, sampling._BATCH_BYTES = (sharing._PATIENCE, sampling._BATCH_BYTES), seconds, nbytes
        return before

    patience = -1e3 if state == "unresponsive" else 60
    before = client.run(set_patience_and_batch, patience, 0).popitem()[1]  # or these fronts would take one product
    with monkeypatch.context() as patch, executions(client) as keys:
        patch.setattr(connection.Connection, "submit", in_turn)
        M = fs.factorize(A, COORDS, client=client, tol=1e-6, **SMALL)
    client.run(set_patience_and_batch, *before)
    shared = sum(name_of(key) == "remote_product" for key in keys)
    assert {"idle": shared > 2, "pointless": shared == 0, "unresponsive": shared <= 2}[state]
    assert_alike(M, fs.factorize(A, COORDS, tol=1e-6, **SMALL))


@pytest.mark.parametrize("error", [KeyError, OSError, MemoryError])
def test_a_workers_exception_arrives_as_itself(client, error):
    def failing(block, kind):
        raise error("from the backend")

    with pytest.raises(error, match="from the backend") as caught:
        fs.factorize(A, COORDS, client=client, backend=failing, **SMALL)
    assert caught.type is error
    eventually(lambda: not tasks(client))


@pytest.mark.parametrize("error", [Breakdown("conditioning"), Breakdown("overflow")])
def test_a_worker_can_ask_for_double_precision(client, error):
    def fussy(block, kind):
        if (block.data == block.data.astype(np.float32)).all():  # rounded for single precision
            raise error
        return superlu.factor(block, kind)

    M = fs.factorize(*gallery.poisson(17), client=client, backend=fussy, **SMALL)
    assert M.report.precision == "double"


def test_an_interrupt_stops_the_running_tasks(client, monkeypatch, tmp_path):
    def slow(block, kind):
        import time

        with open(tmp_path / "calls", "a") as calls:
            calls.write(".")
        while not (tmp_path / "go").exists():
            time.sleep(0.01)
        return superlu.factor(block, kind)

    def interrupt(*_):
        eventually(lambda: (tmp_path / "calls").exists() and (tmp_path / "calls").read_text() == "..")
        raise KeyboardInterrupt

    def states():
        by_worker = client.run(lambda dask_worker: [task.state for task in dask_worker.state.executing])
        return [state for of_worker in by_worker.values() for state in of_worker]

    monkeypatch.setattr(connection.Connection, "gather", interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            fs.factorize(A, COORDS, client=client, backend=slow, **SMALL)
        eventually(lambda: states() == ["cancelled"] * 2)
    finally:
        (tmp_path / "go").touch()
    eventually(lambda: not states())
    assert (tmp_path / "calls").read_text() == ".."


def test_progress_hears_of_each_front_once_and_before_the_end(client, monkeypatch):
    heard, gather = [], connection.Connection.gather

    def bar(title, total, _):
        yield lambda work: title == "factorizing" and heard.append(work / total)

    def listening(*arguments):
        eventually(lambda: heard)
        return gather(*arguments)

    monkeypatch.setattr(phases, "progress_bar", contextmanager(bar))
    monkeypatch.setattr(connection.Connection, "gather", listening)
    M = fs.factorize(*gallery.poisson(17), client=client, **SMALL)
    assert len(heard) == sum(level.fronts for level in M.report.levels) and sum(heard) == pytest.approx(1)


def test_memory_is_checked_against_the_workers_limits(client, monkeypatch):
    monkeypatch.setattr(memory, "predicted_bytes", lambda *_: 5 * 10**9)
    with pytest.raises(MemoryError, match="2 workers add up to 4 GB"):
        fs.factorize(A, COORDS, client=client, **SMALL)
    fs.factorize(*gallery.poisson(4), client=client, memory_limit=np.inf)


def test_the_command_solves_on_a_scheduler(client, tmp_path, capsys):
    scipy.io.mmwrite(tmp_path / "A.mtx", gallery.poisson(17)[0])
    flags = ["--scheduler", client.scheduler.address, "--subdomain-size", "600", "--json"]
    with executions(client) as keys:
        assert main(["solve", str(tmp_path / "A.mtx"), *flags]) == 0
    assert json.loads(capsys.readouterr().out)["residual"] <= 1e-8
    assert {"eliminate", "descend"} <= set(map(name_of, keys))


def test_a_worker_killed_while_factoring(client, tmp_path):
    def fatal_once(block, kind):
        import psutil

        try:
            (tmp_path / "killed").touch(exist_ok=False)
        except FileExistsError:
            return superlu.factor(block, kind)
        psutil.Process().kill()

    with executions(client) as keys:
        M = fs.factorize(A, COORDS, client=client, backend=fatal_once, **SMALL)
    assert (tmp_path / "killed").exists()
    assert sum(name_of(key) == "eliminate" for key in keys) == len(M._factors.substitution.shapes)
    assert_alike(M, fs.factorize(A, COORDS, backend=superlu.factor, **SMALL))


@pytest.mark.parametrize("moment", ["between sweeps", "within a sweep"])
def test_a_worker_killed_later_costs_only_its_own_parts(client, local, monkeypatch, moment):
    M = fs.factorize(A, COORDS, client=client, **SMALL)
    assert_alike(M, local)
    held = M._factors.substitution.held
    places = {key: workers[0] for key, workers in client.who_has(held).items()}
    victim, sweeping = places[held[-1].key], parts.ClusterSubstitution._sweeping

    def killing_first(*arguments):
        if victim in client.cluster.scheduler.workers:
            kill(client, victim)
        return sweeping(*arguments)

    with executions(client) as keys:
        if moment == "between sweeps":
            kill(client, victim)
            eventually(lambda: victim not in client.cluster.scheduler.workers)
        else:
            monkeypatch.setattr(parts.ClusterSubstitution, "_sweeping", killing_first)
        assert_alike(M, local)
    lost = [key for key, worker in places.items() if worker == victim]
    assert len(lost) < len(held)
    assert sorted(key for key in keys if name_of(key) == "eliminate") == sorted(lost)


def test_a_cluster_without_workers_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(connection, "_WAIT_FOR_WORKERS", 0)
    with started(0) as client, pytest.raises(ConnectionError, match="no workers"):
        fs.factorize(*gallery.poisson(4), client=client)


def test_a_lost_scheduler_is_a_clear_error():
    with started(1) as owner, distributed.Client(owner.scheduler.address, timeout=2, set_as_default=False) as client:
        M = fs.factorize(*gallery.poisson(4), client=client)
        owner.cluster.close()
        with pytest.raises(ConnectionError, match="scheduler was lost"):
            M.solve(np.ones(64))
        with pytest.raises(ConnectionError, match="scheduler was lost"):
            fs.factorize(*gallery.poisson(4), client=client)
