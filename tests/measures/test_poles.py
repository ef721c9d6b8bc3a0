"""A planning study puts new devices where a pole could be. The buses have plain names, which give nothing away."""

import numpy as np
import pytest

from harness.model.feeder.poles import find_poles
from harness.planning.inputs.candidates import make_candidates
from harness.study.schema import Study
from tests.support import opened, tiny, trouble_everywhere

SPAN = "linecode=c length=1 units=km"
ONWARDS = f"New Line.on bus1=b bus2=end {SPAN}\nNew Load.end bus1=end kv=12.47 kw=100"
REGULATOR = "New Transformer.r buses=[{} {}] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.01"
# Each begins at the far end of a span to bus a, and lists the buses that are inside a device.
DEVICES = {
    "regulator": ([REGULATOR.format("a", "b")], "ab"),
    "regulator between switches": (
        ["New Line.in bus1=a bus2=m switch=yes", REGULATOR.format("m", "n"), "New Line.out bus1=n bus2=b switch=yes"],
        "amnb",
    ),
    "regulator with leads": (
        [
            "New Line.in bus1=a bus2=m linecode=c length=3 units=m",
            REGULATOR.format("m", "n"),
            "New Line.out bus1=n bus2=b linecode=c length=10 units=ft",
        ],
        "amnb",
    ),
    "switch": (["New Line.s bus1=a bus2=b switch=yes"], "ab"),
    "switch with a customer beyond": (["New Line.s bus1=a bus2=b switch=yes", "New Load.x bus1=b kv=12.47 kw=9"], "a"),
    "stub of a switch": ([f"New Line.ab bus1=a bus2=b {SPAN}", "New Line.s bus1=a bus2=m switch=yes"], "m"),
    "connector": (["New Line.k bus1=a bus2=b r1=0.1 x1=0.1 r0=0.1 x0=0.1 length=0.001"], "b"),
    "series reactor": (["New Reactor.x bus1=a bus2=b r=0 x=0.5"], "b"),
    "span with a token length": (["New Line.k bus1=a bus2=b r1=900 x1=900 r0=900 x0=900 length=0.001"], ""),
}


def model(*elements):
    return tiny(f"New Line.in_a bus1=west bus2=a {SPAN}", *elements, ONWARDS)


def sites(master, **tables):
    """Return the buses of the capacitor banks and the lines of the regulators that a planning study may choose."""
    with opened(master) as bench:
        network = bench.feeder.network
        amps, study = np.full(len(network.branches), 50.0), Study.model_validate({"format_version": 2, **tables})
        statistics = trouble_everywhere(network, amps, 0.02, 0 * amps)
        found = make_candidates(bench.feeder, study, statistics=statistics).edit_sites
    return {site.name for site in found.shunts}, {site.name for site in found.ratios}


@pytest.mark.parametrize("device", DEVICES)
def test_no_capacitor_bank_goes_inside_a_device(write, device):
    elements, inside = DEVICES[device]
    assert sites(write(model(*elements)))[0] == {"north", "east", "south", "west", "end", *set("ab") - set(inside)}


def test_no_regulator_goes_on_a_lead_unless_the_study_names_it(write):
    master = write(model("New Line.k bus1=a bus2=b linecode=c length=2 units=m"))
    assert sites(master)[1] == {"one", "two", "three", "spur", "in_a", "on"}
    assert sites(master, regulators={"include": ["Line.K"]}, capacitors={"include": ["b"]}) == ({"b"}, {"k"})


def test_a_pole_that_has_a_capacitor_bank_behind_a_lead_gets_no_other(write):
    bank = ("New Line.k bus1=east bus2=m linecode=c length=1 units=m", "New Capacitor.k bus1=m kv=12.47 kvar=300")
    assert sites(write(tiny(*bank)))[0] == {"north", "south", "west"}


def test_a_fixed_study_keeps_every_bus(write):
    with opened(write(model(REGULATOR.format("a", "b")))) as bench:
        assert {"a", "b"} < {site.name for site in bench.sites.shunts}


def test_a_route_in_short_pieces_still_has_poles(write):
    pieces = [f"New Line.p{k} bus1=p{k} bus2=p{k + 1} linecode=c length=4 units=m" for k in range(7)]
    with opened(write(tiny(f"New Line.in bus1=west bus2=p0 {SPAN}", *pieces))) as bench:
        network = bench.feeder.network
    names = {network.buses[bus].name for bus in np.flatnonzero(find_poles(network).outside_devices)}
    assert names - {"north", "east", "south", "west"} == {"p0", "p3", "p6"}  # 12 m apart
