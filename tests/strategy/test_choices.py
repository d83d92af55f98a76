"""The strategy follows what the first fronts showed."""

import numpy as np

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver.strategy import tuning
from frontal_solver.strategy.observed import BOXES, Observed
from frontal_solver.symbolic.assembly_tree import Body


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


def test_only_large_wave_problems_of_high_rank_are_loosened():
    large, small = (Body(1, 1, rows, False) for rows in (8000, 4000))
    cases = ("symmetric", large, 14), ("symmetric", large, 1), ("symmetric", small, 14), ("definite", large, 14)
    assert [tuning.wave_slack(kind, outline, with_rank(rank), 1e-2) for kind, outline, rank in cases] == [3, 1, 1, 1]
    assert tuning.wave_slack("symmetric", large, with_rank(14), 1e-8) == 1
