"""Calls that all ranks make together and the first one answers. They end alike on all, whatever fails on one."""

import gc
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple

from ..binding import bound_to, own_cores
from ..interrupt import Deferral
from ..pool import computing
from ..resources import available_cores
from .groups import Group, Seat, grouped
from .machines import Machines
from .post import CALL, ROUND, VERDICT, Packed, Post, mpi, packed, portable
from .rounds import heeding

Central = Callable[[list[Any]], Sequence[Any]]


class Alone:
    """One rank, which needs no MPI."""

    rank, size = 0, 1

    def together(self) -> AbstractContextManager[None]:
        """Around several calls and what lies between them, so that Ctrl-C cannot take one rank out."""
        return nullcontext()

    def call(self, step: str, local: Callable[[], Any], central: Central) -> Any:
        """`central` runs on the first rank. It takes each rank's result of `local`, and has an answer for each."""
        return central([local()])[0]

    def arrange(self, group_size: int | None, workers: int | None) -> None:
        """Collective: chooses the ranks that work and their cores, for all later calls."""

    def options(self) -> dict[str, Any]:
        """Those of `factorize` that follow from the arrangement, on the first rank."""
        return {}

    def close(self) -> None:
        """Frees the factors that this rank holds for the first. It is not collective."""


class _Letter(NamedTuple):
    step: str
    value: Any = None
    error: BaseException | None = None


class Ranks(Alone):
    """In a call the others send their pieces, get their answers, send their verdicts, and get the final one.

    A rank that is interrupted sends its verdict early, which calls the work off.
    """

    def __init__(self, comm: Any) -> None:
        self._post, self._interrupts = Post.of(comm), Deferral()
        self.rank, self.size = self._post.rank, self._post.size
        self._leaders: list[int] = []
        self._machines: Machines | None = None
        self._cores, self._threads = own_cores(), 1  # that this rank works with
        self._verdicts: dict[int, BaseException | None] = {}  # of this call, that have been sent or received

    def together(self) -> AbstractContextManager[None]:
        return self._interrupts.holding()

    def call(self, step: str, local: Callable[[], Any], central: Central) -> Any:
        with self.together():
            self._verdicts = {}
            try:
                return self._follow(step, local) if self.rank else self._lead(step, local, central)
            except BaseException as error:
                self._verdicts = {}
                _break_cycles_of(error)
                raise
            finally:
                self._verdicts = {}  # an error's traceback would keep the factors
                self._post.flush()

    def arrange(self, group_size: int | None, workers: int | None) -> None:
        def groups_of(seats: list[Seat]) -> list[list[Group]]:
            return [grouped(seats, group_size, mpi().COMM_WORLD.size - self.size)] * self.size

        groups = self.call("arrange", lambda: Seat(self._post.machine, own_cores()), groups_of)
        if (leaders := [group.leader for group in groups]) != self._leaders:
            self.close()
            self._machines = Machines(self._post, leaders, self._interrupts, self._check) if leaders[1:] else None
        self._leaders = leaders
        if self.rank in leaders:
            self._cores, threads = groups[leaders.index(self.rank)][1:]
            with bound_to(self._cores):
                self._threads = workers or min(threads, available_cores())

    def options(self) -> dict[str, Any]:
        return {"workers": self._threads} | ({"client": self._machines} if self._machines else {})

    def close(self) -> None:
        if self._machines is not None:
            self._machines.forget()

    def _lead(self, step: str, local: Callable[[], Any], central: Central) -> Any:
        others, answers, error = range(1, self.size), list[Packed](), None
        try:
            pieces = self._pieces(step, local)
            with self._working(), heeding(self._check), self._interrupts.letting_through():
                self._check()
                own, *theirs = central(pieces)
            answers = list(map(packed, theirs))
        except BaseException as raised:
            error = raised
        for rank in others:
            self._post.send(rank, CALL, answers[rank - 1] if answers else packed(None))
        for rank in others:
            self._take_verdict(rank)
        error = _gravest([error, self._interrupts.taken(), *self._verdicts.values()])
        final = packed(error and portable(error))
        for rank in others:
            self._post.send(rank, CALL, final)
        if error is not None:
            raise error
        return own

    def _pieces(self, step: str, local: Callable[[], Any]) -> list[Any]:
        """All are taken, even after a failure."""
        letters = [_attempt(step, local)]
        for rank in range(1, self.size):
            delivery = _attempt(step, partial(self._post.receive, rank, CALL))
            letters.append(delivery.value or delivery)
        if (error := _gravest([letter.error for letter in letters])) is not None:
            raise error
        if len(steps := {letter.step for letter in letters}) > 1:
            raise RuntimeError(f"The ranks are at different steps: {sorted(steps)}. All must call the solver alike.")
        return [letter.value for letter in letters]

    def _follow(self, step: str, local: Callable[[], Any]) -> Any:
        self._post.send(0, CALL, _packed_attempt(step, local))
        while self._post.expect(0, [ROUND, CALL], self._check) == ROUND:
            assert self._machines is not None
            with self._working():
                self._machines.serve()
        answer = _attempt(step, lambda: self._post.receive(0, CALL))
        if not self._verdicts:
            self._give_verdict(self._interrupts.taken() or answer.error)
        if (error := self._post.receive(0, CALL)) is not None:
            raise error
        return answer.value

    def _check(self) -> None:
        """On the first rank it raises if any is interrupted. On another it only tells the first."""
        if self.rank == 0:
            self._interrupts.check()
            with self._interrupts.letting_through(False):
                if (rank := self._post.sender(VERDICT)) is not None and (error := self._take_verdict(rank)):
                    raise error
        elif not self._verdicts and (error := self._interrupts.taken()):
            self._give_verdict(error)

    def _give_verdict(self, error: BaseException | None) -> None:
        self._verdicts[self.rank] = error
        self._post.send(0, VERDICT, packed(error and portable(error)))

    def _take_verdict(self, rank: int) -> BaseException | None:
        if rank not in self._verdicts:
            delivery = _attempt("", lambda: self._post.receive(rank, VERDICT))
            self._verdicts[rank] = delivery.value or delivery.error
        return self._verdicts[rank]

    @contextmanager
    def _working(self) -> Iterator[None]:
        if self._machines is not None:
            self._machines.take_over()
        with bound_to(self._cores), computing(self._threads):
            yield


def _break_cycles_of(error: BaseException) -> None:
    """Errors and their frames form cycles, which hold the callers' variables until each rank happens to collect them.
    petsc4py would then destroy an object on some ranks only, which hangs a later collective call."""
    traceback.clear_frames(error.__traceback__)
    gc.collect()


def _attempt(step: str, function: Callable[[], Any]) -> _Letter:
    try:
        return _Letter(step, function())
    except BaseException as error:
        return _Letter(step, error=error)


def _packed_attempt(step: str, function: Callable[[], Any]) -> Packed:
    try:
        return packed(_Letter(step, function()))
    except BaseException as error:
        return packed(_Letter(step, error=portable(error)))


def _gravest(errors: list[BaseException | None]) -> BaseException | None:
    """The first. But an interrupt comes before any error, from which the host might recover."""
    return min(filter(None, errors), key=lambda error: isinstance(error, Exception), default=None)
