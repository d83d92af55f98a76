"""Nodes, separators, orders and tiles, judged by exact counts."""

import itertools
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay, KDTree
from skfem.models import laplace, mass

from frontal_kernels.workers import working
from frontal_solver import _gallery as gallery
from frontal_solver.ordering.flow import INNER, SEPARATOR, SINK, SOURCE, lightest_cut
from frontal_solver.ordering.fronts import order_into_tiles
from frontal_solver.ordering.minimum_fill import NEVER, minimum_fill_order
from frontal_solver.preprocess.graph import graph_of, lists_of
from frontal_solver.preprocess.survey import survey
from frontal_solver.preprocess.values import Values
from frontal_solver.runtime.pool import computing
from frontal_solver.symbolic.analysis import Amalgamation, assembly_tree, dissected


def structure_of(A, points=None, size=1000, threads=1):
    A = sp.csr_array(A)
    A.sum_duplicates()
    with computing(threads):
        graph = graph_of(A, (values := Values.of(A)).facts.symmetric_pattern, values.scaling.pivot_rows)
        cut = dissected(graph, points, size)
        return assembly_tree(cut, values, [Amalgamation(np.inf, 0)] * len(cut.bodies))


def dominant(pattern):
    pattern = sp.csr_array(abs(pattern) + abs(pattern.T))
    pattern.data[:] = -1
    return sp.csr_array(pattern + sp.diags_array(np.diff(pattern.indptr) + 2.0))


def scattered(n):
    """The graph of a mesh of tetrahedra on random points."""
    points = np.random.default_rng(0).random((n, 3))
    indptr, indices = Delaunay(points).vertex_neighbor_vertices
    return dominant(sp.csr_array((np.ones(len(indices)), indices, indptr))), points


def heights(A, order=None):
    """The entries in each column of the factor, in this order or SuperLU's minimum degree."""
    A, method = (A, "MMD_AT_PLUS_A") if order is None else (A[order][:, order], "NATURAL")
    factors = splu(sp.csc_array(A), method, diag_pivot_thresh=0, options={"SymmetricMode": True})
    return np.diff(sp.csc_array(factors.L != 0).indptr).astype(float)


@pytest.mark.parametrize("with_points", [True, False])
def test_nodes_of_mixed_sizes_stay_together_in_any_numbering(with_points):
    mesh, points = scattered(1500)
    nodes = np.random.default_rng(1).permutation(np.arange(1500).repeat(np.arange(1500) % 4 + 1))
    structure = structure_of(dominant(mesh[nodes][:, nodes]), points[nodes] if with_points else None)
    assert structure.bodies[0].node_size == 2.5
    assert np.count_nonzero(np.diff(nodes[structure.order])) == 1499


@pytest.mark.parametrize("with_points", [True, False])
def test_nodes_are_found_without_their_zeros_when_numbered_by_component(with_points):
    A, points = gallery.elasticity(14)
    order = np.arange(A.shape[0]).reshape(-1, 3).T.ravel()
    points = points.repeat(A.shape[0] // len(points), axis=0)
    assert structure_of(A[order][:, order], points[order] if with_points else None).bodies[0].node_size == 3


def test_full_blocks_are_not_taken_for_larger_ones():
    line = sp.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(8, 8))
    A = dominant(sp.kron(sp.kron(sp.kron(line, line), line), np.ones((3, 3))))
    assert structure_of(A).bodies[0].node_size == 3


@pytest.mark.parametrize("seed", range(20))
def test_the_flow_finds_the_lightest_cut(seed):
    rng = np.random.default_rng(seed)
    edges = np.triu(rng.random((11, 11)) < 0.35, 1)
    edges |= edges.T
    weights, lists = rng.integers(1, 5, 11).astype(np.int32), sp.csr_array(edges)
    roles = np.array([SOURCE] * 3 + [INNER] * 5 + [SINK] * 3, np.int8)

    def is_cut(sides):
        return not edges[sides == 0][:, sides == 1].any() and 1 not in sides[:3] and 0 not in sides[-3:]

    choices = map(np.array, itertools.product(*[(0, 2)] * 3, *[(0, 1, 2)] * 5, *[(1, 2)] * 3))
    with working() as worker:
        lightest_cut(worker, lists_of(lists), weights, roles, found := np.empty(11, np.int8))
    assert is_cut(found)
    assert not any(weights[sides == 2].sum() < weights[found == SEPARATOR].sum() and is_cut(sides) for sides in choices)


def test_a_neck_is_found_without_points():
    A, points = gallery.poisson(21)
    cells = np.rint(points * 22).astype(int)
    kept = np.flatnonzero((cells[:, 0] != 10) | (cells[:, 1:] <= 3).all(axis=1))
    assert structure_of(sp.csr_array(A)[kept][:, kept], size=6000).fronts[-1].size == 9


@pytest.mark.parametrize("size", [500, np.inf])
def test_an_unstructured_mesh_takes_far_fewer_flops_than_by_minimum_degree(size):
    A = scattered(6000)[0]
    assert (heights(A, structure_of(A, size=size).order) ** 2).sum() < 0.5 * (heights(A) ** 2).sum()


