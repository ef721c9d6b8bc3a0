import csv
import io
from contextlib import contextmanager

import pytest
from matplotlib.text import Text
from playwright.sync_api import expect

import harness
from tests.oracle import session
from tests.support import TINY, cli

NAMES = {"north": "<img/src/onerror>", "east": "+cmd|a", "south": "$x^$", "west": "[bold]w"}
NAMES["src"] = "</script><script>alert(1)</script>"


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder, text = tmp_path_factory.mktemp("hostile"), TINY
    for old, new in NAMES.items():
        text = text.replace(f"={old}", f'="{new}"')
    (folder / "master.dss").write_text(text, encoding="utf-8")
    done = cli("optimize", folder / "master.dss", "--capacitors", 4, "--max-banks", 1, "--out", folder / "out")
    return folder, done


def test_names_stay_text_on_the_terminal_and_in_the_csv(hostile):
    folder, done = hostile
    assert all(f"at bus '{name}' on phases" in " ".join(done.stdout.split()) for name in list(NAMES.values())[:4])
    rows = csv.DictReader(io.StringIO((folder / "out" / "buses.csv").read_text(encoding="utf-8")))
    assert {row["bus"] for row in rows} == {NAMES["src"], "<img/src/onerror>", "'+cmd|a", "$x^$", "[bold]w"}
    assert harness.compare(folder / "out", folder / "out").buses["bus"].isin(["+cmd|a"]).any()


def test_names_stay_text_in_plots_and_axes_have_units(hostile):
    figures = harness.plots(harness.optimize(hostile[0] / "master.dss", capacitors=4, max_banks=1))
    assert {"map", "voltage_profile", "voltage_profile_lowest", "voltage_profile_highest", "convergence"} <= set(
        figures
    )
    assert any(r"\$x^\$" in text.get_text() for text in figures["map"].findobj(Text))
    for ax in (*figures["voltage_profile"].axes[:1], *figures["convergence"].axes):
        assert "(" in ax.get_xlabel() and "(" in ax.get_ylabel()


@contextmanager
def visit(browser, folder, **options):
    """Offline. Any script error, dialog or request for another file fails the test."""
    page, faults, address = browser.new_page(offline=True, **options), [], (folder / "report.html").as_uri()
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
    page.on("request", lambda request: request.url.startswith((address, "data:")) or faults.append(request.url))
    page.goto(address)
    yield page
    page.close()
    assert not faults


def find(page, name):
    """Search for it, which brings it to the middle of the map. Gives that place."""
    page.get_by_role("searchbox").fill(name)
    page.get_by_role("button", name="Find").click()
    page.locator("#map-plot").scroll_into_view_if_needed()
    box = page.locator("#map-plot").bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def pu_in_opendss(folder, bus, plan=None):
    dss = session(folder / "master.dss", plan)
    dss.Circuit.SetActiveBus(bus)
    return f"Phase A: {dss.Bus.puVmagAngle()[0]:.4f} pu"


def test_the_map_finds_a_bus_hovers_and_switches_to_after(hostile, browser):
    folder, name = hostile[0], NAMES["east"]
    with visit(browser, folder / "out") as page:
        tip = page.get_by_role("tooltip")
        expect(page.locator("#still-map")).to_be_hidden()
        page.get_by_label("Time").select_option("Base case")
        find(page, name.upper())
        expect(tip).to_contain_text(pu_in_opendss(folder, name))
        x, y = find(page, "")
        expect(tip).to_be_hidden()
        page.mouse.move(x + 3, y)
        expect(tip).to_contain_text(f"Bus {name}")
        expect(tip).to_contain_text("Under the lower limit")
        expect(tip).not_to_contain_text("kvar")

        before = page.locator("#map-plot").screenshot()
        page.get_by_role("button", name="After").click()
        x, y = find(page, "")
        page.mouse.move(x, y)
        expect(tip).to_contain_text(pu_in_opendss(folder, name, folder / "out" / "plan.dss"))
        expect(tip).to_contain_text(f"150 kvar, bus {name}")
        page.mouse.move(x, y - 100)
        assert page.locator("#map-plot").screenshot() != before

        page.mouse.down()  # a drag takes the bus along
        page.mouse.move(x + 120, y - 100, steps=5)
        page.mouse.up()
        page.mouse.move(x, y)
        expect(tip).to_be_hidden()
        page.mouse.move(x + 120, y)
        expect(tip).to_contain_text(f"Bus {name}")


def test_names_stay_text_in_a_browser(hostile, browser):
    with visit(browser, hostile[0] / "out") as page:
        for name in NAMES.values():
            find(page, name)
            expect(page.get_by_role("tooltip")).to_contain_text(f"Bus {name}")
        find(page, "<")
        expect(page.locator("#map-matches button").nth(1)).to_have_text(NAMES["north"])
        find(page, "<b>nowhere")
        expect(page.locator("#map-matches")).to_contain_text('has "<b>nowhere" in')
        assert page.locator("img").count() == page.locator("figure").count()
        assert (page.locator("script").count(), page.locator("b").count()) == (4, 0)


def test_the_page_reads_without_scripts_in_print_and_on_a_phone(hostile, browser):
    order = [
        "The verdict in detail",
        "What is wrong today",
        "The options",
        "The work order",
        "The prices",
        "The evidence",
        "How to rerun it",
    ]
    with visit(browser, hostile[0] / "out", java_script_enabled=False) as page:
        assert page.locator("h2").all_inner_texts() == order
        assert page.locator("h3").all_inner_texts()[:3] == [
            "What is not met",
            "What was assumed",
            "Existing equipment",
        ]
        expect(page.locator("#still-map img")).to_be_visible()
        expect(page.locator("#map")).to_be_hidden()
    with visit(browser, hostile[0] / "out", viewport={"width": 360, "height": 700}) as page:
        expect(page.locator("#map-plot canvas").first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.emulate_media(media="print")
        expect(page.locator("#still-map img")).to_be_visible()
        expect(page.locator("#map")).to_be_hidden()


def test_validate_writes_a_page_a_plot_and_a_table(tmp_path):
    outcome = harness.validate(["baran_wu_33", "rio_claro"], samples=2, out=tmp_path / "out")
    assert {path.name for path in outcome.out.iterdir()} == {"report.html", "errors.png", "buses.csv", "result.json"}
    assert list(outcome.table["engine"]) == ["zbus", "gauss-seidel", "zbus"]
