"""The still map, with each bus at its worst: its panels, its colour scale and its legend. Lengths are in pixels."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.model.arrays import Array
from harness.model.outcome.diagnosis import Diagnosis
from harness.model.plans.plan import Plan
from harness.model.text import counted
from harness.report import map_symbols
from harness.report.map_symbols import Placed
from harness.report.maps.colours import GRADES, UNJUDGED, WITHIN, Scale, scale_for
from harness.report.maps.drawing import SKETCH_NOTE, Drawing, drawing_of
from harness.report.maps.phases import phases_of
from harness.report.plots.canvas import literal
from harness.report.plots.map_panel import Panel, Pin
from harness.report.plots.map_sheet import PIXELS_AN_INCH, WIDTH, bare_axes, layout_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLE, _SCALE, _LEGEND_ROW, _NOTE = 24, 62, 21, 24  # heights
_LONG_LABEL = 44  # letters; three columns of longer ones would not fit the legend


def draw(sides: Mapping[str, Diagnosis], plan: Plan, phases_after: Sequence[str] = ()) -> "Figure":
    """`sides` are by title: the feeder as it is, and then with `plan` if there is one.

    `phases_after` are the true phases of the points with the plan, where it has moved a lateral.
    """
    from matplotlib.figure import Figure  # slow to load, and many runs draw nothing

    today, *_ = sides.values()
    drawing = drawing_of(today.network, today.all_services, today.crs)
    placed = map_symbols.measures(today.network, plan)
    figure, (columns, size, scale) = Figure(), layout_of(drawing, len(sides))
    boxes = {}  # by axes: its left edge, its top from the figure's, and its size
    legend: dict[str, dict[str, Any]] = {}
    for k, (title, found) in enumerate(sides.items()):
        ax, planned = bare_axes(figure, size), k == len(sides) - 1
        boxes[ax] = (k % columns * size[0], _TITLE + k // columns * (size[1] + _TITLE), *size)
        ax.text(size[0] / 2, size[1] + 2, literal(title), ha="center", size=12)
        panel = Panel(ax, size, scale, drawing, found, phases_of(found.network, phases_after if planned else ()))
        own = placed if planned else []
        panel.draw(list(_pins(plan, own)), list(map_symbols.highlights(found.network, own)))
        legend |= panel.legend
    top = len(sides) // columns * (size[1] + _TITLE)
    boxes[_colour_scale(figure, scale_for(today.limits))] = (0, top, WIDTH, _SCALE)
    legend_columns = 2 if max(map(len, legend)) > _LONG_LABEL else 3
    height = top + _SCALE + _LEGEND_ROW * math.ceil(len(legend) / legend_columns) + _NOTE + 10
    figure.set_size_inches(WIDTH / PIXELS_AN_INCH, height / PIXELS_AN_INCH)
    for ax, (left, down, width, tall) in boxes.items():
        ax.set_position((left / WIDTH, 1 - (down + tall) / height, width / WIDTH, tall / height))
    figure.legend(
        [_sample(look) for look in legend.values()],
        list(legend),
        loc="upper center",
        bbox_to_anchor=(0.5, 1 - (top + _SCALE) / height),
        ncols=legend_columns,
        frameon=False,
        fontsize=8.5,
        borderaxespad=0,
    )
    figure.text(0.5, 8 / height, _note(drawing, scale), ha="center", size=7.5, color="#555555", wrap=True)
    return figure


def _note(drawing: Drawing, scale: Array) -> str:
    note = drawing.note.replace("$", r"\$")
    if drawing.secondary_reach and not drawing.shows_secondaries(scale.min()):
        return f"{note} The secondaries are too small to draw."
    return f"{note} {SKETCH_NOTE}" if drawing.sketched.any() else note


def _pins(plan: Plan, placed: Sequence[Placed]) -> Iterator[Pin]:
    """A measure is named in the legend, since names on the map would overlap. Those with no tag are counted there."""
    counts = Counter(measure.noun for measure in plan.measures)
    places = Counter(one.measure.noun for one in placed)
    for measure, mark, symbol in placed:
        label = symbol.label if symbol.tag else counted(counts[measure.noun], measure.noun)
        if not symbol.tag and places[measure.noun] > counts[measure.noun]:
            label += f": {mark.label.partition(' ')[0]}"  # its marks begin with what is done there, such as "open"
        yield Pin(symbol, mark.shape, label)


def _colour_scale(figure: "Figure", scale: Scale) -> Any:
    ax, colours = bare_axes(figure, (WIDTH, _SCALE)), [grade.colour for grade in GRADES[:UNJUDGED]]
    edges = np.linspace(0.2 * WIDTH, 0.8 * WIDTH, len(colours) + 1)
    ax.hlines(np.full(len(colours), 30), edges[:-1], edges[1:], colours, linewidth=9)
    ax.vlines(edges[[WITHIN - 1, WITHIN + 2]], 20, 40, "black")  # at the limits
    ax.text(WIDTH / 2, 45, scale.title, ha="center", size=8.5)
    for x, tick in zip(edges[1:-1], scale.ticks, strict=True):
        ax.text(x, 7, tick, ha="center", size=8)
    return ax


def _sample(look: dict[str, Any]) -> Any:
    """Return what the legend shows for something that is drawn so."""
    from matplotlib.lines import Line2D
    from matplotlib.textpath import TextPath

    if look.get("outlined"):
        return tuple(Line2D([], [], color=colour, lw=width) for colour, width in (("black", 6), ("white", 4)))
    if letters := look.get("letters"):  # as an outline, since a marker such as "$A$" would load the slow typesetter
        outline = TextPath((-0.4 * len(letters), -0.35), letters, size=1)
        return Line2D([], [], marker=outline, ls="", color="black", mew=0.2, ms=7 + 5 * (len(letters) - 1))
    return Line2D([], [], **look)
