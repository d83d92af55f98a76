"""All that we use of Numba and llvmlite beyond their documented interfaces.

What only the cache needs is looked up when it is called, so that a change in Numba costs the cache and no more.
"""

import inspect
import sys
from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from operator import attrgetter
from types import BuiltinFunctionType, FunctionType, SimpleNamespace
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba import config, extending, types
from numba.core import cgutils, codegen, compiler, compiler_machinery, lowering, typed_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.np.arrayobj import populate_array

# This module decides how every kernel is typed and packed, so it is a part of every stamp.
OWN_CODE = inspect.currentframe().f_code  # type: ignore[union-attr]
OUR_PACKAGES = "frontal_kernels", "frontal_h", "frontal_solver"
_UNUSED_PASSES = {"with_lifting", "inline_closure_likes", "nopython_rewrites", "inline_inlinables"}


def _part(module: str, name: str) -> Any:
    return attrgetter(name)(sys.modules.get(module) or import_module(module))


# The compiler


def target_features() -> list[str]:
    """LLVM's, such as "+avx2", for the processor that Numba compiles for."""
    return (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")


def compiler_locks() -> list[Any]:
    """The inner one first. LLVM's is also taken alone, by finalizers."""
    try:
        return [_part("llvmlite.binding.ffi", "lib._lock"), global_compiler_lock]
    except (ImportError, AttributeError):
        return [global_compiler_lock]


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
    def of(cls, function: Any, options: dict[str, Any], for_python: bool = True) -> "Kernel":
        """With no reference counts. Most kernels are only called by others, and the code that would unpack Python's
        arguments is slow to compile, so those call an inner twin that has none."""
        options = options | {"_nrt": False, "no_cfunc_wrapper": True}
        outer = cls(_copy_of(function), {}, options | {"no_cpython_wrapper": not for_python}, pipeline_class=_Compiler)
        outer.inner = cls(_copy_of(function), {}, options | {"no_cpython_wrapper": True}, pipeline_class=_InnerCompiler)
        return outer

    @property
    def _numba_type_(self) -> Any:
        """What another kernel calls."""
        return types.Dispatcher(self.inner or self)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """A call from another kernel. Numba would compile anew for each constant, and for each width of integer."""
        return super().get_call_template(tuple(map(_plain, args)), kws)

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            # Numba's own `min`, `range` and so on heed the switch too, and cannot be compiled while it is on.
            disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
            try:
                return super().compile(sig)
            finally:
                config.DISABLE_JIT = disabled or config.DISABLE_JIT

    def use_cache(self, load: Callable[..., Any], save: Callable[..., Any]) -> None:
        """`load(signature, context)` comes before each compilation, and `save(signature, compiled)` after it."""
        self._cache = _Hooks(getattr(self, "_cache", None), load, save)

    def mark_symbols(self, mark: str) -> None:
        """Numba tells namesakes apart by a counter. Those of two processes may agree, and one would get both calls."""
        self.py_func.__qualname__ = f"{mark}.{self.__qualname__}"


class Deferred:
    """Stands for one of our kernels. Most never need a dispatcher, and hundreds of those would slow down the import."""

    def __init__(self, function: Any, options: dict[str, Any], make: Callable[[], Kernel]) -> None:
        self.py_func, self.targetoptions, self.locals, self._make = function, options, dict[str, Any](), make
        self.__name__, self.__qualname__, self.__module__ = function.__name__, function.__name__, function.__module__

    def __getattr__(self, name: str) -> Any:
        if name == "_made":
            return vars(self).setdefault(name, self._make())
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._made, name)

    def __call__(self, *arguments: Any) -> Any:
        return self._made(*arguments)


class _Hooks:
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


def _plain(kind: Any) -> Any:
    if type(kind) in (types.Tuple, types.UniTuple):
        return types.BaseTuple.from_types(list(map(_plain, kind)))
    return types.int64 if isinstance(kind, types.Integer) and kind.signed else types.unliteral(kind)


# For writing intrinsics


def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """The pointer to an array's first entry."""
    return builder.extract_value(array, context.data_model_manager[kind].get_field_position("data"))


def array_from(context: Any, builder: Any, kind: Any, address: Any, sides: list[Any], strides: list[Any]) -> Any:
    """An array that does not own its entries."""
    record = cgutils.alloca_once(builder, context.get_value_type(kind))
    array = context.make_array(kind)(context, builder, ref=record)
    populate_array(array, builder.inttoptr(address, array.data.type), sides, strides, strides[-1], None)
    return builder.load(record)


