"""The feeder from above, with each bus at its worst."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from harness.model.arrays import Array
from harness.model.outcome.diagnosis import Diagnosis
from harness.model.plans.plan import Plan
from harness.model.text import counted
from harness.report import map_symbols
from harness.report.map_layout import open_points, positions, wires
from harness.report.map_symbols import STYLES, Placed, Symbol
from harness.report.plots.canvas import canvas, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS_A_PIXEL = 0.65
_MANY_MARKS = 50  # of one kind of measure; from so many on, marks of the usual size would hide the feeder


def draw(sides: Mapping[str, Diagnosis], plan: Plan) -> "Figure":
    """`sides` are by title: the feeder as it is, and then with `plan` if there is one."""
    network = next(iter(sides.values())).network
    xy, real = positions(network)
    width, height = np.maximum(np.ptp(xy, axis=0), 1e-12)
    if real and width > 2 * height:
        figure, axes = canvas(len(sides), 1, 1.0 + 2.6 * len(sides))
    else:
        figure, axes = canvas(
            1, len(sides), float(np.clip(9 / len(sides) * height / width + 1.5, 4.2, 7)) if real else 5.0
        )
    placed, bands = map_symbols.measures(network, plan), []
    for (label, colour, pixels), ends in map_symbols.highlights(list(sides.values())[-1].network, placed):
        band = {"color": colour, "linewidth": _POINTS_A_PIXEL * pixels, "solid_capstyle": "round"}
        bands += axes[-1].plot(*_lines(xy, ends), label=label, **band)
    handles, styles = {}, map_symbols.styles_for(sides.values())
    for ax, (title, found) in zip(axes, sides.items(), strict=True):
        opened = np.array([line.buses for line in open_points(found.network)], int).reshape(-1, 2)
        for ends, dashes in ((wires(found.network), "-"), (opened, "--")):
            ax.plot(*_lines(xy, ends), dashes, color="#999999", linewidth=0.7)
        standings = map_symbols.standings(found, found.ever)
        symbols = [*map_symbols.existing(network), *map_symbols.overloads(found)]
        symbols += map_symbols.open_switches(found.network)
        for name, style in styles.items():
            devices = [_place(xy, symbol) for symbol in symbols if symbol.style == name]
            places = np.vstack([xy[np.isin(standings, style.standings)], *devices])
            if len(places):
                size = _POINTS_A_PIXEL * style.size
                look = {
                    "mfc": style.colour or "none",
                    "mec": style.edge or "none",
                    "mew": 0.8 if style.colour else 1.5,
                    "ms": size,
                }
                (handles[name],) = ax.plot(*places.T, style.shape, label=style.label, **look)
        ax.set(title=title + ("" if real else " (tree layout, not to scale)"), aspect="equal" if real else "auto")
        ax.margins(0.08)
        ax.set_axis_off()
    listed = [
        *(handles[name] for name in STYLES if name in handles),
        *bands,
        *_mark_measures(axes[-1], plan, placed, xy),
    ]
    figure.legend(handles=listed, loc="outside lower center", ncols=3, frameon=False, fontsize=9, labelspacing=0.7)
    return figure


def _lines(xy: Array, ends: Array) -> Array:
    """Return the x and the y of one broken line, which joins the two buses in each row of `ends`."""
    return np.concatenate([xy[ends], np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T


def _place(xy: Array, symbol: Symbol) -> Array:
    return xy[list(symbol.buses)].mean(axis=0)


def _mark_measures(ax: Any, plan: Plan, placed: Sequence[Placed], xy: Array) -> list[Any]:
    """Numbered marks, named in the legend, since names on the map would overlap."""
    tagged, span = np.zeros((0, 2)), float(np.ptp(xy, axis=0).max())
    counts = Counter(measure.noun for measure in plan.measures)
    alike: dict[tuple[str, str, bool], list[Array]] = {}  # drawn together, since a plan may have hundreds
    places_by_noun = Counter(one.measure.noun for one in placed)
    for measure, mark, symbol in placed:
        at, label = _place(xy, symbol), symbol.label if symbol.tag else counted(counts[measure.noun], measure.noun)
        if not symbol.tag and places_by_noun[measure.noun] > counts[measure.noun]:
            label += f": {mark.label.partition(' ')[0]}"  # its marks begin with what is done there, such as "open"
        alike.setdefault((label, mark.shape, bool(symbol.tag)), []).append(at)
        if not symbol.tag:
            continue
        crowd, tagged = int((np.hypot(*(tagged - at).T) < 0.12 * span).sum()), np.vstack([tagged, at])
        angle, radius = np.radians(60 + 180 * (crowd % 2) + 55 * (crowd // 2)), 24 + 12 * (crowd // 6)
        ax.annotate(
            symbol.tag,
            at,
            xytext=(radius * np.cos(angle), radius * np.sin(angle)),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=9,
            fontweight="bold",
            bbox={"boxstyle": "round,pad=0.15", "fc": "white", "ec": "#999999"},
            arrowprops={"arrowstyle": "-", "shrinkB": 6, "linewidth": 0.8},
        )
    handles = {}
    for (label, shape, has_tag), places in alike.items():
        size = 9 if has_tag else 6 if len(places) < _MANY_MARKS else 3
        look = {"mfc": STYLES["measure"].colour, "mec": "black", "mew": size / 9, "ms": size}
        (handles[label],) = ax.plot(*np.array(places).T, shape, label=literal(label), **look)
    return list(handles.values())
