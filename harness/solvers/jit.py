"""How kernels are compiled and cached."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numba import njit
from numba.core import event

log = logging.getLogger("harness")

# numba checks only a cached function's own file, so the name of each entry point covers all of them.
_NOT_COMPILED = (
    "engine", "solver", "year", "problem", "stamps", "ordering", "equivalent", "der_tables", "series_tables",
    "reduction", "standing", "move_sites", "gauges",
)  # fmt: skip
_FILES = [path for path in sorted(Path(__file__).parent.rglob("*.py")) if path.stem not in _NOT_COMPILED]
_SOURCES = b"".join(path.read_bytes() for path in _FILES)
_VERSION = hashlib.sha256(_SOURCES).hexdigest()[:8]
_uncached: list[str] = []  # the kernels for which numba found no folder that it may write to
_announced: set[str] = set()  # the engines whose compiling this process has told of


def inner(function: Callable[..., Any]) -> Any:
    """A function that allocates nothing, and so can skip reference counts, which threads would fight over.

    It is always inlined: a call would copy every array of the tables that it is handed.
    """
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return njit(_nrt=False, error_model="numpy", forceinline=True, **bare)(function)


def entry(allocates: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """A kernel that Python calls: cached on disk, and run without the GIL."""

    def compile_lazily(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{_VERSION}"
        options = {"nogil": True, "_nrt": allocates, "error_model": "numpy"}
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError as error:
            if "no locator available" not in str(error):
                raise
            _uncached.append(function.__name__)
            return njit(**options)(function)

    return compile_lazily


class _Announcer(event.Listener):
    def __init__(self, engine: str) -> None:
        self.engine = engine

    def on_start(self, _: Any) -> None:
        if self.engine in _announced:
            return
        _announced.add(self.engine)
        if _uncached:
            log.warning(
                "There is no writable folder for the kernel cache, so the %s engine is compiled on every run, which "
                "takes a minute or two. Set NUMBA_CACHE_DIR to a folder that you can write to.",
                self.engine,
            )
        else:
            message = "Compiling the %s engine. This happens once, and takes a minute or two."
            log.warning(message, self.engine, extra={"passing": True})  # worth showing, not keeping

    def on_end(self, _: Any) -> None:
        """Nothing to add."""


@contextmanager
def announcing(engine: str) -> Iterator[None]:
    """Say so if a call inside has to compile."""
    with event.install_listener("numba:compile", _Announcer(engine)):
        yield
