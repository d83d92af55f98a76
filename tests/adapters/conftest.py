import pytest

from frontal_solver.adapters import _kept
from frontal_solver.driver import phases


@pytest.fixture
def work(monkeypatch):
    """Counts the analyses, and keeps the report of each factorization."""

    class Work:
        analyses, reports = 0, []

    def dissected(*arguments, real=phases.dissected):
        Work.analyses += 1
        return real(*arguments)

    def factorize(*arguments, real=phases.factorize):
        Work.reports.append((factors := real(*arguments)).report)
        return factors

    monkeypatch.setattr(phases, "dissected", dissected)
    monkeypatch.setattr(phases, "factorize", factorize)
    return Work


@pytest.fixture
def points(monkeypatch):
    """Those that each analysis was given."""
    given = []

    def origin_of(A, coords, options, real=_kept.origin_of):
        given.append(coords)
        return real(A, coords, options)

    monkeypatch.setattr(_kept, "origin_of", origin_of)
    return given
