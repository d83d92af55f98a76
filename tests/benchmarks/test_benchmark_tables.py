import pytest

from benchmarks import report, results

MACHINE = {"date": "2026-01-01", "hardware": "A", "software": "B", "gemm": {"single": 80.0, "double": 40.0}}


def run(solver, seconds, gib, status="ok", system="heat", **more):
    figures = {"n": 1000, "setup": seconds - 1, "solve": 1, "gib": gib, "steps": 3, "residual": 1e-9}
    return {"system": system, "solver": solver, "status": status, "machine": MACHINE, **figures, **more}


def cells(table):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]


def test_the_headline_picks_the_fastest_and_the_leanest_that_solved():
    rows = [run("frontal", 20, 1), run("pardiso:single", 10, 3), run("blr:1e-4", 30, 2), run("hypre", 40, 0.5)]
    rows.append(run("mumps:single", 2, 0.1, "not converged"))
    assert cells(report.headline(rows))[0][2:] == [
        "1,000",
        "20 s, 1.0 GiB",
        "Pardiso 10 s (**0.50×**)",
        "MUMPS 2.0 GiB (2.0×)",
        "40 s (2.0×), 0.50 GiB (**0.50×**)",
        "",
    ]


def test_missing_and_failed_runs_have_no_ratio():
    killed = {"system": "solid", "solver": "frontal", "status": "out of memory", "machine": MACHINE}
    rows = [killed, run("pardiso", 10, 3, system="solid"), run("hypre", 32, 1, "not converged")]
    assert [line[3:] for line in cells(report.headline(rows))] == [
        ["not run", "not run", "not run", "unsolved after 32 s", ""],
        ["out of memory", "Pardiso 10 s", "Pardiso 3.0 GiB", "", ""],
    ]
    assert cells(report.runs([killed])) == [["`solid`", "`frontal`", "out of memory", *[""] * 7]]


def test_phases_are_those_of_the_runs():
    heat = run("frontal", 5, 1, precision="single", phases={"one": [2, 0], "two": [4, 8e10]})
    csem = run("frontal", 5, 1, system="csem", precision="double", phases={"three": [1, 0]})
    assert cells(report.phases([csem, heat])) == [
        ["`heat`", "2.0", "4.0 (20)", "", "(80)"],
        ["`csem`", "", "", "1.0", "(40)"],
    ]


@pytest.mark.parametrize("value, text", [(0, "0"), (0.012345, "0.012"), (9.996, "10"), (1234.4, "1,200")])
def test_figures_have_two_digits(value, text):
    assert report.figure(value) == text


def test_the_median_run_is_kept_unless_one_failed():
    rows = [run("frontal", 9, 1), run("frontal", 4, 3), run("frontal", 5, 7)]
    middle = results.median(rows)
    assert (results.seconds(middle), middle["gib"], middle["runs"]) == (5, 3, [9, 4, 5])
    assert results.median([*rows, run("frontal", 2, 1, "not converged")])["status"] == "not converged"


def test_only_the_marked_region_is_rewritten():
    page = "a\n<!-- x:start -->\nold\n<!-- x:end -->\nb"
    assert report.fill(page, "x", r"\1") == "a\n<!-- x:start -->\n\n\\1\n\n<!-- x:end -->\nb"
    assert report.fill(page, "y", "new") == page


def test_a_run_replaces_those_it_cannot_be_compared_with(tmp_path):
    path = tmp_path / "results.jsonl"

    def after(row, planned=("frontal", "pardiso", "blr:1e-3")):
        results.record(path, row, planned)
        return [results.seconds(each) for each in results.read(path)]

    after(run("frontal", 2, 1, system="solid"))
    after(run("frontal", 3, 1))
    assert after(run("blr:1e-3", 4, 1)) == [2, 3, 4]
    assert after(run("frontal", 5, 1)) == [2, 4, 5]
    assert after(run("pardiso", 6, 1), ["frontal", "pardiso"]) == [2, 5, 6]
    assert after(run("frontal", 7, 1, machine=MACHINE | {"hardware": "C"})) == [2, 7]


def test_a_survey_is_compared_only_with_surveys():
    rows = [run("frontal", 20, 1), run("frontal:gradient", 5, 1), run("frontal:sources=9", 30, 1)]
    rows += [run("pardiso", 10, 3), run("pardiso:sources=9", 60, 3)]
    assert [(line[0], line[4]) for line in cells(report.headline(rows))] == [
        ("`heat`", "Pardiso 10 s (**0.50×**)"),
        ("`heat` with `gradient=`", "Pardiso 10 s (2.0×)"),
        ("`heat`, 9 sources", "Pardiso 60 s (2.0×)"),
    ]
