"""Tasks in order, and one task's work shared among idle workers."""

import _thread
import contextvars
import faulthandler
import gc
import random
import sys
import threading
import time
import weakref

import numpy as np
import pytest

from frontal_kernels import workers as tasks
from frontal_kernels.tasks import Budget
from frontal_kernels.workers import checkpoint, polling, run_shared
from frontal_solver.runtime.pool import computing


def run_in_order(task, prerequisites, workers, budget=None):
    with computing(workers):
        tasks.run_in_order(task, prerequisites, budget)


def until_stopped():
    for _ in range(30_000):
        checkpoint()
        time.sleep(1e-3)
    raise AssertionError("it was never stopped")


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_each_task_and_share_runs_once_and_in_order(workers):
    rng, done, threads = random.Random(0), [], set()
    prerequisites = [rng.sample(range(k), min(k, rng.randrange(3))) for k in range(100)]

    def task(k):
        assert set(prerequisites[k]) <= set(done)
        pieces = []
        run_shared(lambda i: run_shared(lambda j: (time.sleep(0), pieces.append(2 * i + j)), 2), k % 4)
        assert sorted(pieces) == list(range(k % 4 * 2))
        done.append(k), threads.add(threading.current_thread())

    run_in_order(task, prerequisites, workers)
    assert sorted(done) == list(range(100)) and len(threads) <= workers


def test_outside_a_run_shares_go_in_order():
    seen = []
    run_shared(lambda k: seen.append((k, threading.get_ident())), 3)
    assert seen == [(k, threading.get_ident()) for k in range(3)]


def test_a_lone_task_shares_with_every_worker_in_its_own_context():
    everyone, setting, seen = threading.Barrier(4, timeout=30), contextvars.ContextVar("setting"), []

    def task(_):
        setting.set("the task's")
        for _ in range(2):
            run_shared(lambda k: (everyone.wait(), seen.append(setting.get())), 4)

    run_in_order(task, [()], 4)
    assert seen == ["the task's"] * 8


@pytest.mark.parametrize("sharer", [0, 1])
def test_a_worker_that_becomes_idle_joins_in(sharer):
    both, begun = threading.Barrier(2, timeout=30), threading.Event()
    share = lambda k: (begun.set(), both.wait())  # noqa: E731
    run_in_order(lambda k: run_shared(share, 2) if k == sharer else begun.wait(30), [(), ()], 2)


def test_a_failed_share_stops_the_others_and_its_task_may_go_on():
    both, ended = threading.Barrier(2, timeout=30), []

    def share(k):
        try:
            both.wait()
            until_stopped() if k == 0 else 1 / 0
        finally:
            ended.append(k)

    def task(_):
        with pytest.raises(ZeroDivisionError):
            run_shared(share, 9)
        assert sorted(ended) == [0, 1]
        checkpoint()

    run_in_order(task, [()], 2)


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failed_task_stops_shares_and_inner_runs(failure):
    everyone, begun = threading.Barrier(5, timeout=30), []

    def piece(_):
        everyone.wait()
        until_stopped()

    def fail():
        everyone.wait()
        raise failure

    jobs = [lambda: run_shared(piece, 2), lambda: run_in_order(piece, [(), ()], 2), fail, lambda: begun.append(3)]
    with pytest.raises(failure):
        run_in_order(lambda k: jobs[k](), [(), (), (), (2,)], 5)
    assert not begun


def test_a_cancellation_from_outside_reaches_every_worker():
    cancelled = threading.Event()
    both = threading.Barrier(2, cancelled.set, 30)
    with polling(lambda _: 0 // (not cancelled.is_set())), pytest.raises(ZeroDivisionError):
        run_in_order(lambda _: run_shared(lambda k: (both.wait(), until_stopped()), 2), [()], 2)


def test_a_failure_keeps_nothing_alive():
    held = []

    def task(_):
        large = set()
        held.append(weakref.ref(large))
        run_shared(lambda k: 1 / len(large), 2)

    gc.disable()
    try:
        try:
            run_in_order(task, [(), ()], 2)
        except ZeroDivisionError:
            pass
        assert held and not any(each() is not None for each in held)
    finally:
        gc.enable()


def test_threads_last_across_calls(monkeypatch):
    everyone, seen = threading.Barrier(3, timeout=30), set()
    meet = lambda _: (everyone.wait(), seen.add(threading.get_ident()))  # noqa: E731
    run_in_order(meet, [()] * 3, 3)
    monkeypatch.setattr(threading, "Thread", None)
    run_in_order(meet, [()] * 3, 3)
    assert len(seen) == 3


def test_no_more_starts_than_the_budget_has_room_for():
    running, counts, ones = [], [], np.ones(40, int)

    def task(k):
        running.append(k), counts.append(len(running)), time.sleep(1e-3), running.remove(k)

    run_in_order(task, [()] * 40, 8, Budget(3, ones, ones, 0 * ones))
    assert len(counts) == 40 and max(counts) <= 3


@pytest.mark.parametrize("workers", [1, 2, 3, 5, 8, 16, 32])
def test_random_graphs_with_failures_and_interrupts_always_end(workers):
    """A hang would stop the process, with every thread's stack."""
    faulthandler.dump_traceback_later(120, exit=True, file=sys.__stderr__)
    try:
        for seed in range(12):
            callers = [threading.Thread(target=_stress, args=(seed + 100, workers, ended := []))] * (seed % 3 == 0)
            [each.start() for each in callers], _stress(seed, workers, ended), [each.join() for each in callers]
            assert ended == [True] * (1 + len(callers))
    finally:
        faulthandler.cancel_dump_traceback_later()


def _stress(seed, workers, ended):
    rng, done, running = random.Random(seed), [], []
    prerequisites = [rng.sample(range(k), min(k, rng.randrange(4))) for k in range(60)]
    shapes, weights = [(rng.randrange(6), rng.randrange(4)) for _ in range(60)], np.array(rng.choices(range(9), k=60))
    on_main = threading.current_thread() is threading.main_thread()
    fault, victim = rng.choice([None, MemoryError, KeyboardInterrupt, *["signal"] * on_main]), rng.randrange(60)

    def leaf(k):
        running.append(k)
        try:
            checkpoint()
            if k == victim and fault == "signal" and not done.count(-1):
                done.append(-1), _thread.interrupt_main(), until_stopped()
            elif k == victim and isinstance(fault, type):
                raise fault
        finally:
            running.remove(k)

    def task(k):
        assert set(prerequisites[k]) <= set(done)
        run_shared(lambda _: run_shared(lambda _: leaf(k), 1 + shapes[k][1]), 1 + shapes[k][0])
        done.append(k)

    try:
        run_in_order(task, prerequisites, workers, Budget(20, weights, weights, weights))
    except (MemoryError, KeyboardInterrupt) as error:
        ended.append(type(error) is (KeyboardInterrupt if fault == "signal" else fault) and not running)
    else:
        ended.append(fault is None and sorted(done) == list(range(60)))
