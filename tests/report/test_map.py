"""The still map and the one in a browser."""

import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_rgb
from playwright.sync_api import expect

import harness
from harness.model.feeder.tree import grow_tree
from harness.model.time.year_run import Moment
from harness.report.documents import report_files
from harness.report.maps.colours import GRADES, grades
from harness.report.maps.geojson import geojson_files
from harness.report.maps.one_line import one_line_diagram
from harness.report.maps.phases import phases_of
from tests.oracle import session
from tests.report.test_geojson import DEGREES, layer, placed
from tests.report.test_page import find, visit
from tests.support import tiny

# The spur is overloaded. Bus west also has three devices, and a lateral on phase C to a split-phase service.
TOWN = tiny(
    "Edit Line.spur normamps=10",
    "New Capacitor.one bus1=west kv=12.47 kvar=50",
    "New Capacitor.two bus1=west kv=12.47 kvar=50",
    "New Generator.mill bus1=west kv=12.47 kw=10",
    "New Line.lateral bus1=west.3 bus2=pole.3 phases=1 r1=0.4 x1=0.5 length=0.1 units=km",
    "New Transformer.t phases=1 windings=3 buses=[pole.3 lv.1.0 lv.0.2] kvs=[7.2 0.12 0.12] kvas=[25 25 25]",
    "New Line.drop bus1=lv.1.2 bus2=house.1.2 phases=2 r1=1 x1=0.1 r0=1 x0=0.1 length=0.03 units=km",
    "New Load.house bus1=house.1 phases=1 kv=0.12 kw=3 vminpu=0.5",
    "New Line.tie bus1=south bus2=elsewhere switch=yes",
).replace("[12.47]", f"[12.47 {0.12 * 3**0.5}]") + "Open Line.tie 2\n"  # fmt: skip


@pytest.fixture(scope="module")
def masters(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    for name, text in (("map", placed(DEGREES, TOWN)), ("diagram", TOWN)):
        (folder / f"{name}.dss").write_text(text, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def town(masters):
    return harness.solve(masters / "map.dss")


def marks(ax, label):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label])


def test_a_worse_voltage_is_plainly_darker(town):
    def lightness(pu):
        moment = Moment("", np.full(len(town.details.network.points.bus), pu, complex))
        found = replace(town.details, snapshots=(moment,))
        colour = GRADES[grades(found, found.ever)[0]].colour
        return np.dot(to_rgb(colour), (0.299, 0.587, 0.114))  # as a printer makes it grey, by ITU-R BT.601

    for worsening in ((0.94, 0.92, 0.88, 0.8, 0.68), (1.06, 1.08, 1.15)):
        assert np.diff([lightness(pu) for pu in worsening]).max() < -0.1


def test_a_split_phase_service_is_named_for_the_phase_that_feeds_it(town):
    network = town.details.network
    phases, at = phases_of(network), network.bus_index
    assert [phases.of_bus[at[bus]] for bus in ("west", "pole", "house", "elsewhere")] == ["ABC", "C", "C", ""]
    names = [phases.of_point[point] for point in np.flatnonzero(network.points.bus == at["house"])]
    assert names == ["leg 1 on phase C", "leg 2 on phase C"]


def test_the_still_map_is_to_scale_and_its_marks_stand_apart(town):
    figure = harness.plots(town)["map"]
    ax, legend = figure.axes[0], [text.get_text() for text in figure.legends[0].texts]
    assert {"Overloaded line", "Three-phase primary", "Secondary", "Open point"} <= set(legend)
    (bank,), (generator,) = marks(ax, "Existing capacitor bank"), marks(ax, "PV, storage or generator")
    assert np.abs(bank - generator).max() >= 12 and "×2" in [text.get_text() for text in ax.texts]
    (source,), (tie,) = marks(ax, "Source"), marks(ax, "Open point")  # the tie is at bus south, 4 km to the east
    label = next(text for text in ax.texts if re.fullmatch(r"[\d,]+ k?m", text.get_text()))
    bar = next(line for line in ax.lines if line.get_ydata()[0] < ax.get_ylim()[1] / 20)  # it is at the foot
    assert label.get_text() == "1 km" and 4 * np.ptp(bar.get_xdata()) == pytest.approx(tie[0] - source[0], rel=0.01)


