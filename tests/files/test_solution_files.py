import errno
import os

import numpy as np
import pytest

from frontal_solver.files.reading import take_rhs
from frontal_solver.files.source import Source
from frontal_solver.files.writing import write_solution


@pytest.mark.parametrize("suffix", [".npy", ".mtx", ".mat", ".csv", ".tsv", ".txt"])
@pytest.mark.parametrize("shape", [(5,), (5, 2)])
@pytest.mark.parametrize("factor", [1, 1e-30 + 1e30j])
def test_a_solution_reads_back_exactly(tmp_path, suffix, shape, factor):
    x = factor * np.random.default_rng(0).standard_normal(shape)
    name = str(tmp_path / f"x{suffix}")
    write_solution(name, x)
    np.testing.assert_array_equal(take_rhs(Source.open(name), 5).array.squeeze(), x)


@pytest.mark.parametrize(
    "failure, raised", [(OSError(errno.ENOSPC, "No space"), ValueError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch, failure, raised):
    def fail(descriptor):
        raise failure

    path = tmp_path / "x.txt"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        write_solution(str(path), np.ones(3))
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "x.txt", tmp_path / "link.txt"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_solution(str(link), np.ones(1))
    assert link.is_symlink()
    assert target.read_text() == "1.0\n"
    assert target.stat().st_mode & 0o777 == 0o600


def test_the_solution_survives_a_file_that_cannot_be_replaced(tmp_path, monkeypatch):
    def refuse(*paths):
        raise PermissionError(errno.EACCES, "Access is denied")

    (path := tmp_path / "x.csv").write_text("old")
    monkeypatch.setattr(type(path), "replace", refuse)
    with pytest.raises(ValueError, match="open in another program") as caught:
        write_solution(str(path), np.ones(1))
    (kept,) = set(tmp_path.iterdir()) - {path}
    assert str(kept) in str(caught.value) and kept.read_text() == "1.0\n" and path.read_text() == "old"
