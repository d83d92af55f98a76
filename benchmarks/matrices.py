"""A table of how `solve` fares on a folder of Matrix Market files."""

import csv
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

import frontal_solver as fs

from .report import table

# The second makes even a small matrix go through compression.
SETTINGS: dict[str, dict[str, int]] = {"default": {}, "peeled": {"subdomain_size": 300, "peel_above": 100}}


def survey(folder: Path) -> str:
    """An INDEX.tsv with the columns name, kind, credit and licence adds the last three."""
    paths = sorted(folder.glob("*.mtx.gz"), key=lambda path: path.name.lower())
    if not paths:
        raise FileNotFoundError(f"no *.mtx.gz files in {folder}")
    index = _index(folder / "INDEX.tsv")
    facts = ["kind", "credit", "licence"] if index else []
    outcomes = [f"{setting}: {column}" for setting in SETTINGS for column in ("steps", "residual")]
    rows = []
    for path in paths:
        name = path.name.removesuffix(".mtx.gz")
        rows.append([f"`{name}`", *_figures(path), *(index.get(name, {}).get(fact, "") for fact in facts)])
    return table(["matrix", "unknowns", "entries", *outcomes, *facts], rows)


def _index(path: Path) -> dict[str, dict[str, str]]:
    if not path.exists():
        return {}
    with path.open(newline="", encoding="utf-8") as file:
        return {line["name"]: line for line in csv.DictReader(file, delimiter="\t")}


def _figures(path: Path) -> list[str]:
    A = sp.csr_matrix(scipy.io.mmread(path))
    b = A @ np.random.default_rng(0).standard_normal(A.shape[1])
    return [f"{A.shape[0]:,}", f"{A.nnz:,}", *(cell for options in SETTINGS.values() for cell in _solve(A, b, options))]


def _solve(A: sp.csr_matrix, b: np.ndarray, options: dict) -> tuple[str, str]:
    steps: list[float] = []
    try:
        x = fs.solve(A, b, callback=steps.append, **options)
    except Exception as error:  # any error is an outcome to show
        return "", f"`{type(error).__name__}`"
    return str(len(steps)), f"{np.linalg.norm(b - A @ x) / np.linalg.norm(b):.0e}"
