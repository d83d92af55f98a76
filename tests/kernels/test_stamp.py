"""Which edits compile a kernel again, and which do not."""

import cProfile
import dis
import logging
import os
import pkgutil
import subprocess
import sys
from importlib import import_module
from types import CodeType

import numba
import pytest
from numba import config

from frontal_kernels import internals
from frontal_kernels.bytecode import summary_of
from frontal_kernels.stamp import Untraceable, stamp_of

HEAD = """
import enum, functools, os, typing, numba, numpy as np
from numba.extending import intrinsic, lower_builtin, overload, overload_method, register_jitable
from frontal_h import kernel
from frontal_kernels.jit import strict_kernel
"""

CALLS = """
from frontal_h import kernel
FACTOR = 2
def plain():
    return 1
@kernel
def callee(x):
    '''Scales.'''
    return FACTOR * x  # once
@kernel
def caller(x):
    return callee(x) + 10
@kernel
def other(x):
    return x + 100
"""

INTRINSIC = """
@intrinsic
def number(_):
    return numba.int64(), lambda context, *_: context.get_constant(numba.int64, helper())
@kernel
def f(): return number()
"""


def compilations(kernel):
    return sum(kernel.stats.cache_misses.values())


def test_an_edit_compiles_only_that_kernel_and_its_callers(imported):
    def run(source):
        module = imported(source)
        return [(kernel(1), compilations(kernel)) for kernel in (module.callee, module.caller, module.other)]

    assert run(CALLS) == [(2, 1), (12, 1), (101, 1)]
    cosmetic = "\n\n" + CALLS.replace("Scales", "Multiplies").replace("once", "twice").replace("return 1", "return 5")
    assert run(cosmetic) == [(2, 0), (12, 0), (101, 0)]
    assert run(CALLS.replace("+ 10\n", "+ 20\n")) == [(2, 0), (22, 1), (101, 0)]
    assert run(CALLS.replace("FACTOR * x", "FACTOR + x")) == [(3, 1), (13, 1), (101, 0)]
    assert run(CALLS.replace("= 2", "= 4")) == [(4, 1), (14, 1), (101, 0)]


def using(expression):
    return f"\n@kernel\ndef f(): return {expression}"


@pytest.mark.parametrize(
    ("source", "edits"),
    [
        ("C = $" + using("C"), ["1", "2", "1.0", "True", "0.0", "-0.0", "'1'", "(1, (2,))", "(1, (3,))", "None"]),
        ("C = np.$" + using("C"), ["float32", "float64", "dtype('f')", "dtype('d')", "int8(1)", "uint8(1)", "sin"]),
        ("C = np.zeros(2000); $" + using("C"), ["", "C[1000] = 1", "C = C.view(int)", "C = C.reshape(2, -1)"]),
        ("C = numba.$" + using("C"), ["int32", "int64", "int64[:]", "int64[::1]"]),
        ("class C(enum.IntEnum): A = $" + using("C.A"), ["1", "2"]),
        ("class C(typing.NamedTuple): $" + using("C(1).a"), ["a: int; b: int = 1", "a: int; b: int = 2", "a: int"]),
        ("@kernel\ndef g(a=$): return a" + using("g()"), ["1", "2"]),
        (
            "@$\ndef g(): return 1" + using("g()"),
            ["kernel", "strict_kernel", "numba.njit", "numba.njit(fastmath=True)"],
        ),
        ("def make(c): return kernel(lambda: c)\ng = make($)" + using("g()"), ["1", "2", "kernel(lambda: 1)"]),
        ("C = $\n@kernel\ndef g(n): return g(n - 1) if n else C" + using("g(3)"), ["1", "2"]),
        ("C = $" + using("(lambda: C)()"), ["1", "2"]),
        ("@kernel\ndef f():\n '$'\n return '$'", ["a", "b"]),
        ("g, h = kernel(lambda: 1), kernel(lambda: 2); $" + using("g() - h()"), ["", "g, h = h, g", "h = g"]),
        ("C = $\n@register_jitable\ndef g(): return C" + using("g()"), ["1", "2"]),
        ("@register_jitable(fastmath=$)\ndef g(): return 1" + using("g()"), ["True", "False"]),
        ("C = $\ndef g(): pass\n@overload(g)\ndef _(): return lambda: C" + using("g()"), ["1", "2"]),
        ("C = {'a': [$]}\ndef helper(): return C['a'][0]" + INTRINSIC, ["1", "2"]),
        ("class C:\n def get(self): return $\ndef helper(): return C().get()" + INTRINSIC, ["1", "2"]),
        ("class C: pass\nc = C(); c.a = $\ndef helper(): return c.a" + INTRINSIC, ["1", "2"]),
        ("helper = functools.partial(int, $)" + INTRINSIC, ["1", "2"]),
    ],
)
def test_all_that_is_baked_in_is_in_the_stamp(imported, source, edits):
    stamps = [stamp_of(imported(HEAD + source.replace("$", edit)).f) for edit in [*edits, edits[0]]]
    assert len(set(stamps)) == len(edits) and stamps[0] == stamps[-1]


def test_an_overloaded_method_is_in_the_stamp_of_its_users(imported):
    user, other = (imported(HEAD + using(text)).f for text in ("np.int8(1).own_method()", "1"))
    before = stamp_of(user), stamp_of(other)
    imported(HEAD + "@overload_method(numba.types.Integer, 'own_method')\ndef _(n): return lambda n: 1")
    assert stamp_of(user) != before[0] and stamp_of(other) == before[1]


