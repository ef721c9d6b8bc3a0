"""A report as plain parts, which the terminal and the page each lay out in their own way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from harness.report.words import number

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


def frame_table(frame: pd.DataFrame, columns: list[tuple[str, str, str]]) -> Table:
    """`columns` are (name, heading, format); an empty format marks a column of words."""
    rows = [[number(row[name], spec) for name, _, spec in columns] for row in frame.to_dict("records")]
    return Table([heading for _, heading, _ in columns], rows, tuple(k for k, c in enumerate(columns) if not c[2]))
