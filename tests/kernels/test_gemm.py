from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from frontal_kernels.gemm import in_registers, inner_products
from frontal_kernels.jit import kernel


@kernel
def product(shape, negate, left, right, plain, adds, out):
    in_registers(shape, negate, left, right, plain, adds, out)


@kernel
def transposed_product(shape, left, right, out):
    inner_products(shape, left, right, out)


def padded_as(dtype, matrix):
    """Column-major, after one entry and with three more between the columns, all NaN."""
    padded = np.pad(matrix, ((1, 2), (0, 0)), constant_values=np.nan)
    return padded.astype(dtype).ravel("F"), 1, len(padded)


@pytest.mark.parametrize("dtype", "fdFD")
@given(rows=st.integers(1, 9), columns=st.integers(1, 5), inner=st.integers(1, 50))
def test_inner_products_write_their_block_and_nothing_else(dtype, rows, columns, inner):
    both = 1.0 * np.random.default_rng(0).integers(-3, 4, (inner, rows + columns, 2)) @ [1, 1j if dtype in "FD" else 0]
    left, right, out = both[:, :rows], both[:, rows:], padded_as(dtype, np.full((rows, columns), np.nan))
    transposed_product((rows, columns, inner), padded_as(dtype, left), padded_as(dtype, right), out)
    assert np.array_equal(out[0], padded_as(dtype, left.T @ right)[0], equal_nan=True)


@pytest.mark.parametrize("dtype", "fdFD")
@given(data=st.data())
def test_a_product_in_registers_writes_its_block_and_nothing_else(dtype, data):
    stored = partial(padded_as, dtype)
    rows, columns, inner = data.draw(st.tuples(st.integers(1, 140), st.integers(1, 15), st.sampled_from([1, 7, 257])))
    (negate, plain, adds), rng = data.draw(st.tuples(*[st.booleans()] * 3)), np.random.default_rng(0)
    left, right, before = (
        rng.integers(-3, 4, (*shape, 2)) @ [1, 1j if dtype in "FD" else 0]
        for shape in ((rows, inner), (inner, columns), (rows, columns))
    )
    out = stored(1.0 * before if adds else np.nan * before)
    factors = stored(1.0 * left), stored(1.0 * (right if plain else right.T))
    product((rows, columns, inner), negate, *factors, plain, adds, out)
    assert np.array_equal(out[0], stored(adds * before + (-1.0) ** negate * left @ right)[0], equal_nan=True)
