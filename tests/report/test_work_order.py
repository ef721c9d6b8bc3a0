"""What a work order tells a crew. The expected values are worked out by hand from the model below."""

from dataclasses import replace

import pytest

from harness import Capacitor, Plan, Regulator
from harness.measures.bank_settings import BankSetting
from harness.measures.conductors.reconductoring import Reconductoring
from harness.measures.inverters.settings import InverterSetting
from harness.measures.phases import PhaseMove
from harness.measures.regulator_settings import RegulatorSetting
from harness.measures.shared.local_controls import LocalControl
from harness.measures.switches import SwitchingOrder, SwitchingStep
from harness.measures.taps import TapSetting
from harness.measures.transformers import TransformerUpgrade
from harness.model.outcome.result import WorkItem
from harness.model.plans.phasing import with_phases
from harness.model.plans.plan import plan_of
from harness.report.work_rows import work_rows
from tests.measures.shunt_reactors import Reactor
from tests.oracle import session
from tests.support import TINY, UNGROUNDED, opened, tiny

#  src --4 km-- north --4 km-- east --3 km-- south --(tie, open)-- west --2 km-- north
#  east =gate= e1 --1 km, A and C-- two --0.5 km, C-- pole --transformer-- yard --30 m-- house
#  north --1 km-- r --regulators-- rr
MODEL = (
    tiny(
        "Edit Line.two normamps=230\nEdit Load.a numcust=10\nEdit Load.b numcust=20\nEdit Load.c numcust=40",
        "Edit Line.three bus1=cut\nNew Line.cut bus1=east bus2=cut switch=yes",
        "New Line.tie bus1=south bus2=west switch=yes\nOpen Line.tie 1",
        "New Line.gate bus1=east.1.3 bus2=e1.1.3 phases=2 switch=yes",
        "New Fuse.f7 monitoredobj=line.gate ratedcurrent=99",
        "New Line.pair bus1=e1.1.3 bus2=two.1.3 phases=2 r1=.5 x1=.5 r0=.5 x0=.5 length=1 units=km",
        "New Load.two bus1=two.1 phases=1 kv=7.2 kw=30 numcust=5",
        "New Line.single bus1=two.3 bus2=pole.3 phases=1 r1=.5 x1=.5 r0=.5 x0=.5 length=.5 units=km",
        "New Transformer.can phases=1 windings=3 buses=[pole.3 yard.1.0 yard.0.2] kvs=[7.2 .12 .12] kvas=[25 25 25]",
        "New Line.drop bus1=yard.1.2 bus2=house.1.2 phases=2 r1=.5 x1=.1 r0=.5 x0=.1 length=.03 units=km",
        "New Load.house bus1=house.1.2 phases=1 kv=.24 kw=8 numcust=2\nNew Load.yard bus1=yard.1 phases=1 kv=.12 kw=1",
        "New PVSystem.roof bus1=house.1.2 phases=1 kv=.24 kva=5 pmpp=4",
        "New Line.up bus1=north bus2=r linecode=c length=1 units=km",
        "New Capacitor.old bus1=west.2 phases=1 kv=7.2 kvar=50",
        *(
            f"New Transformer.r{node} phases=1 buses=[r.{node} rr.{node}] kvs=[7.2 7.2] kvas=[900 900] xhl=.01\n"
            f"New RegControl.r{node} transformer=r{node} winding=2 vreg=120 band=2 ptratio=57.6 ctprim=150"
            for node in (3, 1)
        ),
    ).replace("[12.47]", "[12.47 .208]")
    + "SetBusXY bus=east x=-46.05093459 y=-22.2715174\nSetBusXY bus=pole x=1650000.5 y=12277000\n"
)
MOVE = PhaseMove("lateral", ("line.gate",), "east", (1, 3), (2, 1), 8, 39.0)
SWITCHING = SwitchingOrder((SwitchingStep(("line.tie",), ("line.cut",), 20, 1100.0),))
TAP = TapSetting(("can",), 1, (1.0,), 0.975)
LARGER = TransformerUpgrade("can", 25, 50, 7.6, 100.0, "")
INVERTER = InverterSetting(("pvsystem.roof",), curve="ieee1547-b")
OLD_BANK = BankSetting("west", ("old",), "always on", False)
SET_POINTS = RegulatorSetting(
    ("regcontrol.r3", "regcontrol.r1"), ((120, 2, 0, 0),) * 2, ((123, 2, 0, 0), (121, 2, 0, 0))
)


