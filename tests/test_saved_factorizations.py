import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from solver_cases import KINDS, PEELED, grid, random, residual, takes

import frontal_h
import frontal_solver as fs

FORMAT_1 = Path(__file__).parent / "data" / "factorization-format-1.fh"


@pytest.mark.parametrize("kind", KINDS)
def test_files_and_pickles_give_the_same_operator(backend, kind, tmp_path):
    if not takes(backend, kind):
        return
    A, coords = KINDS[kind]()
    M, b = fs.factorize(A, coords, backend=backend, **PEELED).H, random(A.shape[0], 2)
    M.save(tmp_path / "M")
    for copy in (fs.load(tmp_path / "M"), pickle.loads(pickle.dumps(M))):
        # Pardiso's factors cannot be read out, so SuperLU's are stored in their place.
        np.testing.assert_allclose(copy @ b, M @ b, rtol=0, atol=1e-5 if backend == "pardiso" else 0)
        assert residual(A, copy.H.solve(b), b) <= 1e-8
        assert str(copy.report) == str(M.report)
        if backend == "pardiso":
            assert 0.5 < copy.nbytes / (tmp_path / "M").stat().st_size < 1
        else:
            assert copy.nbytes == M.nbytes


def test_loading_needs_no_backend(backend, tmp_path):
    A, coords = grid()
    fs.factorize(A, coords, backend=backend, **PEELED).save(tmp_path / "M")
    script = (
        "import sys; sys.modules.update(sksparse=None, pypardiso=None)\n"
        "import numpy, frontal_solver\n"
        "numpy.save('x', frontal_solver.load('M').solve(numpy.ones(484)))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert residual(A, np.load(tmp_path / "x.npy"), np.ones(484)) <= 1e-8


def test_a_file_of_format_1_loads_for_good():
    M, A, b = fs.load(FORMAT_1), grid(12)[0], random(144)
    assert M.report.peeled_fronts > 0 and residual(A, M @ b, b) < 0.05 and residual(A, M.solve(b), b) <= 1e-8


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda raw: raw[:-100], "truncated"),
        (lambda raw: raw[:999] + bytes([raw[999] ^ 1]) + raw[1000:], "damaged"),
        (lambda raw: raw[:8] + b"\x7f" + raw[9:], "newer"),
        (lambda raw: pickle.dumps(raw), "not a frontal-h file"),
    ],
)
def test_a_bad_file_is_refused_with_its_name(tmp_path, spoil, cause):
    (tmp_path / "bad.fh").write_bytes(spoil(FORMAT_1.read_bytes()))
    with pytest.raises(ValueError, match=f"bad.fh.*{cause}"):
        fs.load(tmp_path / "bad.fh")


@pytest.mark.parametrize(("kind", "cause"), [("other", "kind"), ("factorization", "damaged")])
def test_an_archive_of_something_else_is_refused(tmp_path, kind, cause):
    frontal_h.write_archive(tmp_path / "bad.fh", kind, {"matrix": 1})
    with pytest.raises(ValueError, match=f"bad.fh.*{cause}"):
        fs.load(tmp_path / "bad.fh")


def test_convergence_errors_can_be_pickled():
    error = pickle.loads(pickle.dumps(fs.ConvergenceError("stalled", np.ones(2), 0.5)))
    assert (str(error), error.x.tolist(), error.residual) == ("stalled", [1, 1], 0.5)


def test_a_file_of_format_2_opens(tmp_path, monkeypatch):
    A, coords = grid()
    M, path = fs.factorize(A, coords, **PEELED), tmp_path / "M.fh"
    M.save(path)
    state = frontal_h.read_archive(path, "factorization")
    del state["nodal"], state["report"]["gradients"], state["report"]["reason"]
    with monkeypatch.context() as patch:
        patch.setattr("frontal_h.archive.FORMAT", 2)
        frontal_h.write_archive(path, "factorization", state)
    old = fs.load(path)
    assert np.array_equal(old @ coords, M @ coords) and (old.report.gradients, old.report.reason) == (0, "")
