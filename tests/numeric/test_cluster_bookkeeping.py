import subprocess
import sys

import pytest
from cluster_cases import distributed  # noqa: F401

from frontal_solver.numeric.cluster.grouping import Part, joined
from frontal_solver.numeric.cluster.sharing import allowances


def tree(depth, leaf_rows):
    shapes = []

    def grow(level):
        children = (grow(level + 1), grow(level + 1)) if level < depth else ()
        k, start = len(shapes), shapes[-1].stop if shapes else 0
        shapes.append(Part(range(k, k + 1), start, start + (10 if children else leaf_rows), level, children))
        return k

    grow(0)
    return shapes


@pytest.mark.parametrize(
    ("threads", "leaf_rows", "subtrees"), [(1, 1000, 1), (2, 1000, 2), (4, 1000, 4), (99, 1000, 16), (1, 100_000, 8)]
)
def test_joined_parts_cover_every_front_and_row_once(threads, leaf_rows, subtrees):
    shapes = tree(4, leaf_rows)
    parts = joined(shapes, threads)
    assert sum(not part.children for part in parts) == subtrees
    assert [k for part in parts for k in part.fronts] == list(range(len(shapes)))
    assert [part.start for part in parts] + [shapes[-1].stop] == [0] + [part.stop for part in parts]
    assert sorted(child for part in parts for child in part.children) == list(range(len(parts) - 1))


@pytest.mark.parametrize(("workers", "helpers"), [(1, []), (2, []), (4, [1, 1]), (8, [1, 1, 1, 1, 3, 3])])
def test_only_levels_with_idle_workers_share_and_within_the_budget(workers, helpers):
    allowed = allowances(joined(tree(4, 1000), workers), workers, 10**9).values()
    assert sorted(allowance.helpers for allowance in allowed) == helpers
    assert sum(allowance.nbytes for allowance in allowed) < 10**8


def test_a_missing_dask_says_how_to_install_it():
    program = (
        "import sys; sys.modules['distributed'] = None\n"
        "import frontal_solver, scipy.sparse, unittest.mock\n"
        "frontal_solver.factorize(scipy.sparse.identity(3), client=unittest.mock.Mock())"
    )
    stderr = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert stderr.splitlines()[-1] == "ImportError: client= needs Dask: pip install 'frontal-h[distributed]'"
