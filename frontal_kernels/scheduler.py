"""Which worker takes which task. All of a crew's state is guarded by one lock, and an idle worker sleeps.

Nobody waits for the GIL while holding that lock, and sleepers are woken after it is released.
"""

from typing import Any

import numpy as np

from . import internals
from .addresses import array_at, record_at, record_type, start_of
from .arena import ARENA, mark, rewind, trim
from .internals import PYTHON_ERROR, intrinsic
from .jit import kernel
from .locks import acquire, acquire_within, release, try_to_acquire
from .native import c_call, call_python, object_address, try_python
from .on_demand import types

# `group` and `task` are in hand. The arena's lock is what a worker sleeps on. `poll` is a Python function that raises
# if the work is to end, or 0. `goal` is the group whose end a sleeper waits for, or 0.
WORKER = np.dtype(
    ARENA.descr
    + record_type("crew", "rank", "group", "task", "urgency", "poll", "ticks", "asleep", "goal", "woken_next").descr
)
# Only the first `allowed` of the `members` work. `groups` is the latest open group, and `waking` counts woken sleepers.
CREW = record_type("lock", "members", "allowed", "groups", "waking", "dismissed")
# The `ready` tasks are in the `heap`, or without a graph are the last ones. `parent` is the group of the owner's task.
GROUP = record_type(
    *("code", "arguments", "count", "owner", "parent", "earlier", "urgency", "ready", "running", "status"),
    *("starts", "successors", "missing", "heap", "room", "needs", "frees", "urgencies"),
    failure=3,
)
_PATIENCE = 100_000  # microseconds; a wait without end would keep Ctrl-C out on Windows
_TASKS_A_POLL = 256
_KEPT_IDLE = 2**21  # bytes of a sleeper's arena


class Abandoned(Exception):
    """Another task failed, or the user interrupted."""


@intrinsic
def _invoke(_: Any, code: Any, worker: Any, k: Any, arguments: Any) -> Any:
    """The status and the word of its exception."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        ending = internals.call_address(context, builder, values[0], signature.args[1:], values[1:])[1:]
        return context.make_tuple(builder, signature.return_type, ending)

    return types.UniTuple(types.int64, 2)(*[types.int64] * 4), generate


@kernel
def check_in(worker: int, polls: bool) -> None:
    me = record_at(WORKER, worker)
    if polls and me.poll:
        call_python(me.poll, 0)
    if _has_failed(me.group):
        raise Abandoned


@kernel
def run_task(worker: int, address: int, k: int) -> None:
    """A failure is noted in the group."""
    me, group, top = record_at(WORKER, worker), record_at(GROUP, address), mark(worker)
    outer, me.ticks = (me.group, me.task, me.urgency), me.ticks + 1
    if _has_failed(address) or (me.ticks % _TASKS_A_POLL == 0 and not _polled(worker, address)):
        return
    me.group, me.task = address, k
    me.urgency = array_at(np.int64, group.urgencies, (0,))[k] if group.urgencies else group.urgency
    status, word = _invoke(group.code, worker, k, group.arguments)
    if status:
        _note_failure(address, status, word, False)
    elif group.missing:
        acquire(record_at(CREW, me.crew).lock)
        _release(address, k)
        release(record_at(CREW, me.crew).lock)
    me.group, me.task, me.urgency = outer
    rewind(worker, top)
    if group.needs:  # the budget counts its memory as free
        trim(worker, _KEPT_IDLE)


@kernel
def take_failure(address: int) -> tuple[int, int]:
    """The status and word with which the group's owner is to raise. A Python exception moves to its thread."""
    group = record_at(GROUP, address)
    if group.status == PYTHON_ERROR:
        state = c_call("PyGILState_Ensure")
        c_call("PyErr_Restore", group.failure[0], group.failure[1], group.failure[2])
        c_call("PyGILState_Release", state)
    elif not group.status and _has_failed(address):
        raise Abandoned
    return group.status, group.failure[0]


