"""Translate one function of a kernel into LLVM's code, apart from all the others.

numba by itself compiles a function when it meets a call of it, optimises it together with all that it calls, and makes
machine code of that. For a kernel of a hundred functions, eight calls deep, nearly all of that code never runs. Here a
call takes its type from the function's return annotation, and only names the function, for `linking` to supply.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, NamedTuple, get_args, get_origin

from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from harness.solvers.compiling.front_end import compile_quickly
from harness.solvers.compiling.references import Reference, as_passed, mark_unchanging, passed

_PLAIN_TYPES = {
    None: types.none,
    bool: types.boolean,
    int: types.int64,
    float: types.float64,
    complex: types.complex128,
}


@dataclass(frozen=True)
class Callee:
    """A function, with the types of the arguments that it is called with."""

    function: Any
    kinds: tuple[Any, ...]

    @cached_property
    def symbol(self) -> str:
        """Its name in the machine code, which is the same in every process."""
        spelled = " ".join(str(kind.target if isinstance(kind, Reference) else kind) for kind in self.kinds)
        digest = hashlib.sha256(spelled.encode()).hexdigest()[:16]
        return f"{self.function.__module__}.{self.function.__qualname__}.{digest}"


class Translation(NamedTuple):
    bitcode: bytes
    callees: tuple[Callee, ...]


class Caller(JITCodeLibrary):
    """Code that notes which functions it calls."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.callees: dict[Callee, None] = {}


class _OneFunction(Caller):
    def __init__(self, callee: Callee) -> None:
        super().__init__(callee.symbol)
        self._kinds = callee.kinds

    def add_ir_module(self, module: Any) -> None:
        function = next(function for function in module.functions if not function.is_declaration)
        mark_unchanging(cpu_target.target_context, function, self._kinds)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """numba would set up its passes anew for each function that is merely declared, too."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """This is left for the whole kernel."""

    def _finalize_final_module(self) -> None:
        """So is the machine code."""
        self._finalized = True


@global_compiler_lock
def translate(callee: Callee) -> Translation:
    library = _OneFunction(callee)
    returned = _numba_type(callee.function.__annotations__["return"])
    compiled = compile_quickly(callee.function, callee.kinds, returned, library)
    library.finalize()
    module = library._final_module
    for item in (*module.functions, *module.global_variables):
        if item.name == compiled.fndesc.mangled_name:
            item.name = callee.symbol
        elif not item.is_declaration:  # numba's names for its own helpers are unique only within one process
            item.linkage = binding.Linkage.internal
    return Translation(module.as_bitcode(), tuple(library.callees))


def _numba_type(annotation: Any) -> Any:
    if get_origin(annotation) is tuple:
        return types.Tuple([_numba_type(item) for item in get_args(annotation)])
    return annotation.__metadata__[0] if get_origin(annotation) is Annotated else _PLAIN_TYPES[annotation]


def declare(function: Callable[..., Any]) -> None:
    """Let compiled code call this function, with positional arguments."""
    returned = _numba_type(function.__annotations__["return"])

    class Call(AbstractTemplate):
        key = function

        def generic(self, kinds: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            return None if keywords else returned(*map(types.unliteral, kinds))

    infer_global(function, types.Function(Call))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee, convention = Callee(function, tuple(map(as_passed, signature.args))), context.call_conv
        context.active_code_library.callees[callee] = None
        shape = convention.get_function_type(returned, callee.kinds)
        declared = cgutils.get_or_insert_function(builder.module, shape, callee.symbol)
        values = [passed(context, builder, kind, value) for kind, value in zip(signature.args, values, strict=True)]
        status, result = convention.call_function(builder, declared, returned, callee.kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result
