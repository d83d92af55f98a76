"""When machine code is reused, and what becomes of a cache that is stale, damaged or cannot be written."""

import os
import time

import numpy as np
import pytest
from numba import config

from frontal_kernels import store

SOURCE = """
from frontal_h import kernel
FACTOR = {}
@kernel
def scale(x):
    for k in range(len(x)):
        x[k] = min(FACTOR * x[k], 100)
"""


@pytest.fixture
def start(imported):
    """Runs a user's kernel as a new process would. Returns its result and how often it was compiled."""

    def run(factor=2, dtype=float):
        module = imported(SOURCE.format(factor))
        module.scale(x := np.ones(1, dtype))
        return x[0], sum(module.scale.stats.cache_misses.values())

    return run


def test_code_is_reused_for_the_same_constants_and_types(start):
    assert [start(), start(), start(3), start(3, np.int32), start(3)] == [(2, 1), (2, 0), (3, 1), (3, 1), (3, 0)]


def test_a_damaged_entry_is_compiled_again(start, folders):
    start()
    (entry,) = folders[0].iterdir()
    raw = bytearray(entry.read_bytes())
    raw[len(raw) // 3] ^= 1
    entry.write_bytes(raw)
    assert [start(), start()] == [(2, 1), (2, 0)]
    store.write(entry.stem, b"whole, but no pickle")
    assert start() == (2, 1)


@pytest.mark.parametrize("blocked", [1, 2, 3])
def test_the_first_folder_that_can_be_written_is_used(start, folders, blocked):
    folders[2].rmdir() if blocked == 3 else None
    for folder in folders[:blocked]:
        folder.touch()  # unlike a mode, a file in its place stops root too
    assert [start(), start()] == [(2, 1), (2, blocked == 3)]
    assert blocked == 3 or len(list(folders[blocked].rglob("*.kernel"))) == 1


@pytest.mark.skipif(os.name != "posix", reason="modes")
def test_a_temporary_folder_that_others_may_write_is_not_read(folders):
    folders[0].touch(), folders[1].touch()
    store.write("entry", b"code")
    assert store.read("entry") == b"code"
    next(folders[2].iterdir()).chmod(0o777)
    assert store.read("entry") is None


def test_old_entries_go(folders, monkeypatch):
    for name, days in (("stale", 31), ("old", 5), ("used", 40)):
        store.write(name, bytes(1000))
        os.utime(folders[0] / f"{name}.kernel", (time.time() - days * 86400,) * 2)
    store.read("used")
    assert {path.stem for path in folders[0].iterdir()} == {"old", "used"}
    monkeypatch.setattr(store, "_MOST_BYTES", 2500)
    store.write("new", bytes(1000))
    assert {path.stem for path in folders[0].iterdir()} == {"used", "new"}


def test_kernels_are_compiled_when_numba_is_switched_off(start, monkeypatch):
    monkeypatch.setattr(config, "DISABLE_JIT", 1)
    assert start(dtype=np.int16) == (2, 1) and config.DISABLE_JIT == 1
