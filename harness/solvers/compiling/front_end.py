"""numba's way from Python to LLVM's code, less the work that the functions of a kernel do not need."""

import copy
import operator
from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.core import compiler, lowering, typed_passes, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.registry import cpu_target


class _Lower(lowering.Lower):
    def lower_binop(self, kind: Any, expression: Any, operation: Any) -> Any:
        """numba's complex product is a long Python function about infinities, which takes a second to compile."""
        if operation is not operator.mul or kind != types.complex128:
            return super().lower_binop(kind, expression, operation)
        context, builder = self.context, self.builder
        x, y = (
            context.make_complex(builder, kind, context.cast(builder, self.loadvar(name), self.typeof(name), kind))
            for name in (expression.lhs.name, expression.rhs.name)
        )
        product = context.make_complex(builder, kind)
        product.real = builder.fsub(builder.fmul(x.real, y.real), builder.fmul(x.imag, y.imag))
        product.imag = builder.fadd(builder.fmul(x.real, y.imag), builder.fmul(x.imag, y.real))
        return product._getvalue()


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "harness_lowering"
    lowering_class = _Lower


# numba has twice as many, for closures, whole-array expressions, `with` and the like, which kernels do without.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = PassManager("kernel function")
        for step in _PASSES:
            pipeline.add_pass(step)
        pipeline.finalize()
        return [pipeline]


@cache
def _typing_context() -> Any:
    """numba's, with a memory. It tries dozens of rules for each operator, and is asked the same thousands of times."""
    context = copy.copy(cpu_target.typing_context)
    resolve = context.resolve_function_type
    remembered = cache(lambda called, kinds: resolve(called, kinds, {}))
    context.resolve_function_type = lambda called, kinds, keywords: (
        resolve(called, kinds, keywords) if keywords else remembered(called, tuple(kinds))
    )
    return context


def compile_quickly(function: Callable[..., Any], kinds: tuple[Any, ...], returned: Any, library: Any) -> Any:
    """Put the function's code in `library`, and return numba's description of it. Python cannot call that code."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model = False, "numpy"
    contexts = _typing_context(), cpu_target.target_context
    return _Compiler(*contexts, library, kinds, returned, flags, {}).compile_extra(function)
