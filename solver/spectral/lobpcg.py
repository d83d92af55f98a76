"""The extreme eigenpairs of a pencil L x = μ R x, with R definite, by Knyazev's locally optimal block method.

A block finds every copy of a repeated eigenvalue, and a sweep costs far less a column for many.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from frontal_kernels.workers import checkpoint, run_shared

Array = np.ndarray
_PIECE = 2**12  # rows
_DEPENDENT = 1e-11  # of a unit vector's squared norm, outside the others
_STAGNANT = 8  # steps


class NotDefinite(Exception):
    """R is not."""


class Pencil(NamedTuple):
    """A vector is carried with its `images`: L x, R x and any that `improved` needs."""

    images: Callable[[Array], list[Array]]
    improved: Callable[
        [list[Array], Array], tuple[Array, Array]
    ]  # from [x, *images] and μ: directions, and residual norms
    score: Callable[[Array], Array]  # of μ; the highest are wanted


class Pairs(NamedTuple):
    values: Array
    vectors: Array
    errors: Array  # the residuals, relative to the values


def extreme_pairs(pencil: Pencil, start: Array, count: int, tol: float, most_steps: int) -> Pairs:
    """`start` has a few more columns than `count`. Converged pairs stay in the block, but cost no products."""
    width, blocks, least = start.shape[1], [[start, *pencil.images(start)]], [np.inf]
    errors = np.full(width, np.inf)
    for _ in range(most_steps + 1):
        checkpoint()
        values, weights = _ritz_pairs(blocks, pencil.score, width)
        errors, first = errors[: len(values)], blocks[0][0].shape[1]
        active = np.flatnonzero((errors > tol) | (errors[:count] <= tol).all())  # at last all are checked again
        steps = _combined(blocks[1:], weights[first:]) if len(blocks) > 1 else None
        current = _combined(blocks[:1], weights[:first], steps)
        del blocks
        directions, sizes = pencil.improved([_columns(each, active) for each in current], values[active])
        errors[active] = sizes / np.maximum(abs(values[active]), 1e-300)
        least.append(min(least[-1], errors[:count].max()))
        stagnant = len(least) > _STAGNANT and least[-1] < 1e-6 and least[-1] > least[-_STAGNANT] / 2
        if len(active) == len(errors) and (errors[:count] <= tol).all() or stagnant:
            return Pairs(values[:count], current[0][:, :count], np.zeros(count))
        going = np.flatnonzero(errors[active] > tol)
        directions = _without(_columns(directions, going), current[0], current[2])
        blocks = [current, [directions, *pencil.images(directions)]] if len(going) else [current]
        blocks += [[_columns(each, active[going]) for each in steps]] if steps and len(going) else []
    return Pairs(values[:count], current[0][:, :count], errors[:count] * (errors[:count] > tol))


def _ritz_pairs(blocks: list[list[Array]], score: Callable[[Array], Array], width: int) -> tuple[Array, Array]:
    left, right = _grams(blocks)
    if not (right.diagonal().real >= 0).all():
        raise NotDefinite
    scales = 1 / np.sqrt(np.maximum(right.diagonal().real, 1e-300))
    sizes, axes = eigh(scales[:, None] * right * scales)
    if sizes[0] < -1e-4:
        raise NotDefinite
    kept = sizes > max(_DEPENDENT, -100 * sizes[0])
    basis = scales[:, None] * axes[:, kept] / np.sqrt(sizes[kept])
    values, vectors = eigh(basis.conj().T @ left @ basis)
    best = np.argsort(-score(values), kind="stable")[:width]
    return values[best], basis @ vectors[:, best]


def _grams(blocks: list[list[Array]]) -> tuple[Array, Array]:
    ends = np.cumsum([0, *(block[0].shape[1] for block in blocks)])

    def of_rows(rows: slice) -> Array:
        grams = np.zeros((2, ends[-1], ends[-1]), blocks[0][0].dtype)
        for i, block in enumerate(blocks):
            for j, other in enumerate(blocks[: i + 1]):
                for side in range(2):
                    grams[side, ends[j] : ends[j + 1], ends[i] : ends[i + 1]] = (
                        other[0][rows].conj().T @ block[1 + side][rows]
                    )
        return grams

    left, right = (
        np.triu(gram) + np.triu(gram, 1).conj().T for gram in np.sum(_by_pieces(of_rows, len(blocks[0][0])), axis=0)
    )
    return left, right


def _combined(blocks: list[list[Array]], weights: Array, added: list[Array] | None = None) -> list[Array]:
    results = [np.empty((len(each), weights.shape[1]), each.dtype) for each in blocks[0]]
    shares = np.split(weights, np.cumsum([block[0].shape[1] for block in blocks])[:-1])

    def of_rows(rows: slice) -> None:
        for k, result in enumerate(results):
            np.matmul(blocks[0][k][rows], shares[0], out=result[rows])
            for term in [block[k][rows] @ share for block, share in zip(blocks[1:], shares[1:])] + [
                each[k][rows] for each in [added] if each
            ]:
                result[rows] += term

    _by_pieces(of_rows, len(results[0]))
    return results


def _without(directions: Array, x: Array, image: Array) -> Array:
    """In place: orthogonal to x, whose `image` is R x."""
    shares = sum(_by_pieces(lambda rows: image[rows].conj().T @ directions[rows], len(x)))
    _by_pieces(lambda rows: np.subtract(directions[rows], x[rows] @ shares, out=directions[rows]), len(x))
    return directions


def _columns(block: Array, chosen: Array) -> Array:
    return block if len(chosen) == block.shape[1] else block.take(chosen, axis=1)


def _by_pieces(task: Callable[[slice], object], n: int) -> list:
    results: list = [None] * -(-n // _PIECE)
    run_shared(lambda k: results.__setitem__(k, task(slice(k * _PIECE, (k + 1) * _PIECE))), len(results))
    return results
