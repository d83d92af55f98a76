"""Whole jobs: loops, modes, a substructure and a random field. Each gives the peer's way and ours to one answer."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

import frontal_solver as fs

from .kept_pardiso import KeptPardiso, LaggingPardiso, pardiso_schur
from .results import Row

Ways = tuple[Callable[[], np.ndarray], Callable[[], np.ndarray]]


class Cube:
    """Finite differences for heat conduction, with a source that circles."""

    def __init__(self, scale: float) -> None:
        m = round(40 * scale)
        self.points = (np.indices((m,) * 3).reshape(3, -1).T + 1) / (m + 1)
        step, same = sp.eye(m + 1, m) - sp.eye(m + 1, m, -1), sp.eye(m)
        axes = (step, same, same), (same, step, same), (same, same, step)
        self.gradient = (m + 1) * sp.vstack([sp.kron(sp.kron(x, y), z) for x, y, z in axes]).tocsr()
        self.mean = abs(self.gradient) / (2 * (m + 1))  # on each link

    def source(self, angle: float) -> np.ndarray:
        centre = [0.5 + 0.25 * np.cos(angle), 0.5 + 0.25 * np.sin(angle), 0.5]
        return 3e3 * np.exp(-60 * ((self.points - centre) ** 2).sum(axis=1))

    def implicit_step(self, u: np.ndarray) -> sp.csr_matrix:
        conductivity = sp.diags_array(1 + 0.3 * (self.mean @ u))
        return (100 * sp.eye(len(u)) + self.gradient.T @ conductivity @ self.gradient).tocsr()


def newton(scale: float) -> Ways:
    cube = Cube(scale)
    G, load = cube.gradient, cube.source(0) / 10

    def run(factorize: Callable[[Any], Any]) -> np.ndarray:
        u, M = np.zeros(len(load)), None
        for _ in range(40):
            w = cube.mean @ u
            residual = G.T @ ((1 + w * w) * (G @ u)) - load
            if np.linalg.norm(residual) < 1e-9 * np.linalg.norm(load):
                return u
            J = (G.T @ (sp.diags_array(1 + w * w) @ G + sp.diags_array(2 * w * (G @ u)) @ cube.mean)).tocsr()
            M = M.update(J) if M else factorize(J)
            u = u - M.solve(residual, rtol=1e-6)
        raise RuntimeError("Newton's method did not converge")

    return partial(run, partial(KeptPardiso, definite=False)), partial(run, partial(fs.factorize, coords=cube.points))


def stepping(peer: type[KeptPardiso], steps: int, drifts: bool, scale: float) -> Ways:
    cube = Cube(scale)

    def run(factorize: Callable[[Any], Any]) -> np.ndarray:
        M = factorize(cube.implicit_step(u := np.zeros(len(cube.points))))
        for k in range(steps):
            M = M.update(cube.implicit_step(u)) if drifts and k else M
            u = M.solve(100 * u + cube.source(k / 30), x0=u)
        return u

    return partial(run, partial(peer, definite=True)), partial(run, partial(fs.factorize, coords=cube.points))


def _bored_block(scale: float) -> tuple[sp.csr_matrix, sp.csr_matrix, np.ndarray]:
    """Stiffness, mass and points, in steel and quadratic tetrahedra."""
    import ngsolve as ng
    from netgen.occ import Box, Cylinder, OCCGeometry, X

    body = Box((0, 0, 0), (0.3, 0.15, 0.15)) - Cylinder((-1, 0.075, 0.075), X, r=0.03, h=3)
    space = ng.VectorH1(ng.Mesh(OCCGeometry(body).GenerateMesh(maxh=0.01 / scale)), order=2)
    u, v = space.TnT()
    energy = 161.5e9 * ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v))) + 121.2e9 * ng.div(u) * ng.div(v)
    forms = [ng.BilinearForm(form * ng.dx).Assemble() for form in (energy, 7850 * u * v)]
    K, B = (sp.csr_matrix(tuple(map(np.array, form.mat.CSR()))) for form in forms)
    vertices = space.mesh.ngmesh.Coordinates()
    middles = [vertices[[end.nr for end in edge.vertices]].mean(axis=0) for edge in space.mesh.edges]
    return (K + K.T) / 2, (B + B.T) / 2, np.tile(np.vstack([vertices, middles]), (3, 1))


def modes(clamped: bool, scale: float) -> Ways:
    K, B, points = _bored_block(scale)
    free, sigma = (points[:, 0] > 1e-9, 0) if clamped else (slice(None), -1e7)
    K, B, points = K[free][:, free], B[free][:, free], points[free]

    def peer() -> np.ndarray:
        inverse = sla.LinearOperator(K.shape, KeptPardiso(K - sigma * B, True).solve, dtype=float)
        return np.sort(sla.eigsh(K, 20, B, sigma=sigma, OPinv=inverse, tol=1e-8)[0])

    return peer, lambda: np.sort(fs.eigsh(K, 20, B, sigma=sigma, tol=1e-8, coords=points)[0])


def substructure(scale: float) -> Ways:
    K, _, points = _bored_block(0.75 * scale)
    faces = np.flatnonzero(abs(points[:, 0] - 0.15) > 0.15 - 1e-9)
    return partial(pardiso_schur, K, faces), lambda: fs.schur_complement(K, faces).toarray()


def field(scale: float) -> Ways:
    from sksparse.cholmod import cholesky

    m, rng = round(48 * scale), np.random.default_rng(0)
    line, n = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(m, m)), m**3
    root = sp.kronsum(sp.kronsum(line, line), line) + 0.05 * sp.eye_array(n)
    Q = sp.csc_matrix(root @ root + sp.diags_array(1.0 * (rng.random(n) < 0.01)))

    def checked(logarithm: float, samples: np.ndarray) -> np.ndarray:
        if abs((samples * (Q @ samples)).mean() - 1) > 0.01:
            raise RuntimeError("the samples do not have this precision")
        return np.array([logarithm])

    def peer() -> np.ndarray:
        F, noise = cholesky(Q, ordering_method="metis"), rng.standard_normal((n, 100))
        return checked(F.logdet(), F.apply_Pt(F.solve_Lt(noise, use_LDLt_decomposition=False)))

    def own() -> np.ndarray:
        M = fs.factorize(Q, np.indices((m,) * 3).reshape(3, -1).T)
        return checked(M.slogdet()[1], M.sample(100, rng=rng))

    return peer, own


class Job(NamedTuple):
    about: str
    peer: str
    ways: Callable[[float], Ways]


JOBS = {
    "newton": Job("Newton's method", "Pardiso", newton),
    "drifting": Job("20 time steps, each with a new matrix", "Pardiso", partial(stepping, KeptPardiso, 20, True)),
    "lagged": Job("100 such steps", "Pardiso, kept stale by hand", partial(stepping, LaggingPardiso, 100, True)),
    "fixed": Job("200 steps with one matrix", "Pardiso", partial(stepping, KeptPardiso, 200, False)),
    "clamped": Job("20 modes of a clamped solid", "`eigsh` with Pardiso", partial(modes, True)),
    "free": Job("20 modes of a free solid", "`eigsh` with Pardiso", partial(modes, False)),
    "substructure": Job("A dense Schur complement", "Pardiso", substructure),
    "field": Job("A log-determinant and 100 samples", "CHOLMOD", field),
}


def measure(name: str, runs: int, scale: float = 1.0) -> Row:
    """Both ways take turns, after a smaller job that loads their code."""
    for way in JOBS[name].ways(0.75 * scale):
        way()
    ways, seconds, answers = JOBS[name].ways(scale), [], []
    for way in ways * runs:
        start = time.perf_counter()
        answers = [*answers[-1:], way()]
        seconds.append(round(time.perf_counter() - start, 3))
    difference = float(abs(answers[1] - answers[0]).max() / abs(answers[0]).max())
    about, peer, _ = JOBS[name]
    return {"about": about, "peer": peer, "peers": seconds[::2], "ours": seconds[1::2], "difference": difference}
