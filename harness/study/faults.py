"""Word what is wrong with a study: the file, the line, the key and the cause."""

import re
import typing
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from harness.model.errors import suggestion
from harness.study.schema import Study


def worded(fault: Any, origin: str, text: str, flag_names: Mapping[str, str]) -> str:
    """`fault` is one of pydantic's; `flag_names` has the flag that set each key, if one did."""
    place = [part for part in fault["loc"] if isinstance(part, int) or not re.search(r"\[|^(str|int)$", part)]
    names = [part for part in place if isinstance(part, str)]
    key, cause = ".".join(names), fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "extra_forbidden":
        here, anywhere = _keys(Study, names[:-1]), _all_keys(Study)
        moved = next((path for path in anywhere if path.endswith(f".{names[-1]}")), None)
        hint = f" Did you mean '{moved}'?" if moved else suggestion(names[-1], here, 0.4)
        cause = "unknown key." + (hint or f" The keys here are {', '.join(here)}.")
    elif fault["type"] == "model_type":
        cause = f"this must be a table, as in [{key}] with {_keys(Study, names)[0]} = ... below it."
    elif fault["type"] == "missing":
        cause = "this key is required."
    elif fault["type"] in ("too_short", "too_long"):
        cause = f"{cause[0].lower()}{cause[1:].replace(' after validation', '')}."
    elif fault["type"] != "value_error":
        cause = f"{cause[0].lower()}{cause[1:]}, not {repr(fault['input'])[:60]}."
    else:
        cause += "."
    if key in flag_names:
        return f"{flag_names[key]}: {cause}"
    line = _line_of(place, text)
    where = f"{origin}, line {line}" if line else origin
    return f"{where}: {key}: {cause}" if key else f"{where}: {cause}"


def _nested(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_nested, typing.get_args(annotation))), None)


def _keys(model: type[BaseModel], path: list[str]) -> list[str]:
    for name in path:
        model = _nested(model.model_fields[name].annotation) or model
    return list(model.model_fields)


def _all_keys(model: type[BaseModel]) -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        inner = _nested(field.annotation)
        keys += [name, *(f"{name}.{key}" for key in (_all_keys(inner) if inner else ()))]
    return keys


def _line_of(place: list[Any], text: str) -> int | None:
    """Look for each part of the place in turn, starting where the part before it was found."""
    lines, at, found = text.lower().replace("-", "_").split("\n"), 0, None
    for k, part in enumerate(place):
        if isinstance(part, str):
            pattern = re.compile(rf"^[^#]*?(?<![\w]){re.escape(part)}[\"']?\s*[=\].]")
            hits = [n for n in range(at, len(lines)) if pattern.search(lines[n])]
            skip = place[k + 1] if k + 1 < len(place) and isinstance(place[k + 1], int) else 0
            if not hits:
                break
            at = hits[skip] if skip < len(hits) else hits[0]
            found = at + 1
    return found
