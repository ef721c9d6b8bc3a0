"""zbus equals OpenDSS on random moves and layouts, with new devices beside them, and on a reduced feeder."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.rewiring import against_opendss, random_rows, random_space
from harness.model.power_flow.engine import Level
from harness.model.power_flow.metrics import Band
from harness.model.time.year import SNAPSHOT
from harness.planning.optimisation.scenarios import ScenarioEngines, ScenarioSet
from tests.solvers.test_reduction import feeder as with_services
from tests.solvers.test_reduction import judged_in_opendss, mixed
from tests.support import UNGROUNDED, opened
from tests.tied_feeders import LATERALS, random_feeders
from tests.years import runner_of


@pytest.mark.parametrize(("seed", "frozen"), [(0, False), (1, False), (2, False), (3, True)])
def test_random_moves_layouts_and_devices(write, seed, frozen):
    with opened(write(random_feeders(seed))) as bench:
        space = random_space(bench.feeder, rng := np.random.default_rng(seed), "phases,switches,regulators,capacitors")
        check = against_opendss(bench.feeder, space, random_rows(space, rng, 60), frozen)
    sites = space.candidate_set.edit_sites
    assert len(sites.phases) >= len(LATERALS) and len(sites.layouts) > 3
    assert check.native.converged.sum() > 20 and not check.one_sided.any()
    assert check.other_positions.sum() <= 1  # a regulator has several taps within its band; OpenDSS is then put on ours
    assert check.error_pu.max() < 1e-6 and check.power_error_kva.max() < 0.02
    assert check.native.unbalance == pytest.approx(check.reference.unbalance, abs=1e-6)


def test_moves_on_an_ungrounded_feeder(write):
    spur = "New Line.pair phases=2 bus1=east.3.1 bus2=end.3.1 length=2\n"
    spur += "New Load.pair phases=1 conn=delta bus1=end.3.1 kv=12.47 kw=150\n"
    spur += "New Load.alone phases=1 conn=delta bus1=south.1.2 kv=12.47 kw=90\nSet voltagebases"
    with opened(write(UNGROUNDED.replace("Set voltagebases", spur))) as bench:
        space = random_space(bench.feeder, rng := np.random.default_rng(0))
        check = against_opendss(bench.feeder, space, random_rows(space, rng, 12), frozen=False)
    assert len(space.candidate_set.edit_sites.phases) == 2
    assert check.native.converged.all() and check.reference.converged.all() and check.error_pu.max() < 1e-6


def test_a_reduced_feeder_follows_moves_and_layouts(write, tmp_path):
    extra = (
        "New Line.tie bus1=p2 bus2=p18 linecode=trunk length=3 units=km enabled=no",
        "New Load.farm bus1=p12.1 phases=1 kv=7.2 kw=120 vminpu=0.6",
        "BatchEdit Line.^t1[0-9]$ switch=yes linecode=trunk length=0.6 units=km",
    )
    master = write(with_services(mixed, *extra))
    with opened(master) as bench, ThreadPoolExecutor(1) as pool:
        network, rng = bench.feeder.network, np.random.default_rng(0)
        space = random_space(bench.feeder, rng)
        years = runner_of(bench.feeder, "zbus", SNAPSHOT, pool, sites=space.candidate_set.edit_sites)
        scenarios = ScenarioSet(ScenarioEngines(years.engines, space, np.zeros(len(network.buses), bool)), space)
        scenarios.add(Level())
        rows, theirs = random_rows(space, rng, 6), []
        assert scenarios.reduced and {m.kind for row in rows for m in space.plan(row).measures} == {
            "phases",
            "switches",
        }
        for row in rows:
            (tmp_path / "plan.dss").write_bytes(bench.feeder.plan_script(space.candidate_set.commands(space.plan(row))))
            theirs.append(judged_in_opendss(master, tmp_path / "plan.dss", network)[0])
        scenarios.move_anchor(rows[0], Band(0 * theirs[0] + 0.95, 0 * theirs[0] + 1.05))
        ((engine, folding, _),) = scenarios
        for v_pu, ours in zip(theirs, engine.solve(space.batch(rows, 0)).v_pu, strict=True):
            assert np.abs(folding.unfolded(ours) - v_pu).max() < 5e-5 + 0.2 * np.abs(v_pu - theirs[0]).max()
