"""The layers for a GIS, and what the model's coordinates are taken to be."""

import json
import math

import pytest

import harness
from harness.measures.conductors.reconductoring import Reconductoring
from harness.report.maps.geojson import geojson_files
from harness.study.schema import as_record
from tests.oracle import session
from tests.support import TINY, record

KM = {"src": (0, 0), "north": (0, 4), "east": (4, 4), "south": (4, 1), "west": (-2, 4)}  # as long as TINY's lines
# At 60° north on WGS 84, a degree of longitude is 55.80 km and one of latitude is 111.41 km.
DEGREES = {bus: (10 + x / 55.80, 60 + y / 111.41) for bus, (x, y) in KM.items()}
# UTM zone 23 south has its central meridian, 45° west, at 500 km east, and the equator at 10,000 km north.
UTM = {bus: (500_000 + 1000 * x, 10_000_000 + 1000 * (y - 4)) for bus, (x, y) in KM.items()}
ZONE_23_SOUTH = {"map": {"crs": "EPSG:31983"}}


def placed(places, model=TINY):
    return model + "".join(f"setbusxy bus={bus} x={x} y={y}\n" for bus, (x, y) in places.items())


def layer(data, key):
    """Return its description, and its features by the property `key`."""
    collection = json.loads(data)
    assert collection["type"] == "FeatureCollection" and "crs" not in collection
    return collection["description"], {feature["properties"][key]: feature for feature in collection["features"]}


def buses_of(master, study=None):
    return layer(geojson_files([harness.solve(master, study=study).details])["buses.geojson"], "bus")


@pytest.mark.parametrize("order", [1, -1], ids=["longitude first", "latitude first"])
def test_degrees_are_known_by_the_lengths_of_the_lines(write, order):
    _, buses = buses_of(write(placed({bus: place[::order] for bus, place in DEGREES.items()})))
    assert buses["east"]["geometry"] == {"type": "Point", "coordinates": pytest.approx(DEGREES["east"], abs=1e-7)}


@pytest.mark.parametrize(("factor", "said"), [(1, "they are in kilometres"), (7, "do not give their unit")])
def test_small_drawing_units_are_not_passed_off_as_degrees(write, factor, said):
    note, buses = buses_of(write(placed({bus: (factor * x, factor * y) for bus, (x, y) in KM.items()})))
    assert "unknown system" in note and said in note and "crs under [map]" in note
    assert [bus["geometry"] for bus in buses.values()] == [None] * 5
    assert buses["south"]["properties"]["model_wkt"] == f"POINT ({4 * factor} {factor})"


def test_a_new_conductor_has_the_shape_of_its_lines(write):
    found = harness.solve(write(placed(DEGREES))).details
    run = Reconductoring(("one", "two"), "src", "east", 8.0, ("c",), "larger", 400.0, 1000.0, ("", ""))
    _, measures = layer(geojson_files([found, found], harness.Plan(others=[run]))["measures.geojson"], "item")
    src, north, east = (pytest.approx(DEGREES[bus], abs=1e-7) for bus in ("src", "north", "east"))
    assert measures["L1"]["geometry"] == {"type": "MultiLineString", "coordinates": [[src, north], [north, east]]}


def test_a_diagram_is_not_written_as_places(write):
    note, buses = buses_of(write(TINY))
    assert note == "The model has no coordinates."
    assert not any(bus["geometry"] or "model_wkt" in bus["properties"] for bus in buses.values())


@pytest.mark.parametrize(
    ("places", "crs", "cause"),
    [
        (UTM, "EPSG:99999999", "'EPSG:99999999' is no known coordinate system"),
        (UTM, "EPSG:5703", "neither a map projection nor longitude and latitude"),
        (UTM, "EPSG:4326", "off the Earth"),
        (KM, "EPSG:4326", "differ from the lines' lengths by a factor of 11"),
        ({bus: (x, y - 7e6) for bus, (x, y) in UTM.items()}, "EPSG:31983", "far outside that system's area"),
    ],
)
def test_a_system_that_cannot_be_right_is_refused(write, places, crs, cause):
    with pytest.raises(harness.StudyError, match=f"map.crs: .*{cause}"):
        harness.solve(write(placed(places)), study={"map": {"crs": crs}})


def test_a_system_for_a_model_with_no_coordinates_draws_a_warning(write):
    assert "map.crs is not used" in " ".join(harness.solve(write(TINY), study=ZONE_23_SOUTH).warnings)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_study_has_the_table_only_if_it_names_a_system(version):
    bare, named = (as_record(harness.load_study({"format_version": version} | more)) for more in ({}, ZONE_23_SOUTH))
    assert "map" not in bare and named == bare | ZONE_23_SOUTH


@pytest.mark.slow
def test_the_folders_have_the_layers_in_the_system_that_the_study_names(write, tmp_path):
    master = write(placed(UTM, TINY.replace("length=2 units=km", "length=2 units=km normamps=10")))
    study = ZONE_23_SOUTH | {"capacitors": {"count": 1, "include": ["south"]}}
    out = harness.optimize(master, study=study, out=tmp_path / "plan").out
    assert {"buses.geojson", "lines.geojson", "measures.geojson"} <= set(record(out)["files"])
    (note, buses), (_, lines), (_, measures) = (
        layer((out / f"{name}.geojson").read_bytes(), key)
        for name, key in (("buses", "bus"), ("lines", "element"), ("measures", "item"))
    )
    assert "SIRGAS 2000 / UTM zone 23S" in note
    west = -45 - math.degrees(2000 / 0.9996 / 6_378_137)  # along the equator, at UTM's scale factor
    start, end = lines["line.spur"]["geometry"]["coordinates"]
    assert [*start, *end] == pytest.approx([-45, 0, west, 0], abs=1e-6)
    assert [name for name, line in lines.items() if line["properties"]["overloaded"]] == ["line.spur"]
    assert measures["C1"]["geometry"] == buses["south"]["geometry"] and list(measures) == ["C1"]
    for key, plan in (("lowest_pu", None), ("lowest_pu_after", out / "plan.dss")):
        dss = session(master, plan)
        dss.Circuit.SetActiveBus("south")
        assert buses["south"]["properties"][key] == pytest.approx(dss.Bus.puVmagAngle()[0], abs=1e-4)

    today = harness.solve(master, study=ZONE_23_SOUTH, out=tmp_path / "today").out
    assert sorted(path.name for path in today.glob("*.geojson")) == ["buses.geojson", "lines.geojson"]
    assert layer((today / "buses.geojson").read_bytes(), "bus")[1]["west"]["geometry"] == buses["west"]["geometry"]
