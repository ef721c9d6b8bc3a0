"""Axes that are quick to lay out. matplotlib's own measure the same labels several times over."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.transforms import Bbox


class QuickAxes(Axes):
    _measured: tuple[Any, Any] | None = None  # the ticks that it had, and the margins that it then took, in pixels

    def set_title(self, label: str, *arguments: Any, **options: Any) -> Text:
        """Without a height, matplotlib measures the axes at each drawing, in case they have labels along the top."""
        options.setdefault("y", 1.0)
        return super().set_title(label, *arguments, **options)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Bbox | None:
        """The layout asks twice, as resizing may have changed the ticks. Where it has not, the first answer holds."""
        if not options.get("for_layout_only") or self.get_aspect() != "auto":
            return super().get_tightbbox(*arguments, **options)
        ticks = self.get_xticks().tolist(), self.get_yticks().tolist()
        measured, self._measured = self._measured, None  # it serves once, so a figure that is edited is measured anew
        if measured and measured[0] == ticks:
            return Bbox(self.bbox.get_points() + measured[1])
        box = super().get_tightbbox(*arguments, **options)
        if box and not measured:
            self._measured = ticks, box.get_points() - self.bbox.get_points()
        return box
