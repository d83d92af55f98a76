"""Peeling with the near blocks given."""

import numpy as np
import pytest
import scipy.linalg

import frontal_h

N = 1200
POINTS = np.c_[np.cos(t := np.linspace(0, 5, N)), np.sin(t)]
DISTANCES = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)
SMOOTH = 0.01 / (0.01 + DISTANCES)
OPERATORS = {
    None: SMOOTH * np.exp(2j * POINTS[:, :1] + POINTS[:, 1] / 2),
    "symmetric": SMOOTH * np.exp(3j * DISTANCES),
    "hermitian": SMOOTH * np.exp(3j * (t[:, None] - t)),
}


def near_part(A, plan):
    bounds, near = plan.near_blocks()
    return A * near.repeat(np.diff(bounds), 0).repeat(np.diff(bounds), 1)


def block_diagonal(blocks):
    return scipy.linalg.block_diag(*(blocks[k] for k in range(len(blocks.heights))))


@pytest.mark.parametrize(("leaf_size", "levels"), [(60, 1), (7, 2)])
@pytest.mark.parametrize("symmetry", OPERATORS)
def test_the_far_field_whole_and_in_three_factors(symmetry, leaf_size, levels):
    A, plan = OPERATORS[symmetry], frontal_h.plan(POINTS, leaf_size=leaf_size, boxes="runs")
    far = frontal_h.peel_far_field(A, near_part(A, plan), plan, atol=1e-7, symmetry=symmetry)
    whole, columns = far.program @ np.eye(N), block_diagonal(far.columns)
    assert np.linalg.norm(whole - (A - near_part(A, plan)), 2) < 2e-6 and len(far.report.levels) == levels
    assert np.allclose(block_diagonal(far.rows).T @ (far.couplings @ columns), whole, rtol=0, atol=1e-13)


def test_it_takes_fewer_samples_than_probing_the_near_blocks_too():
    plan = frontal_h.plan(POINTS, leaf_size=100, boxes="runs")
    far = frontal_h.peel_far_field(SMOOTH, near_part(SMOOTH, plan), plan, atol=1e-4, symmetry="symmetric")
    assert far.report.samples < frontal_h.peel(SMOOTH, plan, atol=1e-4, symmetry="symmetric").samples / 3


def test_the_sketch_grows_until_it_has_found_a_full_rank():
    A, plan = np.random.default_rng(0).standard_normal((400, 400)), frontal_h.plan(t[:400], leaf_size=50, boxes="runs")
    far = frontal_h.peel_far_field(A, near_part(A, plan), plan, atol=1e-9)
    assert np.allclose(far.program @ np.eye(400) + near_part(A, plan), A, rtol=0, atol=1e-9)


def test_with_no_far_pair_there_is_nothing_to_sample():
    far = frontal_h.peel_far_field(np.eye(9), np.eye(9), frontal_h.plan(t[:9], boxes="runs"), atol=0)
    assert far.report.samples == 0 and not (far.program @ np.eye(9)).any() and far.couplings.shape == (0, 0)


@pytest.mark.parametrize(
    ("near", "boxes", "message"),
    [
        (SMOOTH, "cubes", "make it with boxes='runs'"),
        (SMOOTH, "even", "make it with boxes='runs'"),
        (np.eye(3), "runs", "near has 3 rows"),
        (1j * SMOOTH, "runs", "of complex128, but op has 1200 of float64"),
    ],
)
def test_arguments_that_do_not_fit(near, boxes, message):
    with pytest.raises(ValueError, match=message):
        frontal_h.peel_far_field(SMOOTH, near, frontal_h.plan(POINTS, boxes=boxes), atol=1e-3)
