"""Products with programs inside kernels, and memory that is given back."""

import mmap
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from frontal_h import BlockProgram
from frontal_kernels.addresses import view_at
from frontal_kernels.heap import allocate, free
from frontal_kernels.pages import SPARSE, discard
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


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("height", [1, 2, 5, 8])
def test_a_step_of_any_shape_multiplies_a_vector(height, dtype):
    rng = np.random.default_rng(0)
    for width in 1, 3, 8, 9, 16, 17, 40:
        block, x = (rng.integers(-3, 4, (k, width, 2)) @ [1, 1j if dtype is complex else 0.0] for k in (height, 1))
        listed = sp.csr_array(block)
        for program in BlockProgram.from_matrix(block), BlockProgram.from_matrix(listed):
            assert np.array_equal(y := program @ x[0], block @ x[0])
            assert np.array_equal(program.transposed(True) @ y, block.conj().T @ y)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("height", range(1, 19))
def test_a_step_of_any_height_multiplies_a_block_with_zeros_in_any_places(height, dtype):
    rng = np.random.default_rng(height)
    block, x = (
        rng.integers(-3, 4, (*shape, 2)) @ [1, 1j if dtype is complex else 0.0] for shape in ((height, 11), (11, 70))
    )
    x *= (rng.random((11, 5)) < 0.5).repeat(16, axis=1)[:, :70]
    for program in BlockProgram.from_matrix(block), BlockProgram.from_matrix(sp.csr_array(block)):
        assert np.array_equal(y := program @ x, block @ x)
        assert np.array_equal(program.transposed(True) @ y, block.conj().T @ y)


def test_zeros_cost_nothing_and_still_overwrite():
    work = np.vstack([np.zeros((6, 8)), np.ones((6, 8))])
    assert multiplied(BlockProgram.from_matrix(np.ones((6, 6))), OVERWRITE, work, np.arange(6), np.arange(6, 12)) == 0
    assert not work.any()


def test_addresses_never_leave_the_process():
    with pytest.raises(TypeError, match="addresses"):
        pickle.dumps(Programs([BlockProgram.from_matrix(np.eye(2))]))


@pytest.mark.skipif(not hasattr(mmap, "MADV_HUGEPAGE"), reason="only Linux gives pages back")
def test_only_whole_pages_are_given_back():
    page = 2**21
    ours = view_at(address := allocate(4 * page, SPARSE), (4 * page,), np.uint8)
    ours[:], first = 1, -address % page
    discard(address + first + 1, address + first + 3 * page - 1)
    assert ours[: first + page].all() and ours[first + 2 * page :].all() and ours.sum() == 3 * page
    assert address % 64 == 0 == free(address)
