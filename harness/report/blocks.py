"""A report as plain parts, which the terminal and the page each lay out in their own way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: tuple[int, ...] = (0,)  # the columns of words; the rest hold numbers


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Plot:
    name: str  # of its file
    caption: str
    draw: Callable[[], "Figure"]


Part: TypeAlias = str | Table | Bullets | Code | Plot


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]
    brief: bool = True  # shown on the terminal too


@dataclass(frozen=True)
class Document:
    title: str
    verdict: str
    good: bool
    sections: Sequence[Section]

    @property
    def plots(self) -> list[Plot]:
        return [part for section in self.sections for part in section.parts if isinstance(part, Plot)]
