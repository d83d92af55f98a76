"""Whenever a dense solve is accurate, so is ours, or it says that it is not."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from unkind_cases import FAMILIES, judged


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
@settings(max_examples=15)
@given(seed=st.integers(0, 2**32))
def test_never_wrong_in_silence(family, seed):
    assert judged(family, seed) != "wrong"


@pytest.mark.parametrize(("name", "seed"), [("saddle_point", 52), ("nearly_reducible", 62), ("nearly_reducible", 98)])
def test_a_weak_direction_that_spans_several_fronts_is_found(name, seed):
    assert judged({family.__name__: family for family in FAMILIES}[name], seed) == "right"
