"""A program written against a release keeps working, and a file saved by one keeps opening."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from release_cases import KERNEL, SYSTEMS, command_flags, probe, public_signatures
from solver_cases import residual

import frontal_h
import frontal_solver as fs

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
FILES = sorted(path for release in RELEASES for path in release.iterdir() if path.suffix in (".fh", ".pickle"))


@each_release
def test_every_call_that_was_valid_still_is(release):
    now = public_signatures()
    for name, before in json.loads((release / "interface.json").read_text())["names"].items():
        assert name in now
        if before is not None:
            positional, kept = [each[0] for each in before if each[1]], {each[0]: each for each in now[name]}
            assert [each[0] for each in now[name] if each[1]][: len(positional)] == positional, name
            assert all(kept.pop(argument)[2] >= optional for argument, _, optional in before), name
            assert all(optional for _, _, optional in kept.values()), name


@each_release
def test_every_flag_is_still_taken(release):
    now = command_flags()
    for command, flags in json.loads((release / "interface.json").read_text())["flags"].items():
        assert "--help" in flags and set(flags) <= set(now[command])


@pytest.mark.parametrize("path", FILES, ids=lambda path: "/".join(path.parts[-2:]))
def test_a_saved_operator_is_the_same_and_can_be_saved_again(path, tmp_path):
    load = frontal_h.load if path.stem == "h2" else fs.load
    old = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else load(path)
    old.save(tmp_path / "again.fh")
    b, expected = probe(old.shape[0]), np.load(path.parent / "products.npz")[path.stem]
    for operator in (old, load(tmp_path / "again.fh")):
        assert np.linalg.norm(operator @ b - expected) <= 1e-10 * np.linalg.norm(expected)
        assert str(operator.report) == str(old.report)
        if path.stem == "h2":
            assert np.linalg.norm(operator.T @ b - KERNEL.T @ b) <= 1e-3 * np.linalg.norm(expected)
        else:
            A = SYSTEMS[path.stem][0].conj().T if path.stem == "complex" else SYSTEMS[path.stem][0]
            assert residual(A, operator.solve(b), b) <= 1e-8 and residual(A.T, operator.T.solve(b), b) <= 1e-8
