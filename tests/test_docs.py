"""The Python blocks of the README and the manual, each page in one namespace."""

import re
import sys
import textwrap
from pathlib import Path

import pytest
from solver_cases import host

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NEEDED = {"from ngsolve import": "ngsolve", 'coords, backend="pardiso"': "pypardiso"}
BLOCK = re.compile(
    r"(?P<marker><!-- not run: [^\n]+ -->\s*)?^ *```(?:python|py)\b[^\n]*\n(?P<code>.*?)^ *```", re.M | re.S
)


def run(page, namespace):
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        above = "\n" * text.count("\n", 0, block.start("code"))  # so that a traceback gives the page's line
        code = compile(above + textwrap.dedent(block["code"]), str(page), "exec")
        if not block["marker"]:
            exec(code, namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    try:
        for sign, name in NEEDED.items():
            if sign in page.read_text(encoding="utf-8"):
                host(name)
        run(page, {"__name__": "__main__"})
    finally:
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")


def test_only_marked_blocks_are_left_out(tmp_path):
    page, namespace = tmp_path / "page.md", {}
    marked = "<!-- not run: needs a cluster -->\n\n```python\nx = 0\n```\n"
    page.write_text(f"```python\nx = 1\n```\n{marked}```sh\nls\n```\n- item\n\n    ```py\n    x += 1\n    ```\n")
    run(page, namespace)
    assert namespace["x"] == 2


def test_every_example_is_listed():
    listed = re.findall(r"`(\w+\.py)`", (ROOT / "docs" / "index.md").read_text(encoding="utf-8"))
    assert sorted(listed) == sorted(path.name for path in (ROOT / "examples").glob("[!_]*.py"))
