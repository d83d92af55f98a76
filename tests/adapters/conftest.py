import pytest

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
