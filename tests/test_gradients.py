"""Edge elements, with the gradients solved for apart."""

import logging
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import skfem
from scipy.sparse.linalg import splu
from skfem.helpers import curl, dot
from solver_cases import air_and_earth, random, residual, staggered_gradient

import frontal_solver as fs
from frontal_solver import _gallery
from frontal_solver.driver import edge_elements
from frontal_solver.preprocess.stars import found_gradient

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
OPTIONS = {"subdomain_size": 200, "peel_above": 150}
EDDY, B, POINTS = air_and_earth()
G, N, AIR = staggered_gradient(), len(B), POINTS[:, 2] > 5
STIFFNESS, MASS = EDDY.real, sp.diags_array(np.where(POINTS[:, 2] > 4.5, 1e-9, 1e-4))
PHASES = sp.diags_array(np.exp(1j * random(N)))
SYSTEMS = {
    "eddy currents": (STIFFNESS + 1j * MASS, G),
    "the other sign of time": (STIFFNESS - 1j * MASS, G),
    "divided by i": (MASS - 1j * STIFFNESS, G),
    "with permittivity": (STIFFNESS + 1j * MASS - 1e-8 * sp.identity(N), G),
    "definite": (STIFFNESS + MASS, G),
    "negative definite": (-STIFFNESS - MASS, G),
    "lossless waves": (STIFFNESS - MASS, G),
    "hermitian": (PHASES @ (STIFFNESS + MASS) @ PHASES.conj(), PHASES @ G),
    "unsymmetric": (STIFFNESS + MASS + 0.3 * MASS @ sp.eye_array(N, k=1), G),
}


def error(x, A, b, rows=slice(None)):
    exact = (lu := splu(sp.csc_array(A))).solve(b)
    wide = A.astype(np.clongdouble if A.dtype.kind == "c" else np.longdouble)
    if np.finfo(np.longdouble).eps < 1e-18:  # or the reference would err as much as what it judges
        exact += lu.solve((b - wide @ exact).astype(exact.dtype))
    return np.linalg.norm((x - exact)[rows]) / np.linalg.norm(exact[rows])


@pytest.mark.parametrize("name", SYSTEMS)
def test_every_kind_is_compressed_loosely_and_solved_in_few_steps(name):
    (A, gradient), steps = SYSTEMS[name], []
    M, b = fs.factorize(A, POINTS, gradient=gradient, **OPTIONS), A @ random(N)
    assert (M.report.gradients, M.report.precision) == (8**3, "single") and M.report.tol > 1e-4
    assert M.report.peeled_fronts > 0 and "512 gradients" in str(M.report)
    assert error(M.solve(b, callback=steps.append), A, b) < 1e-5 and len(steps) <= 15
    assert residual(A.T, M.T.solve(A.T @ b), A.T @ b) <= 1e-8
    u, v = A.conj().T @ random(N, seed=1), A @ random(N, seed=2)
    assert np.vdot(u, M @ v) == pytest.approx(np.vdot(M.H @ u, v), rel=1e-6)


@pytest.mark.parametrize("name", ["definite", "eddy currents"])
def test_symmetry_and_definiteness_carry_over(name):
    A, gradient = SYSTEMS[name]
    M, images = fs.factorize(A, POINTS, gradient=gradient, **OPTIONS), A @ random(N, 40)
    small = images.T @ (M @ images)
    assert abs(small - small.T).max() < 1e-10 * abs(small).max()
    assert name != "definite" or (M.report.kind == "definite" and np.linalg.eigvalsh(small)[0] > 0)


@pytest.mark.parametrize("earth", [1e-6, 1e-2, 100])
def test_the_field_in_the_air_is_that_of_an_exact_solver(earth):
    A = air_and_earth(earth)[0]
    x = fs.solve(A, B, POINTS, gradient=G, **OPTIONS)
    assert error(x, A, B, AIR) < 1e-4 and error(x, A, B, ~AIR) < 1e-6


