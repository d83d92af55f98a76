"""Dense rows, separate bodies and interfaces."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from frontal_solver import _gallery as gallery
from frontal_solver.inputs import checked_coordinates, checked_matrix
from frontal_solver.ordering.bodies import bodies_of
from frontal_solver.preprocess.graph import graph_of
from frontal_solver.preprocess.values import Values
from frontal_solver.symbolic.analysis import Amalgamation, assembly_tree, dissected
from frontal_solver.symbolic.assembly_tree import NO_BODY

CUBE, POINTS = gallery.poisson(12)
N = len(POINTS)
NEVER, ALWAYS = Amalgamation(np.inf, 0), Amalgamation(0, np.inf)


def tree_of(A, points=None, size=200, rules=None, interface=None):
    """Its boundaries and extend-add maps are checked against the pattern."""
    A = checked_matrix(A)
    graph = graph_of(A, (values := Values.of(A)).facts.symmetric_pattern, values.scaling.pivot_rows)
    cut = dissected(graph, checked_coordinates(points, A.shape[0]), size, interface=interface)
    tree, n = assembly_tree(cut, values, rules or [NEVER] * len(cut.bodies)), A.shape[0]
    assert np.array_equal(tree.position[tree.order], np.arange(n))
    A = A if tree.pivot_rows is None else A[tree.pivot_rows]
    graph, firsts = (abs(A) + abs(A.T))[tree.order][:, tree.order], []
    for front in tree.fronts:
        firsts.append(min([front.start, *(firsts[child] for child in front.children)]))
        touched = np.unique(graph[firsts[-1] : front.stop].indices) if front.depth else np.arange(n)
        assert np.array_equal(front.boundary, touched[touched >= front.stop])
        assert front.tiles[0] == 0 and front.tiles[-1] == front.size and (np.diff(front.tiles) > 0).all()
        for child in (tree.fronts[k] for k in front.children):
            assert np.array_equal(np.r_[front.start : front.stop, front.boundary][child.places], child.boundary)
    assert np.array_equal(tree.fronts[-1].places, np.arange(n - tree.starts[-1]))
    return tree


def bordered(A, row, column=None, corner=None):
    column = row if column is None else column
    return sp.block_array([[corner, sp.csr_array(row[None])], [sp.csr_array(column[:, None]), A]], format="csr")


@pytest.mark.parametrize("with_points", [True, False])
@pytest.mark.parametrize("row", [np.ones(N), 1.0 * (np.arange(N) < 144)], ids=["mean", "face"])
def test_a_multiplier_leaves_the_rest_as_it_was(row, with_points):
    A, points = bordered(CUBE, 50 * row), np.r_[[[1e30, 0, 0]], POINTS]
    alone, tree = tree_of(CUBE, POINTS if with_points else None), tree_of(A, points if with_points else None)
    assert tree.bodies == alone.bodies and tree.bodies[0].is_grid == with_points
    assert tree.order[-1] == 0 and tree.body_of.tolist() == [0] * len(alone.fronts) + [NO_BODY]
    assert np.array_equal(tree.starts[:-1], alone.starts) and tree.embedded != with_points
    assert not with_points or np.array_equal(tree.points[1:], alone.points)
    assert Values.of(checked_matrix(A)).facts.is_diffusive


def test_a_dense_column_alone_is_set_aside():
    A = bordered(CUBE, np.zeros(N), np.ones(N), sp.eye_array(1))
    assert tree_of(A, np.r_[POINTS[:1], POINTS]).bodies == tree_of(CUBE, POINTS).bodies
    assert Values.of(checked_matrix(A)).facts.is_diffusive


def test_a_multiplier_leaves_the_nodes():
    A = gallery.elasticity(8)[0]
    assert tree_of(bordered(A, np.ones(A.shape[0]))).bodies[0].node_size == 3


@pytest.mark.parametrize("shift", [0.3, 2])
def test_two_cubes_stay_grids_and_are_amalgamated_apart(shift):
    A, points = sp.block_diag([CUBE, CUBE]), np.r_[POINTS, POINTS + shift]
    tree, alone = tree_of(A, points, rules=[NEVER, ALWAYS]), tree_of(CUBE, POINTS)
    assert [(body.is_grid, body.thickness) for body in tree.bodies] == [(True, pytest.approx(1))] * 2
    assert (tree.fronts[-1].size, tree.fronts[-1].body, len(tree.fronts[-1].children)) == (0, NO_BODY, 2)
    assert (tree.body_of == 1).sum() < (tree.body_of == 0).sum() == len(alone.fronts)
    assert NO_BODY not in alone.body_of


def test_small_bodies_are_packed_and_count_as_one():
    tree = tree_of(sp.block_diag([sp.eye_array(100), CUBE, *[gallery.poisson(4)[0]] * 5]))
    assert [body.unknowns for body in tree.bodies] == [N, 420]
    assert [(front.size, front.depth) for front in tree.fronts if front.body == 1] == [(164, 1), (192, 1), (64, 1)]


def test_a_neck_does_not_make_a_body_slender():
    A = sp.lil_array(sp.block_diag([CUBE, CUBE]))
    A[N - 1, N] = A[N, N - 1] = -1
    tree = tree_of(A)
    assert tree.fronts[-1].size == 1 and len(tree.bodies) == 1 and tree.bodies[0].thickness > 0.4


@pytest.mark.parametrize("seed", range(12))
def test_bodies_are_the_connected_components(seed):
    rng = np.random.default_rng(seed)
    A = sp.csr_array((np.ones(200 + 60 * seed), rng.integers(400, size=(2, 200 + 60 * seed))), shape=(400, 400))
    kept = rng.random(400) > 0.1 * (seed % 3)
    labels = connected_components(A[kept][:, kept], directed=False)[1]
    vertices, ends, heavy = bodies_of(graph_of(A, False), np.ones(400, np.int32), ~kept, 0.5)
    expected = [np.flatnonzero(kept)[labels == body].tolist() for body in range(labels.max() + 1)]
    assert heavy == len(ends) - 1 and [run.tolist() for run in np.split(vertices, ends[1:-1])] == sorted(expected)


SYSTEMS = {
    "cube": lambda: (CUBE, POINTS),
    "no points": lambda: (CUBE, None),
    "nodes": lambda: gallery.elasticity(6),
    "partners": lambda: gallery.stokes(3),
    "bodies and a multiplier": lambda: (bordered(sp.block_diag([CUBE, CUBE]), np.ones(2 * N)), None),
}


@pytest.mark.parametrize("size", [200, np.inf])
@pytest.mark.parametrize("share", [0, 0.05, 0.6, 1])
@pytest.mark.parametrize("name", SYSTEMS)
def test_an_interface_is_ordered_last_as_given(name, share, size):
    A, points = SYSTEMS[name]()
    n = A.shape[0]
    interface = np.random.default_rng(0).permutation(n)[: int(share * n)]
    tree = tree_of(A, points, size, interface=interface)
    assert np.array_equal(tree.order[tree.starts[-1] :], interface)
    assert size < np.inf or len(tree.fronts) == 1
    if tree.partners is not None:
        inner = tree.position < tree.starts[-1]
        weak = np.flatnonzero((tree.partners >= 0) & inner & inner[tree.partners])
        assert (tree.position[weak] > tree.position[tree.partners[weak]]).all()
