"""Numba's private parts: who uses them, and what happens when they change."""

import ast
import pickle
import re
from pathlib import Path

import pytest
from numba.core import caching, serialize
from numba.core.typing import templates

import frontal_h
import frontal_kernels
import frontal_solver
from frontal_kernels import cache, internals, pipeline
from frontal_kernels.simd import converts_halves

DOCUMENTED = re.compile(
    r"numba(\.(__version__|typeof|from_dtype|(config|types|extending|core\.event)(\.[^_].*)?))?|llvmlite(\.(__version__|(ir|binding)"
    r"(\.(?!ffi|_).*)?))?"
)
SOURCE = "from frontal_h import kernel\ng = kernel(lambda x: x + 1)\nf = kernel(lambda x: 2 * g(x))"


def private_names_in(text):
    nodes, names = list(ast.walk(ast.parse(text))), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names |= {alias.asname or alias.name: prefix + alias.name for alias in node.names}
    inner = {node.value for node in nodes if isinstance(node, ast.Attribute)}
    dotted = [
        ast.unparse(node).partition(".") for node in nodes if isinstance(node, ast.Attribute) and node not in inner
    ]
    used = {*names.values(), *(f"{names[first]}.{rest}" for first, _, rest in dotted if first in names)}
    return {name for name in used if name.startswith(("numba", "llvmlite")) and not DOCUMENTED.fullmatch(name)}


def test_two_modules_use_the_private_parts():
    assert private_names_in("import numba as n\nfrom llvmlite.binding import ffi\nn.core.cgutils, n.types.int8") == {
        "numba.core.cgutils",
        "llvmlite.binding.ffi",
    }
    folders = [Path(package.__file__).parent for package in (frontal_kernels, frontal_h, frontal_solver)]
    texts = {path: path.read_text(encoding="utf-8") for folder in folders for path in folder.rglob("*.py")}
    users = [path for path, text in texts.items() if re.search("numba|llvmlite", text) and private_names_in(text)]
    looking_up = [path for path, text in texts.items() if re.search(r'"(numba|llvmlite)\.\w+\.', text)]
    assert users == [Path(pipeline.__file__)] and looking_up == [Path(internals.__file__)]


@pytest.mark.parametrize(
    ("owner", "name", "replacement"),
    [
        (caching, "CompileResultCacheImpl", None),
        (caching.CompileResultCacheImpl, "rebuild", lambda self, context, parts, added: None),
        (caching.CompileResultCacheImpl, "reduce", lambda self: None),
        (serialize, "dumps", None),
        (templates, "_OverloadAttributeTemplate", None),
    ],
)
def test_a_cache_that_cannot_work_switches_itself_off(imported, monkeypatch, caplog, owner, name, replacement):
    if name == "rebuild":
        imported(SOURCE).f(1)
    monkeypatch.setattr(cache._Cache, "warned", False)
    monkeypatch.setattr(internals, "_entries_read", [0] * 5)
    monkeypatch.setattr(internals, "_extensions", [])
    monkeypatch.setattr(owner, name, replacement) if replacement else monkeypatch.delattr(owner, name)
    kernel = imported(SOURCE).f
    assert (kernel(1), kernel(1.5), sum(kernel.stats.cache_misses.values())) == (4, 5, 2)
    assert ["The cache is off" in line for line in caplog.messages] == [True]


def test_a_kernel_can_be_sent_to_another_process(imported):
    kernel = imported(SOURCE).f
    assert kernel(1) == 4
    sent = pickle.dumps(kernel)
    del type(kernel)._memo[kernel._uuid]
    assert (received := pickle.loads(sent)) is not kernel and received(2) == 6


@pytest.mark.parametrize(
    ("triple", "features", "expected"),
    [
        ("x86_64-unknown-linux-gnu", "+avx,+f16c", True),
        ("x86_64-pc-windows-msvc", "+avx,-f16c", False),
        ("x86_64-apple-darwin23", "", False),  # under Rosetta
        ("x86_64-unknown-linux-gnu", "+f16c,-avx", False),
        ("arm64-apple-darwin23", "", True),
        ("aarch64-unknown-linux-gnu", "+fp-armv8,+neon", True),
        ("aarch64-unknown-linux-gnu", "-fp-armv8", False),
        ("powerpc64le-unknown-linux-gnu", "+altivec", False),
    ],
)
def test_halves_follow_llvms_target(triple, features, expected):
    assert converts_halves(triple, features.split(",")) == expected
