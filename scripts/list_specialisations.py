"""Rewrite the lists of kernels in frontal_kernels/ from the kernel cache. Run `make test` and `make bench` first."""

import json
import pickle
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context

import numpy as np

import frontal_solver as fs
from frontal_kernels import specialisations, store
from frontal_kernels.cache import entry_name
from frontal_kernels.internals import Packed
from frontal_kernels.kinds import kind_for
from frontal_kernels.levels import own_level
from frontal_kernels.stamp import is_ours, stamp_of
from frontal_solver import _gallery

CASES = {
    "small real": ("poisson", 12),
    "large real": ("poisson", 64),
    "small complex": ("helmholtz", 12),
    "large complex": ("helmholtz", 64),
}


def line_of(name: str) -> str | None:
    """None unless today's code would use that entry of the cache."""
    with suppress(Exception):  # it is from other code
        arguments, _, (description, *_) = pickle.loads(Packed(*pickle.loads(store.read(name) or b"")).for_numba)
        if is_ours(description.modname):
            function = f"{description.modname}:{description.qualname.split('.')[-1]}"
            line = specialisations.line_for(function, tuple(map(kind_for, arguments)))
            kernel, kinds = specialisations.parsed(line)
            stamp = stamp_of(kernel, kinds, trusting=True)
            return line if name in (entry_name(stamp), entry_name(stamp, own_level())) else None
    return None


def asked_for(family: str, size: int) -> list[str]:
    """The entries that a fresh process looks for in one solve, in that order."""
    names, read = [], store.read
    store.read = lambda name: names.append(name) or read(name)
    A, coords = getattr(_gallery, family)(size)
    fs.factorize(A, coords).solve(np.random.default_rng(0).standard_normal(A.shape[0]))
    return names


def main() -> None:
    orders = {}
    for case, problem in CASES.items():
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            orders[case] = process.submit(asked_for, *problem).result()
    known = {name: line for name in store.names() if (line := line_of(name))}
    lines = sorted(set(known.values()))
    specialisations.LISTING.write_text("\n".join(lines) + "\n", encoding="utf-8")
    numbers = {case: [lines.index(known[name]) for name in names if name in known] for case, names in orders.items()}
    specialisations.FIRST_USE.write_text(json.dumps(numbers) + "\n", encoding="utf-8")
    print(f"{len(lines)} specialisations")


if __name__ == "__main__":
    main()