def test_removed_rows_and_lone_nodes_are_ordinary():
    free = np.flatnonzero(POINTS[:, 0] > 2.2)
    A, b = EDDY[free][:, free], B[free]
    M = fs.factorize(A, gradient=sp.coo_matrix(G[free].astype(np.int8)), **OPTIONS)
    assert M.report.gradients == 7 * 64 and error(M.solve(b), A, b) < 1e-4


def test_without_any_mass_a_consistent_load_is_solved():
    b = STIFFNESS @ random(N)
    assert residual(STIFFNESS, fs.solve(STIFFNESS, b, POINTS, gradient=G, **OPTIONS), b) <= 1e-8


@pytest.mark.parametrize(
    "wrong, words, is_replaced",
    [
        (abs(G), "not nearly null", True),
        (G[random(N).argsort()], "not nearly null", True),
        (G[:, ::2], "do not span", False),
    ],
    ids=["unsigned", "permuted", "half"],
)
def test_a_wrong_gradient_is_named_and_the_answer_is_right(wrong, words, is_replaced):
    with pytest.warns(UserWarning, match=words) as caught:
        M = fs.factorize(EDDY, POINTS, gradient=wrong, **OPTIONS)
    assert caught[0].filename == __file__ and (M.report.gradients > 500) == is_replaced
    assert error(M.solve(B), EDDY, B, AIR) < 1e-4


def test_many_missing_columns_are_noticed_although_good_factors_let_the_probe_find_most():
    with pytest.warns(UserWarning, match="do not span"):
        M = fs.factorize(EDDY, POINTS, gradient=G[:, ::2], subdomain_size=200)
    assert M.report.gradients == M.report.peeled_fronts == 0 and error(M.solve(B), EDDY, B, AIR) < 1e-4


def test_a_few_missing_columns_are_found_by_the_iteration():
    A, b = SYSTEMS["eddy currents"][0], random(N)
    M = fs.factorize(A, POINTS, gradient=G[:, :-2], **OPTIONS)
    assert M.report.gradients == 510 and error(M.solve(A @ b), A, A @ b) < 1e-4


@pytest.mark.parametrize(
    "wrong, kind, words",
    [
        (G.T, ValueError, rf"\(512, {N}\) but A has shape \({N}, {N}\).*transpose"),
        (G[1:], ValueError, rf"\({N - 1}, 512\) but A.*gradient\[free\]"),
        (G * np.nan, ValueError, "finite"),
        ("G.mtx", TypeError, "sparse matrix"),
    ],
    ids=["transposed", "short", "nan", "name"],
)
def test_a_misshapen_gradient_is_refused(wrong, kind, words):
    for call in fs.factorize, fs.analyze, lambda A, **options: fs.solve(A, B, **options):
        with pytest.raises(kind, match=words):
            call(EDDY, gradient=wrong)


def test_an_analysis_serves_other_frequencies_and_keeps_its_own_gradient(caplog):
    given = G.copy()
    analysis = fs.analyze(EDDY, POINTS, gradient=given, **OPTIONS)
    analysis.factorize(EDDY)
    given.data[:] = 1
    with caplog.at_level(logging.INFO, "frontal_solver"):
        M = analysis.factorize(A := STIFFNESS + 30j * MASS)
    assert "Dissected" not in caplog.text and M.report.gradients == 512 and error(M.solve(B), A, B) < 1e-5


def test_it_is_saved_and_pickled_whole(tmp_path):
    M = fs.factorize(EDDY, POINTS, gradient=G, **OPTIONS).H
    M.save(tmp_path / "M.fh")
    for copy in fs.load(tmp_path / "M.fh"), pickle.loads(pickle.dumps(M)):
        assert np.array_equal(copy @ B, M @ B) and str(copy.report) == str(M.report)


def test_exact_factors_need_no_gradient():
    for options in {}, OPTIONS | {"tol": 0}:
        M = fs.factorize(EDDY, POINTS, gradient=G, **options)
        assert (M.report.tol, M.report.gradients) == (0, 0) and residual(EDDY, M @ B, B) < 1e-10


