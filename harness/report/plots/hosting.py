"""The map of hosting capacity. Lengths are in pixels."""

from typing import TYPE_CHECKING, Any

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.services import find_services
from harness.model.outcome.hosting import Hosting
from harness.report.maps.drawing import drawing_of
from harness.report.plots.map_sheet import PIXELS_AN_INCH, POINTS_A_PIXEL, WIDTH, Sheet, bare_axes, layout_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 40  # more names than this would hide the map, so then only the least capacity has one
_WIDEST_RANGE = 1000.0  # of the colours: the largest capacity over the least
_DOTS = ((_MOST_LABELS, 13), (300, 9), (np.inf, 5))  # for up to so many buses, the width of each
_SOURCE = 20  # the width of its square, which leaves room inside for a bus's dot
_FOOT, _BAR = 105, (70, 14)  # the height of what is under the map; the foot of the colour bar, and its height


def hosting_map(outcome: Hosting) -> "Figure":
    """Its colours are those of viridis, which rise in lightness, and so can be read with any colour blindness."""
    from matplotlib import colors, ticker
    from matplotlib.figure import Figure  # slow to load, and many runs draw nothing

    network, capacities = outcome.details.network, outcome.capacities
    kw = np.array([one.kw for one in capacities])
    # Buses at which nothing binds would stretch the scale, so they take its top colour.
    bound = kw[[one.binding.limit != "max_kw" for one in capacities]]
    most = max(float((bound if bound.any() else kw).max()), 1.0)
    least = min(max(float(kw.min()), most / _WIDEST_RANGE), most / 2)

    drawing = drawing_of(network, find_services(network), outcome.details.crs)
    _, size, scale = layout_of(drawing, 1)
    height = size[1] + _FOOT
    figure = Figure(figsize=(WIDTH / PIXELS_AN_INCH, height / PIXELS_AN_INCH))
    ax = bare_axes(figure, size)
    ax.set_position((0, _FOOT / height, 1, size[1] / height))
    dots = _Capacities(ax, size, scale, drawing).draw(outcome, np.maximum(kw, least))
    dots.set(cmap="viridis", norm=colors.LogNorm(least, most, clip=True))

    ends = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}
    place = figure.add_axes((0.2, _BAR[0] / height, 0.6, _BAR[1] / height))
    bar = figure.colorbar(dots, place, orientation="horizontal", extend=ends[kw.min() < least, kw.max() > most])
    bar.set_label(f"{'PV' if outcome.kind == 'pv' else 'Load'} that the bus can take (kW)")
    bar.set_ticks(ticker.LogLocator(subs=(1, 2, 5) if most > 20 * least else (1, 1.5, 2, 3, 4, 5, 7)))
    bar.formatter = ticker.StrMethodFormatter("{x:,g}")
    bar.minorticks_off()
    note = "The square is the source. " + drawing.note.replace("$", r"\$")
    figure.text(0.5, 8 / height, note, ha="center", size=7.5, color="#555555", wrap=True)
    return figure


class _Capacities(Sheet):
    def draw(self, outcome: Hosting, shown_kw: Array) -> Any:
        """Return the dots, which have yet to be given their colours."""
        network, drawing = outcome.details.network, self._drawing
        least_first = sorted(range(len(shown_kw)), key=lambda k: outcome.capacities[k].kw)
        capacities = [outcome.capacities[k] for k in least_first]
        buses = np.array([network.bus_index[one.bus] for one in capacities])
        closed = drawing.closed(network)
        if (drawing.pole[buses] < 0).all():  # the services would then only hide the primary
            closed = closed[drawing.pole[closed[:, 1]] < 0]
        self._wires(closed, color="#c4c4c4", lw=1.4)
        self._scale_bar()
        source, width = self._xy[network.tree.order[:1]], next(dot for most, dot in _DOTS if len(buses) <= most)
        self._plot(source, marker="s", ls="", mfc="none", mec="black", mew=1.2, ms=_SOURCE, zorder=4)
        self._space.take(source[0], _SOURCE, _SOURCE)
        for at in self._xy[buses]:
            self._space.take(at, width, width)
        self._keep_clear(closed)
        if len(buses) > _MOST_LABELS:
            self._callout(self._xy[buses[0]], f"{capacities[0].bus}: {capacities[0].kw:,g} kW")
        else:
            for bus, one in zip(buses, capacities, strict=True):
                self._label(self._xy[bus], width / 2 + 2, f"{one.bus}\n{one.kw:,g} kW", 11)
        on_top = slice(None, None, -1)  # the least are drawn last
        area = (width * POINTS_A_PIXEL) ** 2
        return self._ax.scatter(*self._xy[buses[on_top]].T, area, shown_kw[least_first][on_top], zorder=3)
