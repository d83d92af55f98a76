"""Values that a transport carries without looking inside."""

import pickle
import zlib
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class Sealed(Generic[T]):
    """Dask would search a container for futures, and the scheduler would rebuild every array in it."""

    data: bytes
    compressed: bool

    @staticmethod
    def of(value: Any, compress: bool = False) -> "Sealed[Any]":
        data = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        return Sealed(zlib.compress(data, 1) if compress else data, compress)

    def opened(self) -> T:
        return pickle.loads(zlib.decompress(self.data) if self.compressed else self.data)

    def __sizeof__(self) -> int:
        return len(self.data)
