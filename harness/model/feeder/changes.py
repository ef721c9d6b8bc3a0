"""What a script does to one object of a model, as OpenDSS reports its properties before and after."""

import math
from dataclasses import dataclass
from typing import Any

Properties = dict[str, Any]  # by their names in lower case
Terminal = tuple[str, tuple[int, ...]]  # a bus, and the node of each conductor

# Two entries that are no properties in OpenDSS: the terminals, in place of the bus names, and the open conductors.
TERMINALS, OPEN = "terminals", "open"
OPTIONS = "options"  # stands for the circuit's solution options, among the objects
_SAME = 1e-6  # a value that is typed back from OpenDSS's own print has about this many digits


@dataclass(frozen=True)
class Change:
    name: str  # with its class, in lower case
    before: Properties  # empty for a new object
    after: Properties

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]

    @property
    def keys(self) -> list[str]:
        """List the properties that differ, which for a new object are all of them."""
        return differing(self.before, self.after)


def differing(before: Properties, after: Properties) -> list[str]:
    return [key for key in before | after if key not in before or not same(before[key], after.get(key))]


def same(a: Any, b: Any) -> bool:
    """Compare two values, or two lists of them, without regard to round-off."""
    if isinstance(a, list | tuple) and isinstance(b, list | tuple):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, int | float) and isinstance(b, int | float):
        return math.isclose(a, b, rel_tol=_SAME, abs_tol=1e-12)
    return bool(a == b)
