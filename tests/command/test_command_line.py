import io
import json
import signal
import subprocess
import sys
from unittest.mock import MagicMock

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from frontal_solver._gallery import poisson
from frontal_solver.command import main


@pytest.fixture(autouse=True)
def system(tmp_path, monkeypatch):
    A, coords = poisson(6)
    x = np.random.default_rng(1).standard_normal(A.shape[0])
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", A)
    np.savetxt("b.txt", A @ x)
    np.savetxt("points.csv", coords, delimiter=",", header="x,y,z", comments="")
    return x


@pytest.fixture
def solver(monkeypatch):
    """Stands in for the solver, and answers x = 0."""
    mock = MagicMock(side_effect=lambda A, b, coords, **options: np.zeros_like(b))
    monkeypatch.setattr("frontal_solver.command.solve.solve", mock)
    return mock


def test_files_in_and_solution_out(system, capsys):
    assert main("solve A.mtx --rhs b.txt --coords points.csv --out x.npy --rtol 1e-10 --json".split()) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["unknowns"] == 216
    assert summary["residual"] <= 1e-10
    np.testing.assert_allclose(np.load("x.npy"), system, atol=1e-7)


def test_the_matrix_alone_is_enough(capsys):
    assert main(["solve", "A.mtx"]) == 0
    assert float(capsys.readouterr().out.split("true residual:")[1].split()[0]) <= 1e-8


def test_flags_reach_the_solver_and_the_residual_is_our_own(solver, capsys):
    flags = "--rtol 1e-4 --tol 0 --backend superlu --workers 1 --seed 3 --subdomain-size 50 --peel-above 20"
    assert main(f"solve A.mtx --json {flags}".split()) == 0
    options = {name: value for name, value in solver.call_args.kwargs.items() if name != "callback"}
    assert options == dict(rtol=1e-4, tol=0, backend="superlu", workers=1, seed=3, subdomain_size=50, peel_above=20)
    assert json.loads(capsys.readouterr().out)["residual"] == 1


def test_a_scheduler_becomes_a_client_that_is_closed(solver, monkeypatch):
    Client = MagicMock()
    monkeypatch.setitem(sys.modules, "distributed", MagicMock(Client=Client))
    assert main(["solve", "A.mtx", "--scheduler", "mock-address"]) == 0
    assert Client.call_args.args == ("mock-address",)
    assert solver.call_args.kwargs["client"] is Client.return_value.__enter__.return_value
    assert Client.return_value.__exit__.call_count == 1


def test_a_scheduler_without_dask_names_the_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["solve", "A.mtx", "--scheduler", "mock-address"]) == 2
    assert "frontal-h[distributed]" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line, cause",
    [
        ("", "give a command"),
        ("solve missing.mtx", "missing.mtx: No such file"),
        ("solve A.mtx --rtol nan", "--rtol: expected a number"),
        ("solve A.mtx --workers 0", "--workers: expected a whole number"),
        ("solve A.mtx --out nowhere/x.npy", "does not exist"),
        ("solve A.mtx --out x.xlsx", "cannot write this format"),
        ("solve A.mtx --out .", "regular file"),
        ("solve A.mtx --out A.mtx", "would replace an input"),
    ],
)
def test_bad_input_is_one_line_before_any_work(solver, capsys, line, cause):
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), solver.call_count) == ("", 1, 0)
    assert cause in err


@pytest.mark.parametrize("error", [np.linalg.LinAlgError, MemoryError, RuntimeError])
def test_a_failed_solve_is_one_line_and_keeps_the_output(solver, tmp_path, capsys, error):
    solver.side_effect = error("two\nlines")
    (tmp_path / "x.txt").write_text("old")
    assert main("solve A.mtx --out x.txt".split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith("two lines")
    assert (tmp_path / "x.txt").read_text() == "old"


STUCK_IN_NATIVE_CODE = """
import itertools, signal, sys
import frontal_solver.command.solve

def stuck(*arguments, **options):
    print(flush=True)
    sum(itertools.repeat(0))  # never returns to the interpreter

signal.signal(signal.SIGINT, signal.default_int_handler)
frontal_solver.command.solve.solve = stuck
frontal_solver.command.main(["solve", "A.mtx"])
"""


def test_ctrl_c_stops_native_code_without_a_traceback():
    pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", STUCK_IN_NATIVE_CODE], **pipes) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            _, err = process.communicate(timeout=30)
        finally:
            process.kill()
    assert (process.returncode, err) == (-signal.SIGINT, b"")


def test_demo(capsys):
    assert main(["demo", "--size", "8"]) == 0
    assert float(capsys.readouterr().out.split("true residual:")[1]) <= 1e-8


def test_version_lists_backends_and_blas(capsys):
    assert main(["--version"]) == 0
    out = capsys.readouterr().out
    assert all(word in out for word in ("frontal-h ", "cholmod:", "pardiso:", "superlu:", "BLAS:"))


def test_an_answer_as_good_as_rounding_allows_is_written_unless_rtol_is_given(tmp_path, capsys):
    line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(1000, 1000))
    scipy.sparse.save_npz(tmp_path / "beam.npz", scipy.sparse.csr_array(0.7 * line @ line))
    np.save(tmp_path / "load.npy", np.ones(1000))
    words = [
        "solve",
        str(tmp_path / "beam.npz"),
        "--rhs",
        str(tmp_path / "load.npy"),
        "--out",
        str(tmp_path / "beam.npy"),
    ]
    assert main([*words, "--rtol", "1e-8"]) == 1 and not (tmp_path / "beam.npy").exists()
    capsys.readouterr()
    assert main(words) == 0 and np.load(tmp_path / "beam.npy").shape == (1000,)
    assert "warning: The relative residual is" in capsys.readouterr().err


def test_the_gradient_reaches_the_solver(solver, capsys):
    G = scipy.sparse.eye_array(216, 50, format="csr")
    scipy.sparse.save_npz("G.npz", G)
    scipy.io.savemat("all.mat", {"A": scipy.sparse.identity(216), "G": G})
    for source in "G.npz", "all.mat":
        assert main(["solve", "A.mtx", "--gradient", source]) == 0
        assert (solver.call_args.kwargs["gradient"] != G).nnz == 0
    scipy.sparse.save_npz("G.npz", G.T)
    assert main(["solve", "A.mtx", "--gradient", "G.npz"]) != 0 and "(50, 216)" in capsys.readouterr().err


def test_symmetry_reaches_a_binary_file(solver, capsys):
    A = poisson(6)[0]
    scipy.sparse.save_npz("U.npz", scipy.sparse.triu(A))
    assert main("solve U.npz --symmetry symmetric".split()) == 0
    assert (solver.call_args.args[0] != A).nnz == 0 and "symmetric from one triangle" in capsys.readouterr().out
    assert main("solve U.npz --symmetry skew-symmetric".split()) == 2


def test_a_narrow_code_page_does_not_stop_the_command(tmp_path, monkeypatch):
    (tmp_path / "b.csv").write_text("σ\n" + "1.5\n" * 216, encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", pipe := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main("solve A.mtx --rhs b.csv".split()) == 0 and rb"'\u03c3'" in pipe.buffer.getvalue()