@pytest.mark.parametrize("name", ["eddy currents", "divided by i", "definite", "negative definite", "lossless waves"])
def test_the_gradient_is_found_from_the_matrix_alone(name):
    order, signs = random(N, seed=3).argsort(), sp.diags_array(np.sign(random(N, seed=4)))
    A, steps = sp.csr_array(signs @ SYSTEMS[name][0] @ signs)[order][:, order], []
    M, b = fs.factorize(A, POINTS[order], **OPTIONS), A @ random(N)
    assert M.report.gradients >= 505 and M.report.precision == "single"
    assert error(M.solve(b, callback=steps.append), A, b) < 1e-5 and len(steps) <= 20


@pytest.mark.parametrize("stretch", [1, 0.2])
def test_the_stars_of_a_tetrahedral_mesh_span_its_gradients(stretch):
    mesh = skfem.MeshTet.init_tensor(*np.linspace(0, [1, 1, stretch], 6).T)
    form = skfem.BilinearForm(lambda u, v, _: dot(curl(u), curl(v)) + 1e-4 * dot(u, v))
    A, ends = sp.csr_array(form.assemble(skfem.Basis(mesh, skfem.ElementTetN0()))), mesh.edges
    found, true = found_gradient(A, A.diagonal()).toarray(), np.zeros((A.shape[0], mesh.nvertices))
    true[np.arange(A.shape[0]), ends] = [[-1], [1]]
    assert abs(found @ np.linalg.lstsq(found, true, rcond=1e-6)[0] - true).max() < 1e-3
    assert found.shape[1] == mesh.nvertices


def test_a_matrix_without_stars_has_no_gradient():
    for A in _gallery.poisson(8)[0], _gallery.elasticity(5)[0], STIFFNESS + sp.identity(N):
        assert found_gradient(A := sp.csr_array(A), A.diagonal()) is None


def test_a_gradient_that_was_found_serves_later_matrices(monkeypatch):
    analysis = fs.analyze(EDDY, POINTS, **OPTIONS)
    first = analysis.factorize(EDDY)
    monkeypatch.delattr(edge_elements, "found_gradient")
    M = analysis.factorize(A := STIFFNESS + 30j * MASS)
    assert M.report.gradients == first.report.gradients > 500 and error(M.solve(B), A, B) < 1e-5


def test_found_gradients_that_do_not_serve_are_given_up_once(monkeypatch, caplog):
    monkeypatch.setattr(edge_elements, "found_gradient", lambda *_: sp.csr_array(G[:, ::2]))
    analysis = fs.analyze(EDDY, POINTS, **OPTIONS)
    for M in analysis.factorize(EDDY), analysis.factorize(EDDY):
        assert M.report.gradients == 0 and error(M.solve(B), EDDY, B, AIR) < 1e-4
    assert caplog.text.count("do not serve") == 1


def test_determinants_and_inertia_do_not_see_the_shift():
    A = SYSTEMS["lossless waves"][0]
    M, eigenvalues = fs.factorize(A, POINTS, **OPTIONS), np.linalg.eigvalsh(A.toarray())
    assert M.report.gradients > 0 and M.inertia()[:2] == (np.sum(eigenvalues > 0), np.sum(eigenvalues < 0))
    assert M.slogdet()[1] == pytest.approx(np.log(abs(eigenvalues)).sum(), rel=1e-6)


def test_the_gradient_is_suggested_once_and_only_where_it_would_help(monkeypatch, caplog):
    fs.factorize(EDDY, POINTS, **OPTIONS)
    monkeypatch.setattr(edge_elements, "found_gradient", lambda *_: None)
    analysis = fs.analyze(EDDY, POINTS, **OPTIONS)
    analysis.factorize(EDDY), analysis.factorize(EDDY)
    fs.factorize(EDDY, POINTS, gradient=G, **OPTIONS), fs.factorize(EDDY + sp.identity(N), POINTS, **OPTIONS)
    assert caplog.text.count("gradient=") == 1
