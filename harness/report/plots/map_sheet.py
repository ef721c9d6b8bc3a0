"""What every still map shares: its size, its lines, its labels and its scale bar. All lengths here are in pixels."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.report.maps.drawing import Drawing
from harness.report.maps.spacing import Space
from harness.report.plots.canvas import literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POINTS_A_PIXEL = 0.65
PIXELS_AN_INCH = 72 / POINTS_A_PIXEL
WIDTH = 9.5 * PIXELS_AN_INCH  # that of the report's other plots
_TALLEST = 1000  # for all the panels; with its legend, the map then fits a printed page
_MARGIN = 45  # round the feeder, for the labels at its edge and the scale bar
_COLUMN, _ROW = 130, 48  # the most between the buses of a one-line diagram, which is ample for their names
_LETTER_WIDTH = 0.62  # of a typical letter, over the size of its type
_LINE_PITCH = 1.2  # from one line of a label to the next, likewise
DOT = 7  # the width of a bus
LEADERS = 2.9  # their layer is over the lines, which are from 2 up by severity, and under the buses, at 3
_FOOT = 0.3048  # metres


class Layout(NamedTuple):
    columns: int
    size: Array  # of a panel
    scale: Array  # pixels to one unit of the drawing, across and up


def layout_of(drawing: Drawing, panels: int) -> Layout:
    """Panels go side by side, where they are easier to compare, unless that takes a third off their scale."""
    extent = np.maximum(drawing.xy.max(axis=0), 1e-9)

    def arranged(columns: int) -> Layout:
        room = np.array([WIDTH / columns, min(_TALLEST * columns / panels, 0.8 * _TALLEST)]) - 2 * _MARGIN
        scale = np.minimum(room / extent, (_COLUMN, _ROW)) if drawing.diagram else np.full(2, (room / extent).min())
        return Layout(columns, np.array([WIDTH / columns, scale[1] * extent[1] + 2 * _MARGIN]), scale)

    beside, stacked = arranged(panels), arranged(1)
    return beside if not drawing.diagram and beside.scale[0] >= 2 / 3 * stacked.scale[0] else stacked


def bare_axes(figure: "Figure", size: Array | tuple[float, float]) -> Any:
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]))
    ax.set_axis_off()
    return ax


class Sheet:
    def __init__(self, ax: Any, size: Array, scale: Array, drawing: Drawing) -> None:
        """`scale` has the pixels to one unit of the drawing, across and up."""
        self._ax, self._scale, self._drawing = ax, scale, drawing
        self._origin = (size - scale * drawing.xy.max(axis=0)) / 2
        self._xy, self._space = self._pixels(drawing.xy), Space(*size)
        self.legend: dict[str, dict[str, Any]] = {}  # by label: how its sample is drawn

    def _pixels(self, xy: Array) -> Array:
        return self._origin + xy * self._scale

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

    def _callout(self, at: Array, text: str) -> None:
        size = 13
        self._space.take(at, DOT, DOT)
        place = self._space.near(at, _LETTER_WIDTH * size * len(text) + 8, size + 8)
        self._plot(np.array([at, place]), color="black", lw=0.9, zorder=LEADERS)
        self._text(place, text, size, bbox={"boxstyle": "round,pad=0.2", "fc": "white", "ec": "#555555", "lw": 0.6})

    def _label(self, at: Array, clear: float, text: str, size: float, **look: Any) -> bool:
        """Write it if there is room, and tell whether there was."""
        lines = text.split("\n")
        width, height = _LETTER_WIDTH * size * max(map(len, lines)) + 2, size * (1 + _LINE_PITCH * (len(lines) - 1))
        if (place := self._space.beside(at, clear, width, height)) is not None:
            self._text(place, text, size, **look)
        return place is not None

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
