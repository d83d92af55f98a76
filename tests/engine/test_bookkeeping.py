"""Trees and colourings, checked exactly."""

import numpy as np
import pytest
from engine_cases import SHAPES, point_set
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import frontal_h
from frontal_h.forecast import forecast

KINDS = [("cubes", "graph"), ("cubes", "tiles"), ("even", "graph"), ("auto", "graph")]


def assert_partition(tree):
    n = len(tree.order)
    assert sorted(tree.order) == list(range(n))
    covered = np.zeros((n, n), int)
    for level in tree.levels:
        spans = [slice(start, start + size) for start, size in zip(level.starts, level.sizes)]
        for mask in (level.far, level.near):
            assert (mask == mask[level.pairs.mirrors()]).all()
            for row, column in zip(level.pairs.rows[mask], level.pairs.columns[mask]):
                covered[spans[row], spans[column]] += 1
    assert (covered == 1).all()


def assert_valid_colourings(plan):
    """Of the blocks not yet subtracted from a box's rows, its test matrix fills the wanted ones and no others."""
    for depth, level in enumerate(plan.tree.levels):
        boxes = len(level.sizes)
        every, far = np.zeros((2, boxes, boxes), bool)
        every[level.pairs.rows, level.pairs.columns], far[level.pairs.rows, level.pairs.columns] = True, level.far
        for stage, wanted in (("lists", level.far), ("far", level.far), ("near", level.near)):
            colouring = plan.colouring(depth, stage)
            assert (colouring is None) == (not wanted.any())
            if colouring is None:
                continue
            filled, reads = np.zeros((colouring.count, boxes), bool), colouring.reads
            filled[colouring.filled_colours, colouring.filled_boxes] = True
            seen = filled[colouring.read_colours] & (every & ~far if stage == "near" else every)[reads.rows]
            if stage == "lists":
                assert (seen == far[reads.rows]).all() and set(reads.rows) == set(level.pairs.rows[wanted])
            else:
                assert (seen == np.eye(boxes, dtype=bool)[reads.columns]).all() and len(reads) == wanted.sum()


@pytest.mark.parametrize("boxes, colouring", KINDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_blocks_partition_the_matrix_and_colourings_are_valid(shape, boxes, colouring):
    plan = frontal_h.plan(point_set(shape, 300), leaf_size=3, boxes=boxes, colouring=colouring)
    assert_partition(plan.tree)
    assert_valid_colourings(plan)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    arrays(float, st.tuples(st.integers(1, 70), st.integers(1, 4)), elements=st.floats(-1e9, 1e9)),
    st.integers(1, 9),
    st.sampled_from(KINDS),
)
def test_any_points(points, leaf_size, kind):
    plan = frontal_h.plan(points, leaf_size=leaf_size, boxes=kind[0], colouring=kind[1])
    assert_partition(plan.tree)
    assert_valid_colourings(plan)


def test_the_worked_example_of_the_paper():
    plan = frontal_h.plan(np.arange(32), leaf_size=4)
    second, third = plan.tree.levels[2:]
    assert (second.far.sum(), plan.colouring(2, "far").count) == (6, 4)
    assert (third.far.sum(), plan.colouring(3, "far").vertices, plan.colouring(3, "far").count) == (18, 12, 6)
    assert (plan.colouring(3, "lists").vertices, plan.colouring(3, "lists").count) == (8, 5)
    assert (third.near.sum(), plan.colouring(3, "near").count) == (22, 3)


@pytest.mark.parametrize("colouring", ["graph", "tiles"])
@pytest.mark.parametrize("shape", ["line", "square", "cube", "sphere", "graded", "graded plane"])
def test_colours_stay_within_the_fixed_patterns(shape, colouring):
    points = point_set(shape, 1500)
    plan = frontal_h.plan(points, leaf_size=12, boxes="cubes", colouring=colouring)
    for stage, period in (("far", 6), ("lists", 5), ("near", 3)):
        counts = [getattr(plan.colouring(depth, stage), "count", 0) for depth in range(len(plan.tree.levels))]
        assert 0 < max(counts) <= period ** points.shape[1]


def test_graded_points_get_boxes_that_need_fewer_samples():
    points = np.random.default_rng(0).random(5000) ** 6
    cubes, chosen = (forecast(frontal_h.plan(points, boxes=boxes), "h2", True, 6) for boxes in ("cubes", "auto"))
    assert chosen < cubes / 3


@pytest.mark.parametrize("shape", ["line", "square", "cube", "sphere"])
def test_ordinary_points_get_cubes(shape):
    assert frontal_h.plan(point_set(shape, 5000)).tree.levels[0].cells is not None


@pytest.mark.parametrize("shape", ["20-d", "one place"])
def test_pairs_do_not_grow_like_the_square_of_the_boxes(shape):
    levels = frontal_h.plan(point_set(shape, 20_000), leaf_size=8).tree.levels
    assert len(levels[-1].sizes) > 2000
    assert all(len(level.pairs) <= 256 * len(level.sizes) for level in levels)
