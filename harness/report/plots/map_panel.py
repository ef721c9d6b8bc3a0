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
from harness.report.maps.spacing import Space, gathered
from harness.report.maps.views import lateral_spans, view_of
from harness.report.plots.canvas import literal

POINTS_A_PIXEL = 0.65
_LETTER_WIDTH = 0.62  # of a typical letter, over the size of its type
_DOT, _SERVICE = 7, 9  # the widths of a bus and of a service's triangle
_MANY_MARKS = 20  # of one kind; from so many on they are smaller, as they would hide the feeder
_SMALLER, _WIDER = 0.7, 3  # their size then, and how many such sizes apart they must be, to leave room for other kinds
_MOST_LETTERED = 30  # laterals; more letters would hide the feeder too
_LEADERS = 2.9  # their layer is over the lines, which are from 2 up by severity, and under the buses, at 3
_FOOT = 0.3048  # metres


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


class Panel:
    def __init__(self, ax: Any, size: Array, scale: Array, drawing: Drawing, found: Diagnosis, phases: Phases) -> None:
        """`scale` has the pixels to one unit of the drawing, across and up."""
        self._ax, self._scale, self._drawing, self._found, self._phases = ax, scale, drawing, found, phases
        self._origin = (size - scale * drawing.xy.max(axis=0)) / 2
        self._xy, self._space = self._pixels(drawing.xy), Space(*size)
        self._view = view_of(found, found.ever, drawing, phases)
        self._shown = drawing.drawn & ((drawing.pole < 0) | drawing.shows_secondaries(scale.min()))
        closed = drawing.closed(found.network)
        self._closed = closed[self._shown[closed[:, 1]]]
        self.legend: dict[str, dict[str, Any]] = {}  # by label: how its sample is drawn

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

    def _pixels(self, xy: Array) -> Array:
        return self._origin + xy * self._scale

    def _stand_in(self, bus: int) -> int:
        """A secondary that is not drawn is shown at its pole."""
        return bus if self._shown[bus] or self._drawing.pole[bus] < 0 else int(self._drawing.pole[bus])

    def _plot(self, places: Array, label: str = "", **look: Any) -> None:
        look = {key: value * POINTS_A_PIXEL if key in ("lw", "ms", "mew") else value for key, value in look.items()}
        self._ax.plot(*places.T, label=label or None, scalex=False, scaley=False, **look)
        if label:
            self.legend[label] = look

    def _wires(self, ends: Array, label: str = "", **look: Any) -> None:
        if len(ends):
            routes = np.concatenate([self._pixels(self._drawing.routes(ends)), np.full((len(ends), 1, 2), np.nan)], 1)
            self._plot(routes.reshape(-1, 2), label, solid_capstyle="round", **look)

    def _text(self, at: Array, text: str, size: float, **look: Any) -> None:
        self._ax.text(*at, literal(text), ha="center", va="center", size=size * POINTS_A_PIXEL, zorder=6, **look)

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
            look = {"color": GRADES[grade].colour, "ms": _DOT, "mew": 0, "zorder": 3}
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
                self._plot(leaders.reshape(-1, 2), color="black", lw=0.7, zorder=_LEADERS)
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

    def _callout(self, at: Array, text: str) -> None:
        size = 13
        self._space.take(at, _DOT, _DOT)
        place = self._space.near(at, _LETTER_WIDTH * size * len(text) + 8, size + 8)
        self._plot(np.array([at, place]), color="black", lw=0.9, zorder=_LEADERS)
        self._text(place, text, size, bbox={"boxstyle": "round,pad=0.2", "fc": "white", "ec": "#555555", "lw": 0.6})

    def _label(self, at: Array, clear: float, text: str, size: float, **look: Any) -> bool:
        """Write it if there is room, and tell whether there was."""
        if (place := self._space.beside(at, clear, _LETTER_WIDTH * size * len(text) + 2, size)) is not None:
            self._text(place, text, size, **look)
        return place is not None

    def _names_and_letters(self) -> None:
        drawing, tree, shown = self._drawing, self._found.network.tree, np.flatnonzero(self._shown)
        if drawing.diagram or len(shown) <= MOST_NAMED:
            buses, first = self._found.network.buses, shown[np.argsort(-tree.size[shown], kind="stable")][:MOST_NAMED]
            named = [k for k in first if self._label(self._xy[k], _DOT / 2 + 2, buses[k].name, 11, color="#333333")]
            if len(shown) > MOST_NAMED:  # the buses have no dots, so show which ones the names belong to
                self._plot(self._xy[named], marker="o", ls="", color="#333333", ms=_DOT / 2, mew=0, zorder=3)
        for ends in lateral_spans(self._found, drawing, self._phases)[:_MOST_LETTERED].tolist():
            self._label(
                self._pixels(drawing.place(ends)), 4, self._phases.of_bus[ends[1]], 10, weight="bold", style="italic"
            )
            self.legend["The phases of a lateral"] = {"letters": "A"}

    def _keep_clear(self, ends: Array) -> None:
        """Keep the labels off these lines."""
        routes = self._pixels(self._drawing.routes(ends))
        self._space.take_lines(routes[:, :2].reshape(-1, 2), routes[:, 1:].reshape(-1, 2))

    def _scale_bar(self) -> None:
        """Draw about a sixth of the panel's width in round metric units, and below it the same in feet or miles."""
        if self._drawing.unit_m is None:
            return
        per_metre = self._scale[0] / self._drawing.unit_m
        most_m = self._ax.get_xlim()[1] / 6 / per_metre
        metric = ("km", 1000.0) if most_m >= 1000 else ("m", 1.0)
        customary = ("mi", 5280 * _FOOT) if most_m >= 5280 * _FOOT else ("ft", _FOOT)
        for (unit, metres), y in ((metric, 22), (customary, 8)):
            power = 10 ** np.floor(np.log10(most_m / metres))
            count = power * max(step for step in (1, 2, 5) if step <= max(most_m / metres / power, 1))
            right = 4 + count * metres * per_metre
            self._plot(np.array([(4, y + 4), (4, y), (right, y), (right, y + 4)]), color="black", lw=1.2)
            self._ax.text(right + 5, y + 1, f"{count:,g} {unit}", va="center", size=11 * POINTS_A_PIXEL)
            self._space.take(np.array([right / 2 + 30, y]), right + 58, 14)
