"""Flags that override a study. Each is declared once, as an argument of a command's function."""

import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Key:
    """Annotates an argument with the key of the study that it overrides, such as "limits.v_min"."""

    path: str


class Flag(NamedTuple):
    name: str  # as the command line has it
    value: Any


def given_flags(command: Callable[..., Any], arguments: Mapping[str, Any]) -> dict[str, Flag]:
    """By study key: those arguments of `command` that are annotated with a `Key`, and are not None."""
    return {
        mark.path: Flag(f"--{name.replace('_', '-')}", arguments[name])
        for name, hint in typing.get_type_hints(command, include_extras=True).items()
        for mark in getattr(hint, "__metadata__", ())
        if isinstance(mark, Key) and arguments.get(name) is not None
    }
