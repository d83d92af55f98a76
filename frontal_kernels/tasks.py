"""Graphs of tasks, run by a crew of threads without the GIL.

A task is `task(worker, k, *arguments)`, a kernel or a routine. `bound` ties it to its arguments, and `in_parallel` or
`in_order` runs it for each k as a *group*. The caller works on the group until it ends, so groups nest. The first
exception stops the group and all groups inside it, and is raised in the caller once none of its tasks is running.
No result may depend on which worker runs a task, or when.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from . import internals
from .addresses import array_at, bytes_of_one, record_at, start_of
from .arena import mark, rewind, take, take_filled
from .internals import intrinsic
from .jit import kernel
from .native import call_python, raise_again, routine
from .on_demand import types
from .scheduler import GROUP, WORKER, check_in, run_group, run_task, take_failure

Array = np.ndarray
Task = tuple[int, int]  # the addresses of its code and of its arguments


class Graph(NamedTuple):
    """Tasks are numbered after their prerequisites. Of those that are ready the lowest goes first."""

    starts: Array  # (tasks + 1,) int32, into `successors`
    successors: Array  # int32


class Budget(NamedTuple):
    """For large tasks, which only an idle worker takes. One starts if there is room for it, or no other is running."""

    room: int
    needs: Array  # (tasks,) int64: what each takes of the room when it starts. If negative, it never waits for that
    frees: Array  # and gives back when it ends
    urgencies: Array  # idle workers help first within the task that has the highest


@intrinsic
def bound(_: Any, task: Any, arguments: Any) -> Any:
    """It serves until the calling kernel returns."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def body(inner: Any, worker: Any, k: Any, address: Any) -> None:
            packed = inner.load(inner.inttoptr(address, values[1].type.as_pointer()))
            members = [inner.extract_value(packed, k) for k in range(len(arguments))]
            internals.call_typed(context, inner, task, [types.int64, types.int64, *arguments], [worker, k, *members])

        code, held = internals.define_kernel(context, builder.module, 3, body), internals.on_stack(builder, values[1])
        words = [builder.ptrtoint(each, ir.IntType(64)) for each in (code, held)]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.int64, 2)(task, arguments), generate


@kernel
def in_parallel(worker: int, task: Task, count: int) -> None:
    """They begin in order."""
    _run(worker, task[0], task[1], count, 0, 0, 0)


@kernel
def in_parallel_if(worker: int, task: Task, count: int, shared: bool) -> None:
    """Or else on this worker alone, for tasks that are too small to be worth waking another."""
    _run(worker, task[0], task[1], count if shared else -count, 0, 0, 0)


@kernel
def in_order(worker: int, task: Task, graph: Graph) -> None:
    _run(worker, task[0], task[1], len(graph.starts) - 1, start_of(graph.starts), start_of(graph.successors), 0)


@kernel
def within_budget(worker: int, task: Task, graph: Graph, budget: Budget) -> None:
    words = take(worker, np.int64, 4)
    words[0], words[1], words[2] = budget.room, start_of(budget.needs), start_of(budget.frees)
    words[3], count = start_of(budget.urgencies), len(graph.starts) - 1
    _run(worker, task[0], task[1], count, start_of(graph.starts), start_of(graph.successors), start_of(words))


@kernel
def graph_of(worker: int, count: int, edges: Array) -> Graph:
    """`edges` has a row (prerequisite, task) for each. The result lies in the worker's arena."""
    starts, successors = take_filled(worker, np.int32, count + 2, 0), take(worker, np.int32, len(edges))
    for k in range(len(edges)):
        starts[edges[k, 0] + 2] += 1
    for k in range(2, count + 2):
        starts[k] += starts[k - 1]
    for k in range(len(edges)):
        successors[starts[edges[k, 0] + 1]] = edges[k, 1]
        starts[edges[k, 0] + 1] += 1
    return Graph(starts[: count + 1], successors)


@kernel
def piece(k: int, count: int, length: int) -> tuple[int, int]:
    """The start and stop of the k-th of `count` even pieces."""
    return length * k // count, length * (k + 1) // count


@kernel
def checkpoint(worker: int) -> None:
    """A long task calls this every tenth of a second or so. It ends the task after Ctrl-C, or another's failure."""
    check_in(worker, True)


@kernel
def python_task(worker: int, k: int, function: int) -> None:
    call_python(function, k)


@routine
def _run(worker: int, code: int, arguments: int, count: int, starts: int, successors: int, budget: int) -> int:
    """A negative `count` keeps the tasks from the crew."""
    me, top, shared, count = record_at(WORKER, worker), mark(worker), count > 1, abs(count)
    address = start_of(take_filled(worker, np.int64, bytes_of_one(GROUP) // 8, 0))
    group = record_at(GROUP, address)
    group.code, group.arguments, group.count, group.owner, group.parent = code, arguments, count, worker, me.group
    group.urgency, group.ready = me.urgency, count
    if me.crew == 0 or not shared:
        for k in range(count):
            if not group.status:
                run_task(worker, address, k)
    else:
        if starts:
            _list_ready(worker, address, starts, successors)
        if budget:
            words = array_at(np.int64, budget, (4,))
            group.room, group.needs, group.frees, group.urgencies = words[0], words[1], words[2], words[3]
        run_group(worker, address)
    status, word = take_failure(address)
    rewind(worker, top)
    raise_again(status, word)
    return 0


@kernel
def _list_ready(worker: int, address: int, starts: int, successors: int) -> None:
    group = record_at(GROUP, address)
    missing, heap = take_filled(worker, np.int32, group.count, 0), take(worker, np.int32, group.count)
    for later in array_at(np.int32, successors, (array_at(np.int32, starts, (group.count + 1,))[group.count],)):
        missing[later] += 1
    group.starts, group.successors, group.missing = starts, successors, start_of(missing)
    group.heap, group.ready = start_of(heap), 0
    for k in range(group.count):
        if missing[k] == 0:
            heap[group.ready], group.ready = k, group.ready + 1
