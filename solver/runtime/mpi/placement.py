"""Choosing a rank for each task."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

K = TypeVar("K", bound=Hashable)


def placed(tasks: Mapping[K, tuple[int, Sequence[K]]], fixed: Mapping[K, int], ranks: Sequence[int]) -> dict[K, int]:
    """`tasks` gives the cost and the inputs of each, inputs first. The result includes those that are `fixed`.

    Tasks without inputs are dealt out evenly, the dearest first. Any other joins the least busy holder of an input.
    """
    places, loads = dict(fixed), dict.fromkeys(ranks, 0)
    free = [key for key in tasks if key not in fixed]
    leaves = sorted((key for key in free if not tasks[key][1]), key=lambda key: -tasks[key][0])
    for key in leaves + [key for key in free if tasks[key][1]]:
        cost, inputs = tasks[key]
        # The first rank has the matrix and the vectors too, so it loses a tie.
        places[key] = min([places[each] for each in inputs] or ranks, key=lambda rank: (loads[rank], -rank))
        loads[places[key]] += cost
    return places
