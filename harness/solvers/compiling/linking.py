"""Join a kernel's entry point to the functions that it calls, and make machine code of the whole, once."""

from typing import Any

from llvmlite import binding
from numba.core import compiler

from harness.solvers.compiling.sharing import translate_all
from harness.solvers.compiling.translation import Caller


class _Kernel(Caller):
    def __init__(self, helpers: int) -> None:
        super().__init__("kernel")
        self._helpers = helpers
        self.enable_object_caching()

    def _optimize_final_module(self) -> None:
        functions = translate_all(list(self.callees), self._helpers)
        for bitcode in functions.values():
            self._final_module.link_in(binding.parse_bitcode(bitcode))
        for symbol in functions:  # so that LLVM may inline them, and drop what is left over
            self._final_module.get_function(symbol).linkage = binding.Linkage.internal
        # numba's first round of passes, and its vectorisers, gain nothing here: lanes are vectors already.
        passes, builder = self._codegen._module_pass_manager(loop_vectorize=False, slp_vectorize=False)
        passes.run(self._final_module, builder)


class KernelCompiler(compiler.Compiler):
    """numba's own compiler, which writes into our kind of library. `helpers` are further processes to use."""

    def __init__(self, *arguments: Any, helpers: int) -> None:
        super().__init__(*arguments)
        self.state.library = _Kernel(helpers)
