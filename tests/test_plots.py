"""What the plots draw, read back from their artists."""

import subprocess
import sys

import numpy as np
import pytest

import frontal_h
import frontal_solver as fs
from frontal_solver._gallery import poisson

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
plt = pytest.importorskip("matplotlib.pyplot")

LINE = np.linspace(0, 1, 256)
KERNEL = np.log(abs(LINE[:, None] - LINE) + 1e-3)


@pytest.fixture
def ax():
    yield matplotlib.figure.Figure().add_subplot()
    plt.close("all")


def compressed(**options):
    return frontal_h.compress(KERNEL, LINE, leaf_size=32, **options)


def painted(ax, n):
    """How often each entry is covered, and the rank that is drawn there."""
    cover, ranks = np.zeros((n, n), int), np.zeros((n, n), int)
    for collection in ax.collections:
        values = collection.get_array()
        for k, path in enumerate(collection.get_paths()):
            (left, top), (right, bottom) = path.get_extents().get_points().astype(int)
            cover[top:bottom, left:right] += 1
            ranks[top:bottom, left:right] = -1 if values is None else values[k]
    return cover, ranks


PLOTS = {
    "dissection": lambda ax: fs.plot.dissection(fs.analyze(*poisson(15, 2), subdomain_size=60), ax=ax),
    "convergence": lambda ax: fs.plot.convergence([1, 0.1], ax=ax),
    "ranks": lambda ax: frontal_h.plot.ranks(compressed(rank=4), ax=ax),
    "colouring": lambda ax: frontal_h.plot.colouring(frontal_h.plan(LINE, leaf_size=32), LINE, ax=ax),
}


@pytest.mark.parametrize("name", PLOTS)
def test_a_plot_returns_its_axes_and_changes_nothing_else(name, ax):
    before = matplotlib.rcParams.copy()
    assert PLOTS[name](ax) is ax
    ax.figure.draw_without_rendering()
    assert plt.get_fignums() == [] and matplotlib.rcParams == before
    assert PLOTS[name](None).has_data() and len(plt.get_fignums()) == 1


@pytest.mark.parametrize("name", PLOTS)
def test_a_missing_matplotlib_is_explained(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="plot extra"):
        PLOTS[name](None)


def test_importing_leaves_matplotlib_alone():
    code = "import sys, frontal_solver.plot, frontal_h.plot; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_separators_of_a_square_are_lines(ax):
    A, coords = poisson(15, 2)
    grey, separators = fs.plot.dissection(fs.analyze(A, coords, subdomain_size=60), coords, ax=ax).collections
    assert np.bincount(separators.get_array().astype(int)).tolist() == [15, 14] and len(grey.get_offsets()) == 4 * 49
    root = separators.get_offsets()[separators.get_array() == 0]
    assert np.isclose(root, 0.5).all(axis=0).sum() == 1
    assert len(ax.get_legend().get_texts()) == 2


def test_a_body_is_drawn_in_space_even_without_coordinates(ax):
    drawn = fs.plot.dissection(fs.analyze(poisson(9)[0], subdomain_size=100))
    assert drawn.name == "3d" and sum(len(dots.get_offsets()) for dots in drawn.collections) == 9**3


def separators(source, coords):
    ax = fs.plot.dissection(source, coords)
    plt.close("all")
    return sorted(zip(ax.collections[1].get_array(), map(tuple, ax.collections[1].get_offsets()))), ax.get_title()


def test_a_factorization_shows_the_separators_of_its_analysis(tmp_path):
    A, coords = poisson(100, 2)
    analysis = fs.analyze(A, coords, subdomain_size=1000)
    expected, M = separators(analysis, coords), analysis.factorize(A)
    assert separators(M, coords) == separators(M.T, coords) == expected and expected[1] == ""
    M.save(tmp_path / "M.fh")
    assert separators(fs.load(tmp_path / "M.fh"), coords) == expected


@pytest.mark.parametrize("make", [fs.analyze, fs.factorize])
@pytest.mark.parametrize("n", [1, 2, 15])
def test_a_small_matrix_is_cut_for_the_picture_and_says_so(make, n, ax):
    A, coords = poisson(n, 2)
    drawn = fs.plot.dissection(make(A), ax=ax)
    assert sum(len(dots.get_offsets()) for dots in drawn.collections) == n * n and "Factored whole" in drawn.get_title()
    if n == 15:
        assert np.bincount([int(level) for level, _ in separators(make(A), coords)[0]])[:2].tolist() == [15, 14]


def test_convergence_draws_what_the_callback_collected(ax):
    (A, coords), residuals = poisson(12), []
    fs.solve(A, np.ones(12**3), coords, subdomain_size=300, peel_above=100, callback=residuals.append)
    (line,) = fs.plot.convergence(residuals, label="peeled", ax=ax).lines
    assert line.get_xydata().tolist() == [[step + 1, residual] for step, residual in enumerate(residuals)]
    assert residuals[-1] < 1e-8 < residuals[0] and ax.get_yscale() == "log"


@pytest.mark.parametrize("symmetry", [None, "symmetric"])
@pytest.mark.parametrize("format", ["h1", "h1+uniform", "uniform-h1", "h2"])
def test_the_blocks_tile_the_matrix_and_bound_its_ranks(format, symmetry, ax):
    H = compressed(rank=14, format=format, symmetry=symmetry)
    cover, ranks = painted(frontal_h.plot.ranks(H, ax=ax), 256)
    assert (cover == 1).all() and (ranks == -1).sum() == 22 * 32**2
    assert ranks.max() == max(level.max_rank for level in H.report.levels)
    assert np.linalg.matrix_rank((H @ np.eye(256))[:64, 192:], 1e-9) <= ranks[0, -1]
    assert symmetry is None or (ranks == ranks.T).all()


def test_a_loaded_or_dense_matrix_is_drawn_too(ax, tmp_path):
    compressed(rank=4).save(tmp_path / "H.fh")
    assert painted(frontal_h.plot.ranks(frontal_h.load(tmp_path / "H.fh"), ax=ax), 256)[1].max() == 4
    ax.clear()
    assert (painted(frontal_h.plot.ranks(frontal_h.compress(np.eye(8), LINE[:8]), ax=ax), 8)[1] == -1).all()


@pytest.mark.parametrize(("stage", "count"), [("far", 6), ("near", 3)])
def test_eight_leaves_on_a_line_show_their_colours(stage, count, ax):
    (dots,) = frontal_h.plot.colouring(frontal_h.plan(LINE, leaf_size=32), LINE, stage=stage, ax=ax).collections
    by_box = dots.get_facecolors().reshape(8, 32, 4)
    assert (by_box == by_box[:, :1]).all() and len(np.unique(by_box[:, 0], axis=0)) == count
    assert ax.get_title() == f"level 3: 8 boxes, {count} colours"


def test_bad_arguments_say_what_to_pass(ax):
    plan, A = frontal_h.plan(LINE, leaf_size=32), poisson(3)[0]
    with pytest.raises(ValueError, match=r"levels that have are \[2, 3\]"):
        frontal_h.plot.colouring(plan, LINE, 1, ax=ax)
    with pytest.raises(ValueError, match="256 points"):
        frontal_h.plot.colouring(plan, LINE[1:], ax=ax)
    with pytest.raises(TypeError, match="compress or peel"):
        frontal_h.plot.ranks(KERNEL, ax=ax)
    with pytest.raises(TypeError, match="analyze, factorize or load"):
        fs.plot.dissection(A, ax=ax)