def test_fill_and_flops_are_those_of_each_subdomain():
    mesh = scattered(900)[0]
    nodes = np.arange(900).repeat(np.arange(900) % 3 + 1)
    A = dominant(mesh[nodes][:, nodes])
    structure = structure_of(A, size=400)
    for front in structure.fronts:
        counts = np.zeros(0) if front.children else heights(A, structure.order[front.start : front.stop])
        assert (front.fill, front.flops) == (counts.sum(), (counts * (counts - 1) / 2).sum())


def test_a_chain_is_eliminated_towards_its_halo():
    chain = sp.diags_array([1.0, 1], offsets=[-1, 1], shape=(30, 30), format="csr")
    stages = np.array([NEVER] + [0] * 29, np.int32)
    with working() as worker:
        minimum_fill_order(worker, lists_of(chain), np.ones(30, np.int32), stages, order := np.empty(29, np.int32))
    assert order.tolist() == list(range(29, 0, -1))


@pytest.mark.parametrize("with_points", [True, False])
def test_threads_do_not_change_the_result(with_points):
    for A, points in (scattered(5000), gallery.poisson(20)):
        alone, shared = (structure_of(A, points if with_points else None, 300, threads) for threads in (1, 4))
        assert np.array_equal(alone.order, shared.order) and np.array_equal(alone.points, shared.points)


def test_every_run_of_a_separator_is_compact():
    points = np.random.default_rng(0).permutation(np.indices((64, 64)).reshape(2, -1).T)
    order, begins = np.arange(4096, dtype=np.int32), np.zeros(4096, bool)
    with working() as worker:
        order_into_tiles(worker, np.ascontiguousarray(points.T, np.float32), order, 16, begins)
    assert np.array_equal(begins.cumsum(), np.arange(4096) // 256)
    for side in (2, 4, 16):
        assert (np.ptp(points[order].reshape(-1, side**2, 2), axis=1) == side - 1).all()


def test_embedded_points_of_a_high_order_mesh_are_distinct_and_follow_it():
    basis = skfem.Basis(skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 9)] * 3), skfem.ElementTetP2())
    points, true = structure_of(laplace.assemble(basis) + mass.assemble(basis)).points, basis.doflocs.T
    distances, nearest = KDTree(points).query(points, 2)
    assert np.mean(distances[:, 1] > 0) > 0.99
    assert np.linalg.norm(true[nearest[:, 1]] - true, axis=1).mean() < 1 / 8


def random_graph(n, degree):
    ends = np.random.default_rng(0).integers(n, size=(2, n * degree // 2))
    return dominant(sp.csr_array((np.ones(ends.shape[1]), ends), shape=(n, n)))


def star(n):
    return dominant(sp.csr_array((np.ones(n), (np.zeros(n, int), np.arange(n))), shape=(n, n)))


@pytest.mark.parametrize("size", [700, np.inf])
@pytest.mark.parametrize(
    "make",
    [
        lambda: star(5000),
        lambda: gallery.poisson(5000, 1)[0],
        lambda: random_graph(5000, 1),
        lambda: random_graph(2500, 6),
        lambda: dominant(sp.csr_array(np.ones((800, 800)))),
    ],
    ids=["star", "chain", "forest", "random", "dense"],
)
def test_graphs_without_a_mesh_fill_in_about_as_by_minimum_degree(make, size):
    A = sp.csr_array(make())
    order = structure_of(A, size=size).order
    assert np.array_equal(np.sort(order), np.arange(A.shape[0]))
    assert heights(A, order).sum() <= (1.3 if size == np.inf else 1.7) * heights(A).sum()


def test_an_unsymmetric_saddle_point_keeps_its_rows_and_gets_partners():
    A = sp.csr_array(gallery.stokes(4)[0])
    weak = A.diagonal() == 0
    A = sp.csr_array(sp.diags_array(np.where(weak, -3.0, 1)) @ A)
    structure = structure_of(A, size=200)
    lenders = structure.partners[weak]
    assert structure.pivot_rows is None and np.array_equal(structure.partners >= 0, weak)
    assert len(set(lenders)) == weak.sum() and A[lenders, np.flatnonzero(weak)].all()
    assert (structure.position[weak] > structure.position[lenders]).all()


@pytest.mark.parametrize("corner", [(0, 4), (4, 0)])
@pytest.mark.parametrize("value, symmetry", [(1e-20, "hermitian"), (0.5, None)])
def test_an_entry_without_a_mirror_is_seen_on_either_side(corner, value, symmetry):
    dense = gallery.poisson(5, 1)[0].toarray()
    dense[corner] = value
    facts = survey(sp.csr_array(dense))
    assert (facts.symmetric_pattern, facts.symmetry) == (False, symmetry)


def test_a_read_only_matrix_is_not_copied():
    mesh = scattered(8000)[0]
    A = sp.csr_array(sp.kron(np.ones((6, 6)) + np.eye(6), mesh))
    expected = structure_of(A).order
    for array in (A.data, A.indices, A.indptr):
        array.flags.writeable = False
    tracemalloc.start()
    try:
        order, peak = structure_of(A).order, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(order, expected)
    assert peak < 0.4 * (A.data.nbytes + A.indices.nbytes)  # most of it is reserved, but never touched
