"""The list of what is compiled ahead."""

from frontal_kernels import levels, specialisations


def test_each_line_names_a_kernel_and_types_for_its_arguments():
    lines = specialisations.listed()
    for line in lines:
        kernel, arguments = specialisations.parsed(line)
        assert len(arguments) == kernel.py_func.__code__.co_argcount, line
        assert specialisations.parsed(specialisations.line_for(line.split()[0], arguments))[1] == arguments
    assert len(lines) == len(set(lines)) > 100


def test_a_level_asks_for_nothing_that_a_higher_one_lacks():
    features = [set(level[2].split(",")) for level in levels.levels().values()]
    assert all(higher > lower for higher, lower in zip(features, features[1:]))
