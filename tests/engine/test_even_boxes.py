"""Boxes of about equal counts on the surfaces that fronts have."""

import numpy as np
import pytest

import frontal_h


def test_no_box_straddles_the_gap_between_two_faces():
    face = np.indices((1, 30, 30)).reshape(3, -1).T
    points = np.concatenate([face, face[:770] + [60, 0, 0]])
    plan = frontal_h.plan(points, leaf_size=16, boxes="even")
    leaves = plan.tree.levels[-1]
    depth = points[plan.tree.order, 0]
    assert np.array_equal(np.minimum.reduceat(depth, leaves.starts), np.maximum.reduceat(depth, leaves.starts))
    assert leaves.sizes.max() <= 16
    assert plan.colouring(len(plan.tree.levels) - 1, "near").count <= 20


def test_runs_keep_the_order_and_end_where_it_jumps():
    lengths = [7, 30, 18, 32, 11, 25]
    points = np.concatenate([100 * (5 * k % 6) + np.arange(length) for k, length in enumerate(lengths)])
    bounds, near = frontal_h.plan(points, leaf_size=32, boxes="runs").near_blocks()
    assert np.diff(bounds).tolist() == lengths and np.array_equal(near, np.eye(6, dtype=bool))


@pytest.mark.parametrize("points", [np.zeros(300), 2.0 ** -np.arange(300), np.random.default_rng(0).random((300, 9))])
def test_runs_of_any_points_are_short_enough_and_near_themselves(points):
    bounds, near = frontal_h.plan(points, leaf_size=10, boxes="runs").near_blocks()
    assert (bounds[0], bounds[-1]) == (0, 300) and 1 <= np.diff(bounds).min() <= np.diff(bounds).max() <= 10
    assert near.diagonal().all() and np.array_equal(near, near.T)
