"""Numba's compiler, as kernels use it. This and `internals` hold all that is private to Numba.

It is imported only to compile, or to load a kernel that `linker` declines.
"""

import inspect
from collections.abc import Callable
from functools import cache
from types import BuiltinFunctionType, FunctionType, SimpleNamespace
from typing import Any

from llvmlite import binding, ir
from numba import config, extending, types
from numba.core import cgutils, codegen, compiler, compiler_machinery, lowering, typed_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .internals import OUR_PACKAGES, Intrinsic, Options
from .linker import SYMBOLS

OWN_CODE = inspect.currentframe().f_code  # type: ignore[union-attr]
_UNUSED_PASSES = {"with_lifting", "inline_closure_likes", "nopython_rewrites", "inline_inlinables"}


class _Remembering:
    """A typing context that resolves each operator and built-in once for each list of types. Numba tries dozens of
    templates at every use."""

    _resolved: dict[Any, Any] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function | BuiltinFunctionType):
            return self._context.resolve_function_type(function, arguments, keywords)
        if (key := (function, *arguments)) not in self._resolved:
            self._resolved[key] = self._context.resolve_function_type(function, arguments, keywords)
        return self._resolved[key]


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _TypeInference(typed_passes.NopythonTypeInference):
    """Without reference counts Numba lets no array be returned. A kernel's are views, of memory that outlasts it."""

    _name = "frontal_type_inference"

    def run_pass(self, state: Any) -> Any:
        contexts = state.targetctx, state.typingctx
        if state.flags.no_cpython_wrapper:
            state.targetctx = state.targetctx.subtarget(enable_nrt=True)
        if state.func_id.modname.startswith(OUR_PACKAGES):
            state.typingctx = _Remembering(state.typingctx)
        try:
            return super().run_pass(state)
        finally:
            state.targetctx, state.typingctx = contexts


