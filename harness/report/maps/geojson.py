"""Write the buses, the lines and the plan's measures as GeoJSON (RFC 7946), for a GIS."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import bus_kv
from harness.model.outcome.diagnosis import Diagnosis
from harness.model.plans.plan import Plan
from harness.report import map_symbols
from harness.report.maps.coordinates import Coordinates, coordinates_of
from harness.report.maps.drawing import secondary_buses
from harness.report.maps.phases import Phases, branch_phases, phases_of

_DECIMALS = 7  # of a degree, which is about a centimetre
_NO_GEOMETRY = (
    " GeoJSON's geometry is always longitude and latitude, so these features have none, and model_wkt has their shapes "
    "in the model's own coordinates. To place them, name the system in the study, as crs under [map]."
)


class _Layer(NamedTuple):
    shapes: list[list[list[int]]]  # [feature, part] one bus for a point, or the two ends of a line
    columns: dict[str, Sequence[Any]]  # the properties, each by feature


def geojson_files(
    sides: Sequence[Diagnosis], plan: Plan | None = None, phases_after: Sequence[str] = ()
) -> dict[str, bytes]:
    """Return the files by name. `sides` are the feeder as it is, and then with `plan` if there is one."""
    today, where = sides[0], coordinates_of(sides[0].network, sides[0].crs)
    buses, lines = _buses(today, where), _lines(today)
    for side, suffix, true_phases in zip(sides, ("", "_after"), ((), phases_after), strict=False):
        phases = phases_of(side.network, true_phases)
        buses.columns.update({name + suffix: column for name, column in _bus_figures(side, phases).items()})
        lines.columns.update({name + suffix: column for name, column in _line_figures(side, phases).items()})
    layers = {"buses": buses, "lines": lines} | (
        {} if plan is None else {"measures": _measures(today.network, plan, where)}
    )
    return {f"{name}.geojson": _collection(name, layer, where) for name, layer in layers.items()}


def _buses(found: Diagnosis, where: Coordinates) -> _Layer:
    network = found.network
    columns = {
        "bus": [bus.name for bus in network.buses],
        "nominal_kv": _rounded(bus_kv(network), 4),
        "secondary": secondary_buses(network).tolist(),
        "own_coordinates": where.own.tolist(),
        "customers": found.customers_at(np.ones(len(network.points.bus), bool)).tolist(),
    }
    return _Layer([[[bus]] for bus in range(len(network.buses))], columns)


def _bus_figures(found: Diagnosis, phases: Phases) -> dict[str, Sequence[Any]]:
    bus_of, columns = found.network.points.bus, {"phases": phases.of_bus}
    for name, v_pu, sign in (("lowest", found.ever.lowest_pu, 1), ("highest", found.ever.highest_pu, -1)):
        order, point = np.lexsort((sign * v_pu, bus_of)), np.full(len(found.network.buses), -1)
        buses, first = np.unique(bus_of[order], return_index=True)
        point[buses] = order[first]
        columns[f"{name}_pu"] = _rounded(np.append(v_pu, np.nan)[point], 5)
        columns[f"{name}_on"] = np.array([*phases.of_point, None], object)[point].tolist()
    return {**columns, "outside_limits": found.buses_outside.tolist()}


def _line_numbers(network: Network) -> list[int]:
    """List the branches that join two buses, which leaves out the capacitor banks."""
    return [k for k, branch in enumerate(network.branches) if len(set(branch.buses)) > 1]


def _lines(found: Diagnosis) -> _Layer:
    network, numbers = found.network, _line_numbers(found.network)
    branches = [network.branches[k] for k in numbers]
    ends = [list(dict.fromkeys(branch.buses))[:2] for branch in branches]
    columns = {
        "element": [branch.full_name for branch in branches],
        "from_bus": [network.buses[first].name for first, _ in ends],
        "to_bus": [network.buses[second].name for _, second in ends],
        "secondary": secondary_buses(network)[np.array(ends, int).reshape(-1, 2)].any(axis=1).tolist(),
        "length_km": [branch.length_km and round(branch.length_km, 6) for branch in branches],
        "rating_is_stated": [branch.rated and branch.stated_rating for branch in branches],
    }
    return _Layer([[pair] for pair in ends], columns)


def _line_figures(found: Diagnosis, phases: Phases) -> dict[str, Sequence[Any]]:
    numbers, overloaded = _line_numbers(found.network), set(found.overloads.counted)
    branches = [found.network.branches[k] for k in numbers]
    return {
        "phases": [branch_phases(branch, phases) for branch in branches],
        "open": [not all(branch.conducts) for branch in branches],
        "peak_loading": _rounded(np.where([branch.rated for branch in branches], found.loading[numbers], np.nan), 4),
        "overloaded": [k in overloaded for k in numbers],
    }


def _measures(network: Network, plan: Plan, where: Coordinates) -> _Layer:
    """There is a feature for each place of work. A new conductor has the shape of its lines, if they have one."""
    shapes, rows = [], []
    for measure, item in zip(plan.measures, map_symbols.tags(network, plan), strict=True):
        replaced = [network.branches[network.branch_index[name]] for name in measure.work(network).replaces]
        run = [
            list(line.buses)
            for line in replaced
            if line.kind == "line" and np.ptp(where.xy[list(line.buses)], axis=0).any()
        ]
        for mark in measure.marks(network):
            shapes.append(run or [[mark.buses[0]]])
            rows.append((item, measure.kind, network.buses[mark.buses[0]].name, mark.label, measure.sentence()))
    names = ("item", "kind", "bus", "work", "description")
    return _Layer(shapes, dict(zip(names, zip(*rows, strict=True), strict=False)))


def _rounded(values: Array, decimals: int) -> list[Any]:
    return [value if math.isfinite(value) else None for value in values.round(decimals).tolist()]


def _collection(name: str, layer: _Layer, where: Coordinates) -> bytes:
    """Each feature has a line of text to itself, so that the file can be searched and compared."""
    note = where.words + (_NO_GEOMETRY if where.lon_lat is None and where.own.any() else "")
    encode = json.JSONEncoder(separators=(",", ":"), ensure_ascii=False, allow_nan=False).encode
    features = ",\n".join(map(encode, _features(layer, where)))
    head = f'"type":"FeatureCollection","name":{encode(name)},"description":{encode(note)}'
    return f'{{{head},"features":[\n{features}\n]}}\n'.encode()


def _features(layer: _Layer, where: Coordinates) -> Iterator[dict[str, Any]]:
    on_earth = where.lon_lat is not None
    places = (where.xy if where.lon_lat is None else where.lon_lat.round(_DECIMALS)).tolist()
    for shape, values in zip(layer.shapes, zip(*layer.columns.values(), strict=True), strict=True):
        properties = dict(zip(layer.columns, values, strict=True))
        geometry = _geometry([places[bus] for bus in part] for part in shape)
        if not on_earth and geometry:
            properties["model_wkt"] = _well_known_text(geometry)
        yield {"type": "Feature", "geometry": geometry if on_earth else None, "properties": properties}


def _geometry(parts: Iterable[list[list[float]]]) -> dict[str, Any] | None:
    """A line whose ends are in one place, or that has an end with no place, has no shape."""
    placed = [part for part in parts if not any(math.isnan(x) for x, _ in part)]
    if placed and len(placed[0]) == 1:
        return {"type": "Point", "coordinates": placed[0][0]}
    lines = [part for part in placed if part[0] != part[1]]
    if len(lines) > 1:
        return {"type": "MultiLineString", "coordinates": lines}
    return {"type": "LineString", "coordinates": lines[0]} if lines else None


def _well_known_text(geometry: dict[str, Any]) -> str:
    def written(nested: list[Any]) -> str:
        if isinstance(nested[0], float):
            return f"{nested[0]:.12g} {nested[1]:.12g}"
        return f"({', '.join(map(written, nested))})"

    coordinates = [geometry["coordinates"]] if geometry["type"] == "Point" else geometry["coordinates"]
    return f"{geometry['type'].upper()} {written(coordinates)}"
