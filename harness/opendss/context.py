"""OpenDSS contexts of our own, and the words that OpenDSS knows."""

import contextlib
import weakref
from functools import cache
from typing import Any, TypeAlias

Dss: TypeAlias = Any
_spare: list[Dss] = []


def new_context() -> Dss:
    """A context that shares no circuit with the caller's, and that opens no editor, window or shell."""
    from opendssdirect import dss  # here, so that only the processes that run OpenDSS load it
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
        for command in ("clear", "new circuit.spare", f"set {defaults}", "clear"):
            context.Text.Command(command)
        _spare.append(context)


@cache
def _lasting_defaults() -> str:
    """The options that outlive `clear`, as a new context has them."""
    text, settings = _reference().Text, []
    for option in ("defaultbasefrequency", "earthmodel", "eventlogdefault", "seasonrating", "numallociterations"):
        text.Command(f"get {option}")
        settings.append(f"{option}={text.Result()}")
    return " ".join(settings)


def dss_error() -> type[Exception]:
    from opendssdirect import DSSException

    return DSSException


@cache
def _reference() -> Dss:
    context = new_context()
    context.Text.Command("new circuit.vocabulary")
    return context


@cache
def command_names() -> tuple[str, ...]:
    executive = _reference().Executive
    return tuple(executive.Command(i + 1).lower() for i in range(executive.NumCommands()))


@cache
def option_names() -> tuple[str, ...]:
    executive = _reference().Executive
    return tuple(executive.Option(i + 1).lower() for i in range(executive.NumOptions()))


@cache
def class_names() -> frozenset[str]:
    return frozenset(name.lower() for name in _reference().Basic.Classes())


@cache
def property_names(kind: str) -> tuple[str, ...]:
    """In the order that positional values fill them."""
    context = _reference()
    try:
        context.Text.Command(f"new {kind}.vocabulary")
    except dss_error():  # a control without its element still lists its properties
        context.Basic.SetActiveClass(kind)
        context.ActiveClass.First()
    return tuple(name.lower() for name in context.Element.AllPropertyNames())


def expand(word: str, names: tuple[str, ...]) -> str | None:
    """OpenDSS takes an exact name, or else the first one that begins with the word."""
    word = word.lower()
    return word if word in names else next((name for name in names if word and name.startswith(word)), None)


def split(line: str, most: int = -1) -> list[tuple[str, str]]:
    """The (name, value) pairs of a line, from OpenDSS's own tokeniser."""
    parser = _reference().Parser
    parser.CmdString(line.replace("@", "\x02"))  # this parser has no variables, and crashes on one
    pairs: list[tuple[str, str]] = []
    while len(pairs) != most:
        name, value = parser.NextParam(), parser.StrValue()
        if not name and not value:
            break
        pairs.append((name.replace("\x02", "@"), value.replace("\x02", "@")))
    return pairs


def quoted(value: str) -> str:
    """`value` as one token."""
    if value and value[0] not in "\"'([{" and "//" not in value and not any(c in value for c in " \t,=!"):
        return value
    for opening, closing in ('""', "[]", "()", "{}", "''"):
        if closing not in value:
            return opening + value + closing
    raise ValueError(f"the value {value[:40]!r} holds every kind of quote")
