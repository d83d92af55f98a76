import sys

import numpy as np
import pytest

from benchmarks import measure, peers, plan, race, systems


@pytest.mark.parametrize(
    "name, spelling",
    [("heat(1.0)", "heat"), ("solid( 1.40 )", "solid(1.4)"), ("poisson(1000,2)", "poisson(1000, 2)")],
)
def test_a_system_has_one_spelling(name, spelling):
    assert systems.canonical(name) == spelling


@pytest.mark.parametrize("name", ["poisson", "poisson()", "poisson(n)", "heat(0)", "heat(", "print(1)"])
def test_other_names_are_refused(name):
    with pytest.raises(ValueError, match="names no system"):
        systems.parse(name)


def test_solver_options():
    assert measure.parse("blr:1e-3:single") == ("blr", {"tol": 1e-3, "single": True})
    assert measure.parse("frontal:blind:dask=2") == ("frontal", {"blind": True, "dask": 2})
    with pytest.raises(ValueError, match="names no solver"):
        measure.parse("pardiso:1e-3")


def test_the_plans_are_well_spelt_and_cover_the_applications():
    assert systems.APPLICATIONS.keys() <= plan.DEFAULT.keys()
    for name, solvers in (plan.DEFAULT | plan.LARGE).items():
        assert systems.canonical(name) == name
        assert {measure.parse(solver)[0] for solver in solvers} - peers.PEERS.keys() == {"frontal"}


def test_only_selects_systems_and_solvers():
    assert plan.select(plan.DEFAULT, []) == plan.DEFAULT
    assert plan.select(plan.DEFAULT, ["csem", "frontal", "blr"]) == {
        "csem": ["frontal", "frontal:gradient", "blr:1e-8"]
    }
    with pytest.raises(ValueError, match="not in this plan"):
        plan.select(plan.DEFAULT, ["poisson(7)"])


def test_components_are_found_in_either_numbering():
    nodes = np.array([[2.0, 0], [0, 1]])
    assert peers.components(np.repeat(nodes, 3, axis=0)).tolist() == [0, 1, 2, 0, 1, 2]
    assert peers.components(np.tile(nodes, (3, 1))).tolist() == [0, 0, 1, 1, 2, 2]


def test_a_missing_peer_is_named_and_left_out(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PEERS", str(tmp_path))
    assert race.available(["frontal", "hypre:vector", "splu"]) == ["frontal", "splu"]
    assert capsys.readouterr().out.startswith("hypre is left out")


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
def test_a_race_builds_and_solves(tmp_path, monkeypatch):
    monkeypatch.setenv("SYSTEMS", str(tmp_path))
    (row,) = race.race("seismic(0.2)", ["splu"], patience=10)
    assert (row["status"], row["n"], row["steps"]) == ("ok", 16 * 16 * 11, 1)
    assert [path.name for path in tmp_path.iterdir()] == ["seismic(0.2).npz"]
    (row,) = race.race("seismic(0.2)", ["splu:sources=70"], patience=10)
    assert row["status"] == "ok" and 0 < row["residual"] < 1e-10
