"""The dense kernels against NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import random

import frontal_solver as fs
from frontal_kernels.low_rank import low_rank, scratch_size
from frontal_solver.numeric.contribution import Rectangles
from frontal_solver.symbolic.entry_map import EntryMap
from frontal_solver.symbolic.supernodes import Supernodes, find_supernodes


@pytest.mark.parametrize("order", [1, 32, 33, 161, 1100])
def test_rectangles_cover_a_whole_block_and_do_not_overlap(order):
    block = Rectangles.zeros(order, 2, np.dtype(float))
    for side, k in np.ndindex(2, len(block.table)):
        block.entries(side, k)[:] += 1 + side
    assert np.array_equal(block.toarray(False), 1 + np.triu(np.ones((order, order)), 1))


@pytest.mark.parametrize("density", [0.005, 0.02, 0.1])
def test_supernodes_hold_all_the_fill(density):
    filled = np.triu(np.random.default_rng(0).random((160, 160)) < density) | np.eye(160, dtype=bool)
    lines = sp.csr_array(filled[:130])
    flat = find_supernodes(EntryMap(lines.indptr, lines.indices, lines.indices), 130, 30)
    tree = Supernodes(*np.split(flat[3:], np.cumsum([flat[1] + 1, flat[2], flat[2], *[flat[1]] * 3])))
    for k in range(130):
        filled[k + 1 :, k + 1 :] |= np.triu(np.outer(filled[k, k + 1 :], filled[k, k + 1 :]))
    lists = np.split(tree.rows, tree.starts[1:-1])
    assert sorted(row for rows, width in zip(lists, tree.widths) for row in rows[:width]) == list(range(130))
    assert tree.children.sum() == len(lists) - 1 and set(lists[-1]) >= set(range(129, 160))
    for rows, width in zip(lists, tree.widths):
        assert (np.diff(rows) > 0).all() and set(np.flatnonzero(filled[rows[:width]].any(axis=0))) <= set(rows)


@pytest.mark.parametrize("dtype", [np.float32, complex])
@pytest.mark.parametrize("threshold", [1e-2, 1e-5])
def test_low_rank_is_near_the_best(dtype, threshold):
    t = np.linspace(0, 1, 90)
    block = np.asfortranarray(
        (1 + 0.2j * (dtype is complex)) / (9 + 300 * (t[:, None] + t[:70])) * np.cos(9 * np.outer(t, t[:70]))
    )
    block = (block if dtype is complex else block.real).astype(dtype)
    q, y, scratch = np.empty(90 * 70, dtype), np.empty(70 * 70, dtype), np.full(scratch_size(90, 70), np.nan, dtype)
    rank = low_rank((block.ravel("F"), 0, 90), (90, 70), threshold, 40, 1, True, (q, 0), (y, 0), scratch, np.zeros(70))
    q, y = q[: 90 * rank].reshape(rank, 90).T, y[: 70 * rank].reshape(rank, 70)
    assert abs(rank - np.sum(np.linalg.svd(block, compute_uv=False) > threshold)) <= 1
    assert np.linalg.norm(block - q @ y, 2) <= 2 * threshold and np.allclose(q.conj().T @ q, np.eye(rank), atol=1e-5)


@pytest.mark.parametrize("mirror", [lambda A: 0, np.transpose, lambda A: A.conj().T], ids=["LU", "LLT", "LSLH"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_front_of_several_panels_that_needs_pivoting(mirror, is_complex):
    dense = random(330, 330, 2) @ [1, 1j if is_complex else 0] * (1 - np.eye(330))
    dense = dense + mirror(dense)
    M = fs.factorize(sp.csr_array(dense))
    assert np.linalg.norm(M @ dense - np.eye(330), 2) < 1e-12 * np.linalg.cond(dense)
