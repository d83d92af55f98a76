"""Families of matrices that are regular but unkind, and the check of one against a dense solve.

`python tests/solution/unkind_cases.py COUNT` runs a long round.
"""

import logging
import sys
import warnings

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import frontal_solver as fs


def _mesh(rng, is_complex):
    """Random values between the neighbours of a small grid, with a zero diagonal."""
    shape = tuple(rng.integers(3, high) for high in [(15, 15), (7, 7, 7), (5, 40)][rng.integers(3)])
    points = np.indices(shape).reshape(len(shape), -1).T
    distances = abs(points[:, None] - points).sum(axis=2)
    near = (distances > 0) & (distances <= rng.integers(1, 3))
    values = rng.standard_normal(near.shape) + (1j * rng.standard_normal(near.shape) if is_complex else 0)
    return near * values, points


def _mirrored(rng, dense):
    return [dense, dense + dense.T, dense + dense.conj().T][rng.integers(3)]


def _laplacian(dense):
    weights = abs(dense) + abs(dense).T
    return np.diag(weights.sum(axis=1)) - weights


def ill_conditioned_block(rng, dense, points):
    """One part of the grid resonates, or nearly, by itself."""
    dense, part = _mirrored(rng, dense), np.flatnonzero(points[:, 0] < points[:, 0].max() / 2)
    values = np.linalg.eigvals(dense[np.ix_(part, part)])
    dense = dense.astype(np.result_type(dense, value := np.real_if_close(rng.choice(values))))
    dense[part, part] -= value * (1 + 10 ** rng.uniform(-17, -4))
    return dense, points


def weak_region(rng, dense, points):
    """Gradients have almost no energy, as for edge elements in air."""
    ends = np.argwhere(np.triu(abs(dense)) > 0)[:250]
    gradient = np.zeros((len(ends), len(dense)))
    gradient[np.arange(len(ends))[:, None], ends] = 1, -1
    loops = (sp.csr_array(gradient) @ gradient.T != 0).astype(float)
    rows = [scipy.linalg.null_space(gradient[near > 0].T).T @ np.eye(len(ends))[near > 0] for near in loops]
    curl, centres = np.vstack(rows), points[ends].mean(axis=1)
    mass = np.where(centres[:, 0] > centres[:, 0].mean(), 10 ** rng.uniform(-11, -5), 1e-2)
    return curl.T @ curl + np.diag(mass) * (1j if np.iscomplexobj(dense) else 1), centres


def zero_diagonal(rng, dense, points):
    return _mirrored(rng, dense) + np.diag(rng.choice([0, 1e-12, 1e-6]) * rng.standard_normal(len(dense))), points


def saddle_point(rng, dense, points):
    stiffness, held = _laplacian(dense) + rng.choice([1, 1e-6]) * np.eye(len(dense)), rng.random(len(dense)) < 0.3
    stiffness = (stiffness + rng.integers(2) * dense) * 10 ** rng.uniform(-6, 6)
    corner = -rng.choice([0, 1e-10]) * np.eye(held.sum())
    return np.block([[stiffness, dense[held].conj().T], [dense[held], corner]]), np.vstack([points, points[held]])


def graded(rng, dense, points):
    """Rows and columns apart, smoothly or not."""
    smooth = (points / points.max(axis=0)).T
    rows, columns = (
        10 ** (rng.uniform(-12, 12) * each) for each in rng.permutation([*smooth, rng.random(len(dense))])[:2]
    )
    return rows[:, None] * (_laplacian(dense) + np.eye(len(dense)) + rng.random() * dense) * columns, points


def nearly_reducible(rng, dense, points):
    """A Markov chain whose clusters hardly meet, with one state held."""
    cluster = points[:, 0] // 3
    rates = abs(dense) * np.where(cluster[:, None] == cluster, 1, 10 ** rng.uniform(-11, -4))
    return (np.diag(rates.sum(axis=0)) - rates)[1:, 1:], points[1:]


def one_way(rng, dense, points):
    """Highly unsymmetric: almost triangular, with its rows in any order."""
    dense = np.triu(dense) + 10 ** rng.uniform(-12, -1) * np.tril(dense) + rng.uniform(1, 4) * np.eye(len(dense))
    return dense[rng.permutation(len(dense))] if rng.integers(2) else dense, points


