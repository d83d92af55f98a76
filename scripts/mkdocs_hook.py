"""Let mkdocstrings read the checkout's sources, however the project is installed.

It finds a package by its folder's name, so it is shown a copy of solver/ that is called frontal_solver.
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mkdocs.plugins import event_priority

_ROOT = Path(__file__).parents[1]
_copies = TemporaryDirectory()


@event_priority(100)  # before mkdocstrings reads its settings
def on_config(config: Any) -> None:
    copy = Path(_copies.name, "frontal_solver")
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(_ROOT / "solver", copy, ignore=shutil.ignore_patterns("__pycache__"))
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [_copies.name, str(_ROOT)]


def on_shutdown() -> None:
    _copies.cleanup()
