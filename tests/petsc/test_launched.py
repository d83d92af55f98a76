"""Whole programs under the launcher: its bindings, and ranks that end early."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

OURS = "-pc_type python -pc_python_type frontal_solver.adapters.petsc.Frontal"
ROOT = Path(__file__).parents[2]


def launched(ranks, *arguments, launcher=(), fails=False):
    command = [Path(sys.executable).with_name("mpiexec"), "-n", str(ranks), *launcher, sys.executable, *arguments]
    limits = {"MPIEXEC_TIMEOUT": "100"}  # so that no process is left behind
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | limits, timeout=120, cwd=ROOT)
    assert bool(done.returncode) == fails and "TIMED OUT" not in done.stdout + done.stderr, done.stderr
    return done.stdout + done.stderr


BLOCKS = """
import sys
from petsc4py import PETSc
PETSc.Options().insertString(sys.argv[1])
for last_entries in [2, float("nan"), 2, 0], [0]:
    P, ksp = PETSc.Mat().createAIJ((4, 4), nnz=1), PETSc.KSP().create()
    for last in last_entries:
        for row in range(*P.getOwnershipRange()):
            P[row, row] = last if row == 3 else 2
        P.assemble()
        ksp.setOperators(P), ksp.setFromOptions()
        x, b = P.createVecs()
        b.set(1)
        try:
            ksp.solve(b, x)
            outcome = f"{x.sum().real:g}" if ksp.getConvergedReason() > 0 else "diverged"
        except PETSc.Error:
            outcome = "raised"
        P.getComm().barrier()
        PETSc.Sys.Print(f"<{outcome}>")
"""


@pytest.mark.parametrize("strict, failure", [(False, "diverged"), (True, "raised")])
def test_a_block_that_fails_on_one_process_ends_the_solve_on_both(strict, failure):
    flags = f"-pc_type bjacobi {OURS.replace('-pc_', '-sub_pc_')} -ksp_error_if_not_converged {strict}"
    assert re.findall(r"<(\w+)>", launched(2, "-c", BLOCKS, flags)) == ["2", failure, "2", failure, failure]


DIAGONAL = """
import os
from petsc4py import PETSc
from frontal_solver.adapters._kept import KeptFactors
from frontal_solver.adapters.petsc import Frontal
from frontal_solver.runtime.pool import THREAD_NAME
P, rank = PETSc.Mat().createConstantDiagonal((4, 4), 2.0), PETSc.COMM_WORLD.rank
pc, (x, b) = PETSc.PC().createPython(Frontal()), P.createVecs()
pc.setOperators(P), b.set(1)
"""
BINDINGS = """
import json, threading
def cores():
    crew = [thread.native_id for thread in threading.enumerate() if thread.name == THREAD_NAME]
    return [sorted(os.sched_getaffinity(thread)) for thread in [0, *crew]]
during, solve = [], KeptFactors.solve
KeptFactors.solve = lambda *arguments: during.append(cores()) or solve(*arguments)
before = PETSc.COMM_WORLD.tompi4py().allgather(cores()[0])
pc.setUp(), pc.apply(b, x), pc.apply(b, x)
PETSc.Sys.Print(json.dumps([before, during, cores(), x.sum().real]))
"""


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="two ranks cannot be bound apart")
def test_the_first_rank_borrows_the_cores_of_bound_ranks_and_gives_them_back():
    output = launched(2, "-c", DIAGONAL + BINDINGS, launcher=["-bind-to", "hwthread"])
    (first, second), during, after, total = json.loads(output)
    assert len(first) == len(second) == 1 and first != second and total == 2
    assert during == [[sorted(first + second)] * 2] * 2
    assert after == [first] * 2


@pytest.mark.parametrize("rank", [0, 1])
def test_a_rank_whose_program_raises_between_two_solves_ends_the_other(rank):
    script = f"pc.setUp()\nif rank == {rank}: raise KeyboardInterrupt\npc.apply(b, x)"
    assert f"Rank {rank} has ended" in launched(2, "-c", DIAGONAL + script, fails=True)


TIDY = f"""{DIAGONAL}
import atexit
comm = PETSc.COMM_WORLD.tompi4py().Dup()
P = PETSc.Mat().createConstantDiagonal((4, 4), 2.0, comm=comm)
pc, (x, b) = PETSc.PC().createPython(Frontal(), comm), P.createVecs()
pc.setOperators(P), b.set(1)
atexit.register(lambda: (comm.barrier(), [each.destroy() for each in (pc, P, x, b)], comm.Free()))
"""


@pytest.mark.parametrize("ranks", [[0], [0, 1]])
def test_a_program_that_raises_after_its_solves_shows_only_its_own_error(ranks):
    script = f"{TIDY}pc.setUp(), pc.apply(b, x)\nif rank in {ranks}: raise ZeroDivisionError"
    output = launched(2, "-c", script, fails=True)
    assert output.count("Traceback") == output.count("ZeroDivisionError") == len(ranks)


def test_without_mpi4py_one_rank_solves_and_two_are_told_what_to_install():
    script = f"import sys\nsys.modules['mpi4py'] = None\n{DIAGONAL}pc.setUp(), pc.apply(b, x)\nprint(x.sum().real)"
    assert float(launched(1, "-c", script)) == 2
    assert "needs mpi4py" in launched(2, "-c", script, fails=True)
