"""Small matrices of each kind, and the checks that the solver's tests share."""

import importlib
import os
from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp

import frontal_solver as fs
from frontal_solver import _gallery as gallery
from frontal_solver.frontends.analysis import analysed_in

PEELED = {"subdomain_size": 100, "peel_above": 20}


def grid(n=22):
    A, coords = gallery.poisson(n, 2)
    return sp.csr_array(A), coords


def hermitian(n=22):
    """Positive definite: a Laplacian in a magnetic field."""
    A, coords = grid(n)
    upper = sp.triu(A, 1).astype(complex)
    upper.data *= np.exp(0.3j * random(upper.nnz))
    return sp.csr_array(upper + upper.conj().T + 4 * sp.identity(n * n)), coords


def neumann(n=22):
    A, coords = grid(n)
    return sp.csr_array(A - sp.diags_array(A.sum(axis=1))), coords


def complex_general(n=22):
    A, coords = gallery.convection(n, 2, 30)
    return sp.csr_array(A + sp.diags_array(0.3j * coords[:, 0])), coords


KINDS = {
    "definite": grid,
    "complex definite": hermitian,
    "indefinite": lambda: gallery.cavity(22, 2),
    "complex symmetric": lambda: gallery.helmholtz(22, 2),
    "general": lambda: gallery.convection(22, 2, 30),
    "complex general": complex_general,
}


def takes(backend, kind):
    return backend != "cholmod" or kind in ("definite", "complex definite")


def random(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def residual(A, x, b):
    return np.max(np.linalg.norm(b - A @ x, axis=0) / np.linalg.norm(b, axis=0))


def structure_of(A, coords=None, **options):
    return analysed_in(fs.analyze(A, coords, **options)).symbolic.tree


def steps_to_solve(A, coords=None, b=None, **options):
    """Asserts that one factorization, with no second attempt, solves the system."""
    b, steps = A @ random(A.shape[0]) if b is None else b, []
    x = fs.factorize(A, coords, **options).solve(b, callback=steps.append)
    assert residual(A, x, b) <= 1e-8
    return len(steps)


@pytest.fixture(params=[{}, PEELED], ids=["default", "peeled"], name="options")
def each_backend_and_mode(request, backend):
    return request.param | {"backend": backend}


def _difference(n):
    return sp.diags_array([1.0, -1], offsets=[0, -1], shape=(n, n - 1))


def staggered_gradient(n=9):
    """That of `air_and_earth`."""
    lines = [[_difference(n) if k == edge else sp.identity(n - 1) for k in range(3)] for edge in range(3)]
    return sp.csr_array(sp.vstack([sp.kron(x, sp.kron(y, z)) for x, y, z in lines]))


def air_and_earth(earth=1e-4, n=9):
    """Curl-curl on a staggered grid, whose gradients have a mass of 1e-11 in the air."""
    step, cells, nodes = _difference(n), sp.identity(n), sp.identity(n - 1)

    def along(axis, edge):
        factors = [step if k == axis else cells if k == edge else nodes for k in range(3)]
        return sp.kron(factors[0], sp.kron(factors[1], factors[2]))

    curl = sp.block_array(
        [
            [None if edge == face else (-1) ** ((edge - face) % 3) * along(3 - face - edge, edge) for edge in range(3)]
            for face in range(3)
        ]
    )
    shifts = [
        np.indices([n - (k != edge) for k in range(3)]).reshape(3, -1).T + 1 - np.eye(3)[edge] / 2 for edge in range(3)
    ]
    points = np.vstack(shifts)
    A = curl.T @ curl + sp.diags_array(1j * np.where(points[:, 2] > n / 2, 1e-11, earth))
    return (
        sp.csr_array(A),
        1j * (np.arange(len(points)) == np.linalg.norm(points - [4.5, 4, 3], axis=1).argmin()),
        points,
    )


def host(name):
    """Another program. Where it is missing its tests are skipped, except where all are required."""
    load = importlib.import_module if os.environ.get("FRONTAL_H_REQUIRE_BACKENDS") else pytest.importorskip
    with mock.patch("matplotlib.use"):  # importing pyMOTO would demand a screen
        return load(name)


def assert_close(x, expected, tolerance=1e-6):
    assert x.shape == expected.shape and np.linalg.norm(x - expected) <= tolerance * np.linalg.norm(expected)