class _LeanLower(lowering.Lower):
    """The same meaning in a third of the instructions, each of which is built, printed, parsed and optimised away."""

    def delvar(self, name: str) -> None:
        pass  # no reference is counted

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        return cgutils.alloca_once(self.builder, lltype, name=name)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (pointer := self._entry(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        return self.context.cast(self.builder, self.builder.load(pointer), signature.return_type, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if not isinstance(signature.args[2], types.Number) or (pointer := self._entry(target, index)) is None:
            return super().lower_setitem(target, index, value, signature)
        given = self.context.cast(self.builder, self.loadvar(value.name), self.typeof(value.name), signature.args[2])
        return self.builder.store(
            self.context.cast(self.builder, given, signature.args[2], signature.args[0].dtype), pointer
        )

    def _entry(self, array: Any, index: Any) -> Any:
        """The pointer to one number of a C-ordered array. None for any other indexing."""
        kind, given, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        kinds = list(given) if isinstance(given, types.BaseTuple) else [given]
        plain = isinstance(kind, types.Array) and kind.layout == "C" and isinstance(kind.dtype, types.Number)
        if not (plain and kind.aligned and len(kinds) == kind.ndim) or self.context.enable_boundscheck:
            return None
        if not all(isinstance(each, types.Integer) for each in kinds):
            return None
        field = self.context.data_model_manager[kind].get_field_position
        record, indices, position = self.loadvar(array.name), self.loadvar(index.name), None
        for axis, each in enumerate(kinds):
            at = builder.extract_value(indices, axis) if isinstance(given, types.BaseTuple) else indices
            at = self.context.cast(builder, at, each, types.int64)
            side = builder.extract_value(record, [field("shape"), axis])
            if each.signed:
                at = builder.select(builder.icmp_signed("<", at, at.type(0)), builder.add(at, side), at)
            position = at if position is None else builder.add(builder.mul(position, side), at)
        return builder.gep(builder.extract_value(record, field("data")), [position])


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "frontal_lowering"
    lowering_class = _LeanLower


class _LinkedOnly(codegen.JITCodeLibrary):
    """For a kernel that only lives on in its callers. Numba would optimise it and make machine code of it here, and
    again in every caller up the chain."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(compiler.Compiler):
    """Our own kernels are plain, and take a shorter way. Those of other packages may use all that Numba offers."""

    is_inner = False

    def define_pipelines(self) -> Any:
        pipelines, state = super().define_pipelines(), self.state
        replaced, is_ours = {"nopython_type_inference": _TypeInference}, state.func_id.modname.startswith(OUR_PACKAGES)
        if is_ours:
            replaced |= {"native_lowering": _Lowering} | dict.fromkeys(_UNUSED_PASSES)  # type: ignore[arg-type]
        if is_ours and self.is_inner:
            state.library = _LinkedOnly(state.targetctx.codegen(), state.func_id.func_qualname)
        for each in pipelines:
            each.passes = [(new, text) for old, text in each.passes if (new := replaced.get(old.name(), old))]
            each.finalize()
        return pipelines


class _InnerCompiler(_Compiler):
    is_inner = True


class Kernel(CPUDispatcher):
    """Compiled even under NUMBA_DISABLE_JIT, since registers have no meaning in the interpreter."""

    inner: "Kernel | None" = None

    @classmethod
    def of(cls, function: Any, given: Options, for_python: bool = True) -> "Kernel":
        """With no reference counts. Most kernels are only called by others, and the code that would unpack Python's
        arguments is slow to compile, so those call an inner twin that has none."""
        options = given._asdict() | {"fastmath": set(given.fastmath) or False, "_nrt": False, "no_cfunc_wrapper": True}
        outer = cls(_copy_of(function), {}, options | {"no_cpython_wrapper": not for_python}, pipeline_class=_Compiler)
        outer.inner = cls(_copy_of(function), {}, options | {"no_cpython_wrapper": True}, pipeline_class=_InnerCompiler)
        return outer

    @property
    def _numba_type_(self) -> Any:
        """What another kernel calls."""
        return types.Dispatcher(self.inner or self)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """A call from another kernel. Numba would compile anew for each constant, and for each width of integer."""
        return super().get_call_template(tuple(map(plain, args)), kws)

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            for name, address in list(SYMBOLS.items()):
                binding.add_symbol(name, address)
            # Numba's own `min`, `range` and so on heed the switch too, and cannot be compiled while it is on.
            disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
            try:
                return super().compile(sig)
            finally:
                config.DISABLE_JIT = disabled or config.DISABLE_JIT

    def use_cache(self, load: Callable[..., Any], save: Callable[..., Any]) -> None:
        """`load(signature, context)` comes before each compilation, and `save(signature, compiled)` after it."""
        self._cache = Hooks(getattr(self, "_cache", None), load, save)

    def mark_symbols(self, mark: str) -> None:
        """Numba tells namesakes apart by a counter. Those of two processes may agree, and one would get both calls."""
        self.py_func.__qualname__ = f"{mark}.{self.__qualname__}"


class Hooks:
    def __init__(self, idle: Any, load: Callable[..., Any], save: Callable[..., Any]) -> None:
        self._idle, self.load_overload, self.save_overload = idle, load, save

    def __getattr__(self, name: str) -> Any:
        return getattr(self._idle, name)


def _copy_of(function: Any) -> Any:
    """For `mark_symbols` to rename."""
    copy = FunctionType(function.__code__, function.__globals__, None, function.__defaults__, function.__closure__)
    for name in "__name__", "__qualname__", "__module__", "__doc__", "__kwdefaults__", "__annotations__", "__dict__":
        setattr(copy, name, getattr(function, name))
    return copy


def plain(kind: Any) -> Any:
    if type(kind) in (types.Tuple, types.UniTuple):
        return types.BaseTuple.from_types(list(map(plain, kind)))
    return types.int64 if isinstance(kind, types.Integer) and kind.signed else types.unliteral(kind)


@cache
def type_of_intrinsic(own: Intrinsic) -> Any:
    made = extending.intrinsic(prefer_literal=own.prefer_literal)(own.definition)
    context = CPUDispatcher.targetdescr.typing_context
    context.refresh()
    return context.resolve_value_type(made)


class Register(types.Type):
    """The type of the values of `simd`."""

    def __init__(self, dtype: Any, nbytes: int) -> None:
        self.dtype, self.nbytes = dtype, nbytes
        self.parts = 2 if isinstance(dtype, types.Complex) else 1
        self.bits = dtype.bitwidth // self.parts
        self.size = nbytes * 8 // self.bits
        self.llvm = ir.VectorType(real_part(dtype), self.size)
        super().__init__(name=f"Register({dtype}, {nbytes})")

    def __reduce__(self) -> Any:
        return Register, (self.dtype, self.nbytes)


@extending.register_model(Register)
class _RegisterModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, register: Register) -> None:
        super().__init__(manager, register, register.llvm)


def real_part(dtype: Any) -> Any:
    if isinstance(dtype, types.Integer):
        return ir.HalfType()
    return ir.FloatType() if dtype in (types.float32, types.complex64) else ir.DoubleType()
