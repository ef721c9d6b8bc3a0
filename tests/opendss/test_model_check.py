"""Each fault of a model is named with its element and its likely cause, and a sound model draws no remark."""

import re

import pytest

import harness
from tests.support import RIO, TINY, tiny

BANK = "New Capacitor.k bus1=east kv=12.47 kvar=300 states=[0]"
CONTROL = "New CapControl.k capacitor=k element=Line.two "
LTC = (
    "Edit Line.two bus1=out\nNew Transformer.r buses=[north out] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.1\n"
    "New RegControl.r transformer=r winding=2 band=2 "
)
ISLAND = ("New Line.far bus1=x bus2=y linecode=c", "New Load.x bus1=y kv=12.47 kw=50")
FAULTS = {
    r"load.u stands at 0.58 times.*across the load for one": tiny("New Load.u bus1=east.1 phases=1 kv=12.47 kw=9"),
    r"transformer.r is stuck at its last tap \(the highest\).*ptratio": tiny(LTC + "vreg=120 ptratio=120"),
    r"transformer.r is shorted by a parallel path through line.bypass": tiny(
        LTC + "vreg=120 ptratio=60", "New Line.bypass bus1=north bus2=out linecode=c length=3"
    ),
    r"capacitor.k never switches on: it is off, and has no control": tiny(BANK),
    r"capacitor.k never switches on.*18,000 A.*defaults": tiny(BANK, CONTROL),
    r"capacitor.k never switches on.*fall to 0.48 pu": tiny(BANK, CONTROL + "type=voltage ptratio=30 on=116 off=300"),
    r"capacitor.k never switches on.*9,000 kvar": tiny(BANK, CONTROL + "type=kvar on=9000 off=0"),
    r"dead island carries 50 kW.*load.x at bus 'y'.*nothing connects it": tiny(*ISLAND),
    r"dead island.*line.sw is open": tiny(*ISLAND, "New Line.sw bus1=west bus2=x switch=yes", "Open Line.sw 1"),
    r"line.three is switched as the feeder is solved": tiny("New Fuse.f monitoredobj=line.three ratedcurrent=5"),
    r"line.two is overloaded in the base case, at 2\d\d% .*too small": tiny("Edit Line.two normamps=50"),
    r"line.one is overloaded.*only OpenDSS's default of 400 A": tiny("New Load.big bus1=north kv=12.47 kw=9000"),
    r"real load is in the shapes.*load.a": tiny(
        "New Loadshape.s npts=2 interval=1 mult=[900 3000] useactual=yes", "Edit Load.a yearly=s", "Edit Load.a kw=1"
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_each_fault_is_named(write, message):
    warnings = harness.solve(write(FAULTS[message])).warnings
    assert any(re.search(message, warning) for warning in warnings), warnings


def test_sound_models_draw_no_remark(write):
    assert harness.solve(write(TINY)).warnings == harness.solve(RIO).warnings == ()
    assert harness.solve(write(tiny(BANK, CONTROL + "type=kvar on=1500 off=0"))).warnings == ()


def test_the_check_comes_ahead_of_the_plan(write, tmp_path):
    result = harness.optimize(write(tiny(BANK)), capacitors=1, out=tmp_path / "out")
    page = (result.out / "report.html").read_text(encoding="utf-8")
    assert page.index("never switches on") < page.index("What is wrong today") < page.index("Install a")
