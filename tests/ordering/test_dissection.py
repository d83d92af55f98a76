"""Exact bookkeeping of the tree of fronts, and of the matching."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment
from solver_cases import PEELED, grid, random, structure_of

from frontal_solver import _gallery as gallery
from frontal_solver.ordering.dissection import Dissection
from frontal_solver.ordering.fronts import ordered_fronts
from frontal_solver.preprocess.graph import lists_of
from frontal_solver.preprocess.matching import heaviest_matching

PROBLEMS = {
    "grid": grid,
    "no coordinates": lambda: (gallery.poisson(8)[0], None),
    "three unknowns a node": lambda: gallery.elasticity(5),
    "delayed unknowns": lambda: gallery.stokes(3),
    "separate bodies": lambda: (sp.block_diag([grid(12)[0]] * 4), None),
    "no edges": lambda: (sp.identity(500), None),
    "one triangle": lambda: (sp.triu(grid()[0]), None),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_boundary_is_what_the_subtree_touches(name):
    A, coords = PROBLEMS[name]()
    structure, n = structure_of(A, coords, **PEELED), A.shape[0]
    fronts, order = structure.fronts, structure.order
    assert np.array_equal(structure.position[order], np.arange(n)) and len(fronts) > 3
    assert [0] + [front.stop for front in fronts] == [front.start for front in fronts] + [n]
    assert sorted(child for front in fronts for child in front.children) == list(range(len(fronts) - 1))
    graph, firsts = (abs(A) + abs(A.T)).toarray()[np.ix_(order, order)] != 0, []
    for front in fronts:
        firsts.append(min([front.start, *(firsts[child] for child in front.children)]))
        touched = front.stop + np.flatnonzero(graph[firsts[-1] : front.stop, front.stop :].any(axis=0))
        assert np.array_equal(front.boundary, touched)
        assert all(fronts[child].boundary.min(initial=n) >= front.start for child in front.children)
        assert front.children or front.size <= PEELED["subdomain_size"] or name == "delayed unknowns"
        assert front.tiles[0] == 0 and front.tiles[-1] == front.size


def test_a_grid_is_cut_by_a_plane():
    assert structure_of(*gallery.poisson(11), subdomain_size=700).fronts[-1].size == 11**2


@pytest.mark.parametrize("seed", range(5))
def test_the_matching_is_the_heaviest_and_its_scales_make_it_dominant(seed):
    sizes = np.exp(3 * random(60, 60, seed=seed)) * ((random(60, 60, seed=seed + 9) > 1.2) | np.eye(60, dtype=bool))
    chosen, rows, columns = heaviest_matching(sp.csr_array(sizes), np.arange(60))
    best = linear_sum_assignment(np.log(np.maximum(sizes, 1e-300)), maximize=True)[1]
    scaled = rows[:, None] * sizes * columns
    assert np.array_equal(chosen, best) and scaled.max() <= 1 + 1e-12
    np.testing.assert_allclose(scaled[np.arange(60), chosen], 1)


@pytest.mark.parametrize("density", [0.002, 0.01, 0.02, 0.1])
def test_predicted_fill_is_that_of_the_elimination(density):
    pattern = np.triu(np.random.default_rng(0).random((200, 200)) < 2 * density, 1)
    pattern |= pattern.T
    tree = Dissection([np.arange(200, dtype=np.int32)], [()], [0], [False], None, False)
    order, _, ((fill, _),) = ordered_fronts(lists_of(sp.csr_array(pattern)), np.ones(200, np.int32), tree, None)
    filled = pattern[np.ix_(order, order)] | np.eye(200, dtype=bool)
    for k in range(200):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k, k:])
    assert sorted(order) == list(range(200)) and fill == np.tril(filled).sum()
