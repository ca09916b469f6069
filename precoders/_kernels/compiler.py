"""The decorators that compile a function with Numba.

    @kernel       Python calls it. It is compiled on first use, kept on disk, and releases the GIL.
    @part         Kernels and other parts call it.
    @inlined      A part that is too small to be worth a call.
    @vectorised   A part whose loops over single numbers the compiler should unroll and vectorise.

Compiled code sees arrays as views (``views.py``), groups its arguments in named tuples, and
allocates nothing. A variable keeps one type. A part that is a ``functools.singledispatch`` function
is chosen by the class of its first argument at compile time, so code that a problem does not need
is never compiled.

The rest of this file shortens the first compilation. Left to itself, Numba optimises each function
and turns it into machine code, and then does both again within each of its callers. Here that
happens once for a whole kernel. Numba's passes for features that kernels do without are left out.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import Linkage
from numba import types
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from .cache import KernelCache, warn_of_no_cache
from .views import with_views

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nopython": True,
    "nogil": True,
    # Sums may be reordered, which vector instructions need. NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    # Nothing is allocated, so nothing needs a reference count, which costs more than a small sum.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    typed_passes.NopythonTypeInference,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


def kernel(function: Function) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _without_compiler)
    return cast(Function, _Kernel(function))


def part(function: Function) -> Function:
    # "optsize" stops LLVM from unrolling loops that work on lanes already, which gains nothing.
    return _as_part(function, ("noinline", "optsize"))


def inlined(function: Function) -> Function:
    return _as_part(function, ("alwaysinline",))


def vectorised(function: Function) -> Function:
    return _as_part(function, ("noinline",))


def _without_compiler(*_: Any) -> None:
    raise ValueError("the kernels need Numba's compiler: unset NUMBA_DISABLE_JIT")


# ---- Kernels ----


class _Kernel(CPUDispatcher):
    """Numba's callable, which compiles for views where it is given arrays."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=dict(_OPTIONS), pipeline_class=_KernelCompiler)
        self._entry_points: dict[tuple[Any, ...], Any] = {}
        self._cache_tried = False

    def _compile_for_args(self, *arguments: Any) -> Any:
        """Numba calls this when it has no machine code for arguments of these types."""
        given = tuple(self.typeof_pyval(argument) for argument in arguments)
        signature = tuple(with_views(kind) for kind in given)
        with global_compiler_lock:
            if given not in self._entry_points:  # Another thread may have been quicker.
                with self._turn_to_compile(signature), _no_garbage_collection():
                    self._entry_points[given] = self.compile(signature)
                if given != signature:
                    self._insert([kind._code for kind in given], self._entry_points[given], False)
        return self._entry_points[given]

    def _turn_to_compile(self, signature: Any) -> contextlib.AbstractContextManager[None]:
        if not self._cache_tried:
            self._cache_tried = True
            try:
                self._cache = KernelCache(self.py_func)
            except RuntimeError as error:
                if "no locator available" not in str(error):
                    raise
                warn_of_no_cache("Numba found no folder for them")
        if isinstance(self._cache, KernelCache):
            return self._cache.one_process_at_a_time(signature)
        return contextlib.nullcontext()


@contextlib.contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """The compiler makes millions of objects, which the collector would search again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = PassManager("kernels")
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]


class _KernelCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _KernelLibrary(codegen, function.__name__, ("optsize",))
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Library(JITCodeLibrary):
    """Collects the LLVM code of one function, gives it ``attributes``, and leaves it as it is."""

    def __init__(self, codegen: Any, name: str, attributes: tuple[str, ...]) -> None:
        super().__init__(codegen, name)
        self._attributes = attributes

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                for attribute in self._attributes:
                    function.attributes.add(attribute)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _KernelLibrary(_Library):
    """Optimises a kernel together with all its parts."""

    def add_linking_library(self, library: Any) -> None:
        if library not in self._linking_libraries:
            super().add_linking_library(library)
            for callee in getattr(library, "callees", ()):
                self.add_linking_library(callee)

    def _optimize_final_module(self) -> None:
        # LLVM drops the arguments that a part does not use only if nobody else could call it.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


# ---- Parts ----


class _PartLibrary(_Library):
    """Does not link a part, optimise it or make machine code of it. Each of its kernels will."""

    @property
    def callees(self) -> list[Any]:
        return self._linking_libraries

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        return self._final_module


def _as_part(function: Function, attributes: tuple[str, ...]) -> Function:
    """Tell Numba how to type a call of ``function``, and how to make that call."""
    compiled_for = cache(partial(_compile_part, function, attributes))

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, _: Any) -> Any:
            # Numba gives each constant a type of its own, which would each be compiled.
            return compiled_for(tuple(map(types.unliteral, arguments))).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        compiled = compiled_for(tuple(signature.args))
        context.add_linking_libs([compiled.library])
        return context.call_internal(builder, compiled.fndesc, signature, arguments)

    return function


def _compile_part(function: Any, attributes: tuple[str, ...], arguments: tuple[Any, ...]) -> Any:
    if hasattr(function, "dispatch"):
        function = function.dispatch(getattr(arguments[0], "instance_class", object))
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, _OPTIONS)
    flags.no_cpython_wrapper = True
    flags.no_compile = True
    target = cpu_target.target_context
    library = _PartLibrary(target.codegen(), function.__name__, attributes)
    return compiler.compile_extra(
        cpu_target.typing_context, target, function, arguments, None, flags, {}, library, _Compiler
    )