def test_a_model_with_no_coordinates_gets_a_diagram_with_its_names(masters):
    figure = harness.plots(harness.solve(masters / "diagram.dss"))["map"]
    texts = figure.axes[0].texts
    assert {"src", "north", "east", "south", "west", "pole", "lv", "house", "C"} <= {text.get_text() for text in texts}
    assert not any(text.get_text().endswith(" km") for text in texts) and "not to scale" in figure.texts[0].get_text()
    assert not any(a.overlaps(b) for a, b in itertools.combinations([text.get_window_extent() for text in texts], 2))


@given(st.lists(st.integers(0, 1000), min_size=1, max_size=40))
def test_no_line_of_a_diagram_crosses_another_or_passes_through_a_bus(choices):
    parents = {bus: choice % bus for bus, choice in enumerate(choices, 1)}
    xy = one_line_diagram(grow_tree(len(parents) + 1, [0], [(a, b, b) for b, a in parents.items()])).astype(int)
    owners = {tuple(place): bus for bus, place in enumerate(xy.tolist())}
    assert len(owners) == len(xy)
    for bus, parent in parents.items():
        (column, start), (next_column, end) = xy[parent], xy[bus]
        assert next_column == column + 1
        for row in range(min(start, end), max(start, end) + 1):  # laterals from one bus share their upright
            assert owners.setdefault((column, row), parent) == parent


@pytest.mark.slow
def test_the_details_give_phases_and_volts_and_the_colours_can_be_phases(masters, town, browser):
    (masters / "report.html").write_bytes(report_files(town)["report.html"])
    dss = session(masters / "map.dss")
    dss.Circuit.SetActiveBus("house")
    volts = dss.Bus.VMagAngle()[0]  # the service is of 120 V, so these are on that base too
    with visit(browser, masters) as page:
        tip, legend = page.get_by_role("tooltip"), page.locator("#map-legend")
        expect(legend).to_contain_text("Overloaded line")
        find(page, "house")
        expect(tip).to_contain_text(f"Leg 1 on phase C: {volts / 120:.4f} pu ({volts:.1f} V)")
        expect(tip).to_contain_text("Its place is sketched")
        find(page, "line.spur")
        expect(tip).to_contain_text("of its rating")
        find(page, "line.tie")
        expect(tip).to_contain_text("Bus south")
        page.get_by_role("button", name="All").click()
        expect(legend).not_to_contain_text("Phase C")
        page.get_by_label("Colours").select_option("Colour by phase")
        expect(legend).to_contain_text("Phase C")
        expect(page.locator("#map-colours")).to_be_hidden()


@pytest.mark.slow
def test_a_utilitys_page_is_small_and_its_map_pans_and_finds_a_bus(public, browser, tmp_path):
    folder = public / "cemig" / "PSAU13"
    solution = harness.solve(folder / "PSAU13AnualA.dss")
    size = (tmp_path / "report.html").write_bytes(report_files(solution)["report.html"])
    name, *place = (folder / "PSAU13CoordMT.csv").read_text(encoding="utf-8").splitlines()[0].lower().split(",")
    _, buses = layer(geojson_files([solution.details])["buses.geojson"], "bus")
    assert buses[name]["geometry"]["coordinates"] == pytest.approx([float(degrees) for degrees in place], abs=1e-7)
    with visit(browser, tmp_path) as page:
        # A plan takes minutes. Its page has five lists of voltages before and five after, where this one has one.
        (side,) = json.loads(page.locator("#map-content").text_content())["sides"]
        assert size + 9 * len(json.dumps(side, separators=(",", ":"))) < 8e6
        tip, legend = page.get_by_role("tooltip"), page.locator("#map-legend")
        expect(legend).to_contain_text("Zoom in to see the secondaries")
        expect(page.locator("#map-scale")).to_contain_text("km")
        find(page, "RML1060034710")  # the first service drop of PSAU13Ramais.dss
        expect(tip).to_contain_text("Bus rml1060034710\nSecondary")
        expect(legend).to_contain_text("Secondary")
        x, y = find(page, "")
        page.mouse.move(x, y - 100)
        page.mouse.down()
        page.mouse.move(x + 150, y - 100, steps=3)
        page.mouse.up()
        page.mouse.move(x + 150, y)
        expect(tip).to_contain_text("Bus rml1060034710")


def test_the_hosting_map_names_each_bus_and_no_name_hides_another():
    outcome = harness.hosting("rio_claro", kind="load", v_min=0.85)
    figure = harness.plots(outcome)["map"]
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert {text.get_text().split()[0] for text in figure.axes[0].texts} == set(outcome.table["bus"])
    assert len(boxes) == 11 and all(box.count_overlaps(boxes) == 1 for box in boxes)
