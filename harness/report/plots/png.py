"""A figure as a PNG file. The plots of a page, and of a batch, share most of their words, so each is set only once."""

import io
import math
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from PIL import Image

from harness.model.arrays import Array
from harness.report.plots.rulers import put_rulers_on

_DPI = 120
_COMPRESSION = 1  # of zlib's nine levels. Its default takes twice as long, for a picture that is a tenth smaller
_LABELS_REMEMBERED = 2048  # those of some dozens of pages
_OVERHANG = 4  # pixels round a label, for the letters that reach beyond its measured size


@lru_cache(_LABELS_REMEMBERED)
def _size_of(text: str, font: FontProperties, ismath: Any) -> tuple[float, float, float]:
    return RendererAgg(1, 1, _DPI).get_text_width_height_descent(text, font, ismath)


@lru_cache(_LABELS_REMEMBERED)
def _stamp(text: str, font: FontProperties, ismath: Any, colour: tuple[float, ...]) -> tuple[Array, int]:
    """Return a picture of the text, with its bottom row first, and the height of its baseline in that."""
    width, height, descent = (math.ceil(size) for size in _size_of(text, font, ismath))
    renderer: Any = RendererAgg(width + 2 * _OVERHANG, height + 2 * _OVERHANG, _DPI)
    pen, baseline = renderer.new_gc(), _OVERHANG + descent
    pen.set_foreground(colour)
    renderer.draw_text(pen, _OVERHANG, renderer.height - baseline, text, font, 0, ismath)
    return np.asarray(renderer.buffer_rgba())[::-1].copy(), baseline


class _Renderer(RendererAgg):
    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> tuple[float, float, float]:
        return _size_of(s, prop.copy(), ismath)

    def draw_text(
        self, gc: Any, x: float, y: float, s: str, prop: Any, angle: float, ismath: Any = False, mtext: Any = None
    ) -> None:
        """`y` counts down from the top of the picture."""
        if angle not in (0, 90):
            return super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
        stamp, baseline = _stamp(s, prop.copy(), ismath, tuple(gc.get_rgb()))
        left, bottom = (len(stamp) - baseline, _OVERHANG) if angle else (_OVERHANG, baseline)
        stamp = np.ascontiguousarray(np.rot90(stamp, -1)) if angle else stamp
        self.draw_image(gc, round(x) - left, round(self.height - y) - bottom, stamp)


def png_of(figure: Figure) -> bytes:
    """The figure can no longer be edited after this."""
    figure.set_dpi(_DPI)
    put_rulers_on(figure)
    canvas: Any = FigureCanvasAgg(figure)
    width, height = canvas.get_width_height()
    renderer = _Renderer(width, height, _DPI)
    canvas.get_renderer = lambda: renderer  # which the layout measures with
    figure.draw(renderer)  # `savefig` would go through the whole figure twice, the first time only to lay it out
    picture, buffer = Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB"), io.BytesIO()
    picture.save(buffer, "png", compress_level=_COMPRESSION, dpi=(_DPI, _DPI))
    return buffer.getvalue()
