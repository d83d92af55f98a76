"""Boxes of about equal counts on the surfaces that fronts have."""

import numpy as np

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
