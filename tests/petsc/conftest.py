import sys

import pytest
from mpi4py import MPI
from petsc4py import PETSc


@pytest.fixture(autouse=True)
def collected_garbage():
    """In parallel, petsc4py frees its objects only when all ranks ask."""
    yield
    PETSc.garbage_cleanup()


def pytest_configure(config):
    if MPI.COMM_WORLD.rank:  # one summary is enough, since a failure on any rank is printed and ends all
        config.option.verbose = -2
        config.option.no_summary = True


def pytest_runtest_logreport(report):
    """The others would wait for ever for a rank whose test has ended early."""
    if report.failed and MPI.COMM_WORLD.size > 1:
        print(f"\nOn rank {MPI.COMM_WORLD.rank}, {report.nodeid}\n{report.longreprtext}", file=sys.stderr, flush=True)
        MPI.COMM_WORLD.Abort(1)
