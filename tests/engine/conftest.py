import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    """Parallel test processes with spinning BLAS threads slow each other severalfold."""
    with threadpool_limits(1):
        yield
