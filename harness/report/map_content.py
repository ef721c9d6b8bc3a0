"""The data of the map that can be explored, for templates/map.js."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.outcome.diagnosis import Diagnosis, Reach
from harness.model.plans.plan import Plan
from harness.report import map_symbols
from harness.report.diagnosis_words import outside_words, snapshot_name
from harness.report.map_layout import open_points, positions, wires
from harness.report.map_symbols import Style, Symbol

_PER_PU = 10_000  # voltages travel as whole numbers, which is shorter
_SPAN = 100_000  # and so do places, on this scale


def map_content(sides: Mapping[str, Diagnosis], plan: Plan, phases_after: Sequence[str] = ()) -> dict[str, Any]:
    """`sides` are by name: the feeder as it is, and then with `plan` if there is one.

    `phases_after` are the true phases of the points with the plan, where it has moved a lateral.
    """
    networks, last = [found.network for found in sides.values()], len(sides) - 1
    network, placed = networks[0], map_symbols.measures(networks[0], plan)
    xy, to_scale = positions(network)
    xy = xy - xy.min(axis=0)
    xy = np.rint(xy * _SPAN / np.maximum(xy.max() if to_scale else xy.max(axis=0), 1e-12)).astype(int)

    def marked(symbols: Iterable[Symbol], shown_on: list[int]) -> Iterator[dict[str, Any]]:
        for symbol in symbols:
            x, y = xy[list(symbol.buses)].mean(axis=0).tolist()
            yield symbol._asdict() | {"x": x, "y": y, "bus": symbol.buses[0], "sides": shown_on}

    marks = [*marked(map_symbols.existing(network), list(range(len(sides))))]
    marks += marked((one.symbol for one in placed), [last])
    for k, found in enumerate(sides.values()):
        marks += marked([*map_symbols.overloads(found), *map_symbols.open_switches(found.network)], [k])
    closed = [set(map(tuple, wires(own).tolist())) for own in networks]
    always_closed = set.intersection(*closed)
    moved = [look._asdict() | {"wires": ends.tolist()} for look, ends in map_symbols.highlights(networks[-1], placed)]
    styles = map_symbols.styles_for(sides.values())
    views = [dict(_views(found)) for found in sides.values()]
    times = [time for time in views[0] if all(time in own for own in views)]
    return {
        "buses": [bus.name for bus in network.buses],
        "x": xy[:, 0].tolist(),
        "y": xy[:, 1].tolist(),
        "width": max(int(xy[:, 0].max()), _SPAN // 100),
        "height": max(int(xy[:, 1].max()), _SPAN // 100),
        "to_scale": to_scale,
        "wires": sorted(always_closed),
        "moved": moved,
        "first_point": np.searchsorted(network.points.bus, np.arange(len(network.buses) + 1)).tolist(),
        "phases": network.points.phase,
        "customers": next(iter(sides.values())).customers_at(np.ones(len(network.points.bus), bool)).tolist(),
        "per_pu": _PER_PU,
        "marks": marks,
        "order": list(styles),
        "styles": {name: _style(style) for name, style in styles.items()},
        "times": times,
        "sides": [
            {
                "name": name,
                "planned": k == last,
                "phases": phases_after if k == last and phases_after else None,
                "closed": sorted(closed[k] - always_closed),
                "open": [line.buses for line in open_points(found.network)],
                "overloaded": [symbol.buses for symbol in map_symbols.overloads(found)],
                "views": [
                    _view(found, *own[time], "" if to_scale else " The layout is not to scale.") for time in times
                ],
            }
            for k, ((name, found), own) in enumerate(zip(sides.items(), views, strict=True))
        ],
    }


def _style(style: Style) -> dict[str, Any]:
    return style._asdict() | {
        "codes": [str(standing) for standing in style.standings] or None,
        "symbol_colour": style.edge if style.colour in (None, "white") else style.colour,
    }


def _views(found: Diagnosis) -> Iterator[tuple[str, tuple[str, Reach]]]:
    """By its name in the list of times: when it is, and its voltages."""
    if found.year or len(found.snapshots) > 1:
        yield "Each bus at its worst", ("At some time", found.ever)
    if found.year and (worst := found.year.run.worst):
        yield "The lowest hour", (f"At {worst.low.when}", found.at(worst.low))
        yield "The highest hour", (f"At {worst.high.when}", found.at(worst.high))
    for moment in found.snapshots:
        yield snapshot_name(found, moment), (snapshot_name(found, moment), found.at(moment))


def _view(found: Diagnosis, when: str, reach: Reach, note: str) -> dict[str, Any]:
    return {
        "status": f"{when}: {outside_words(found, reach)}.{note}",
        "standing": "".join(map(str, map_symbols.standings(found, reach).tolist())),
        "lowest": _whole(reach.lowest_pu),
        "highest": _whole(reach.highest_pu) if reach is found.ever else None,
    }


def _whole(v_pu: Array) -> list[int]:
    return np.rint(v_pu * _PER_PU).astype(int).tolist()
