"""Join a kernel's entry point to the functions that it calls, and make machine code of the whole, once."""

from collections.abc import Collection, Iterable
from contextlib import closing
from typing import Any, NamedTuple

from llvmlite import binding
from numba import config
from numba.core import compiler
from numba.core.registry import cpu_target

from harness.solvers.compiling.sharing import Team
from harness.solvers.compiling.translation import Callee, Caller, Translation, translate

# Each helper spends two seconds and 200 MB on loading numba, and a kernel seldom has work waiting for more than these.
_MOST_HELPERS = 5
_FUNCTIONS_AT_ONCE = 4  # a few tenths of a second of work, against a few hundredths to hand it over
_translated: dict[Callee, Translation] = {}  # kernels share many of their functions


class KernelCompiler(compiler.Compiler):
    """numba's own compiler, which writes into our kind of library."""

    def __init__(self, *arguments: Any, large: bool) -> None:
        super().__init__(*arguments)
        self.state.library = _Kernel(large)


class _Kernel(Caller):
    def __init__(self, large: bool) -> None:
        super().__init__("kernel")
        self._large = large
        self.enable_object_caching()

    def _optimize_final_module(self) -> None:
        """A large kernel is optimised in parts, one for each function that its entry point calls.

        It is so on any number of cores, and the parts are joined in one order, so the machine code is always the same.
        """
        with closing(Team()) as team:
            for _ in range(min(config.NUMBA_NUM_THREADS - 1, _MOST_HELPERS) if self._large else 0):
                team.add_helper(_get_ready, next(iter(self.callees)))
            _translate_all(team, self.callees)
            code = _optimised_parts(team, self.callees) if self._large else _code_of(self.callees)
        _link(self._final_module, code)
        if not self._large:
            _optimise(self._final_module)


def _get_ready(_: Callee) -> None:
    """Unpickling the argument has loaded the kernel's modules. numba loads most of its own only when first used."""
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()


def _translate_all(team: Team, callees: Iterable[Callee]) -> None:
    """Which functions one calls, and with what types, is known only once it has been translated."""
    seen: set[Callee] = set()

    def untranslated(callees: Iterable[Callee]) -> list[Callee]:
        tasks = []
        for callee in callees:
            if callee not in seen:
                seen.add(callee)
                tasks += untranslated(_translated[callee].callees) if callee in _translated else [callee]
        return tasks

    def keep(callee: Callee, translation: Translation) -> list[Callee]:
        _translated[callee] = translation
        return untranslated(translation.callees)

    team.work_off(translate, untranslated(callees), keep, _FUNCTIONS_AT_ONCE)


def _code_of(callees: Iterable[Callee]) -> dict[str, bytes]:
    """Return the code of these functions and of all that they call, by symbol."""
    code: dict[str, bytes] = {}
    for callee in callees:
        code |= {callee.symbol: _translated[callee].bitcode} | _code_of(_translated[callee].callees)
    return code


class _Part(NamedTuple):
    symbol: str
    code: dict[str, bytes]  # of that function and of all that it calls


def _optimised_parts(team: Team, callees: Collection[Callee]) -> dict[str, bytes]:
    code: dict[str, bytes] = {}

    def keep(part: _Part, bitcode: bytes) -> tuple[()]:
        code[part.symbol] = bitcode
        return ()

    parts = [_Part(callee.symbol, _code_of([callee])) for callee in callees]
    parts.sort(key=lambda part: -sum(map(len, part.code.values())))  # the longest first, so that all end together
    team.work_off(_optimised, parts, keep, 1)
    return code


def _optimised(part: _Part) -> bytes:
    module = binding.parse_bitcode(part.code[part.symbol])
    _link(module, {symbol: bitcode for symbol, bitcode in part.code.items() if symbol != part.symbol})
    _optimise(module)
    return module.as_bitcode()


def _link(module: Any, code: dict[str, bytes]) -> None:
    for symbol in sorted(code):
        module.link_in(binding.parse_bitcode(code[symbol]))
    for symbol in code:  # so that LLVM may inline them, and drop what is left over
        module.get_function(symbol).linkage = binding.Linkage.internal


def _optimise(module: Any) -> None:
    """numba would run a further round of passes first, and vectorisers. Those gain nothing: lanes are vectors."""
    codegen = cpu_target.target_context.codegen()
    passes, builder = codegen._module_pass_manager(loop_vectorize=False, slp_vectorize=False)
    passes.run(module, builder)
