from types import SimpleNamespace
from unittest import mock

import pytest

from frontal_solver.backends import mkl


@pytest.fixture
def found(monkeypatch, tmp_path):
    """The path that would be loaded, on a machine that has only the files in `tmp_path`."""

    def load(path):
        if (tmp_path / path).read_text() != "MKL":
            raise OSError("not a library")
        return mock.Mock(path=tmp_path / path)

    monkeypatch.delenv("PYPARDISO_MKL_RT", raising=False)
    monkeypatch.setattr(mkl, "sys", SimpleNamespace(prefix=str(tmp_path / "prefix[1]")))
    monkeypatch.setattr(mkl, "site", SimpleNamespace(USER_BASE=str(tmp_path / "user")))
    monkeypatch.setattr(mkl, "ctypes", SimpleNamespace(CDLL=load, c_void_p=None))
    monkeypatch.setattr(mkl, "files", lambda name: None)
    monkeypatch.setattr(mkl, "find_library", {"mkl_rt.1": "system/mkl_rt.1.dll"}.get)
    return lambda: getattr(mkl.library.__wrapped__(), "path", None)


@pytest.mark.parametrize(
    "place",
    [
        "chosen/anything.so",
        "system/mkl_rt.1.dll",
        "prefix[1]/lib/libmkl_rt.so.2",
        "prefix[1]/lib64/intel/mkl/libmkl_rt.so.2",
        "prefix[1]/Library/bin/mkl_rt.2.dll",
        "user/lib/libmkl_rt.2.dylib",
        "user/Lib/site-packages/mkl/mkl_rt.2.dll",
    ],
)
def test_mkl_is_found_wherever_pypardiso_finds_it(place, found, tmp_path, monkeypatch):
    monkeypatch.setenv("PYPARDISO_MKL_RT", str(tmp_path / "chosen/anything.so"))
    assert found() is None
    for name, content in ("prefix[1]/lib/mkl_rt.lib", "no library"), (place, "MKL"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    assert found() == tmp_path / place
