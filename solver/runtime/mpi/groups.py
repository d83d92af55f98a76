"""Which ranks work as one, on which cores."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple


class Seat(NamedTuple):
    """Where a rank runs."""

    machine: int
    cores: frozenset[int]


class Group(NamedTuple):
    """Ranks of one machine. The first works for all, and the others sleep."""

    leader: int
    cores: frozenset[int]
    threads: int


def grouped(seats: Sequence[Seat], size: int | None, outsiders: int) -> list[Group]:
    """A group for each machine, or for each `size` ranks on it. `outsiders` are the job's ranks that have no seat."""
    machines: dict[int, list[int]] = defaultdict(list)
    for rank, seat in enumerate(seats):
        machines[seat.machine].append(rank)
    groups = []
    for ranks in machines.values():
        neighbours, step = [seats[rank].cores for rank in ranks], size or len(ranks)
        for k in range(0, len(ranks), step):
            own = neighbours[k : k + step]
            groups.append(Group(ranks[k], frozenset().union(*own), _share(own, neighbours, outsiders)))
    return sorted(groups)


def _share(own: list[frozenset[int]], neighbours: list[frozenset[int]], outsiders: int) -> int:
    """Cores that other ranks may run on too are divided. Ranks that are not bound apart suggest that none are."""
    cores = frozenset().union(*own)
    rivals = [other for other in neighbours if other & cores]
    are_apart = sum(map(len, rivals)) == len(frozenset().union(*rivals))
    share = len(cores) * len(own) // (len(rivals) + outsiders * (not are_apart))
    return min(max(share, len(own)), len(cores))