@kernel
def run_group(worker: int, address: int) -> None:
    """Offer its tasks to the crew, and work until it has ended."""
    crew, group = record_at(CREW, record_at(WORKER, worker).crew), record_at(GROUP, address)
    acquire(crew.lock)
    group.earlier, crew.groups = crew.groups, address
    _work_until(worker, address)
    if crew.groups == address:
        crew.groups = group.earlier
    else:
        later = record_at(GROUP, crew.groups)
        while later.earlier != address:
            later = record_at(GROUP, later.earlier)
        later.earlier = group.earlier
    _unlock_and_recruit(start_of(crew))


@kernel
def serve(worker: int) -> None:
    """The life of a crew's thread."""
    crew = record_at(CREW, record_at(WORKER, worker).crew)
    acquire(crew.lock)
    _work_until(worker, 0)
    _unlock_and_recruit(start_of(crew))


@kernel
def rest(address: int, kept: int, dismissed: bool) -> None:
    """For a crew with no work: trim its sleepers' arenas, and end its threads if it is `dismissed`."""
    crew = record_at(CREW, address)
    acquire(crew.lock)
    crew.dismissed = dismissed
    for member in array_at(np.int64, crew.members, (crew.allowed,))[1:]:
        if record_at(WORKER, member).asleep:
            trim(member, kept)
    _unlock_and_recruit(address)


@kernel
def _work_until(worker: int, goal: int) -> None:
    """It is entered and left with the lock."""
    me = record_at(WORKER, worker)
    crew = record_at(CREW, me.crew)
    while not _is_over(me.crew, goal):
        address = _choose(me.crew, goal) if goal or me.rank < crew.allowed else 0
        if address:
            group, k = record_at(GROUP, address), _take(address)
            _unlock_and_recruit(me.crew)
            run_task(worker, address, k)
            acquire(crew.lock)
            group.running -= 1
            group.room += array_at(np.int64, group.frees, (0,))[k] if group.needs else 0
        elif goal == 0 and me.chunks and me.ends[me.chunks - 1] > _KEPT_IDLE:
            _unlock_and_recruit(me.crew)
            trim(worker, _KEPT_IDLE)
            acquire(crew.lock)
        else:
            _sleep(worker, goal)


@kernel
def _sleep(worker: int, goal: int) -> None:
    me = record_at(WORKER, worker)
    crew = record_at(CREW, me.crew)
    try_to_acquire(me.lock)  # only a new worker finds it free
    me.asleep, me.goal = True, goal
    _unlock_and_recruit(me.crew)
    while not acquire_within(me.lock, _PATIENCE if me.poll else -1):
        acquire(crew.lock)
        timed_out, me.asleep = me.asleep, False
        release(crew.lock)
        if timed_out:  # or its waker is about to release the lock
            _polled(worker, goal)
            acquire(crew.lock)
            return
    acquire(crew.lock)
    crew.waking -= 1


@kernel
def _unlock_and_recruit(address: int) -> None:
    """Wake the sleepers that have something to do. They are chained through `woken_next`, to be woken unlocked."""
    crew, woken = record_at(CREW, address), 0
    offered, group = 0, crew.groups
    while group:
        offered, group = offered + _on_offer(group), record_at(GROUP, group).earlier
    for member in array_at(np.int64, crew.members, (crew.allowed,)):
        other = record_at(WORKER, member)
        if other.asleep:
            if _is_over(address, other.goal) or (offered > crew.waking and _choose(address, other.goal)):
                other.asleep, other.woken_next, woken, crew.waking = False, woken, member, crew.waking + 1
    release(crew.lock)
    while woken:
        lock, woken = record_at(WORKER, woken).lock, record_at(WORKER, woken).woken_next
        release(lock)


@kernel
def _on_offer(address: int) -> int:
    """Under a budget only the first is known to have room."""
    group = record_at(GROUP, address)
    return int((1 if group.needs else group.ready) * _offers(address))


@kernel
def _is_over(crew: int, goal: int) -> bool:
    if goal == 0:
        return bool(record_at(CREW, crew).dismissed)
    group = record_at(GROUP, goal)
    return bool(group.running == 0 and (group.ready == 0 or group.status != 0))


