import importlib.util
import sys
import tempfile

import pytest
from numba import config

from frontal_kernels import store


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The package's, the user's and the temporary one."""
    monkeypatch.setattr(config, "CACHE_DIR", "")
    monkeypatch.setattr(store, "_BESIDE_THE_PACKAGE", tmp_path / "package")
    monkeypatch.setattr(store, "_users_folder", lambda: tmp_path / "user")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    (tmp_path / "temporary").mkdir(0o700)
    return [tmp_path / name for name in ("package", "user", "temporary")]


@pytest.fixture
def imported(tmp_path, monkeypatch, folders):
    """Imports a module afresh from its text, as a new process would."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(source, name="own_kernels"):
        (path := tmp_path / f"{name}.py").write_text(source)
        spec = importlib.util.spec_from_file_location(name, path)
        monkeypatch.setitem(sys.modules, name, module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module

    return run
