"""Draw the ticks, the grid and the labels of a finished plot quickly.

matplotlib makes five objects for each tick, and measures each label several times over, which is half the time of a
small plot. A ruler takes the same ticks from the axis's own locator and formatter, and the look of its first tick.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.cbook import is_math_text
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Bbox, IdentityTransform

from harness.model.arrays import Array

_AT_THE_END_PIXELS = 0.01  # rounding may put a tick at the end of its axis this far beyond it


class _Ticks(NamedTuple):
    """These are the major ticks of an axis that are in view, or the minor ones."""

    pixels: Array  # along the axis
    labels: list[str]
    look: Any  # matplotlib's first such tick


class _Label(NamedTuple):
    text: str
    box: Bbox
    baseline: float
    look: Any


def put_rulers_on(figure: Figure) -> None:
    """The figure can then no longer be edited."""
    for ax in (ax for ax in figure.axes if ax.axison):
        for axis in (axis for axis in (ax.xaxis, ax.yaxis) if axis.get_visible()):
            ax.add_artist(_Ruler(axis))
            axis.set_visible(False)
        for spine in ax.spines.values():
            spine.set_in_layout(False)


class _Ruler(Artist):
    def __init__(self, axis: Any) -> None:
        super().__init__()
        self._axis, self._along = axis, int(axis.axis_name == "y")
        self._across, self._far = 1 - self._along, int(axis.get_label_position() in ("right", "top"))
        self._outward = 1 if self._far else -1
        self.set_zorder(axis.get_zorder())
        self.set_clip_on(False)

    def get_tightbbox(self, renderer: Any = None) -> Bbox:
        """The axis's title counts only across it, since no margin could make room for its length."""
        ticks, frame = list(self._ticks()), self._axis.axes.bbox
        boxes = [label.box for label in self._place_labels(renderer, ticks)]
        title, offset, marked = self._axis.label, self._axis.offsetText, frame.get_points().copy()
        length = max((look.get_tick_padding() for pixels, _, look in ticks if len(pixels)), default=0.0)
        marked[self._far, self._across] += self._outward * renderer.points_to_pixels(length)
        if title.get_visible() and title.get_text():
            corners = frame.get_points().copy()
            corners[:, self._across] = title.get_window_extent(renderer).get_points()[:, self._across]
            boxes.append(Bbox(corners))
        if offset.get_visible() and offset.get_text():
            boxes.append(offset.get_window_extent(renderer))
        return Bbox.union([Bbox(marked), *boxes])

    def draw(self, renderer: Any) -> None:
        ticks, sides = list(self._ticks()), self._sides()
        for pixels, _, look in ticks:
            if look.gridline.get_visible():
                self._lines(renderer, pixels, sides, look.gridline.get_color(), look.gridline.get_linewidth())
            if (mark := (look.tick1line, look.tick2line)[self._far]).get_visible():
                ends = sides[self._far] + np.array(
                    [0, self._outward * renderer.points_to_pixels(mark.get_markersize())]
                )
                self._lines(renderer, pixels, ends, mark.get_markeredgecolor(), mark.get_markeredgewidth())
        pen = renderer.new_gc()
        for text, box, baseline, look in self._place_labels(renderer, ticks):
            pen.set_foreground(look.get_color())
            font = look.get_fontproperties()
            renderer.draw_text(pen, box.x0, renderer.height - baseline, text, font, 0, is_math_text(text))
        self._axis.label.draw(renderer)
        self._axis.offsetText.draw(renderer)

    def _sides(self) -> Array:
        """Return where the plot begins and ends, across this axis."""
        return np.asarray(self._axis.axes.bbox.get_points()[:, self._across])

    def _ticks(self) -> Iterator[_Ticks]:
        axis, frame = self._axis, self._axis.axes.bbox.get_points()
        transform = axis.axes.get_yaxis_transform() if self._along else axis.axes.get_xaxis_transform()
        first, last = frame[:, self._along] + (-_AT_THE_END_PIXELS, _AT_THE_END_PIXELS)
        for values, formatter, looks in (
            (axis.get_majorticklocs(), axis.get_major_formatter(), axis.get_major_ticks),
            (axis.get_minorticklocs(), axis.get_minor_formatter(), axis.get_minor_ticks),
        ):
            if len(values):
                pixels = transform.transform(np.column_stack([values, values]))[:, self._along]
                labels, shown = formatter.format_ticks(values), np.flatnonzero((pixels >= first) & (pixels <= last))
                yield _Ticks(pixels[shown], [labels[k] for k in shown], looks(1)[0])

    def _place_labels(self, renderer: Any, ticks: list[_Ticks]) -> list[_Label]:
        """Return those of the ticks, and move the axis's title and its offset, such as 1e-5, clear of them."""
        axis, labels = self._axis, [label for some in ticks for label in self._labels(renderer, some)]
        sides, to_pixels = self._sides(), renderer.points_to_pixels
        edges = [sides[self._far], *(label.box.get_points()[self._far, self._across] for label in labels)]
        outermost = max(edges) if self._far else min(edges)
        title_at, offset_gap = outermost + self._outward * to_pixels(axis.labelpad), to_pixels(axis.OFFSETTEXTPAD)
        axis.offsetText.set_text(axis.get_major_formatter().get_offset())
        if self._along:
            axis.label.set_x(title_at)
            axis.offsetText.set_y(axis.axes.bbox.y1 + offset_gap)
        else:
            axis.label.set_y(title_at)
            axis.offsetText.set_y(outermost + self._outward * offset_gap)
        return labels

    def _labels(self, renderer: Any, ticks: _Ticks) -> Iterator[_Label]:
        look = (ticks.look.label1, ticks.look.label2)[self._far]
        if not look.get_visible():
            return
        font, gap = look.get_fontproperties(), ticks.look.get_tick_padding() + ticks.look.get_pad()
        edge = self._sides()[self._far] + self._outward * renderer.points_to_pixels(gap)
        _, line, line_descent = renderer.get_text_width_height_descent("lp", font, False)
        for pixel, text in zip(ticks.pixels.tolist(), ticks.labels, strict=True):
            if text:
                width, height, descent = renderer.get_text_width_height_descent(text, font, is_math_text(text))
                ascent, descent = max(height - descent, line - line_descent), max(descent, line_descent)
                if self._along:
                    left, baseline = edge if self._far else edge - width, pixel - ascent / 2
                else:
                    left, baseline = pixel - width / 2, edge + descent if self._far else edge - ascent
                box = Bbox(np.array([(left, baseline - descent), (left + width, baseline + ascent)]))
                yield _Label(text, box, baseline, look)

    def _lines(self, renderer: Any, pixels: Array, ends: Array, colour: Any, width: float) -> None:
        """Draw a line across the axis at each of `pixels`."""
        corners = np.empty((len(pixels), 2, 2))
        corners[:, :, self._along], corners[:, :, self._across] = pixels[:, None], ends
        pen = renderer.new_gc()
        pen.set_foreground(colour)
        pen.set_linewidth(width)
        path = Path(corners.reshape(-1, 2), [Path.MOVETO, Path.LINETO] * len(pixels))
        renderer.draw_path(pen, path, IdentityTransform())
