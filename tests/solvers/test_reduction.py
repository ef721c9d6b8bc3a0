"""The reduced feeder equals the whole one at its anchor, and is near plain OpenDSS for other plans."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from harness.model.power_flow.engine import Level
from harness.model.power_flow.metrics import Band
from harness.model.time.year import SNAPSHOT
from harness.planning.inputs.candidates import make_candidates
from harness.planning.optimisation.scenarios import ScenarioEngines, ScenarioSet
from harness.search.space import Space
from harness.study.loading import resolve
from tests.oracle import session
from tests.service_feeders import bank, house, shop, town
from tests.support import opened, trouble_everywhere
from tests.years import runner_of

SPANS, SERVICES = 20, 72
STUDY = {
    "format_version": 2,
    "measures": "capacitors,conductors",
    "capacitors": {"count": 2, "switched": False},
    "conductors": {
        "count": 2,
        "catalogue": [{"name": "big", "r1": 0.1, "x1": 0.35, "r0": 0.4, "x0": 1.1, "amps": 600, "price_per_km": 1}],
    },
}


def four_wire(name, at):
    """The neutral is a conductor of its own, earthed through a resistance at the transformer."""
    spans = [
        f"New Line.{name}_{far} phases=4 bus1={name}_{near}.1.2.3.4 bus2={name}_{far}.1.2.3.4 "
        "r1=0.03 x1=0.01 r0=0.03 x0=0.01 c1=0 c0=0"
        for near, far in (("lv", "a"), ("a", "b"), ("b", "c"))
    ]
    lines = [
        f"New Transformer.{name} buses=[p{at} {name}_lv.1.2.3.4] conns=[delta wye] kvs=[12.47 0.48] kvas=[75 75] xhl=3",
        f"New Reactor.{name} phases=1 bus1={name}_lv.4 r=5 x=0",
        *spans,
        f"New Load.{name}_a phases=1 bus1={name}_a.1.4 kv=0.277 kw=12 vminpu=0.6",
        f"New Load.{name}_c phases=1 bus1={name}_c.2.4 kv=0.277 kw=7 model=2 vminpu=0.6",
    ]
    return "\n".join(lines)


def ungrounded(name, at):
    return shop(name, at, kw=20).replace("delta wye", "delta delta").replace("numcust", "conn=delta numcust")


def mixed(name, at):
    k = int(name[1:-1])
    return (house(name, at, 1 + k // 3 % 3, wire="thin"), shop(name, at, kw=25), bank(name, at, kw=25))[k % 3]


def feeder(service, *extra):
    services = [service(f"s{k}x", 1 + k % SPANS) for k in range(SERVICES)]
    return town(services, km=12, town_kw=800, spans=SPANS, extra=extra).replace("Set mode=daily", "Set")


FEEDERS = {
    "split-phase, delta-wye and wye": feeder(mixed),
    "balanced": feeder(lambda name, at: shop(name, at, kw=20)),
    "neutral wires": feeder(four_wire),
    "ungrounded secondaries": feeder(ungrounded),
    "loops": feeder(
        mixed,
        "New Line.tie bus1=p4 bus2=p15 linecode=trunk length=9 units=km",
        "New Line.low_tie bus1=s1x_pole bus2=s4x_pole linecode=thin3 length=300 units=m",
    ),
    "volt-var on a secondary": feeder(
        mixed,
        "New PVSystem.roof bus1=s19x_a kv=0.48 kva=70 pmpp=60",
        "New XYCurve.vv npts=4 xarray=[0.5 0.92 1.08 1.5] yarray=[0.44 0.44 -0.44 -0.44]",
        "New InvControl.roof mode=voltvar vvc_curve1=vv voltagechangetolerance=1e-6 varchangetolerance=1e-5",
    ),
}


def judged_in_opendss(master, plan, network):
    dss, points = session(master, plan), network.points
    volts = dict(zip(dss.Circuit.AllNodeNames(), np.array(dss.Circuit.AllBusVolts()).view(complex), strict=True))
    at_nodes = np.array([0, *(volts[node.lower()] for node in network.nodes)])
    return np.abs(at_nodes[points.a] - at_nodes[points.b]) / points.base_v, dss.Circuit.Losses()[0] / 1e3


@pytest.mark.parametrize("name", FEEDERS)
def test_it_is_exact_at_its_anchor_and_near_for_other_plans(write, tmp_path, name):
    master = write(FEEDERS[name])
    with opened(master) as bench, ThreadPoolExecutor(1) as pool:
        network, loading = bench.feeder.network, np.full(len(bench.feeder.network.branches), 0.5)
        statistics = trouble_everywhere(network, 200 * loading, 0.03, loading)
        space = Space(network.tree, make_candidates(bench.feeder, resolve(STUDY), statistics=statistics), may_omit=True)
        years = runner_of(bench.feeder, "zbus", SNAPSHOT, pool, sites=space.candidate_set.edit_sites)
        scenarios = ScenarioSet(ScenarioEngines(years.engines, space, statistics.services.of_bus < 0), space)
        scenarios.add(Level())
        assert scenarios.reduced and len(network.buses) > 300
        rows = [space.empty(), *space.random(np.random.default_rng(0), 3)]
        assert {measure.kind for row in rows for measure in space.plan(row).measures} == {"capacitors", "conductors"}

        theirs = []
        for row in rows:
            (tmp_path / "plan.dss").write_bytes(bench.feeder.plan_script(space.candidate_set.commands(space.plan(row))))
            theirs.append(judged_in_opendss(master, tmp_path / "plan.dss", network))
        for anchor in (0, 1):
            scenarios.move_anchor(
                rows[anchor], Band(np.full(len(theirs[0][0]), 0.95), np.full(len(theirs[0][0]), 1.05))
            )
            ((engine, folding, _),) = scenarios
            states = engine.solve(space.batch(np.array(rows), 0))
            assert states.converged.all() and folding.points < len(network.points.bus) / 4
            for k, (v_pu, losses_kw) in enumerate(theirs):
                moved_pu = np.abs(v_pu - theirs[anchor][0]).max()
                assert k == anchor or moved_pu > 2e-3
                # A service's own drop is kept as it is at the anchor, which leaves out about a tenth of the change.
                assert np.abs(folding.unfolded(states.v_pu[k]) - v_pu).max() < 5e-5 + 0.12 * moved_pu
                assert states.losses_kw[k] == pytest.approx(losses_kw, rel=1e-3 if k == anchor else 0.05)
