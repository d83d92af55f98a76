"""Several programs' products in one call, and memory that is given back."""

import mmap
import pickle

import numpy as np
import pytest

from frontal_h import BlockProgram
from frontal_kernels.chains import Chain, Link
from frontal_kernels.pages import give_back, returnable_zeros


@pytest.mark.parametrize("columns", [1, 5, 70])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_chain_equals_its_products_in_turn(columns, dtype):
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
    links = [
        Link(halves, 3, 3, overwrite=True),
        Link(doubles, 3, listed, negate=True),
        Link(doubles.transposed(), listed, 10, overwrite=True),
    ]
    Chain(links).run(work, work)
    assert np.array_equal(work, expected)


def test_zeros_cost_nothing_and_still_overwrite():
    work = np.vstack([np.zeros((6, 8)), np.ones((6, 8))])
    assert Chain([Link(BlockProgram.from_matrix(np.ones((6, 6))), 0, 6, overwrite=True)]).run(work, work) == 0
    assert not work.any()


def test_addresses_never_leave_the_process():
    with pytest.raises(TypeError, match="addresses"):
        pickle.dumps(Chain([Link(BlockProgram.from_matrix(np.eye(2)))]))


def test_only_whole_pages_of_our_own_mappings_are_given_back():
    page = 2**21
    ours, other = returnable_zeros(4 * page, np.dtype(np.uint8)), np.empty(4 * page, np.uint8)
    for array in ours, other:
        array[:] = 1
        give_back(array, 1, 3 * page - 1)
    assert other.all() and ours[:page].all() and ours[2 * page :].all()
    assert ours.sum() == (3 if hasattr(mmap, "MADV_HUGEPAGE") else 4) * page
