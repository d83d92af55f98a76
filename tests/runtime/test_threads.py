"""Tasks in order, and one task's work shared among idle workers."""

import contextvars
import gc
import random
import threading
import time
import weakref

import pytest

from frontal_solver.runtime.threads import checkpoint, run_in_order, run_shared, stopped_by


def until_stopped():
    for _ in range(30_000):
        checkpoint()
        time.sleep(1e-3)
    raise AssertionError("it was never stopped")


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_each_task_and_share_runs_once_and_in_order(workers):
    rng, done, threads, before = random.Random(0), [], set(), set(threading.enumerate())
    prerequisites = [rng.sample(range(k), min(k, rng.randrange(3))) for k in range(100)]

    def task(k):
        assert set(prerequisites[k]) <= set(done)
        pieces = []
        run_shared(lambda i: run_shared(lambda j: (time.sleep(0), pieces.append(2 * i + j)), 2), k % 4)
        assert sorted(pieces) == list(range(k % 4 * 2))
        done.append(k), threads.add(threading.current_thread())

    run_in_order(task, prerequisites, workers)
    assert sorted(done) == list(range(100)) and len(threads) <= workers and set(threading.enumerate()) <= before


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

    tasks = [lambda: run_shared(piece, 2), lambda: run_in_order(piece, [(), ()], 2), fail, lambda: begun.append(3)]
    with pytest.raises(failure):
        run_in_order(lambda k: tasks[k](), [(), (), (), (2,)], 4)
    assert not begun


def test_a_cancellation_from_outside_reaches_every_worker():
    cancelled = threading.Event()
    both = threading.Barrier(2, cancelled.set, 30)
    with stopped_by(cancelled), pytest.raises(Exception, match="^$") as caught:
        run_in_order(lambda _: run_shared(lambda k: (both.wait(), until_stopped()), 2), [()], 2)
    assert caught.type.__name__ == "_Abandoned"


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


def test_a_chain_starts_no_thread(monkeypatch):
    monkeypatch.setattr(threading, "Thread", None)
    run_in_order(lambda k: None, [(), (0,), (1,)], 8)
