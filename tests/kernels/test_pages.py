"""The pools of pages."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from frontal_kernels import pages
from frontal_kernels.addresses import view_at
from frontal_kernels.heap import allocate, free, pooled_array
from frontal_kernels.pages import HUGE_PAGE, LASTING, PASSING, SPARSE

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the C heap serves")


def churn(seed, rounds=400):
    """Blocks of all uses come and go. Returns how many were checked to hold what was written to them."""
    rng, alive, checked = np.random.default_rng(seed), [], 0
    for turn in range(rounds):
        if turn < rounds - 40 and len(alive) < 40 and rng.random() < 0.6:
            size = int(2 ** rng.uniform(10, 22))
            address = allocate(size, int(rng.choice([PASSING, PASSING, LASTING, SPARSE])))
            (marks := view_at(address, (size // 8,), np.int64)[::61])[:] = mark = seed * rounds + turn + 1
            alive.append((address, marks, mark))
        elif alive:
            address, marks, mark = alive.pop(rng.integers(len(alive)))
            assert address % 64 == 0 and (marks == mark).all()
            checked += 1 + free(address)
        if turn % 97 == 0:
            pages.settle()
    return checked


def extents_of(use):
    return pages._tables[use, : pages._pools["count"][use]]


def test_blocks_keep_their_contents_while_threads_take_and_give_back():
    with ThreadPoolExecutor(4) as threads:
        assert min(threads.map(churn, range(8))) > 100
    for use in PASSING, LASTING, SPARSE:
        starts, stops, warm = extents_of(use).T
        assert (starts < stops).all() and (stops[:-1] <= starts[1:]).all()
        assert not ((stops[:-1] == starts[1:]) & (warm[:-1] == warm[1:])).any()
        assert pages._pools["warm"][use] == (stops - starts) @ warm


def test_passing_pages_are_reused_without_being_zeroed():
    first = allocate(8 * HUGE_PAGE, PASSING)
    view_at(first, (8 * HUGE_PAGE,), np.uint8)[:] = 7
    free(first)
    second = allocate(6 * HUGE_PAGE, PASSING)
    assert np.mean(view_at(second, (6 * HUGE_PAGE,), np.uint8) == 7) > 0.5
    free(second)


def test_a_pooled_array_lasts_as_long_as_a_view_and_then_serves_another_thread():
    pages.settle()
    (array := pooled_array(6 * HUGE_PAGE, np.uint8))[:] = 9
    view, warm = array[5:], int(pages._pools["warm"][PASSING])
    del array
    assert pages._pools["warm"][PASSING] == warm and (view == 9).all()
    del view
    with ThreadPoolExecutor(1) as thread:
        assert np.mean(thread.submit(pooled_array, 5 * HUGE_PAGE, np.uint8).result() == 9) > 0.5


def test_warm_pages_are_bounded_and_settle():
    blocks = [allocate(4 * HUGE_PAGE, PASSING) for _ in range(12)]
    assert not any(map(free, blocks))
    assert pages._KEPT_WARM < pages._pools["warm"][PASSING] <= pages._WARM_A_WORKER
    pages.settle()
    assert pages._pools["warm"][PASSING] <= pages._KEPT_WARM and len(extents_of(SPARSE)) == 0


def test_a_refusal_is_an_error_and_harms_nothing():
    with pytest.raises(MemoryError, match="refused memory"):
        allocate(2**60, PASSING)
    assert churn(9) > 100


def test_a_forked_child_has_working_pools():
    churn(10, 60)
    with ThreadPoolExecutor(1) as thread:
        busy = thread.submit(churn, 11)
        if (child := os.fork()) == 0:
            os._exit(churn(12) < 100)
    assert busy.result() > 100 and os.waitpid(child, 0)[1] == 0