def on_stack(builder: Any, value: Any) -> Any:
    """A pointer to a copy of it."""
    return cgutils.alloca_once_value(builder, value)


def call_by_name(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def bytes_in_module(context: Any, builder: Any, content: bytes) -> Any:
    """The address of a constant."""
    return builder.ptrtoint(context.insert_const_bytes(builder.module, content), ir.IntType(64))


def plain_types(kinds: Any) -> tuple[Any, ...]:
    return tuple(map(_plain, kinds))


# For calling kernels by their addresses. One returns a status, and leaves a word about an exception with its caller.

PYTHON_ERROR = -1  # the status with which the exception is in the thread's state


def code_address(jitted: Any, arguments: tuple[Any, ...]) -> int:
    jitted.compile(arguments)
    compiled = jitted.overloads[arguments]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def call_typed(context: Any, builder: Any, function: Any, kinds: Any, values: Any) -> Any:
    """A kernel or an intrinsic, given its Numba type."""
    signature = function.get_call_type(context.typing_context, tuple(kinds), {})
    if starred := isinstance(signature.args[0], types.StarArgTuple | types.StarArgUniTuple):
        values = [context.make_tuple(builder, signature.args[0], values)]
    values = values if starred else [context.cast(builder, *each) for each in zip(values, kinds, signature.args)]
    compiled = context.get_function(function, signature)
    result = compiled(builder, values)
    context.add_linking_libs(getattr(compiled, "libs", ()))
    return result


def call_address(context: Any, builder: Any, address: Any, kinds: Any, values: Any) -> tuple[Any, Any, Any]:
    """A kernel that returns an integer. Gives that, the status or 0 for success, and the word."""
    callee = builder.inttoptr(address, context.call_conv.get_function_type(types.int64, kinds).as_pointer())
    status, result = context.call_conv.call_function(builder, callee, types.int64, kinds, values)
    code = builder.select(status.is_error, builder.sext(status.code, address.type), address.type(0))
    return result, code, builder.ptrtoint(status.excinfoptr, address.type)


def raise_status(builder: Any, status: Any, word: Any) -> None:
    """Unless it is 0."""
    with builder.if_then(builder.icmp_signed("!=", status, status.type(0)), likely=False):
        target = builder.function.args[1]
        builder.store(builder.inttoptr(word, target.type.pointee), target)
        builder.ret(builder.trunc(status, builder.function.function_type.return_type))


def define_kernel(context: Any, module: Any, count: int, body: Callable[..., None]) -> Any:
    """One of `count` integers that returns 0. `body` is given its builder and its arguments."""
    kinds = [types.int64] * count
    function = ir.Function(
        module, context.call_conv.get_function_type(types.int64, kinds), module.get_unique_name("task")
    )
    function.linkage, builder = "internal", ir.IRBuilder(function.append_basic_block())
    body(builder, *context.call_conv.decode_arguments(builder, kinds, function))
    context.call_conv.return_value(builder, context.get_constant(types.int64, 0))
    return function


# For the cache: machine code as bytes


def argument_types(signature: Any) -> tuple[Any, ...]:
    return tuple(_part("numba.core.sigutils", "normalize_signature")(signature)[0])


def settings() -> list[Any]:
    """Those that change the code for a processor."""
    names = "BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "USING_SVML"
    return [getattr(config, name, None) for name in names]


@cache
def processor() -> tuple[str, str, str]:
    """The triple, the name and the features of that which Numba compiles for."""
    return tuple(CPUDispatcher.targetdescr.target_context.codegen().magic_tuple())


def packed(arguments: tuple[Any, ...], compiled: Any) -> bytes | None:
    """None if the code holds addresses in this process."""
    if compiled.lifted or compiled.library.has_dynamic_globals:
        return None
    match parts := _packing().reduce(compiled):
        # Numba keeps bitcode for linking into callers, and parses it at every load. But callers link the inner twin,
        # so all that is needed of it is the names that Numba looks up.
        case (name, "object", (code, _)), *rest:
            names = compiled.fndesc.llvm_func_name, compiled.fndesc.llvm_cpython_wrapper_name
            stubs = binding.parse_assembly("".join(f'define void @"{each}"() {{ ret void }}\n' for each in names))
            parts = (name, "object", (code, stubs.as_bitcode())), *rest
    if compiled.fndesc.modname.startswith(OUR_PACKAGES):  # they use no environment, and each costs time to load
        parts = *parts[:6], "", *parts[7:-1], ()
    return _part("numba.core.serialize", "dumps")((arguments, parts))


def rebuilt(context: Any, parts: Any, refresh: bool) -> Any:
    """`refresh` imports the rest of Numba, which is slow, but has symbols that the code may need."""
    if refresh:
        context.refresh()
    return _packing().rebuild(context, parts)


def _packing() -> Any:
    """Its constructor would look for a folder, and raise if it found none."""
    return object.__new__(_part("numba.core.caching", "CompileResultCacheImpl"))


# For the cache: what Numba's objects are made from


def is_jitted(value: Any) -> bool:
    return type(value) is Deferred or CPUDispatcher in type(value).__mro__  # `isinstance` is slow for abstract classes


def is_intrinsic(value: Any) -> bool:
    return type(value) is vars(extending)["_Intrinsic"]


def options_of(jitted: Any) -> Any:
    return jitted.targetoptions, jitted.locals


def may_hold_older_code(jitted: Any) -> bool:
    """Whether it may have been compiled without `use_cache` hearing of it."""
    return (
        type(jitted) is not Deferred
        and not isinstance(jitted._cache, _Hooks)
        and bool(jitted.signatures or jitted.stats.cache_path)
    )


def definition_of(value: Any) -> Any:
    """Of an intrinsic or a Numba type. None for anything else."""
    bases = type(value).__mro__
    if type(value) is types.Array or types.Number in bases:
        return value.name
    if types.Omitted in bases:  # its key is an address
        return "omitted", value.value
    if types.Type in bases:
        return type(value), value.name, value.key
    if is_intrinsic(value):
        return "intrinsic", *attrgetter("_defn", "_prefer_literal", "_ctor_kwargs")(value)
    return None


def model_of(kind: type) -> Any:
    """How the values of a class of Numba types are laid out."""
    return _part("numba.core.datamodel", "default_manager._handlers").get(kind)


class Extension(NamedTuple):
    """Something that another module has taught Numba."""

    module: str
    target: Any  # a callable, the name of an attribute, or None for what any code may use
    definition: Any = None  # an overload's function and options. The typing of a bare lowering cannot be traced


_extensions: list[Extension] = []
_entries_read = [0] * 5


def extensions() -> list[Extension]:
    typing = _part("numba.core.typing.templates", "builtin_registry")
    lowering = _part("numba.core.imputils", "builtin_registry")
    registries = typing.functions, typing.attributes, lowering.functions, lowering.casts, lowering.constants
    readers = _overloads, _attributes, _lowerings, _lowerings, _lowerings
    for k, (entries, reader) in enumerate(zip(registries, readers)):
        if fresh := entries[_entries_read[k] :]:  # they only grow
            _extensions.extend(list(reader(fresh)))
            _entries_read[k] += len(fresh)
    return _extensions


def _overloads(templates: list[Any]) -> Iterator[Extension]:
    base = _part("numba.core.typing.templates", "_OverloadFunctionTemplate")
    for template in (each for each in templates if base in each.__mro__):
        function, *options = attrgetter("_overload_func", "_jit_options", "prefer_literal")(template)
        function = template.key if _is_numbas(function) else function  # as `register_jitable` leaves it
        if isinstance(function, FunctionType) and not _is_numbas(function):
            yield Extension(function.__module__, template.key, (function, options))


def _attributes(templates: list[Any]) -> Iterator[Extension]:
    base = _part("numba.core.typing.templates", "_OverloadAttributeTemplate")
    for template in templates:
        if base in template.__mro__:
            function, name = attrgetter("_overload_func", "_attr")(template)
            if not _is_numbas(function):
                yield Extension(function.__module__, name, (function, str(template.key)))
        elif not _is_numbas(template):
            names = [name.removeprefix("resolve_") for name in vars(template) if name.startswith("resolve_")]
            yield from (Extension(template.__module__, name) for name in names)


def _lowerings(entries: list[Any]) -> Iterator[Extension]:
    for function, *target, _ in entries:
        if not _is_numbas(function) and target != [function]:  # an intrinsic's code is its own target
            yield Extension(function.__module__, target[0] if target else None)


def _is_numbas(value: Any) -> bool:
    return (getattr(value, "__module__", None) or "numba").partition(".")[0] == "numba"
