"""All that we use of Numba and llvmlite beyond their documented interfaces, but for the compiler in `pipeline`.

Each part is looked up when it is called. So importing this imports no Numba, and where only the cache needs a part, a
change in Numba costs the cache and no more.
"""

import ctypes
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from operator import attrgetter
from types import CodeType, FunctionType
from typing import Any, NamedTuple

from llvmlite import ir

from .kinds import Kinds, kinds_of
from .on_demand import loading, pipeline, types

OWN_CODE = inspect.currentframe().f_code  # type: ignore[union-attr]
OUR_PACKAGES = "frontal_kernels", "frontal_h", "frontal_solver"


def _part(module: str, name: str) -> Any:
    with loading:
        return attrgetter(name)(import_module(module))


def compiler_locks() -> tuple[Any, Any]:
    """Numba's and LLVM's, or None until they are imported. LLVM's is also taken alone, by finalizers."""
    library = getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None)
    return getattr(sys.modules.get("numba.core.compiler_lock"), "global_compiler_lock", None), getattr(
        library, "_lock", None
    )


class Code(NamedTuple):
    """Of a kernel, for one list of types."""

    call: Callable[..., Any]
    address: int


class Options(NamedTuple):
    """Numba's."""

    fastmath: tuple[str, ...]
    nopython: bool = True
    nogil: bool = True
    error_model: str = "numpy"


class Deferred:
    """Stands for one of our kernels. It gets a dispatcher only if Numba has to compile it, or a caller of it."""

    def __init__(
        self, function: Any, options: Options, make: Callable[[Any], Any], find: Callable[[Any, Kinds], Code]
    ) -> None:
        self.py_func, self.options = function, options
        self.__name__, self.__qualname__, self.__module__ = function.__name__, function.__name__, function.__module__
        self._make, self._find, self._known = make, find, dict[Kinds, Code]()

    def __call__(self, *arguments: Any) -> Any:
        return self.code_for(kinds_of(arguments)).call(*arguments)

    def code_for(self, kinds: Kinds) -> Code:
        return self._known.get(kinds) or self._known.setdefault(kinds, self._find(self, kinds))

    @property
    def dispatcher(self) -> Any:
        return vars(self).get("_made") or vars(self).setdefault("_made", self._make(self))

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_


# For writing intrinsics


class Intrinsic:
    """Numba's `intrinsic`, made when a kernel that calls it is compiled."""

    def __init__(self, definition: Callable[..., Any], prefer_literal: bool = False) -> None:
        self.definition, self.prefer_literal = definition, prefer_literal

    @property
    def _numba_type_(self) -> Any:
        return pipeline.type_of_intrinsic(self)


intrinsic: Callable[..., Any] = Intrinsic
literal_intrinsic: Callable[..., Any] = partial(Intrinsic, prefer_literal=True)


def data_of(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    """The pointer to an array's first entry."""
    return builder.extract_value(array, context.data_model_manager[kind].get_field_position("data"))


def array_from(context: Any, builder: Any, kind: Any, address: Any, sides: list[Any], strides: list[Any]) -> Any:
    """An array that does not own its entries."""
    record = _part("numba.core.cgutils", "alloca_once")(builder, context.get_value_type(kind))
    array = context.make_array(kind)(context, builder, ref=record)
    populate = _part("numba.np.arrayobj", "populate_array")
    populate(array, builder.inttoptr(address, array.data.type), sides, strides, strides[-1], None)
    return builder.load(record)


def on_stack(builder: Any, value: Any) -> Any:
    """A pointer to a copy of it."""
    return _part("numba.core.cgutils", "alloca_once_value")(builder, value)


def call_by_name(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    declared = _part("numba.core.cgutils", "get_or_insert_function")(builder.module, signature, name)
    return builder.call(declared, arguments)


def bytes_in_module(context: Any, builder: Any, content: bytes) -> Any:
    """The address of a constant."""
    return builder.ptrtoint(context.insert_const_bytes(builder.module, content), ir.IntType(64))


def type_of(own: Deferred) -> Any:
    return own._numba_type_


def plain_types(kinds: Any) -> tuple[Any, ...]:
    return tuple(map(pipeline.plain, kinds))


# For calling kernels by their addresses. One returns a status, and leaves a word about an exception with its caller.

PYTHON_ERROR = -1  # the status with which the exception is in the thread's state


def compiled_code(dispatcher: Any, arguments: tuple[Any, ...]) -> Code:
    dispatcher.compile(arguments)
    compiled = dispatcher.overloads[arguments]
    return Code(compiled.entry_point, int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)))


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


