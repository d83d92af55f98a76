"""Kept factors for a host whose rows are spread over ranks. The first rank gathers, solves and scatters."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import ConvergenceError, SingularMatrixError
from ..report import Report
from ..runtime.mpi.ranks import Alone
from ._hosts import check_finite
from ._kept import BY_UNKNOWN, KeptFactors, same_options
from ._rows import Pattern, entries_of, fingerprint, in_whole_blocks, joined, matrix_of, stacked


@dataclass
class Band:
    """One rank's share of a matrix."""

    rows: sp.csr_array
    first: int  # the number of the first row
    block: int  # the host's block size
    mirrors: set[str]  # the symmetries that these rows allow
    arrays: dict[str, Any]  # the options that have a row for each unknown


class GatheredFactors:
    """Its methods are collective, except `free`. They return or raise alike on all ranks."""

    def __init__(self, ranks: Alone) -> None:
        self.ranks = ranks
        self.report: Report | None = None
        self._kept: KeptFactors | None = None  # this and the rest are on the first rank only
        self._pattern: Pattern | None = None
        self._fingerprints: list[bytes] = []
        self._mirror: str | None = None
        self._is_untried = False  # the factors are stale, and no solve has shown that they still serve

    def factor(self, band: Callable[[], Band], options: dict[str, Any]) -> None:
        """The old factors serve on where `M.update` would keep them. After a failure, call `free`."""
        own: list[Band] = []

        def described() -> tuple[set[str], bytes]:
            own.append(band())
            check_finite(own[0].rows.data, "matrix")
            return own[0].mirrors, fingerprint(own[0].rows) if self.ranks.size > 1 else b""

        mirror, with_pattern = self.ranks.call("describe", described, self._request)
        self.report = self.ranks.call(
            "factor", lambda: _parcel(own.pop(), mirror, with_pattern), partial(self._factor, options)
        )

    def solve(self, load: Callable[[], np.ndarray], transposed: bool, sweep: bool) -> np.ndarray:
        """This rank's rows of the solution, or of one linear `sweep`."""

        def checked() -> np.ndarray:
            check_finite(b := load(), "right-hand side")
            return b

        step = f"{'sweep' if sweep else 'solve'}{' transposed' * transposed}"
        x, report = self.ranks.call(step, checked, partial(self._solve, transposed, sweep))
        self.report = report or self.report
        return x

    def meet(self, check: Callable[[], None] = lambda: None) -> None:
        """Before the host's own collective work, which would wait for ever for a rank that has failed or gone."""
        self.ranks.call("meet", check, lambda pieces: pieces)

    def free(self) -> None:
        """The analysis stays, for the next matrix."""
        self.report = None
        self.ranks.close()
        if self._kept is not None:
            self._kept.free()

    def _request(self, described: list[tuple[set[str], bytes]]) -> list[tuple[str | None, bool]]:
        """Which triangle is wanted, and whether with its pattern."""
        mirrors, fingerprints = map(list, zip(*described))
        mirror = max(set.intersection(*mirrors), default=None)  # "symmetric" if both hold, as for real numbers
        if (fingerprints, mirror is None) != (self._fingerprints, self._mirror is None):
            self._pattern = None
        self._fingerprints, self._mirror = fingerprints, mirror
        return [(mirror, self._pattern is None)] * len(described)

    def _factor(self, options: dict[str, Any], parcels: list[Any]) -> list[Report | None]:
        sizes, block = [parcel.size for parcel in parcels], max(parcel.block for parcel in parcels)
        arrays = {
            name: _joined(name, [parcel.arrays.get(name) for parcel in parcels], sizes, block) for name in BY_UNKNOWN
        }
        options = self.ranks.options() | {
            name: value for name, value in (options | arrays).items() if value is not None
        }
        if self._kept is None or not same_options(options, self._kept.options):
            self._kept = KeptFactors(options)
        self._kept.factor(in_whole_blocks(self._matrix(parcels), block))
        report = self._kept.report
        self._is_untried = report is not None and report.reused.startswith("the factors")
        return [report] * len(sizes)

    def _matrix(self, parcels: list[Any]) -> sp.csr_array:
        """Empties the list, so that the pieces are gone before the factors come."""
        if len(parcels) == 1:
            values, pattern = parcels.pop().entries
            return matrix_of(values, pattern, None)
        if self._pattern is None:
            self._pattern = stacked([parcel.entries[1] for parcel in parcels])
        values = np.concatenate([parcel.entries[0] for parcel in parcels])
        parcels.clear()
        return matrix_of(values, self._pattern, self._mirror)

    def _solve(self, transposed: bool, sweep: bool, loads: list[np.ndarray]) -> list[tuple[np.ndarray, Report | None]]:
        assert self._kept is not None
        b = np.concatenate(loads)
        if self._is_untried and b.any():
            self._is_untried = False
            if sweep:  # the host's iteration cannot ask for new factors, but a solve makes them if these are too poor
                with suppress(ConvergenceError, SingularMatrixError):
                    self._kept.solve(b, transposed)
        try:
            x = (self._kept.sweep if sweep else self._kept.solve)(b, transposed)
        except ConvergenceError as error:
            error.x = error.x[:0]  # or all of it would travel to every rank
            raise
        news = None if self._kept.report is self.report else self._kept.report
        return [(piece, news) for piece in np.split(x, np.cumsum(list(map(len, loads)))[:-1])]


@dataclass
class _Parcel:
    """What travels of a band."""

    entries: tuple[np.ndarray, Pattern | None]
    size: int
    block: int
    arrays: dict[str, Any]


def _parcel(band: Band, mirror: str | None, with_pattern: bool) -> _Parcel:
    entries = entries_of(band.rows, band.first, mirror is not None, with_pattern)
    return _Parcel(entries, band.rows.shape[0], band.block, band.arrays)


def _joined(name: str, pieces: list[Any], sizes: list[int], block: int) -> Any:
    """One rank has no ghosts, and the solver takes more forms than `joined`."""
    return pieces[0] if len(pieces) == 1 else joined(name, pieces, sizes, block)
