import numpy as np
import pytest
from numpy.testing import assert_allclose

from frontal_solver import _gallery as gallery


def spectrum(A):
    return np.linalg.eigvalsh(A.toarray())


def line_spectrum(n):
    return 2 - 2 * np.cos(np.pi * np.arange(1, n + 1) / (n + 1))


def grid_spectrum(*shape):
    return np.sort(sum(np.meshgrid(*map(line_spectrum, shape))).ravel())


@pytest.fixture
def bar(tmp_path):
    skfem = pytest.importorskip("skfem")
    mesh = skfem.MeshTet.init_tensor(np.linspace(0, 1, 3), np.linspace(0, 4, 5), np.linspace(0, 1, 3))
    np.savez(tmp_path / "bar.npz", points=mesh.p.T, tets=mesh.t.T)
    return tmp_path / "bar.npz"


@pytest.mark.parametrize("name", ["poisson", "contrast", "helmholtz", "cavity", "convection"])
@pytest.mark.parametrize("d", [2, 3])
def test_grid_problems_couple_only_neighbouring_points(name, d):
    A, coords = getattr(gallery, name)(5, d)
    assert A.format == "csr" and coords.shape == (5**d, d)
    assert A.nnz == 5**d + 2 * d * 4 * 5 ** (d - 1)
    rows, cols = A.nonzero()
    assert_allclose(np.linalg.norm(coords[rows] - coords[cols], axis=1)[rows != cols], 1 / 6)


@pytest.mark.parametrize("d", [1, 2, 3])
def test_poisson_has_the_known_spectrum(d):
    assert_allclose(spectrum(gallery.poisson(5, d)[0]), grid_spectrum(*[5] * d))


def test_strip_has_the_known_spectrum_and_square_cells():
    A, coords = gallery.strip(9, 4)
    assert_allclose(spectrum(A), grid_spectrum(9, 4))
    assert_allclose(coords.max(axis=0), [0.9, 0.4])


def test_contrast_is_definite_and_spans_its_ratio():
    A, _ = gallery.contrast(12, 2, share=0.4)
    assert abs(A - A.T).max() == 0 and spectrum(A)[0] > 0
    assert_allclose([A.diagonal().min(), A.diagonal().max()], [4e-3, 4e3])
    assert (A != gallery.contrast(12, 2, share=0.4, seed=1)[0]).nnz > 0


def test_no_contrast_is_poisson():
    assert (gallery.contrast(4, ratio=1)[0] != gallery.poisson(4)[0]).nnz == 0


def test_helmholtz_is_complex_symmetric_and_absorbs_at_the_walls():
    A, _ = gallery.helmholtz(6)
    kh = np.pi / 8
    assert (A != A.T).nnz == 0 and A.imag.count_nonzero() == 6**3 - 4**3
    assert_allclose(A.sum(), -(6**3) * kh**2 - 6 * 6**2 * kh * 1j)


def test_cavity_is_indefinite():
    values = spectrum(gallery.cavity(7)[0])
    assert_allclose(values, grid_spectrum(7, 7, 7) - (2 * np.pi * 2.1 / 8) ** 2)
    assert values[0] < 0 < values[-1]


def test_convection_of_a_linear_field_is_the_wind():
    A, coords = gallery.convection(7)
    inner = np.abs(coords - 0.5).max(axis=1) < 0.3
    x, y, _ = np.pi * coords[inner].T
    wind = np.column_stack([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y), np.full(len(x), 0.2)])
    assert_allclose((A @ coords)[inner], 500 / 8**2 * wind, atol=1e-12)


def test_elasticity_is_definite_and_rigid_motions_load_only_the_clamp():
    A, coords = gallery.elasticity(3)
    assert A.shape[0] == len(coords) == 3 * 3 * 4**2
    assert abs(A - A.T).max() < 1e-14 and spectrum(A)[0] > 0
    motion = (np.cross([1.0, 2.0, 3.0], coords[::3]) + [4, 5, 6]).ravel()
    assert_allclose((A @ motion)[3 * 4**2 :], 0, atol=1e-12)


def test_elasticity_stores_the_energy_of_a_uniform_stretch():
    A, coords = gallery.elasticity(3, nu=0.25)  # both Lamé constants are 0.4
    u = np.zeros(len(coords))
    u[::3] = 5 * coords[::3, 0] - 1
    assert_allclose(u @ A @ u, 1.2 * 3**3)


def test_meshed_heat_holds_the_end_of_the_longest_side(bar):
    A, coords = gallery.meshed(bar, 1)
    assert A.shape[0] == 5 * 8 * 5 and coords[:, 1].min() == 0.5
    assert_allclose(coords[:, 1] @ A @ coords[:, 1], 4)  # a unit gradient over the bar's volume


def test_meshed_elastic_is_definite(bar):
    A, coords = gallery.meshed(bar, 0, "elastic")
    assert A.shape[0] == len(coords) == 3 * 3 * 4 * 3
    assert spectrum(A)[0] > 1e-6


def test_meshed_refuses_unknown_physics():
    with pytest.raises(ValueError, match="'magnetic'"):
        gallery.meshed("bar.npz", 0, "magnetic")


@pytest.mark.parametrize("n", [2, 3])
def test_stokes_is_a_nonsingular_saddle_point(n):
    pytest.importorskip("skfem")
    A, coords = gallery.stokes(n)
    velocities, pressures = 6 * n * (2 * n - 1) ** 2, (n + 1) ** 3
    assert A.format == "csr" and coords.shape == (velocities + pressures, 3)
    assert (A != A.T).nnz == 0 and A[velocities:, velocities:].nnz == 0
    values = spectrum(A)
    assert ((values > 1e-7).sum(), (values < -1e-7).sum()) == (velocities, pressures)
