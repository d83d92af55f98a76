"""The strategy follows what the first fronts showed."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver.options import Options
from frontal_solver.strategy import tolerance, tuning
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


def test_only_waves_that_are_damped_or_large_and_of_high_rank_are_loosened():
    def slack(kind, rows, rank, gain=0.4, diagonal=1 + 0.01j):
        body, facts = Body(10**6, 1, 1, rows, False, 500), SimpleNamespace(is_diffusive=False, diagonal=np.r_[diagonal])
        return (
            tolerance.at_first(body, facts, kind, replace(with_rank(rank), gain=gain), Options()).value * gain / 0.004
        )

    cases = ("symmetric", 8000, 14), ("symmetric", 8000, 1), ("symmetric", 4000, 14), ("definite", 8000, 14)
    assert [slack(*case) for case in cases] == pytest.approx([3, 1, 1, 1])
    assert slack("symmetric", 8000, 14, gain=4e5) == pytest.approx(1)
    assert [slack("symmetric", 4000, 1, gain, 1 + 0.3j) for gain in (4, 0.4, 4e5)] == pytest.approx([3, 1, 1])


@pytest.mark.parametrize(
    "node_size, thickness, fill, slender",
    [(1, 0.17, 40, False), (1, 0.17, 15, True), (1, 0.05, 200, True), (3, 0.17, 400, True), (3, 0.3, 10, False)],
)
def test_thin_separators_that_fill_in_make_no_scalar_body_slender(node_size, thickness, fill, slender):
    assert tuning.is_slender(Body(10**6, node_size, thickness, 2000, False, fill)) == slender


def test_factors_that_were_made_for_many_solves_are_not_made_again_for_them():
    assert tolerance.is_tighter_for(400, 1, 1e-3)
    assert not tolerance.is_tighter_for(400, 256, 5e-5) and not tolerance.is_tighter_for(400, 1, 5e-6)


def test_a_solid_without_points_has_tighter_tiles():
    facts = SimpleNamespace(is_diffusive=False)
    solid, scalar = (Body(10**6, node_size, 1, 5000, False, 500) for node_size in (3, 1))
    shares = [tolerance.of_tiles(1.0, facts, body, embedded) for body in (solid, scalar) for embedded in (False, True)]
    assert shares == [0.15, 0.075, 0.15, 0.15]
