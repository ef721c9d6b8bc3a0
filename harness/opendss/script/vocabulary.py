"""The words that OpenDSS knows, and how it splits a line into them."""

import operator
from functools import cache

from harness.opendss.contexts import dss_error, reference_context

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


@cache
def command_names() -> tuple[str, ...]:
    executive = reference_context().Executive
    return tuple(executive.Command(i + 1).lower() for i in range(executive.NumCommands()))


@cache
def option_names() -> tuple[str, ...]:
    executive = reference_context().Executive
    return tuple(executive.Option(i + 1).lower() for i in range(executive.NumOptions()))


@cache
def class_names() -> frozenset[str]:
    return frozenset(name.lower() for name in reference_context().Basic.Classes())


@cache
def property_names(kind: str) -> tuple[str, ...]:
    """In the order that positional values fill them."""
    context = reference_context()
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
    parser = reference_context().Parser
    parser.CmdString(line.replace("@", "\x02"))  # this parser has no variables, and crashes on one
    pairs: list[tuple[str, str]] = []
    while len(pairs) != most:
        name, value = parser.NextParam(), parser.StrValue()
        if not name and not value:
            break
        pairs.append((name.replace("\x02", "@"), value.replace("\x02", "@")))
    return pairs


def fields(row: str, count: int) -> list[str]:
    """The first values in a row of a data file. Those that it lacks are empty."""
    parser = reference_context().Parser
    parser.CmdString(row.replace("@", "\x02"))
    return [(parser.NextParam(), parser.StrValue())[1].replace("\x02", "@") for _ in range(count)]


def number(value: str) -> float | None:
    """A number, or simple arithmetic in OpenDSS's reverse Polish notation; else None, where its own parser crashes."""
    if not value.isascii() or "_" in value:  # which Python alone would take
        return None
    stack: list[float] = []
    try:
        for word in value.replace(",", " ").split():
            stack.append(_ARITHMETIC[word](stack.pop(-2), stack.pop()) if word in _ARITHMETIC else float(word))
        return stack[-1]
    except (ValueError, IndexError, ZeroDivisionError):
        return None


@cache
def default_value(kind: str, name: str) -> str:
    property_names(kind)  # which makes an element that has nothing set
    return _answer(f"? {kind}.vocabulary.{name}")


@cache
def default_option(name: str) -> str:
    return _answer(f"get {name}")


def _answer(command: str) -> str:
    text = reference_context().Text
    text.Command(command)
    return str(text.Result())
