"""Runs numba's compiler without the work that streamecg's kernels do not need.

By itself, numba optimises each function three times and makes machine code of it. It then does so again
inside each caller, and it compiles ``min``, ``max`` and ``int`` as further functions. Here a kernel is
optimised once, together with all that it calls. That takes about half the time, and the code runs as fast.

This relies on numba's internals, but changes nothing for other code that uses numba. If a kernel fails to
compile this way, numba's own compiler takes over, with a warning.
"""

import operator
import warnings
from collections.abc import Callable
from functools import cache
from types import CodeType, SimpleNamespace
from typing import Any

from numba import config, types
from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.ir_utils import get_definition, guard
from numba.core.registry import CPUDispatcher
from numba.core.targetconfig import ConfigStack
from numba.core.untyped_passes import IRProcessing
from numba.extending import intrinsic


def dispatcher_for(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Returns what ``numba.njit(**options)(function)`` does, but quicker to compile.

    There is one further option: with ``noinline``, the function's code is never copied into its callers.
    """
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    options = options | {"nopython": True}
    compiler = _NoInlineCompiler if options.pop("noinline", False) else _Compiler
    return _Dispatcher(function, {}, options, pipeline_class=compiler)


@cache
def _warn_once(cause: str) -> None:
    warnings.warn(
        f"streamecg's quick compiler does not work with this numba ({cause}), "
        "so the first run takes longer. Upgrade streamecg.",
        stacklevel=1,
    )


class _Dispatcher(CPUDispatcher):
    """Compiles a kernel once for all integer arguments, and not again for each constant."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        constants = types.IntegerLiteral, types.BooleanLiteral
        args = tuple(types.unliteral(arg) if isinstance(arg, constants) else arg for arg in args)
        return super().get_call_template(args, kws)


class _Compiler(Compiler):
    """Compiles one kernel with the shortcuts of this module, or without them if that fails."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        try:
            return super().compile_extra(func)
        except Exception as error:  # changed internals may raise anything
            cause = type(error).__name__
        # If the kernel itself is at fault, this raises.
        compiled = Compiler(*self._arguments).compile_extra(func)
        _warn_once(cause)
        return compiled

    def define_pipelines(self) -> list[PassManager]:
        state: Any = self.state
        library = self._linked_library() if state.flags.no_cpython_wrapper else _Library
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.typingctx = _TypingContext(state.typingctx)
        skipped = {"nopython_rewrites"}  # it only fuses array expressions
        if not any(isinstance(constant, CodeType) for constant in state.func_id.code.co_consts):
            skipped.add("inline_closure_likes")
        (usual,) = super().define_pipelines()
        passes = _Passes(usual.pipeline_name)
        passes.passes = [
            (step, title) for step, title in usual.passes if step.name() not in skipped
        ]
        passes.add_pass_after(_ReplaceBuiltins, IRProcessing)
        passes.finalize()
        return [passes]

    def _linked_library(self) -> type["_Library"]:
        return _LinkedLibrary


class _NoInlineCompiler(_Compiler):
    """Compiles a kernel that is never copied into its callers."""

    def _linked_library(self) -> type["_Library"]:
        return _NoInlineLibrary


class _Library(JITCodeLibrary):
    """The code of a kernel that Python calls. It is optimised only after all its parts are linked."""

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout


class _LinkedLibrary(_Library):
    """The code of a kernel that another kernel calls. It gets no machine code of its own."""

    # numba asks this to store a pointer in the machine code.
    codegen: Any = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _NoInlineLibrary(_LinkedLibrary):
    """The code of a kernel that stays one function, however many callers it has."""

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if not function.is_declaration:
                function.attributes.add("noinline")
        super().add_ir_module(ir_module)


class _SharedFlags(Flags):
    """Compiler flags that are compared by identity. numba's own comparison is slow, and frequent."""

    __hash__, __eq__ = object.__hash__, object.__eq__


@cache
def _shared_flags(fastmath: frozenset[str], allocates: bool) -> Any:
    flags: Any = _SharedFlags()
    flags.fastmath, flags.nrt, flags.error_model = set(fastmath), allocates, "numpy"
    return flags


class _Passes(PassManager):
    """Runs the passes under shared flags, as numba compiles ``np.empty`` and the like for each set."""

    def run(self, state: Any) -> None:
        fastmath = frozenset(state.flags.fastmath.flags if state.flags.fastmath else ())
        with ConfigStack().enter(_shared_flags(fastmath, state.flags.nrt)):
            super().run(state)


class _TypingContext:
    """Wraps numba's typing context, and remembers the type of each operator's result."""

    _signatures: dict[Any, Any] = {}  # noqa: RUF012

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        module = getattr(getattr(func, "typing_key", func), "__module__", "")
        if kws or module not in ("_operator", "builtins", "math"):
            return self._context.resolve_function_type(func, args, kws)
        key = func, *args
        if self._signatures.get(key) is None:
            self._signatures[key] = self._context.resolve_function_type(func, args, kws)
        return self._signatures[key]


def _chooser(is_better: Callable[[Any, Any], Any]) -> Any:
    """Makes ``min`` or ``max`` of two numbers. As in Python, it gives the first if either is NaN."""

    @intrinsic
    def choose(typing: Any, first: Any, second: Any) -> Any:
        common = typing.unify_types(types.unliteral(first), types.unliteral(second))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            compare = context.get_function(is_better, types.boolean(common, common))
            return builder.select(compare(builder, values[::-1]), values[1], values[0])

        return common(common, common), generate

    return choose


@intrinsic
def _truncate(typing: Any, number: Any) -> Any:
    """Converts a number as ``int`` does."""
    result = types.unliteral(number) if isinstance(number, types.Integer) else types.intp

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.cast(builder, values[0], signature.args[0], result)

    return result(number), generate


# By the function's name and its number of arguments.
_BUILTINS = {
    ("min", 2): _chooser(operator.lt),
    ("max", 2): _chooser(operator.gt),
    ("int", 1): _truncate,
}


@register_pass(mutates_CFG=False, analysis_only=False)
class _ReplaceBuiltins(FunctionPass):
    """Replaces calls of ``min``, ``max`` and ``int`` with the few instructions that they stand for."""

    _name = "streamecg_replace_builtins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for call in block.find_exprs("call"):
                callee = guard(get_definition, state.func_ir, call.func)
                if isinstance(callee, ir.Global) and not (call.kws or call.vararg):
                    callee.value = _BUILTINS.get((callee.name, len(call.args)), callee.value)
        return True