def mixture(rng, dense, points):
    """Separate bodies of other families, joined by a few dense multipliers or not, with unknowns in wild units."""
    kinds = rng.choice(
        [zero_diagonal, saddle_point, one_way, lambda _, d, p: (_laplacian(d) + np.eye(len(d)), p)], rng.integers(1, 4)
    )
    bodies = [kind(rng, *_mesh(rng, np.iscomplexobj(dense))) for kind in kinds]
    dense = scipy.linalg.block_diag(*(body for body, _ in bodies))
    points = np.vstack([np.c_[own[:, :2] + [50 * k, 0]] for k, (_, own) in enumerate(bodies)])
    means = rng.random((count := rng.integers(3), len(dense))) / len(dense)
    dense, points = np.block([[dense, means.T], [means, np.zeros((count, count))]]), np.vstack([points, points[:count]])
    scales = 10 ** rng.uniform(-4, 4, len(dense)) if rng.integers(2) else np.ones(len(dense))
    return scales[:, None] * dense * scales ** rng.integers(2), points


def rank_deficient(rng, dense, points):
    """Pivots that are tiny beside their rows, zeros on the diagonal, and singular values below rounding."""
    n = len(dense)
    weak = 10 ** np.where(rng.random(n) < 0.4, rng.uniform(-11, -5, n), 0)
    dense = (_laplacian(dense) + np.eye(n)) @ (np.triu(dense) * (rng.random((n, n)) < 0.3) + np.diag(weak))
    return (10 ** rng.uniform(-4, 4, (n, 1)) * dense * 10 ** rng.uniform(-3, 3, n))[rng.permutation(n)], points


def residuals_of_a_consistent_load(seed):
    """Ours from exact factors, and that of a dense LU."""
    rng = np.random.default_rng(seed)
    dense, _ = rank_deficient(rng, *_mesh(rng, is_complex=rng.integers(2)))
    b, options = (
        dense @ rng.standard_normal(len(dense)),
        {"tol": rng.choice([0, None]), "subdomain_size": int(rng.choice([25, 999]))},
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference = scipy.linalg.lu_solve(scipy.linalg.lu_factor(dense), b)
        try:
            found = fs.solve(sp.csr_array(dense), b, **options)
        except (fs.ConvergenceError, fs.SingularMatrixError):
            found = 0 * b
    return [np.linalg.norm(b - dense @ x) / np.linalg.norm(b) for x in (found, reference)]


FAMILIES = mixture, ill_conditioned_block, weak_region, zero_diagonal, saddle_point, graded, nearly_reducible, one_way


def judged(family, seed):
    """ "right", "told" if we warned or raised, "wrong" in silence, or "unfair" if the dense solve is not accurate."""
    rng = np.random.default_rng(seed)
    dense, points = family(rng, *_mesh(rng, is_complex=rng.integers(2)))
    x = rng.standard_normal(len(dense))
    if family is graded:
        x /= abs(dense / abs(dense).max(axis=1)[:, None]).max(axis=0)
    b = dense @ x
    options = {
        "subdomain_size": int(rng.choice([8, 25, 60])),
        "peel_above": int(rng.choice([0, 10, 30])),
        "tol": rng.choice([None, None, 0, 1e-2, 1e-8]),
        "backend": rng.choice(["auto", "auto", "superlu"]),
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            reference = np.linalg.norm(np.linalg.solve(dense, b) - x) / np.linalg.norm(x)
        except np.linalg.LinAlgError:
            return "unfair"
        if not reference < 1e-5:
            return "unfair"
        caught.clear()
        try:
            found = fs.solve(sp.csr_array(dense), b, points if rng.integers(2) else None, **options)
        except (fs.ConvergenceError, fs.SingularMatrixError):
            return "told"
    if np.linalg.norm(found - x) <= 1e-3 * np.linalg.norm(x):
        return "right"
    return "told" if any(each.category in (fs.RoundingWarning, fs.ComponentwiseWarning) for each in caught) else "wrong"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for family in FAMILIES:
        seeds = {}
        for seed in range(int(sys.argv[1])):
            seeds.setdefault(judged(family, seed), []).append(seed)
        counts = {verdict: len(listed) for verdict, listed in seeds.items()}
        print(
            family.__name__,
            counts,
            "told:",
            seeds.get("told", [])[:9],
            "wrong:",
            seeds.get("wrong", [])[:9],
            flush=True,
        )
