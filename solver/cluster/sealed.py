"""Values that Dask carries without looking inside."""

import pickle
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Sealed(Generic[T]):
    """Dask would search a container for futures, and the scheduler would rebuild every array in it."""

    data: bytes

    @staticmethod
    def of(value: Any) -> "Sealed[Any]":
        return Sealed(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))

    def opened(self) -> T:
        return pickle.loads(self.data)

    def __sizeof__(self) -> int:
        return len(self.data)
