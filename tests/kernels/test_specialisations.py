"""The list of what is compiled ahead."""

import subprocess
from unittest.mock import Mock

import pytest

from frontal_kernels import ahead, levels, specialisations


def test_each_line_names_a_kernel_and_types_for_its_arguments():
    lines = specialisations.listed()
    for line in lines:
        kernel, arguments = specialisations.parsed(line)
        assert len(arguments) == kernel.py_func.__code__.co_argcount, line
        assert specialisations.parsed(specialisations.line_for(line.split()[0], arguments))[1] == arguments
    assert len(lines) == len(set(lines)) > 100


@pytest.mark.parametrize("case", ["small real", "large real", "small complex", "large complex"])
def test_helpers_share_out_what_a_first_solve_needs_from_its_end(case, monkeypatch):
    given = []
    monkeypatch.setattr(ahead, "_helpers", {})
    monkeypatch.setattr(ahead, "_started", lambda numbers, *_: given.append(numbers) or Mock())
    ahead.help_with(case, 3), ahead.help_with(case, 3)
    needed, lines = specialisations.needed_first(case), specialisations.listed()
    assert len(given) == 3 and sorted(sum(given, [])) == sorted(needed) and given[0][0] == needed[-1]
    assert any("complex" in lines[number] for number in needed) == ("complex" in case)


def test_a_helper_leaves_its_kernel_in_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    number = next(k for k, line in enumerate(specialisations.listed()) if line.startswith("frontal_kernels.heap:free"))
    assert ahead._started([number], None, subprocess.DEVNULL, None).wait() == 0
    assert sum(not path.name.startswith("toolchain-") for path in tmp_path.glob("frontal-h/*.kernel")) == 1


def test_a_level_asks_for_nothing_that_a_higher_one_lacks():
    features = [set(level[2].split(",")) for level in levels.levels().values()]
    assert all(higher > lower for higher, lower in zip(features, features[1:]))
