"""A report as plain parts, which the terminal and the page each lay out in their own way."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from harness.model.text import counted
from harness.report.warning_ranks import ranked
from harness.report.words import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Link:
    text: str
    path: str  # from the page's own folder

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str | Link]]
    left: tuple[int, ...] = (0,)  # the columns of words; the rest hold numbers
    marked: int | None = None  # a row that stands out
    card: bool = False  # it is a title over labels and their texts, and is kept on one page in print

    @property
    def wordy(self) -> bool:
        """Too wide for a phone, where each row then becomes a card."""
        return len(self.header) > 3 and len(self.left) > 1


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]
    warn: bool = False
    folded: str = ""  # if given, a page shows only this label until it is opened


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Plot:
    name: str  # of its file
    caption: str
    draw: Callable[[], "Figure"]


@dataclass(frozen=True)
class Map(Plot):
    """A plot that a browser replaces with one that can be explored."""

    content: Callable[[], dict[str, Any]]  # for map.js


Part: TypeAlias = str | Heading | Table | Bullets | Code | Plot


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part]
    brief: bool = True  # shown on the terminal too, unless the document has a `screen` of its own


@dataclass(frozen=True)
class Summary:
    """A headline and a few labelled lines, which open a report whose verdict is too long to do so."""

    headline: str
    lines: Mapping[str, str]


@dataclass(frozen=True)
class Document:
    title: str
    verdict: str
    good: bool
    sections: Sequence[Section]
    screen: Sequence[Section] | None = None
    summary: Summary | None = None  # with one, the verdict's sentences are among the sections

    @property
    def headline(self) -> str:
        return self.summary.headline if self.summary else self.verdict

    @property
    def plots(self) -> list[Plot]:
        return [part for section in self.sections for part in section.parts if isinstance(part, Plot)]

    @property
    def brief(self) -> list[Section]:
        """What a terminal or a notebook shows under the verdict."""
        chosen = [section for section in self.sections if section.brief] if self.screen is None else self.screen
        return [section for section in chosen if section.parts]


def under(heading: str, parts: Sequence[Part]) -> list[Part]:
    """Nothing, if there are no parts."""
    return [Heading(heading), *parts] if parts else []


def warning_parts(warnings: Sequence[str], model_checks: Collection[str] = ()) -> list[Part]:
    material, routine = ranked(warnings, model_checks)
    return [
        *under("Warnings that could change the answer", [Bullets(material, warn=True)] if material else []),
        *([Bullets(routine, folded=counted(len(routine), "routine warning"))] if routine else []),
    ]


def frame_table(frame: pd.DataFrame, columns: list[tuple[str, str, str]]) -> Table:
    """`columns` are (name, heading, format); an empty format marks a column of words."""
    rows = [[number(row[name], spec) for name, _, spec in columns] for row in frame.to_dict("records")]
    return Table([heading for _, heading, _ in columns], rows, tuple(k for k, c in enumerate(columns) if not c[2]))
