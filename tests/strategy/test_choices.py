"""The strategy follows what the first fronts showed."""

import numpy as np

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver.strategy import tuning
from frontal_solver.strategy.observed import BOXES, Observed


def with_rank(rank):
    return Observed(spectra=(tuple(np.ones(rank) for _ in BOXES),))


def test_higher_ranks_call_for_larger_boxes_and_later_peeling():
    low, high = with_rank(1), with_rank(14)
    assert low.best_leaf_size(6000, 1e-3) < high.best_leaf_size(6000, 1e-3)
    assert tuning.peel_above(1e-3, low) < tuning.LARGEST_DENSE <= tuning.peel_above(1e-3, high)


def test_the_tolerance_follows_the_gain():
    A, points = gallery.poisson(20)
    plain, stiffer = (fs.factorize(matrix, points, subdomain_size=1000).report.tol for matrix in (A, A @ A))
    assert stiffer < plain / 5
