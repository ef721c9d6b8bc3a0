import csv
import io
import os
import re
import shutil
import subprocess

import pytest
from matplotlib.text import Text

import harness
from tests.support import TINY, cli, missing

NAMES = {"north": "<img/src/onerror>", "east": "+cmd|a", "south": "$x^$", "west": "[bold]w"}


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
    assert all(f"at bus {name}." in done.stdout for name in NAMES.values())
    rows = csv.DictReader(io.StringIO((folder / "out" / "buses.csv").read_text(encoding="utf-8")))
    assert {row["bus"] for row in rows} == {"src", "<img/src/onerror>", "'+cmd|a", "$x^$", "[bold]w"}
    assert harness.compare(folder / "out", folder / "out").buses["bus"].isin(["+cmd|a"]).any()


def test_names_stay_text_in_plots_and_axes_have_units(hostile):
    figures = harness.plots(harness.optimize(hostile[0] / "master.dss", capacitors=4, max_banks=1))
    assert set(figures) == {"map", "voltage_profile", "convergence"}
    assert any(r"\$x^\$" in text.get_text() for text in figures["map"].findobj(Text))
    for ax in (*figures["voltage_profile"].axes[:1], *figures["convergence"].axes):
        assert "(" in ax.get_xlabel() and "(" in ax.get_ylabel()


def test_the_page_loads_in_a_browser_with_nothing_from_outside(hostile, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None)
    if not browser:
        missing("no Chromium on the PATH")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    page = (hostile[0] / "out" / "report.html").as_uri()
    dom = subprocess.run(
        [browser, *flags.split(), f"--user-data-dir={tmp_path}", page], capture_output=True, timeout=120
    ).stdout.decode()
    assert dom.index("The limits are not met") < dom.index("Before and after") < dom.index("How to rerun it")
    assert "&lt;img/src/onerror&gt;" in dom and "illustrative" in dom
    assert dom.count("<img") == dom.count('src="data:image/png') == 3
    assert not re.search(r"<script|<link|https?://", dom)


def test_validate_writes_a_page_a_plot_and_a_table(tmp_path):
    outcome = harness.validate(["baran_wu_33", "rio_claro"], samples=2, out=tmp_path / "out")
    assert {path.name for path in outcome.out.iterdir()} == {"report.html", "errors.png", "buses.csv", "result.json"}
    assert list(outcome.table["engine"]) == ["zbus", "gauss-seidel", "zbus"]
