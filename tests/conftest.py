import os

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from frontal_solver.backends import cholmod, pardiso

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module", autouse=True)
def serial_references(request):
    """BLAS threads that spin would starve the other process of tests. Those of the runtime are about such threads."""
    with threadpool_limits(None if request.path.parent.name == "runtime" else 1):
        yield


@pytest.fixture(params=["builtin", "cholmod", "pardiso", "superlu"])
def backend(request):
    """Each backend in turn. One that is missing is skipped, except where all are required."""
    module = {"cholmod": cholmod, "pardiso": pardiso}.get(request.param)
    if module and (obstacle := module.obstacle()):
        report = pytest.fail if os.environ.get("FRONTAL_H_REQUIRE_BACKENDS") else pytest.skip
        report(f"{request.param} is {obstacle}")
    return request.param
