"""The options of `factorize`, checked once."""

from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from .backends import check_backend
from .runtime.resources import available_cores
from .runtime.transport import Transport


@dataclass(frozen=True)
class Options:
    """See `factorize` for their meanings."""

    tol: float | None = None
    backend: Any = "auto"
    workers: int | None = None
    seed: int = 0
    progress: bool | None = None
    subdomain_size: int | None = None
    peel_above: int | None = None
    client: Any = None
    memory_limit: float | None = None
    near_null: Any = None
    gradient: Any = None
    expected_solves: int | None = None

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        known = [field.name for field in fields(cls)]
        if unknown := sorted(given.keys() - known):
            raise TypeError(f"There is no option {unknown[0]!r}; the options are {', '.join(known)}.")
        return cls(**given)

    def __post_init__(self) -> None:
        if self.tol is not None and not 0 <= checked_real(self.tol, "tol") < 1:
            raise ValueError(f"tol must be at least 0 and below 1, not {self.tol!r}; 0 is an exact factorization.")
        if self.memory_limit is not None and not checked_real(self.memory_limit, "memory_limit") > 0:
            raise ValueError(f"memory_limit must be a positive number of bytes, not {self.memory_limit!r}.")
        for name, least in (
            ("workers", 1),
            ("subdomain_size", 1),
            ("peel_above", 0),
            ("seed", 0),
            ("expected_solves", 1),
        ):
            value = getattr(self, name)
            if value is None and name != "seed":
                continue
            if not isinstance(value, Integral):
                raise TypeError(f"{name} must be an integer, not {value!r}.")
            if value < least:
                raise ValueError(f"{name} must be at least {least}, not {value}.")
        check_progress(self.progress)
        is_dask = all(hasattr(self.client, name) for name in ("scheduler_info", "submit"))
        if not (self.client is None or is_dask or isinstance(self.client, Transport)):
            raise TypeError(f"client must be a dask.distributed.Client, not {self.client!r}; wrap it in Client(...).")
        check_backend(self.backend)

    @property
    def threads(self) -> int:
        return int(self.workers or available_cores())


def checked_real(value: Any, name: str) -> float:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    return float(value)


def check_progress(progress: Any) -> None:
    if progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, not {progress!r}.")


def check_rtol(rtol: Any) -> None:
    if rtol is not None and not 0 < checked_real(rtol, "rtol") < float("inf"):
        raise ValueError(f"rtol must be positive and finite, not {rtol!r}.")
