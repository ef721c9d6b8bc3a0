"""A figure as a PNG file."""

import io
from functools import lru_cache
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

_DPI = 120
_COMPRESSION = 3  # of zlib's nine levels. Its default takes half as long again, for a picture that is 6 % smaller
_LABELS_REMEMBERED = 4096  # those of some dozens of pages


@lru_cache(_LABELS_REMEMBERED)
def _size_of(text: str, font: FontProperties, ismath: Any) -> tuple[float, float, float]:
    """The plots of a page, and of a batch, share most of their labels. matplotlib would measure them for each."""
    return RendererAgg(1, 1, _DPI).get_text_width_height_descent(text, font, ismath)


def png_of(figure: Figure) -> bytes:
    figure.set_dpi(_DPI)
    buffer, canvas = io.BytesIO(), FigureCanvasAgg(figure)
    renderer: Any = canvas.get_renderer()
    renderer.get_text_width_height_descent = lambda text, font, ismath: _size_of(text, font.copy(), ismath)
    # `savefig` would go through the whole figure twice, the first time only to lay it out.
    canvas.print_png(buffer, metadata={"Software": None}, pil_kwargs={"compress_level": _COMPRESSION})
    return buffer.getvalue()
