"""What a release leaves behind for later ones to be held to.

At a release, run `python tests/released/release_cases.py tests/released/VERSION` and commit that folder.
"""

import inspect
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import frontal_h
import frontal_solver as fs


def grid(*stencil, shape=(9, 10)):
    lines = [sp.diags_array(stencil, offsets=[-1, 0, 1], shape=(n, n)) for n in shape[::-1]]
    return sp.csr_array(sp.kronsum(*lines)), np.indices(shape).reshape(2, -1).T


PEELED = {"subdomain_size": 30, "peel_above": 5}
_SQUARE = grid(-1.0, 2, -1, shape=(18, 18))
SYSTEMS = {
    "definite": (*grid(-1.0, 2, -1), PEELED),
    "mended": (_SQUARE[0] @ _SQUARE[0], _SQUARE[1], PEELED | {"tol": 0.5}),
    "indefinite": (*grid(-1.0, 1.7, -1), {"subdomain_size": 30, "tol": 0}),
    "complex": (*grid(-1.3, 2 + 0.4j, -0.7), PEELED),
    "parts": (*grid(-1.0, 2, -1, shape=(2, 2100)), {"subdomain_size": 1100}),
}
LINE = np.linspace(0, 1, 80)
KERNEL = np.log(abs(LINE[:, None] - LINE) + 1e-2)


def probe(n):
    return np.cos(np.arange(n) ** 2)


def public_signatures():
    """For each public name, its arguments as [name, whether it may be positional, whether it may be left out]."""
    found = {}
    for module in (fs, fs.plot, frontal_h, frontal_h.plot):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            made_by_us = name in ("Analysis", "Factorization")
            found[path] = None if made_by_us else _arguments(thing)
            if inspect.isclass(thing):
                members = [member for member in vars(thing) if not member.startswith("_")]
                found |= {f"{path}.{member}": _arguments(getattr(thing, member)) for member in members}
    return found


def _arguments(thing):
    try:
        listed = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[each.name, each.kind == each.POSITIONAL_OR_KEYWORD, each.default is not each.empty] for each in listed]


def command_flags():
    def listed(*words):
        done = subprocess.run([sys.executable, "-m", "frontal_solver.command", *words, "--help"], capture_output=True)
        return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", done.stdout.decode())))

    return {command: listed(*command.split()) for command in ("", "solve", "demo")}


def write_release(folder):
    operators = {name: fs.factorize(A, coords, **options) for name, (A, coords, options) in SYSTEMS.items()}
    operators["complex"] = operators["complex"].H
    operators["h2"] = frontal_h.compress(KERNEL, LINE, tol=1e-4, leaf_size=5)
    for name, operator in operators.items():
        operator.save(folder / f"{name}.fh")
    for name in ("definite", "h2"):
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(operators[name]))
    np.savez(folder / "products.npz", **{name: each @ probe(each.shape[0]) for name, each in operators.items()})
    (folder / "interface.json").write_text(json.dumps({"names": public_signatures(), "flags": command_flags()}) + "\n")


if __name__ == "__main__":
    write_release(Path(sys.argv[1]))
