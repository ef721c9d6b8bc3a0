"""How kernels are compiled and cached."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from numba import njit, typeof
from numba.core import event

from harness.solvers.compiling.linking import KernelCompiler
from harness.solvers.compiling.references import as_passed
from harness.solvers.compiling.translation import declare

log = logging.getLogger("harness")

# numba checks only a cached function's own file, so the name of each entry point covers all of them.
_NOT_COMPILED = (
    "engine", "solver", "year", "problem", "stamps", "ordering", "equivalent", "der_tables", "series_tables",
    "reduction", "standing", "move_sites", "gauges", "step_log", "time_blocks",
)  # fmt: skip
_FILES = [path for path in sorted(Path(__file__).parent.rglob("*.py")) if path.stem not in _NOT_COMPILED]
_SOURCES = b"".join(path.read_bytes() for path in _FILES)
_VERSION = hashlib.sha256(_SOURCES).hexdigest()[:8]
_uncached: list[str] = []  # the kernels for which numba found no folder that it may write to
_announced: set[str] = set()  # the engines whose compiling this process has told of


def inner(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It allocates nothing, and so skips reference counts, which threads fight over.

    Its result is converted to the type that it is annotated with: None, a kind of number, `Lanes` or a tuple of those.
    It receives a named tuple by its address, and so can only read the fields by name, or hand it on.
    """
    declare(function)
    return function


def entry(allocates: bool = False, large: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """A kernel that Python calls: cached on disk, and run without the GIL. A `large` one is compiled on all cores."""

    def compile_lazily(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{_VERSION}"
        options = {"nogil": True, "_nrt": allocates, "error_model": "numpy", "no_cfunc_wrapper": True}
        options["pipeline_class"] = partial(KernelCompiler, large=large)
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError as error:
            if "no locator available" not in str(error):
                raise
            _uncached.append(function.__name__)
            return njit(**options)(function)

    return compile_lazily


def compiled_for(kernel: Any, arguments: tuple[Any, ...]) -> Callable[..., None]:
    """Return the machine code of a kernel that allocates nothing, for arguments of exactly these types.

    numba's dispatcher would type the tables again at each call, which takes longer than a small batch takes to solve.
    """
    return kernel.compile(tuple(as_passed(typeof(argument)) for argument in arguments))


class _Announcer(event.Listener):
    def __init__(self, engine: str) -> None:
        self.engine = engine

    def on_start(self, _: Any) -> None:
        if self.engine in _announced:
            return
        _announced.add(self.engine)
        if _uncached:
            log.warning(
                "There is no writable folder for the kernel cache, so the %s engine is compiled on every run. "
                "Set NUMBA_CACHE_DIR to a folder that you can write to.",
                self.engine,
            )
        else:
            message = "Compiling the %s engine. This happens once, and takes some seconds."
            log.warning(message, self.engine, extra={"passing": True})  # worth showing, not keeping

    def on_end(self, _: Any) -> None:
        """Nothing to add."""


@contextmanager
def announcing(engine: str) -> Iterator[None]:
    """Say so if a call inside has to compile."""
    with event.install_listener("numba:compile", _Announcer(engine)):
        yield
