"""Whenever a dense solve is accurate, so is ours, or it says that it is not."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from unkind_cases import FAMILIES, judged, residuals_of_a_consistent_load


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
@settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_never_wrong_in_silence(family, seed):
    assert judged(family, seed) != "wrong"


@settings(max_examples=30)
@given(seed=st.integers(0, 2**32))
def test_a_consistent_load_is_solved_wherever_a_dense_lu_solves_it(seed):
    ours, dense = residuals_of_a_consistent_load(seed)
    assert ours <= 1e-8 or not dense <= 1e-13


@pytest.mark.parametrize(("name", "seed"), [("saddle_point", 52), ("nearly_reducible", 62), ("nearly_reducible", 98)])
def test_a_weak_direction_that_spans_several_fronts_is_found(name, seed):
    assert judged({family.__name__: family for family in FAMILIES}[name], seed) == "right"
