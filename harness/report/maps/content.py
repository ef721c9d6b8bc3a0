"""The data of the map that can be explored, for templates/map.js."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.outcome.diagnosis import Diagnosis, Reach
from harness.model.plans.plan import Plan
from harness.report import map_symbols
from harness.report.diagnosis_words import outside_words, snapshot_name
from harness.report.map_symbols import OVERLOADED_LINE, STYLES, Symbol
from harness.report.maps.colours import GRADES, PHASE_COLOURS, WITHIN, scale_for
from harness.report.maps.drawing import LEGIBLE_PX, LINE_WIDTHS, MOST_NAMED, SKETCH_NOTE, Drawing, drawing_of
from harness.report.maps.phases import BASE_VOLTS, Phases, phases_of
from harness.report.maps.views import lateral_spans, view_of

_PER_PU = 10_000  # voltages travel as whole numbers, which is shorter
_SPAN = 1_000_000  # and so do places, on a scale that resolves 0.1 m on a feeder of 100 km


def map_content(sides: Mapping[str, Diagnosis], plan: Plan, phases_after: Sequence[str] = ()) -> dict[str, Any]:
    """`sides` are by name: the feeder as it is, and then with `plan` if there is one.

    `phases_after` are the true phases of the points with the plan, where it has moved a lateral.
    """
    found, last = list(sides.values()), len(sides) - 1
    network = found[0].network
    drawing = drawing_of(network, found[0].all_services, found[0].crs)
    placed, factor = map_symbols.measures(network, plan), _SPAN / (drawing.xy.max() or 1.0)

    def marked(symbols: Iterable[Symbol], shown_on: list[int]) -> Iterator[dict[str, Any]]:
        for symbol in symbols:
            x, y = _whole(drawing.place(symbol.buses), factor)
            yield symbol._asdict() | {"x": x, "y": y, "sides": shown_on}

    marks = [*marked(map_symbols.existing(network), list(range(len(sides))))]
    marks += marked((one.symbol for one in placed), [last])
    for k, side in enumerate(found):
        marks += marked([*map_symbols.overloads(side), *map_symbols.open_switches(side.network)], [k])

    def spans(style: str, side: int) -> list[list[int]]:
        return drawing.ordered([m["buses"] for m in marks if m["style"] == style and side in m["sides"]]).tolist()

    closed = [set(map(tuple, drawing.closed(side.network).tolist())) for side in found]
    always_closed = set.intersection(*closed)
    opened = [spans("open", k) for k in range(len(sides))]
    bent = sorted(set.union(*closed, *(set(map(tuple, ends)) for ends in opened))) if drawing.diagram else []
    bends = _whole(drawing.routes(drawing.ordered(bent))[:, 1], factor)
    phases = [phases_of(side.network, phases_after if k == last else ()) for k, side in enumerate(found)]
    reaches = [dict(_times(side)) for side in found]
    times = [time for time in reaches[0] if all(time in own for own in reaches)]
    return _key(found[0]) | {
        "buses": [bus.name for bus in network.buses],
        "x": _whole(drawing.xy[:, 0], factor),
        "y": _whole(drawing.xy[:, 1], factor),
        "kv": _coded([f"{bus.kv_ln:.4g}" for bus in network.buses]),
        "secondary": _coded(drawing.secondary.tolist()),
        "pole": drawing.pole.tolist(),
        "sketched": _coded(drawing.sketched.tolist()),
        "undrawn": np.flatnonzero(~drawing.drawn).tolist(),
        "first_point": np.searchsorted(network.points.bus, np.arange(len(network.buses) + 1)).tolist(),
        "customers": found[0].customers_at(np.ones(len(network.points.bus), bool)).tolist(),
        "diagram": drawing.diagram,
        "step": factor,  # from one column or row of a diagram to the next
        "unit_m": drawing.unit_m and drawing.unit_m / factor,
        "secondary_reach": drawing.secondary_reach * factor,
        "note": f"{drawing.note} {SKETCH_NOTE}" if drawing.sketched.any() else drawing.note,
        "wires": sorted(always_closed),
        "bends": {f"{a},{b}": bend for (a, b), bend in zip(bent, bends, strict=True)},
        "moved": [
            look._asdict() | {"wires": drawing.ordered(ends).tolist(), "buses": ends[:, 1].tolist()}
            for look, ends in map_symbols.highlights(found[-1].network, placed)
        ],
        "marks": marks,
        "times": times,
        "sides": [
            {
                "name": name,
                "planned": k == last,
                "bus_phases": _coded(phases[k].of_bus),
                "point_phases": _coded(phases[k].of_point),
                "laterals": lateral_spans(side, drawing, phases[k]).tolist(),
                "closed": sorted(closed[k] - always_closed),
                "open": opened[k],
                "overloaded": spans(OVERLOADED_LINE, k),
                "views": [_view(side, *reaches[k][time], drawing, phases[k]) for time in times],
            }
            for k, (name, side) in enumerate(sides.items())
        ],
    }


def _key(found: Diagnosis) -> dict[str, Any]:
    """Return the colours, sizes and thresholds that the still map uses too."""
    return {
        "styles": {name: style._asdict() for name, style in STYLES.items()},
        "grades": [grade._asdict() for grade in GRADES],
        "within": WITHIN,
        "scale": scale_for(found.limits)._asdict(),
        "phase_colours": list(PHASE_COLOURS.items()),
        "line_widths": list(LINE_WIDTHS.items()),
        "legible_px": LEGIBLE_PX,
        "most_named": MOST_NAMED,
        "per_pu": _PER_PU,
        "base_volts": BASE_VOLTS,
    }


def _times(found: Diagnosis) -> Iterator[tuple[str, tuple[str, Reach]]]:
    """By its name in the list of times: when it is, and its voltages."""
    if found.year or len(found.snapshots) > 1:
        yield "Each bus at its worst", ("At some time", found.ever)
    if found.year and (worst := found.year.run.worst):
        yield "The lowest hour", (f"At {worst.low.when}", found.at(worst.low))
        yield "The highest hour", (f"At {worst.high.when}", found.at(worst.high))
    for moment in found.snapshots:
        yield snapshot_name(found, moment), (snapshot_name(found, moment), found.at(moment))


def _view(found: Diagnosis, when: str, reach: Reach, drawing: Drawing, phases: Phases) -> dict[str, Any]:
    view = view_of(found, reach, drawing, phases)
    return {
        "status": " ".join([f"{when}: {outside_words(found, reach)}.", *(worst.sentence for worst in view.worst)]),
        "grades": view.grades.tolist(),
        "services": view.services,
        "worst": [{"bus": worst.bus, "tag": worst.tag} for worst in view.worst],
        "lowest": _whole(reach.lowest_pu, _PER_PU),
        "highest": _whole(reach.highest_pu, _PER_PU) if reach is found.ever else None,
    }


def _whole(values: Array, factor: float) -> list[Any]:
    return np.rint(values * factor).astype(int).tolist()


def _coded(values: Sequence[Any]) -> dict[str, list[Any]]:
    """Shorten a long list that has few distinct values, to those and a number for each entry."""
    numbers = {value: k for k, value in enumerate(dict.fromkeys(values))}
    return {"values": list(numbers), "codes": [numbers[value] for value in values]}
