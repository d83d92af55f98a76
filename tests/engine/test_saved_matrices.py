"""Compressed matrices in files and pickles."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from engine_cases import FORMATS, dense, kernel_matrix, point_set

import frontal_h


@pytest.mark.parametrize("leaf_size", [12, 200])
@pytest.mark.parametrize("format", FORMATS)
def test_round_trips(format, leaf_size, tmp_path):
    points = point_set("line", 200)
    H = frontal_h.compress(kernel_matrix(points, None, complex), points, format=format, leaf_size=leaf_size).H
    H.save(tmp_path / "H.fh")
    for copy in (frontal_h.load(tmp_path / "H.fh"), pickle.loads(pickle.dumps(H))):
        assert (dense(copy) == dense(H)).all() and (copy.report, copy.nbytes) == (H.report, H.nbytes)


def test_format_1_loads_for_good():
    H, t = frontal_h.load(Path(__file__).parents[1] / "data" / "compressed-format-1.fh"), np.arange(64)
    np.testing.assert_allclose(dense(H), (2 + np.cos(t)) / (1 + abs(t[:, None] - t)), rtol=0, atol=1e-6)
    assert H.report.format == "h2" and H.report.levels[-1].far_blocks == 18


def test_other_files_are_refused(tmp_path):
    frontal_h.write_archive(tmp_path / "other.fh", "something else", {})
    with pytest.raises(ValueError, match="other.fh.*something else"):
        frontal_h.load(tmp_path / "other.fh")
