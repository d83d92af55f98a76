"""Products with programs inside kernels, and memory that is given back."""

import mmap
import pickle

import numpy as np
import pytest

from frontal_h import BlockProgram
from frontal_kernels.addresses import address_of
from frontal_kernels.arena import discard
from frontal_kernels.pages import is_returnable, returnable_zeros
from frontal_kernels.programs import Programs, multiply_first
from frontal_kernels.tables import NEGATE, OVERWRITE
from frontal_kernels.workers import working


def multiplied(program, mode, work, reads, writes):
    programs = Programs([program])
    with working() as worker:
        return multiply_first(worker, programs.table, mode, work, np.int32(reads), work, np.int32(writes))


@pytest.mark.parametrize("columns", [1, 5, 70])
@pytest.mark.parametrize("dtype", [float, complex])
def test_products_read_and_write_the_listed_rows(columns, dtype):
    rng = np.random.default_rng(0)

    def drawn(*shape):  # small integers, which 16 bits hold exactly
        return rng.integers(-3, 4, shape) + (1j * rng.integers(-3, 4, shape) if dtype is complex else 0.0)

    square, tall, work = drawn(7, 7), drawn(4, 7), drawn(20, columns)
    single = np.complex64 if dtype is complex else np.float32
    halves, doubles = BlockProgram.from_matrix(square.astype(single)).rounded(), BlockProgram.from_matrix(tall)
    listed, expected = np.array([19, 0, 12, 15], np.int32), work.copy()
    expected[3:10] = square @ expected[3:10]
    expected[listed] -= tall @ expected[3:10]
    expected[10:17] = tall.T @ expected[listed]
    multiplied(halves, OVERWRITE, work, np.arange(3, 10), np.arange(3, 10))
    multiplied(doubles, NEGATE, work, np.arange(3, 10), listed)
    multiplied(doubles.transposed(), OVERWRITE, work, listed, np.arange(10, 17))
    assert np.array_equal(work, expected)


def test_zeros_cost_nothing_and_still_overwrite():
    work = np.vstack([np.zeros((6, 8)), np.ones((6, 8))])
    assert multiplied(BlockProgram.from_matrix(np.ones((6, 6))), OVERWRITE, work, np.arange(6), np.arange(6, 12)) == 0
    assert not work.any()


def test_addresses_never_leave_the_process():
    with pytest.raises(TypeError, match="addresses"):
        pickle.dumps(Programs([BlockProgram.from_matrix(np.eye(2))]))


def test_only_whole_pages_of_our_own_mappings_are_given_back():
    page = 2**21
    ours, other = returnable_zeros(4 * page, np.dtype(np.uint8)), np.empty(4 * page, np.uint8)
    assert is_returnable(ours) == hasattr(mmap, "MADV_HUGEPAGE") and not is_returnable(other)
    if is_returnable(ours):
        ours[:], first = 1, -address_of(ours) % page
        discard(address_of(ours) + first + 1, address_of(ours) + first + 3 * page - 1)
        assert ours[: first + page].all() and ours[first + 2 * page :].all() and ours.sum() == 3 * page