def run(line, from_bus, to_bus):
    return Reconductoring((line,), from_bus, to_bus, 1.0, (), "big", 500.0, 100.0, ("",))


def network_of(text, folder):
    (master := folder / "master.dss").write_text(text, encoding="utf-8")
    with opened(master) as bench:
        return bench.feeder.network


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return network_of(MODEL, tmp_path_factory.mktemp("crew"))


def rows(network, *measures, **more):
    """Return the rows in the order of the plan's measures."""
    table = work_rows(network, plan_of(measures), [WorkItem(1.0, None)] * len(measures), **more)
    return list(table.sort_index().itertuples())


@pytest.mark.parametrize(
    ("measure", "today", "moved"),
    [
        (Capacitor("two", 200), "phases A and C", "phases A and B"),
        (Capacitor("east", 300), "phases A, B and C", "phases A, B and C"),
        (Regulator("single", 4, rating_amps=100), "phase C", "phase A"),
        (TAP, "phase C", "phase A"),
        (LARGER, "phase C", "phase A"),
        (run("drop", "yard", "house"), "phase C", "phase A"),  # its nodes 1 and 2 are the legs of the service
        (INVERTER, "phase C", "phase A"),
        (OLD_BANK, "phase B", "phase B"),
        (SET_POINTS, "phases A and C", "phases A and C"),
        (SWITCHING, "phases A, B and C", "phases A, B and C"),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_every_kind_names_its_true_phases_and_stays_the_same_measure(network, measure, today, moved):
    for others, words in (([], today), ([MOVE], moved)):
        named = with_phases(network, plan_of([measure, *others])).measures[0]
        letters = "".join(filter(str.isupper, words))
        assert f" on {words}" in named.sentence() and named.summary().endswith(f" {letters}")
        assert rows(network, measure, *others)[0].phases == letters
        assert named == measure and named.identity() == measure.identity()
        assert named.work(network).place == measure.work(network).place


def test_a_part_of_a_plan_takes_its_phases_from_the_whole(network):
    (row,) = rows(network, TAP, in_place=plan_of([MOVE, TAP]))
    assert (row.phases, row.phases_today) == ("A", "C")


def test_unlike_settings_say_which_phase_each_is_for(network):
    assert "Set point 123/121 V (today 120) (for phases C/A)" in rows(network, SET_POINTS)[0].settings
    regulator = Regulator("pair", 2, (2, 5), rating_amps=100)
    assert "taps +2/+5 (for phases B/A)" in rows(network, regulator, MOVE)[0].settings


def test_a_site_has_its_latitude_and_longitude_where_the_system_is_known(tmp_path):
    """UTM zone 23 south has its central meridian, 45 degrees west, at x = 500 km, and the equator at y = 10,000 km."""
    text = "\n".join(
        [
            "new circuit.utm bus1=a basekv=12.47",
            "new line.ab bus1=a bus2=b length=1 units=km",
            "new load.b bus1=b kv=12.47 kw=100",
            "set voltagebases=[12.47]\ncalcvoltagebases",
            "SetBusXY bus=a x=499000 y=10000000\nSetBusXY bus=b x=500000 y=10000000\n",
        ]
    )
    network, bank = network_of(text, tmp_path), Capacitor("b", 300)
    assert "0.000000, longitude -45.000000)" in rows(network, bank, crs="EPSG:31983")[0].location
    assert "latitude" not in rows(network, bank)[0].location


def test_a_site_has_its_coordinates_its_distance_and_the_nearest_device(network):
    bank, drop, tap = rows(network, Capacitor("two", 200), run("drop", "yard", "house"), TAP)
    assert (bank.distance, bank.distance_unit, bank.coordinates_of) == (9, "km", "east")
    assert bank.nearest_device == "transformer.can, 500 m downstream"
    assert "It has no coordinates; the nearest upstream are those of bus 'east': x=-46.05093459" in bank.location
    assert "2 units of 100 kvar at 7.2 kV, phase to neutral" in bank.size
    assert (tap.x, tap.y, tap.distance, tap.service) == (1650000.5, 12277000, 9.5, "transformer.can")
    assert tap.nearest_device == "fuse.f7, 1.50 km upstream"
    assert drop.location.splitlines()[1].startswith("To bus house, 9.53 km from the source")


def test_a_model_without_coordinates_units_or_devices_says_so(tmp_path):
    (row,) = rows(network_of(TINY.replace(" units=km", ""), tmp_path), Capacitor("east", 300))
    assert row.location == (
        "Bus east, 8 length units from the source (the model names no unit). The model gives it no coordinates. "
        "Nearest named device: none in the model."
    )
    mixed = tiny("New Line.bare bus1=south bus2=far r1=.1 x1=.1 length=2")
    assert "at least 11.00 km" in rows(network_of(mixed, tmp_path), Capacitor("far", 300))[0].location


def test_sensors_have_their_places_and_ratios(network, tmp_path):
    by_kvar = Capacitor("east", 300, control=LocalControl("kvar", 200, -190, 114, 126, 30, "line.two", 1))
    regulator = Regulator("two", target_v=124, band_v=2, delay_s=45, rating_amps=150, ldc_r_v=2, ct_amps=100)
    new, bank, old = rows(network, regulator, by_kvar, SET_POINTS)
    assert "towards bus 'east': PT ratio 60:1 (7,200 V to 120 V). CT primary 100 A" in new.sensor
    assert "line.two, at its end at bus 'north'. CT ratio 250:5, for its rating of 230 A" in bank.sensor
    assert "at bus rr. The settings assume PT ratio 57.6:1 (7,200 V to 125 V) and CT primary 150 A" in old.sensor

    by_voltage = replace(by_kvar, control=LocalControl("voltage", 119, 123, 114, 126, 30))
    new, bank = rows(network_of(UNGROUNDED, tmp_path), regulator, by_voltage)
    assert "2 units at 12.5 kV, in open delta" in new.size
    assert all("PT ratio 103.9:1 (12,470 V to 120 V)" in row.sensor for row in (new, bank))


@pytest.mark.parametrize(
    ("measure", "element"),
    [(TAP, "transformer.can"), (run("drop", "yard", "house"), "line.drop"), (run("two", "north", "east"), "line.two")],
    ids=["tap", "drop", "trunk"],
)
@pytest.mark.parametrize("switched", [False, True])
def test_an_outage_counts_the_customers_that_opendss_leaves_dead(network, write, measure, element, switched):
    switching = ["close line.tie 1", "open line.cut 1"] if switched else []
    dss, dead = session(write(MODEL), commands=["disable pvsystem.roof", *switching, f"open {element} 1"]), 0
    for load in dss.Loads:
        dead += load.NumCust() * (max(dss.CktElement.VoltagesMagAng()[::2]) < 100 * load.kV())
    assert rows(network, measure, *[SWITCHING] * switched)[0].customers_interrupted == dead > 0


def test_an_outage_states_its_assumption(network, tmp_path):
    regulator, single, move, toy = rows(
        network, Regulator("two", 4, rating_amps=100), run("single", "two", "pole"), MOVE, Reactor("east", 200)
    )
    assert regulator.outage.startswith("No customer need be interrupted, assuming") and "bypass" in regulator.outage
    assert single.outage.startswith("3 customers are") and single.outage.endswith("would interrupt 8.")
    assert "fuse.f7" in single.outage and move.customers_interrupted == 8 and toy.outage.startswith("Not known")
    for loop in ("bus1=west bus2=east", "bus1=north bus2=east"):
        meshed = network_of(tiny(f"New Line.loop {loop} linecode=c"), tmp_path)
        for line in ("two", "loop"):
            (row,) = rows(meshed, run(line, "north", "east"))
            assert row.customers_interrupted == 0 and "another path of supply" in row.outage


def test_the_work_goes_from_the_rewiring_to_the_services_and_from_the_source_outwards(network):
    far, near = Regulator("single", 4, rating_amps=100), Capacitor("north", 300)
    in_order = [SWITCHING, MOVE, run("two", "north", "east"), near, far, SET_POINTS, OLD_BANK, LARGER, TAP]
    plan = plan_of(reversed(in_order))
    table = work_rows(network, plan, [WorkItem(float(k), None) for k in range(len(in_order))])
    assert [plan.measures[k] for k in table.index] == in_order
    assert list(table["order"]) == list(range(1, 10)) and list(table["price"]) == list(table.index)
    assert work_rows(network, Plan(), []).empty


def test_distances_follow_the_switched_feeder(network):
    bank = Capacitor("south", 300)
    assert [rows(network, bank, *more)[0].distance for more in ([], [SWITCHING])] == [11, 6]
