"""Levels of processors. Code that is compiled for a level runs on every processor that has its features."""

from functools import cache

from .toolchain import Processor, toolchain

_V2 = "64bit cmov cx8 fxsr mmx sse sse2 cx16 sahf popcnt sse3 ssse3 sse4.1 sse4.2"
_V3 = f"{_V2} avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave"
_V4 = f"{_V3} avx512f avx512bw avx512cd avx512dq avx512vl"
# By architecture, from the highest: LLVM's name and its features.
_LEVELS = {"x86_64": {"x86-64-v4": _V4, "x86-64-v3": _V3, "x86-64-v2": _V2}, "aarch64": {"generic": "fp-armv8 neon"}}


def levels() -> dict[str, Processor]:
    """Those of this architecture."""
    triple = toolchain().processor[0]
    known = _LEVELS.get(triple.partition("-")[0].replace("arm64", "aarch64"), {})
    return {name: (triple, name, ",".join(f"+{each}" for each in features.split())) for name, features in known.items()}


@cache
def own_level() -> Processor | None:
    """The highest that this processor has."""
    present = set(toolchain().processor[2].split(","))
    return next((level for level in levels().values() if present >= set(level[2].split(","))), None)


def environment_for(level: Processor) -> dict[str, str]:
    """Under these variables a process compiles for that level."""
    return {"NUMBA_CPU_NAME": level[1], "NUMBA_CPU_FEATURES": level[2]}