def versions() -> list[str]:
    return [_part(name, "__version__") for name in ("numba", "llvmlite")]


def settings() -> list[str]:
    """Those that change the code for a processor."""
    names = "BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "USING_SVML"
    return [repr(getattr(_part("numba", "config"), name, None)) for name in names]


def processor() -> tuple[str, str, str]:
    """The triple, the name and the features of that which Numba compiles for."""
    return tuple(_part("numba.core.registry", "cpu_target").target_context.codegen().magic_tuple())


def features_by_numpy() -> list[str]:
    """It asks the processor itself, which under an emulator is not the one that the system describes."""
    core = sys.modules.get("numpy._core._multiarray_umath") or sys.modules["numpy.core._multiarray_umath"]
    return [name for name, is_there in core.__cpu_features__.items() if is_there]


@cache
def compiler_code() -> tuple[CodeType, CodeType]:
    """Of this module and of `pipeline`. They decide how every kernel is typed and packed."""
    if (code := getattr(sys.modules.get(pipeline.__name__), "OWN_CODE", None)) is None:
        code = find_spec(pipeline.__name__).loader.get_code(pipeline.__name__)  # type: ignore[union-attr]
    return OWN_CODE, code


class Packed(NamedTuple):
    """A compiled kernel. Its first four fields are all that `linker` needs."""

    code: bytes  # an object file
    function: str
    wrapper: str  # which takes Python's arguments
    environment: str  # a variable that the wrapper only checks to be set
    for_numba: bytes


def packed(arguments: tuple[Any, ...], compiled: Any) -> Packed | None:
    """None if the code holds addresses in this process."""
    if compiled.lifted or compiled.library.has_dynamic_globals:
        return None
    ((name, form, (code, _)), *rest), own = _packing().reduce(compiled), compiled.fndesc
    # Numba keeps bitcode for linking into callers, and parses it at every load. But callers link the inner twin, so
    # all that is needed of it is the names that Numba looks up.
    names, parse = (own.llvm_func_name, own.llvm_cpython_wrapper_name), _part("llvmlite.binding", "parse_assembly")
    stubs = parse("".join(f'define void @"{each}"() {{ ret void }}\n' for each in names)).as_bitcode()
    if own.modname.startswith(OUR_PACKAGES):  # they use no environment, and each costs time to load
        rest = [*rest[:5], "", *rest[6:-1], ()]
    for_numba = _part("numba.core.serialize", "dumps")((arguments, (name, form, stubs), rest))
    return Packed(code, *names, own.env_name, for_numba)


def rebuilt(context: Any, arguments: tuple[Any, ...], kernel: Packed, refresh: bool) -> Any:
    """By Numba and LLVM. `refresh` imports the rest of Numba, which is slow, but has symbols that the code may need."""
    try:
        stored_arguments, (name, form, stubs), rest = pickle.loads(kernel.for_numba)
    except Exception:  # it is replaced after the compilation
        return None
    if stored_arguments != arguments:  # a class that was pickled by value is another class
        return None
    if refresh:
        context.refresh()
    return _packing().rebuild(context, ((name, form, (kernel.code, stubs)), *rest))


