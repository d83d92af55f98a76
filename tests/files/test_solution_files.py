import errno
import os

import numpy as np
import pytest

from frontal_solver.files.reading import read_rhs
from frontal_solver.files.writing import write_solution


@pytest.mark.parametrize("suffix", [".npy", ".mtx", ".mat", ".csv", ".tsv", ".txt"])
@pytest.mark.parametrize("shape", [(5,), (5, 2)])
@pytest.mark.parametrize("factor", [1, 1e-30 + 1e30j])
def test_a_solution_reads_back_exactly(tmp_path, suffix, shape, factor):
    x = factor * np.random.default_rng(0).standard_normal(shape)
    name = str(tmp_path / f"x{suffix}")
    write_solution(name, x)
    np.testing.assert_array_equal(read_rhs(name, 5).squeeze(), x)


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
