"""Draw one panel of the still map: the feeder as it is, or with the plan. All lengths here are in pixels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.outcome.diagnosis import Diagnosis
from harness.report import map_symbols
from harness.report.map_symbols import OVERLOADED_LINE, STYLES, Highlight, Symbol
from harness.report.maps.colours import GRADES, SEVERITY, WITHIN
from harness.report.maps.drawing import LINE_WIDTHS, MOST_NAMED, Drawing
from harness.report.maps.phases import Phases
from harness.report.maps.spacing import gathered
from harness.report.maps.views import lateral_spans, view_of
from harness.report.plots.canvas import literal
from harness.report.plots.map_sheet import DOT, LEADERS, POINTS_A_PIXEL, Sheet

_SERVICE = 9  # the width of a service's triangle
_MANY_MARKS = 20  # of one kind; from so many on they are smaller, as they would hide the feeder
_SMALLER, _WIDER = 0.7, 3  # their size then, and how many such sizes apart they must be, to leave room for other kinds
_MOST_LETTERED = 30  # laterals; more letters would hide the feeder too


class Pin(NamedTuple):
    """A pin is a symbol with its shape and its entry in the legend."""

    symbol: Symbol
    shape: str
    legend: str


class _Drawn(NamedTuple):
    """This is a mark that has found its place."""

    at: Array
    size: float
    tag: str
    number: int  # of the marks that it stands for


class Panel(Sheet):
    def __init__(self, ax: Any, size: Array, scale: Array, drawing: Drawing, found: Diagnosis, phases: Phases) -> None:
        super().__init__(ax, size, scale, drawing)
        self._found, self._phases = found, phases
        self._view = view_of(found, found.ever, drawing, phases)
        self._shown = drawing.drawn & ((drawing.pole < 0) | drawing.shows_secondaries(scale.min()))
        closed = drawing.closed(found.network)
        self._closed = closed[self._shown[closed[:, 1]]]

    def draw(self, measures: Sequence[Pin], bands: Sequence[tuple[Highlight, Array]]) -> None:
        """What matters most takes its place first, and the names get what is left."""
        network = self._found.network
        symbols = [*map_symbols.existing(network), *map_symbols.open_switches(network)]
        symbols += self._overloads()
        for (label, colour, width), ends in bands:
            self._wires(self._drawing.ordered(ends), label, color=colour, lw=width)
        self._lines(symbols)
        self._scale_bar()
        self._buses()
        pins = [Pin(one, STYLES[one.style].shape, STYLES[one.style].label) for one in symbols if one.style in STYLES]
        marks = self._marks([*measures, *pins])
        self._numbers(marks)
        self._keep_clear(np.vstack([self._closed, self._spans(symbols, "open")]))
        self._tags(marks)
        self._names_and_letters()

    def _overloads(self) -> list[Symbol]:
        """A secondary that is not drawn has one mark at its pole, for its transformer and all its overloaded lines."""
        symbols = list(map_symbols.overloads(self._found))
        poles = {self._stand_in(one.buses[-1]) for one in symbols if not self._shown[one.buses[-1]]}
        return [
            *(one for one in symbols if self._shown[one.buses[-1]]),
            *(Symbol("overloaded", "", (pole,)) for pole in sorted(poles)),
        ]

    def _spans(self, symbols: Sequence[Symbol], style: str) -> Array:
        return self._drawing.ordered([one.buses for one in symbols if one.style == style])

    def _stand_in(self, bus: int) -> int:
        """A secondary that is not drawn is shown at its pole."""
        return bus if self._shown[bus] or self._drawing.pole[bus] < 0 else int(self._drawing.pole[bus])

    def _lines(self, symbols: Sequence[Symbol]) -> None:
        """A line has the colour of its downstream bus, and its width tells the primary from a secondary."""
        drawing, (three_phase, lateral, secondary) = self._drawing, LINE_WIDTHS.values()
        overloaded, ends = self._spans(symbols, OVERLOADED_LINE), self._closed
        self._wires(overloaded, color="black", lw=three_phase + 6)
        self._wires(overloaded, color="white", lw=three_phase + 3)
        if len(overloaded):
            self.legend["Overloaded line"] = {"outlined": True}
        self._wires(self._spans(symbols, "open"), color="#555555", lw=1, ls="--")
        all_three = np.array([len(letters) == 3 for letters in self._phases.of_bus])[ends].all(axis=1)
        widths = np.select([drawing.secondary[ends].any(axis=1), all_three], [secondary, three_phase], lateral)
        grades = self._view.grades[ends[:, 1]]
        for label, width in LINE_WIDTHS.items():
            for grade in sorted(set(grades[widths == width].tolist()), key=SEVERITY.item):
                own, layer = ends[(widths == width) & (grades == grade)], 2 + SEVERITY[grade] / 10
                self._wires(own, color=GRADES[grade].colour, lw=width, zorder=layer)
                self.legend[label] = {"color": GRADES[WITHIN].colour, "lw": width * POINTS_A_PIXEL}

    def _buses(self) -> None:
        """Few buses get a dot each. A secondary that is outside its limits gets a triangle, at its worst bus."""
        grades, shown = self._view.grades, np.flatnonzero(self._shown)
        for grade in sorted(set(grades[shown].tolist()), key=SEVERITY.item) if len(shown) <= MOST_NAMED else ():
            look = {"color": GRADES[grade].colour, "ms": DOT, "mew": 0, "zorder": 3}
            self._plot(self._xy[shown[grades[shown] == grade]], marker="o", ls="", **look)
        places = self._xy[[self._stand_in(bus) for bus in self._view.services]]
        kept = np.array(list(gathered(places, _SERVICE)), int)
        kept_grades = grades[self._view.services][kept]
        for grade in sorted(set(kept_grades.tolist()), key=SEVERITY.item):
            shape, word = ("v", "under") if grade < WITHIN else ("^", "over")
            look = {"mfc": GRADES[grade].colour, "mec": "white", "mew": 0.6, "ms": _SERVICE + 1, "zorder": 3}
            self._plot(places[kept[kept_grades == grade]], marker=shape, ls="", **look)
            self.legend[f"A secondary {word} its limit"] = {"marker": shape, "ls": "", "color": GRADES[WITHIN].colour}
        for at in places[kept]:
            self._space.take(at, _SERVICE - 2, _SERVICE - 2)

    def _marks(self, pins: Sequence[Pin]) -> list[_Drawn]:
        """Like marks that would overlap become one. Unlike ones step aside, on a leader."""
        alike: dict[tuple[str, str, str], list[Symbol]] = {}
        for symbol, shape, legend in sorted(pins, key=lambda pin: list(STYLES).index(pin.symbol.style)):
            alike.setdefault((symbol.style, shape, legend), []).append(symbol)
        marks = []
        for (style, shape, legend), symbols in alike.items():
            many = len(symbols) >= _MANY_MARKS
            size = STYLES[style].size * (_SMALLER if many else 1)
            own = self._pixels(np.array([self._drawing.place(symbol.buses) for symbol in symbols]))
            counts = gathered(own, size * (_WIDER if many else 1))
            places = np.array([self._space.near(own[k], size, size) for k in counts])
            marks += [_Drawn(at, size, symbols[k].tag, counts[k]) for k, at in zip(counts, places, strict=True)]
            if (places != own[list(counts)]).any():
                leaders = np.hstack([own[list(counts)], places, np.full_like(places, np.nan)])
                self._plot(leaders.reshape(-1, 2), color="black", lw=0.7, zorder=LEADERS)
            look = {"mfc": STYLES[style].colour, "mec": "black", "mew": 2 if style == "open" else 1, "ms": size}
            self._plot(places, literal(legend), marker=shape, ls="", zorder=5, **look)
        return marks

    def _tags(self, marks: Sequence[_Drawn]) -> None:
        for mark in (mark for mark in marks if mark.tag):
            self._callout(mark.at, mark.tag)
        for worst in self._view.worst:
            self._callout(self._xy[self._stand_in(worst.bus)], worst.tag)

    def _numbers(self, marks: Sequence[_Drawn]) -> None:
        for mark in (mark for mark in marks if mark.number > 1):
            self._label(mark.at, mark.size / 2 + 2, f"×{mark.number:,}", 9)
            self.legend["Several marks in one place"] = {"letters": "×2"}

    def _names_and_letters(self) -> None:
        drawing, tree, shown = self._drawing, self._found.network.tree, np.flatnonzero(self._shown)
        if drawing.diagram or len(shown) <= MOST_NAMED:
            buses, first = self._found.network.buses, shown[np.argsort(-tree.size[shown], kind="stable")][:MOST_NAMED]
            named = [k for k in first if self._label(self._xy[k], DOT / 2 + 2, buses[k].name, 11, color="#333333")]
            if len(shown) > MOST_NAMED:  # the buses have no dots, so show which ones the names belong to
                self._plot(self._xy[named], marker="o", ls="", color="#333333", ms=DOT / 2, mew=0, zorder=3)
        for ends in lateral_spans(self._found, drawing, self._phases)[:_MOST_LETTERED].tolist():
            self._label(
                self._pixels(drawing.place(ends)), 4, self._phases.of_bus[ends[1]], 10, weight="bold", style="italic"
            )
            self.legend["The phases of a lateral"] = {"letters": "A"}
