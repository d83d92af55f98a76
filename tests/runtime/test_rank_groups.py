"""Which ranks work, where, and how they take Ctrl-C. None of it needs MPI."""

import os
import signal

import pytest

from frontal_solver.runtime.binding import bound_to, own_cores
from frontal_solver.runtime.interrupt import Deferral
from frontal_solver.runtime.mpi.groups import Seat, grouped
from frontal_solver.runtime.mpi.placement import placed

BOUND = [Seat(0, frozenset({core})) for core in range(4)]
FREE = [Seat(0, frozenset(range(8)))] * 4
ALTERNATING = [Seat(rank % 2, frozenset({rank // 2})) for rank in range(4)]


@pytest.mark.parametrize(
    "seats, size, outsiders, expected",
    [
        (BOUND, None, 0, [(0, {0, 1, 2, 3}, 4)]),
        (BOUND, 3, 0, [(0, {0, 1, 2}, 3), (3, {3}, 1)]),
        (BOUND[:2], None, 2, [(0, {0, 1}, 2)]),
        (FREE, None, 0, [(0, set(range(8)), 8)]),
        (FREE, 2, 0, [(0, set(range(8)), 4), (2, set(range(8)), 4)]),
        (FREE[:2], None, 2, [(0, set(range(8)), 4)]),
        (BOUND[:1] * 3, None, 0, [(0, {0}, 1)]),
        (ALTERNATING, None, 0, [(0, {0, 1}, 2), (1, {0, 1}, 2)]),
    ],
)
def test_a_group_has_its_ranks_cores_and_leaves_others_their_share(seats, size, outsiders, expected):
    assert grouped(seats, size, outsiders) == expected


def test_subtrees_are_dealt_evenly_and_a_parent_joins_a_child():
    tasks = {"a": (5, []), "b": (3, []), "ab": (1, ["a", "b"]), "c": (2, []), "piece": (0, ["old"])}
    assert placed(tasks, {"old": 0}, [0, 2]) == {"old": 0, "a": 2, "b": 0, "c": 0, "ab": 2, "piece": 0}


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="threads cannot be bound here")
def test_a_binding_is_given_back_after_an_error():
    before = own_cores()
    with pytest.raises(OSError, match="fault"), bound_to({min(before)}):
        assert own_cores() == {min(before)}
        raise OSError("A fault.")
    assert own_cores() == before


@pytest.fixture(name="deferral")
def deferral_of_the_usual_handler():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores the signal
    yield Deferral()
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def test_ctrl_c_waits_for_the_end_of_the_outermost_hold(deferral):
    reached = []
    with pytest.raises(KeyboardInterrupt), deferral.holding():
        with deferral.holding():
            signal.raise_signal(signal.SIGINT)
        reached.append("end")
    assert reached == ["end"]


def test_only_the_first_ctrl_c_is_let_through(deferral):
    with deferral.holding(), deferral.letting_through():
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        assert isinstance(deferral.taken(), KeyboardInterrupt)
