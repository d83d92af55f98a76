"""The direction of imports, and what one module may use of another."""

import ast
from pathlib import Path

import pytest
from importlinter.cli import lint_imports

import frontal_h
import frontal_kernels
import frontal_solver as fs

ROOT = Path(__file__).parents[1]
SOURCES = sorted(
    path for package in (frontal_h, frontal_kernels, fs) for path in Path(package.__file__).parent.rglob("*.py")
)
OPTIONAL = {"distributed", "h5py", "matplotlib", "skfem", "sksparse"}
each_source = pytest.mark.parametrize("path", SOURCES, ids=lambda path: "/".join(path.parts[-2:]))


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_each_stage_imports_only_those_below_it(monkeypatch):
    monkeypatch.setattr("logging.config.dictConfig", lambda _: None)  # it would silence our loggers for later tests
    assert lint_imports(str(ROOT / "pyproject.toml"), no_cache=True) == 0


@each_source
def test_functions_import_only_optional_packages(path):
    inside = [node for outer in nodes(path) if isinstance(outer, ast.FunctionDef) for node in ast.walk(outer)]
    imported = [alias.name for node in inside if isinstance(node, ast.Import) for alias in node.names]
    imported += ["." * node.level + (node.module or "") for node in inside if isinstance(node, ast.ImportFrom)]
    assert {name.partition(".")[0] for name in imported} <= OPTIONAL


@each_source
def test_private_names_stay_in_their_module(path):
    imported = [alias.name for node in nodes(path) if isinstance(node, ast.ImportFrom) for alias in node.names]
    attributes = [node for node in nodes(path) if isinstance(node, ast.Attribute)]
    defined = {node.name for node in nodes(path) if isinstance(node, ast.FunctionDef)}
    defined |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    defined |= {node.id for node in nodes(path) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    defined |= {node.value for node in nodes(path) if isinstance(node, ast.Constant)}  # made by __getattr__
    defined |= {"_adjoint", "_asdict", "_replace"}  # documented, for subclasses of LinearOperator and for named tuples
    assert not set(filter(is_private, imported + [node.attr for node in attributes if node.attr not in defined]))


def test_the_driver_uses_only_the_public_engine():
    used = set()
    for path in Path(fs.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("frontal_h"):
                used |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                used |= {alias.name for alias in node.names if alias.name.startswith("frontal_h.")}
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "frontal_h":
                used.add(f"frontal_h.{node.attr}")
    assert used and used <= {f"frontal_h.{name}" for name in frontal_h.__all__}


def test_the_folders_stay_small_and_their_names_apart():
    folders = {path.parent for path in SOURCES if Path(fs.__file__).parent in path.parents}
    for folder in folders:
        names = {path.stem for path in folder.glob("*.py")}
        assert len(names) <= (10 if folder == Path(fs.__file__).parent else 24) and not names & {
            f"{name}s" for name in names
        }