def linked_code(kernel: Packed, addresses: dict[str, int]) -> Code:
    """From the addresses of its symbols."""
    if kernel.wrapper not in addresses:
        return Code(_not_for_python, addresses[kernel.function])
    ctypes.c_void_p.from_address(addresses[kernel.environment]).value = id(None)
    method = (ctypes.c_int64 * 5).from_address(_allocate(40))  # a PyMethodDef and its name, for good
    method[:] = [ctypes.addressof(method) + 32, addresses[kernel.wrapper], _ARGUMENTS_AND_KEYWORDS, 0, _NAME]
    return Code(_new_function(ctypes.addressof(method), None, None), addresses[kernel.function])


_ARGUMENTS_AND_KEYWORDS, _NAME = 3, int.from_bytes(b"kernel", "little")
_allocate = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t)(("PyMem_RawMalloc", ctypes.pythonapi))
_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(("PyCFunction_NewEx", ctypes.pythonapi))


def _not_for_python(*_: Any) -> None:
    raise TypeError("A routine is only called by kernels.")


def helper_address(name: str) -> int:
    """Of one of the C functions that Numba's code calls; or 0."""
    return _helpers().get(name.removeprefix("numba_"), 0) if name.startswith("numba_") else 0


@cache
def _helpers() -> dict[str, int]:
    """Their library is loaded without its package. Its way to read an exception would import that, and so fail when
    memory is short."""
    if (library := sys.modules.get(name := "numba._helperlib")) is None:
        spec = PathFinder.find_spec(name, find_spec("numba").submodule_search_locations)  # type: ignore[union-attr]
        library = module_from_spec(spec)  # type: ignore[arg-type]
        sys.modules.pop(name, None)
    return library.c_helpers | {"unpickle": ctypes.cast(_unpickle, ctypes.c_void_p).value}


@ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
def _unpickle(address: int, size: int, _: int) -> Any:
    return pickle.loads(ctypes.string_at(address, size))


def _packing() -> Any:
    """Its constructor would look for a folder, and raise if it found none."""
    return object.__new__(_part("numba.core.caching", "CompileResultCacheImpl"))


# For the cache: what Numba's objects are made from


def is_jitted(value: Any) -> bool:
    return type(value) is Deferred or _is_a(value, "numba.core.registry", "CPUDispatcher")


def is_intrinsic(value: Any) -> bool:
    return type(value) is Intrinsic or _is_a(value, "numba.core.extending", "_Intrinsic")


def _is_a(value: Any, module: str, name: str) -> bool:
    """Nothing is before its class has been imported. `isinstance` is slow for abstract classes."""
    return getattr(sys.modules.get(module), name, None) in type(value).__mro__


def options_of(jitted: Any) -> Any:
    return jitted.options if type(jitted) is Deferred else (jitted.targetoptions, jitted.locals)


def may_hold_older_code(jitted: Any) -> bool:
    """Whether it may have been compiled without `use_cache` hearing of it."""
    return (
        type(jitted) is not Deferred
        and not isinstance(vars(jitted)["_cache"], pipeline.Hooks)
        and bool(jitted.signatures or jitted.stats.cache_path)
    )


def definition_of(value: Any) -> Any:
    """Of an intrinsic or a Numba type. None for anything else."""
    if type(value) is Intrinsic:
        return "own intrinsic", value.definition, value.prefer_literal
    if is_intrinsic(value):
        return "intrinsic", *attrgetter("_defn", "_prefer_literal", "_ctor_kwargs")(value)
    if not is_numba_type(type(value)):
        return None
    bases = type(value).__mro__
    if type(value) is types.Array or types.Number in bases:
        return value.name
    if types.Omitted in bases:  # its key is an address
        return "omitted", value.value
    return type(value), value.name, value.key


def is_numba_type(kind: type) -> bool:
    return getattr(sys.modules.get("numba.core.types"), "Type", None) in kind.__mro__


def model_of(kind: type) -> Any:
    """How the values of a class of Numba types are laid out."""
    return _part("numba.core.datamodel", "default_manager._handlers").get(kind) if is_numba_type(kind) else None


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
