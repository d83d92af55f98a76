import pytest

from frontal_solver import driver


@pytest.fixture
def work(monkeypatch):
    """Counts the analyses, and keeps the report of each factorization."""

    class Work:
        analyses, reports = 0, []

    def build_structure(*arguments, real=driver.build_structure):
        Work.analyses += 1
        return real(*arguments)

    def eliminate_tree(*arguments, real=driver.eliminate_tree):
        Work.reports.append((factors := real(*arguments)).report)
        return factors

    monkeypatch.setattr(driver, "build_structure", build_structure)
    monkeypatch.setattr(driver, "eliminate_tree", eliminate_tree)
    return Work