@pytest.mark.parametrize("use", ["settings.A", "kernel_of(settings)"])
def test_only_the_attributes_of_a_module_that_are_used_count(imported, use):
    def stamp(settings):
        imported(settings, "settings")
        return stamp_of(imported(HEAD + "import settings\nkernel_of = kernel(lambda m: m.A)" + using(use)).f)

    assert stamp("A = 1; B = 1") == stamp("A = 1; B = 2") != stamp("A = 2; B = 1")


def test_plain_python_that_is_named_like_an_attribute_does_not_count(imported):
    source = HEAD + "def real(): return $" + using("(1j).real")
    assert stamp_of(imported(source.replace("$", "1")).f) == stamp_of(imported(source.replace("$", "2")).f)


def test_the_fields_of_an_argument_count_but_not_its_methods(imported):
    def run(body):
        module = imported(HEAD + f"class Pair(typing.NamedTuple):\n {body}\nf = kernel(lambda pair: pair.a)")
        return module.f(module.Pair(a=1, b=2)), compilations(module.f)

    bodies = "a: int; b: int", "b: int; a: int", "a: int; b: int\n def method(self): pass"
    assert list(map(run, bodies)) == [(1, 1), (1, 1), (1, 0)]


def test_numbas_settings_count(imported, monkeypatch):
    before = stamp_of(kernel := imported(CALLS).other)
    monkeypatch.setattr(config, "BOUNDSCHECK", 1)
    assert stamp_of(kernel) != before


@pytest.mark.parametrize(
    "source",
    [
        "def helper(): return int(os.environ['N'])" + INTRINSIC,
        "def helper():\n import settings\n return settings.N" + INTRINSIC,
        "def helper(): return globals()['N']" + INTRINSIC,
        "C = []; C.append(C)\ndef helper(): return len(C)" + INTRINSIC,
        "class T(numba.types.Type): pass\ndef helper(): return T" + INTRINSIC,
        "def g(): pass\nlower_builtin(g)(lambda *_: None)" + using("g()"),
        "g = numba.njit(cache=True)(lambda: 1)" + using("g()"),
    ],
)
def test_what_cannot_be_traced_has_no_stamp(imported, source):
    with pytest.raises(Untraceable):
        stamp_of(imported(HEAD + source).f)


def test_a_kernel_without_a_stamp_runs_and_is_not_kept(imported, folders, caplog):
    caplog.set_level(logging.INFO, "frontal_h")
    assert imported(HEAD + "def helper(): return eval('7')" + INTRINSIC).f() == 7
    assert not folders[0].exists() and "helper imports, opens or evaluates" in caplog.text


def test_a_callee_compiled_with_an_earlier_value_is_not_kept_under_the_later(imported):
    module = imported(CALLS)
    assert numba.njit(lambda: module.callee(1))() == 2
    module.FACTOR = 3
    assert module.caller(1) == 12  # as always in Numba
    assert imported(CALLS.replace("= 2", "= 3")).caller(1) == 13


def test_files_that_are_replaced_while_a_process_runs_do_not_count(imported, tmp_path):
    old, upgraded = imported(CALLS), CALLS.replace("x + 100", "x + 200")
    (tmp_path / "own_kernels.py").write_text(upgraded)
    assert old.other(1) == 101 and imported(upgraded).other(1) == 201


def test_namesakes_from_two_processes_stay_apart(imported, monkeypatch):
    def caller(constant):
        recursive = f"@kernel\ndef g(n): return g(n - 1) * g(n - 2) if n > 1 else {constant}"  # it is not inlined
        return imported(HEAD + recursive + "\nf = kernel(lambda n: g(n))").f

    for constant in 2, 3:
        monkeypatch.setattr(numba.core.bytecode.FunctionIdentity, "_unique_ids", iter(range(10**6, 10**7)))
        caller(constant)(3)
    assert [(kernel(3), compilations(kernel)) for kernel in map(caller, (2, 3))] == [(8, 0), (27, 0)]


def test_a_profiler_changes_no_stamp(imported):
    before = stamp_of(kernel := imported(CALLS).other)
    assert kernel(1) == cProfile.Profile().runcall(kernel, 1) and stamp_of(kernel) == before


def our_kernels():
    packages = map(import_module, ("frontal_kernels", "frontal_h", "frontal_solver"))
    names = [each.name for top in packages for each in pkgutil.walk_packages(top.__path__, top.__name__ + ".")]
    values = [value for name in names if name in sys.modules for value in vars(sys.modules[name]).values()]
    return list(dict.fromkeys(filter(internals.is_jitted, values)))


def test_each_of_our_kernels_has_a_stamp_that_is_the_same_in_another_process():
    script = "import test_stamp as t; print(*map(t.stamp_of, t.our_kernels()))"
    settings = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    theirs = subprocess.run([sys.executable, "-c", script], env=settings, capture_output=True, text=True, check=True)
    assert len(stamps := set(theirs.stdout.split())) > 100 and stamps <= set(map(stamp_of, our_kernels()))


def test_globals_are_found_as_dis_finds_them():
    def read_by(code):
        inner = [read_by(constant) for constant in code.co_consts if isinstance(constant, CodeType)]
        return {each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"}.union(*inner)

    many = eval("lambda: " + " + ".join(f"name{k}" for k in range(300)))
    for function in [many, *(kernel.py_func for kernel in our_kernels()[::5])]:
        assert set(summary_of(function.__code__).globals) == read_by(function.__code__)