@kernel
def _offers(address: int) -> bool:
    group = record_at(GROUP, address)
    if group.ready == 0 or group.status:
        return False
    if group.needs == 0 or group.running == 0:
        return True
    return bool(array_at(np.int64, group.needs, (0,))[array_at(np.int32, group.heap, (1,))[0]] <= max(group.room, 0))


@kernel
def _choose(crew: int, goal: int) -> int:
    """Its own group comes first. Then an idle worker starts a large task, and only failing that helps with one.

    While large tasks are on offer, a waiting owner helps only within its own group. Elsewhere it would make another
    owner wait in turn, and the waiting would never die out.
    """
    if goal and _offers(goal):
        return goal
    best, inner, plenty, address = 0, 0, False, record_at(CREW, crew).groups
    while address:
        group = record_at(GROUP, address)
        if _offers(address):
            if group.needs and goal == 0:
                return int(address)
            plenty |= group.needs != 0
            if group.needs == 0 and (best == 0 or group.urgency >= record_at(GROUP, best).urgency):
                best = address
            inner = address if group.needs == 0 and _is_inside(address, goal) else inner
        address = group.earlier
    return inner if plenty else best


@kernel
def _is_inside(address: int, outer: int) -> bool:
    while address and address != outer:
        address = record_at(GROUP, address).parent
    return address != 0


@kernel
def _take(address: int) -> int:
    group = record_at(GROUP, address)
    group.ready, group.running = group.ready - 1, group.running + 1
    if group.heap == 0:
        return int(group.count - group.ready - 1)
    heap = array_at(np.int32, group.heap, (group.count,))
    k, last, place = np.int64(heap[0]), heap[group.ready], 0
    while 2 * place + 1 < group.ready:
        child = 2 * place + 1
        child += child + 1 < group.ready and heap[child + 1] < heap[child]
        if heap[child] >= last:
            break
        heap[place], place = heap[child], child
    heap[place] = last
    group.room -= abs(array_at(np.int64, group.needs, (0,))[k]) if group.needs else 0
    return int(k)


@kernel
def _release(address: int, k: int) -> None:
    group = record_at(GROUP, address)
    starts, missing = array_at(np.int32, group.starts, (0,)), array_at(np.int32, group.missing, (0,))
    heap = array_at(np.int32, group.heap, (0,))
    for later in array_at(np.int32, group.successors, (starts[k + 1],))[starts[k] :]:
        missing[later] -= 1
        if missing[later] == 0:
            place, group.ready = group.ready, group.ready + 1
            while place and heap[(place - 1) >> 1] > later:
                heap[place], place = heap[(place - 1) >> 1], (place - 1) >> 1
            heap[place] = later


@kernel
def _has_failed(address: int) -> bool:
    """The group, or one around it."""
    while address and not record_at(GROUP, address).status:
        address = record_at(GROUP, address).parent
    return address != 0


@kernel
def _polled(worker: int, address: int) -> bool:
    """False if the poll raised. That ends the group, whatever else has failed."""
    poll = record_at(WORKER, worker).poll
    if poll and address and try_python(poll, 0) < 0:
        _note_failure(address, PYTHON_ERROR, 0, True)
        return False
    return True


@kernel
def _note_failure(address: int, status: int, word: int, prevails: bool) -> None:
    """The GIL keeps two failures apart."""
    group, state = record_at(GROUP, address), c_call("PyGILState_Ensure")
    prevails = prevails or (
        status == PYTHON_ERROR and c_call("PyErr_ExceptionMatches", object_address("KeyboardInterrupt")) & 1 != 0
    )
    if group.status == 0 or prevails:
        before, kept = group.status, (group.failure[0], group.failure[1], group.failure[2])
        group.failure[0], at = word, start_of(group.failure)
        if status == PYTHON_ERROR:
            c_call("PyErr_Fetch", at, at + 8, at + 16)
        group.status = status
        if before == PYTHON_ERROR:
            c_call("PyErr_Restore", kept[0], kept[1], kept[2])
    c_call("PyErr_Clear")
    c_call("PyGILState_Release", state)
