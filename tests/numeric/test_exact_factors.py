"""With tol=0 one sweep is backward stable, however the matrix is cut."""

import numpy as np
import pytest
import scipy.sparse as sp
from solver_cases import air_and_earth, grid, random, structure_of

import frontal_solver as fs
from frontal_solver import _gallery as gallery


def on_the_grid(is_complex, mirror):
    """Random couplings, and no diagonal."""
    A = sp.csr_array(sp.triu(grid(20)[0], 1) + sp.tril(grid(20)[0], -1))
    A.data = random(A.nnz, 2) @ [1, 1j if is_complex else 0]
    return A + mirror(A)


MATRICES = {
    "air": lambda: air_and_earth()[0],
    "stokes": lambda: gallery.stokes(3)[0],
    "resonant as cut": lambda: gallery.strip(22, 20)[0] - 4 * sp.identity(440),
    "hermitian": lambda: on_the_grid(True, lambda A: A.conj().T),
    "symmetric": lambda: on_the_grid(True, lambda A: A.T),
    "real symmetric": lambda: on_the_grid(False, lambda A: A.T),
    "skew": lambda: on_the_grid(False, lambda A: -A.T) + 1e-9 * sp.identity(400),
    "general": lambda: on_the_grid(True, lambda A: 0 * A),
}


def backward_error(A, x, b):
    return np.linalg.norm(b - A @ x) / np.linalg.norm(abs(A) @ abs(x) + abs(b))


@pytest.mark.parametrize("size", [None, 12, 150])
@pytest.mark.parametrize("name", MATRICES)
def test_one_sweep_is_backward_stable(name, size, tmp_path):
    A = sp.csr_array(MATRICES[name]())
    M, b = fs.factorize(A, tol=0, subdomain_size=size), random(A.shape[0])
    assert M.report.perturbed_blocks == 0
    assert backward_error(A, M @ b, b) < 2e-14 and backward_error(A.T, M.T @ b, b) < 2e-14
    M.save(tmp_path / "M")
    assert np.array_equal(fs.load(tmp_path / "M") @ b, M @ b)


def test_pivots_are_delayed_from_front_to_front():
    A = sp.csr_array(gallery.strip(210, 30)[0] - 4 * sp.identity(6300) + 1e-7 * sp.diags_array(random(6300)))
    M, b = fs.factorize(A, tol=0, subdomain_size=200), random(6300, 3)
    shapes = structure_of(A, tol=0, subdomain_size=200).fronts
    assert any(len(node.passed) > len(shape.boundary) for shape, node in zip(shapes, M._factors.substitution))
    assert backward_error(A, M @ b, b) < 2e-14


def test_a_backend_that_cannot_delay_gives_way(backend):
    if backend != "cholmod":
        A, b, points = air_and_earth()
        assert backward_error(A, fs.factorize(A, points, tol=0, subdomain_size=300, backend=backend) @ b, b) < 1e-12
