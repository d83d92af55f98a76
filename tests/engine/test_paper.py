"""The paper's experiments, at their quick size."""

import csv

import numpy as np
import pytest
from engine_cases import FORMATS
from scipy.linalg import circulant
from scipy.spatial.distance import cdist

import frontal_h
import frontal_solver
from examples.paper import fmm
from examples.paper.__main__ import main
from examples.paper.contour import star
from examples.paper.double_layer import double_layer, kernel
from examples.paper.neumann_to_dirichlet import KAPUR_ROKHLIN, neumann_to_dirichlet, quadrature_error
from frontal_solver._gallery import strip


def quick_rows(name, folder):
    main([name, "--size", "quick", "--out", str(folder)])
    assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    return list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))


@pytest.mark.parametrize(
    "name, bound",
    [
        ("nested_dissection", 1e-10),
        ("plane_separator", 1e-4),
        ("double_layer", 1e-10),
        ("neumann_to_dirichlet", 1e-10),
        ("fmm", 1e-4),
    ],
)
def test_every_format_is_accurate(name, bound, tmp_path):
    if name == "fmm":
        pytest.importorskip("fmm3dpy")
    rows = quick_rows(name, tmp_path)
    assert [row["format"] for row in rows] == 2 * FORMATS
    assert max(float(row["error"]) for row in rows) < bound


def test_colours_follow_the_line_and_not_the_space(tmp_path):
    rows = quick_rows("colours", tmp_path)
    assert all(int(row["colours"]) <= int(row["tiles_used"]) <= int(row["tile_bound"]) for row in rows)
    clean, *_, noisy = (int(row["colours"]) for row in rows if row["dimension"] == "3")
    assert clean < 20 and noisy > 100


def test_the_double_layer_keeps_gauss_identity():
    np.testing.assert_allclose(double_layer(400) @ np.ones(400), 1 / 2 - 1 / 4, atol=1e-12)


def test_the_fast_black_boxes_are_the_dense_matrices():
    contour, x = star(n := 1500), np.random.default_rng(0).standard_normal((1500, 2))
    factors = circulant(np.r_[0, 1 + KAPUR_ROKHLIN, np.ones(n - 13), 1 + KAPUR_ROKHLIN[::-1]])
    D, weights = kernel(contour), contour.weights / (2 * np.pi)
    S = -np.log(abs(contour.differences())) * factors * weights
    T = S @ np.linalg.inv(np.eye(n) / 2 - D.T * weights)
    for fast, dense in (double_layer(n), np.eye(n) / 2 + D * weights / 2), (neumann_to_dirichlet(n), T):
        np.testing.assert_allclose(fast @ x, dense @ x, atol=1e-11)
        np.testing.assert_allclose(fast.T @ x, dense.T @ x, atol=1e-11)


def test_the_quadrature_is_of_sixth_order():
    coarse, fine = (quadrature_error(neumann_to_dirichlet(n), star(n)) for n in (600, 1200))
    assert fine < 1e-7 and coarse / fine > 2**6


@pytest.mark.parametrize("charged", [200, 20])
@pytest.mark.parametrize("columns", [1, 17])
def test_the_fmm_is_the_laplace_kernel(charged, columns):
    pytest.importorskip("fmm3dpy")
    points, x = fmm.sphere(200), np.random.default_rng(0).random((200, columns))
    x[charged:] = 0
    laplace, exact = fmm.Laplace(points), 1 / (cdist(points, points) + np.diag(np.full(200, np.inf))) @ x
    for factor in laplace @ x / exact, laplace @ x / exact:  # the second may be remembered
        np.testing.assert_allclose(factor, factor[0, 0], rtol=1e-4)
        assert min(abs(factor[0, 0] - 1), abs(4 * np.pi * factor[0, 0] - 1)) < 1e-4  # by version


def test_the_middle_line_has_level_storage_and_logarithmic_samples():
    results = []
    for n in (400, 800, 1600):
        A, points = strip(n)
        line = np.arange(n) * 51 + 25
        schur = frontal_solver.schur_complement(A, line)
        results.append(frontal_h.compress(schur, points[line], rank=10, leaf_size=50, symmetry="symmetric"))
        assert frontal_h.relative_error(schur, results[-1]) < 1e-10
    bytes_a_row = [H.nbytes / H.shape[0] for H in results]
    assert max(bytes_a_row) < 1.15 * min(bytes_a_row)
    assert all(0 < step <= (5 + 6) * 10 for step in np.diff([H.samples for H in results]))  # one more level
