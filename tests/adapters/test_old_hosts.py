import importlib
import sys
from types import SimpleNamespace

import pytest
from solver_cases import host

from frontal_solver.adapters._hosts import require


@pytest.mark.parametrize(
    "name, old, needed",
    [
        ("ngsolve", "6.2.2606-31-gabc", "6.2.2607"),
        ("pymatsolver", "0.2.0", "0.3"),
        ("pymoto", "1.3.0", "1.4"),
        ("jax", "0.4.34", "0.4.35"),
        ("felupe", "8.8.0", "9"),
        ("fipy", "3.4.5", "4"),
        ("sfepy", "2025.3", "2025.4"),
        ("torch", "2.4.1", "2.5"),
    ],
)
def test_an_old_host_is_told_the_version_that_is_needed(name, old, needed, monkeypatch):
    monkeypatch.setattr(host(name), "__version__", old)
    monkeypatch.delitem(sys.modules, adapter := f"frontal_solver.adapters.{name}", raising=False)
    with pytest.raises(ImportError, match=f"needs {name} {needed} or later, but found {old}"):
        importlib.import_module(adapter)


@pytest.mark.parametrize("version", ["0.4.35", "0.4.35.dev1", "0.10.0", "v1.0", "0.0.0-dev+20250101", "unknown", ""])
def test_a_later_or_unknown_version_is_taken(version):
    require(SimpleNamespace(__name__="some_host", __version__=version), "0.4.35")
