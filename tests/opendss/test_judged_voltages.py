"""What a customer is connected across, each against a hand calculation on OpenDSS's node voltages."""

import pytest

import harness
from tests.oracle import session, to_neutral
from tests.support import tiny

CENTRE_TAP = "New Transformer.ct phases=1 windings=3 kvs=[7.2 0.12 0.12] kvas=[50 50 50] xhl=2 xht=2 xlt=1.4 "
DROP = "New Line.drop r1=0.03 x1=0.01 r0=0.03 x0=0.01 c1=0 c0=0 "
# The lines of the service, the listed low-voltage base, and at bus "home": (label, node, other node, nominal volts).
SERVICES = {
    "split phase with its neutral on node 4": (
        [
            CENTRE_TAP + "buses=[west.1.0 pole.1.4 pole.4.2]",
            "New Reactor.earth phases=1 bus1=pole.4 bus2=pole.0 r=5 x=0",
            DROP + "phases=3 bus1=pole.1.2.4 bus2=home.1.2.4",
            "New Load.home phases=1 bus1=home.1.4 kv=0.12 kw=9",
        ],
        0.22,
        [("1", 1, 4, 120), ("2", 2, 4, 120)],
    ),
    "split phase with its neutral on node 3": (
        [
            CENTRE_TAP + "buses=[west.1.0 pole.1.3 pole.3.2]",
            "New Reactor.earth phases=1 bus1=pole.3 bus2=pole.0 r=5 x=0",
            DROP + "phases=3 bus1=pole.1.2.3 bus2=home.1.2.3",
            "New Load.home phases=1 bus1=home.1.3 kv=0.12 kw=9",
        ],
        0.24,
        [("1", 1, 3, 120), ("2", 2, 3, 120)],
    ),
    "high leg on phase 2, beyond a drop": (
        [
            "New Transformer.power phases=1 buses=[west.2.0 pole.3.2] kvs=[7.2 0.24] kvas=[25 25] xhl=2",
            CENTRE_TAP + "buses=[west.1.0 pole.1.0 pole.0.3]",
            DROP + "phases=3 bus1=pole bus2=home",
            "New Load.home bus1=home conn=delta kv=0.24 kw=15",
        ],
        0.24,
        [("1", 1, 0, 120), ("3", 3, 0, 120), ("12", 1, 2, 240), ("23", 2, 3, 240)],
    ),
    "a 240 V winding on a 230 V base": (
        [
            "New Transformer.t phases=1 buses=[west.1.0 home.1.0] kvs=[7.2 0.24] kvas=[25 25] xhl=2",
            "New Load.home phases=1 bus1=home.1 kv=0.24 kw=9",
        ],
        0.4,
        [("1", 1, 0, 240)],
    ),
    "a 416 V winding on a 400 V system": (
        ["New Transformer.t buses=[west home] kvs=[12.47 0.416] kvas=[99 99]", "New Load.home bus1=home kv=0.4 kw=9"],
        0.4,
        [(str(phase), phase, 0, 400 / 3**0.5) for phase in (1, 2, 3)],
    ),
    "a bank's floating star point is no neutral": (
        [
            "New Line.home bus1=west bus2=home linecode=c",
            "New Capacitor.k bus1=home bus2=home.4.4.4 kv=12.47 kvar=300",
            "New Load.home phases=1 bus1=home.1 kv=7.2 kw=300",
        ],
        0.4,
        [(str(phase), phase, 0, 12470 / 3**0.5) for phase in (1, 2, 3)],
    ),
}


@pytest.mark.parametrize("engine", ["opendss", "zbus"])
@pytest.mark.parametrize("name", SERVICES)
def test_each_service(write, name, engine):
    lines, base_kv, expected = SERVICES[name]
    master = write(tiny(*lines).replace("[12.47]", f"[12.47 {base_kv}]"))
    solution, dss = harness.solve(master, engine=engine), session(master)
    home = solution.buses[solution.buses["bus"] == "home"]
    by_hand = {label: to_neutral(dss, "home", *across) for label, *across in expected}
    assert dict(zip(home["phase"], home["v_pu"], strict=True)) == pytest.approx(by_hand, abs=1e-6)
    assert sum("per-unit figure" in warning for warning in solution.warnings) <= 1
    assert not any("rated kV" in warning for warning in solution.warnings)


def test_gauss_seidel_refuses_a_neutral_and_its_advice_works(write):
    master = write(tiny("Edit Load.a bus1=east.1.2.3.4", "New Reactor.earth phases=1 bus1=east.4 bus2=east.0 r=1 x=0"))
    with pytest.raises(harness.UnsupportedFeeder, match="reactor.earth.*--engine zbus"):
        harness.solve(master, engine="gauss-seidel")
    assert harness.validate(master, samples=5).passed
