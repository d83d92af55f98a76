import json
import os
import pickle
import struct
import weakref
import zlib

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from frontal_h.archive import read_archive, write_archive


@pytest.fixture
def path(tmp_path):
    return tmp_path / "stored.fh"


@pytest.fixture
def raw(path):
    write_archive(path, "test", {"a": np.arange(3, dtype="i2"), "b": [np.ones(2), None]})
    return path.read_bytes()


def round_trip(path, tree):
    write_archive(path, "test", tree)
    return read_archive(path, "test")


def refusal(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="stored.fh") as error:
        read_archive(path, "test")
    return str(error.value).partition("stored.fh")[2]


def as_documented(data, arrays, tree):
    index = json.dumps({"kind": "test", "arrays": arrays, "tree": tree}, separators=(",", ":")).encode()
    fields = struct.pack("<IQQII", 4, len(data), len(index), zlib.crc32(data), zlib.crc32(index))
    header = b"\x89FRONTH\n" + fields + bytes(24)
    return header + struct.pack("<I", zlib.crc32(header)) + data + index


def test_the_file_has_the_documented_layout(raw):
    data = struct.pack("<3h58x2d", 0, 1, 2, 1, 1)
    tree = {"dict": {"a": {"array": 0}, "b": [{"array": 1}, None]}}
    assert raw == as_documented(data, [["i2", [3], 0], ["f8", [2], 64]], tree)


def test_plain_values_keep_their_type_and_value(path):
    tree = {"array": 0, "dict": {"float": "nan"}, "é": [None, True, 2**70, 1.0, -0.0, 0.1, "Ω\n", [], {}]}
    tree["beyond JSON"] = [float("nan"), float("inf"), float("-inf")]
    assert repr(round_trip(path, tree)) == repr(tree)


def test_tuples_and_numpy_scalars_become_plain(path):
    assert repr(round_trip(path, (np.int32(3), np.float32(0.5), np.True_))) == "[3, 0.5, True]"


@pytest.mark.parametrize("dtype", ["?", "i1", "u2", "i4", "i8", "f2", "f4", "f8", "c8", "c16", ">f8", ">c8"])
def test_arrays_of_any_layout_load_ready_for_kernels(path, dtype):
    cube = np.arange(60).reshape(3, 4, 5).astype(dtype)
    arrays = [cube, cube.T, cube[::-1, 1, ::2], cube[1, 1, 1, ...], np.broadcast_to(cube[0, 0], (2, 5)), cube[:, :0]]
    for loaded, array in zip(round_trip(path, arrays), arrays, strict=True):
        assert_array_equal(loaded, array.astype(array.dtype.newbyteorder("=")), strict=True)
        assert loaded.flags.c_contiguous and loaded.flags.writeable and loaded.flags.aligned
        assert loaded.ctypes.data % 64 == 0 or loaded.size == 0


def test_many_arrays_and_large_ones(path):
    arrays = [np.full(k % 7, k) for k in range(10_000)] + [np.arange(1_300_000)]
    assert all(np.array_equal(*pair) for pair in zip(round_trip(path, arrays), arrays, strict=True))


def test_an_array_that_occurs_twice_is_stored_once(path):
    shared = np.arange(10_000.0)
    first, nested, copy = round_trip(path, [shared, {"again": iter([shared])}, shared.copy()])
    assert first is nested["again"][0] and not np.shares_memory(first, copy)
    assert path.stat().st_size < 2.1 * shared.nbytes


def test_a_generator_is_written_as_it_comes_and_released(path):
    references = []

    def front(k):
        assert all(reference() is None for reference in references)
        assert sum(file.stat().st_size for file in path.parent.iterdir()) >= (k - 1) * 2**20
        block = np.full(2**20, k, "i1")
        references.append(weakref.ref(block))
        return {"block": block}

    assert [item["block"][0] for item in round_trip(path, map(front, range(4)))] == [0, 1, 2, 3]


def test_a_reused_id_is_not_taken_for_sharing(path):
    ids = []

    def block(k):
        array = np.full(2, k)
        ids.append(id(array))
        return array

    assert_array_equal(np.array(round_trip(path, map(block, range(200))))[:, 0], range(200))
    assert len(set(ids)) < 200


def test_every_truncation_is_refused(path, raw):
    assert all("truncated" in refusal(path, raw[:length]) for length in range(len(raw)))


def test_every_flipped_byte_is_refused(path, raw):
    for at in range(len(raw)):
        cause = "not a frontal-h file" if at < 8 else "newer" if at < 12 else "damaged"
        assert cause in refusal(path, raw[:at] + bytes([raw[at] ^ 16]) + raw[at + 1 :])


def test_trailing_bytes_are_refused(path, raw):
    assert "damaged" in refusal(path, raw + b" ")


@pytest.mark.parametrize("content", [b"hi", b"%%MatrixMarket matrix" * 9, pickle.dumps(np.ones(99))], ids=len)
def test_a_foreign_file_is_refused(path, content):
    assert "not a frontal-h file" in refusal(path, content)


def test_a_newer_file_is_refused(path, raw):
    assert "format 5 is newer" in refusal(path, raw[:8] + b"\5" + raw[9:])


def test_another_kind_is_refused(path, raw):
    with pytest.raises(ValueError, match="stored.fh.*'test', not 'factorization'"):
        read_archive(path, "factorization")


@pytest.mark.parametrize("entry", [["O", [1], 0], ["f8", [9], 0], ["f8", [-1], 0], ["f8", [1], 8], ["f8"], None])
def test_an_impossible_array_is_refused(path, entry):
    assert "malformed" in refusal(path, as_documented(bytes(64), [entry], None))


@pytest.mark.parametrize("node", [{"array": 1}, {"array": -1}, {"dict": []}, {"float": "x"}, {"set": []}])
def test_an_impossible_node_is_refused(path, node):
    assert "malformed" in refusal(path, as_documented(bytes(8), [["f8", [1], 0]], node))


@pytest.mark.parametrize("value", [{1: 2}, {1}, b"raw", 1j, np.array(["a"]), np.array([None])])
def test_an_unsupported_value_leaves_the_old_file(path, raw, value):
    with pytest.raises(TypeError, match="cannot store"):
        write_archive(path, "test", [np.ones(9), value])
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == raw


def test_an_interrupt_leaves_nothing(path):
    def interrupted():
        yield np.ones(9)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_archive(path, "test", interrupted())
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failing_disk_leaves_the_old_file(path, raw, monkeypatch, step):
    def fail(*_):
        raise OSError("disk full")

    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match="disk full"):
        write_archive(path, "test", None)
    assert list(path.parent.iterdir()) == [path] and path.read_bytes() == raw


def test_replacing_follows_a_link_and_keeps_the_mode(path, raw):
    path.chmod(0o600)
    link = path.with_name("link")
    link.symlink_to(path)
    write_archive(str(link), "test", 7)
    assert link.is_symlink() and read_archive(path, "test") == 7 and path.stat().st_mode & 0o777 == 0o600


def test_a_target_that_cannot_be_a_file_is_named(tmp_path):
    with pytest.raises(ValueError, match="not a regular file"):
        write_archive(tmp_path, "test", None)
    with pytest.raises(FileNotFoundError, match="stored.fh"):
        write_archive(tmp_path / "absent" / "stored.fh", "test", None)


def test_a_path_with_a_trailing_slash_names_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="folder does not exist"):
        write_archive(f"{tmp_path}/new/", "kind", 1)
    assert not list(tmp_path.iterdir())
