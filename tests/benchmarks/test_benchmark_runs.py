import sys

import numpy as np
import pytest

from benchmarks import cores, jobs, measure, peers, plan, race, systems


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
    assert plan.select(plan.DEFAULT, ["csem", "frontal", "blr"]) == {"csem": ["frontal", "blr:1e-8"]}
    with pytest.raises(ValueError, match="not in this plan"):
        plan.select(plan.DEFAULT, ["poisson(7)"])


def test_components_are_found_in_either_numbering():
    nodes = np.array([[2.0, 0], [0, 1]])
    assert peers.components(np.repeat(nodes, 3, axis=0)).tolist() == [0, 1, 2, 0, 1, 2]
    assert peers.components(np.tile(nodes, (3, 1))).tolist() == [0, 0, 1, 1, 2, 2]


def test_only_solvers_that_could_reach_the_table_are_repeated():
    def row(solver, seconds, gib, status="ok"):
        return {"solver": solver, "status": status, "setup": seconds, "solve": 0, "gib": gib}

    rows = [row("frontal", 99, 9), row("pardiso", 10, 3), row("blr:1e-3", 20, 1), row("mumps", 14, 1.4)]
    rows += [row("hypre", 30, 1, "not converged"), row("splu:sources=9", 500, 9)]
    assert race.contenders(rows) == ["frontal", "pardiso", "blr:1e-3", "splu:sources=9"]


def test_an_estimate_divides_work_by_the_threads_that_could_run():
    sampler = cores.Sampler()
    sampler.samples = [(0, 0, 1), (1, 5, 1), (2, 6, 1), (3, 8, 4), (4, 10, 40), (5, 19, 1)]
    found = sampler.estimate({"began": 1.5, "setup": 2, "solve": 1}, 8)
    assert found == {"processor": 5, "estimate": 1 + 2 / 4 + 2 / 8, "serial": 1}


@pytest.mark.parametrize("name", ["newton", "lagged"])
def test_both_ways_of_a_job_give_one_answer(name):
    pytest.importorskip("pypardiso")
    row = jobs.measure(name, 1, scale=0.15)
    assert len(row["ours"]) == len(row["peers"]) == 1 and row["difference"] < 1e-6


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
