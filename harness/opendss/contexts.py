"""OpenDSS contexts of our own."""

import contextlib
import importlib
import sys
import weakref
from functools import cache
from typing import Any, TypeAlias

Dss: TypeAlias = Any
_spare: list[Dss] = []


@cache
def _load_opendss() -> None:
    """Only the processes that run OpenDSS load it. It would load pandas if it found it: 30 MB that they do not need."""
    hidden = "pandas" not in sys.modules
    if hidden:
        sys.modules["pandas"] = None  # type: ignore[assignment]
    try:
        importlib.import_module("opendssdirect")
    finally:
        if hidden:
            del sys.modules["pandas"]


def new_context() -> Dss:
    """A context that shares no circuit with the caller's, and that opens no editor, window or shell."""
    _load_opendss()
    from opendssdirect import dss
    from opendssdirect.OpenDSSDirect import OpenDSSDirect

    dss.Basic.AllowChangeDir(False)
    context = OpenDSSDirect(dss.NewContext()._api_util, prefer_lists=False)
    context.Basic.AllowEditor(False)
    context.Basic.AllowDOScmd(False)
    context.Basic.AllowForms(False)
    return context


def borrow_context(owner: object) -> Dss:
    """An empty context that is taken back when `owner` goes: OpenDSSDirect.py never frees one."""
    try:
        context = _spare.pop()
    except IndexError:
        context = new_context()
    weakref.finalize(owner, _take_back, context, _lasting_defaults()).atexit = False
    return context


def _take_back(context: Dss, defaults: str) -> None:
    with contextlib.suppress(dss_error()):  # one that cannot be reset is not used again
        # Options can be set only in a circuit. Clearing one takes milliseconds, so the feeder's own will do.
        circuit = () if context.Basic.NumCircuits() else ("new circuit.spare",)
        for command in (*circuit, f"set {defaults}", "clear"):
            context.Text.Command(command)
        _spare.append(context)


@cache
def _lasting_defaults() -> str:
    """The options that outlive `clear`, as a new context has them."""
    text, settings = reference_context().Text, []
    for option in ("defaultbasefrequency", "earthmodel", "eventlogdefault", "seasonrating", "numallociterations"):
        text.Command(f"get {option}")
        settings.append(f"{option}={text.Result()}")
    return " ".join(settings)


def dss_error() -> type[Exception]:
    _load_opendss()
    from opendssdirect import DSSException

    return DSSException


@cache
def reference_context() -> Dss:
    """One that holds no feeder, for asking OpenDSS about itself."""
    context = new_context()
    context.Text.Command("new circuit.vocabulary")
    return context
