import numpy as np
import pytest

import harness
from harness.measures.inverters.settings import InverterSetting
from harness.model.power_flow.engine import Level
from harness.planning.inputs.candidates import make_candidates
from harness.search.space import Space
from harness.solvers.zbus import Solver, ZbusEngine
from harness.study.loading import resolve
from tests.oracle import RANGE, session, through
from tests.solvers.test_ders import CURVES, PV, ROOFS, SERVICE, VOLT_VAR, VOLT_WATT
from tests.support import CASES, opened, record, saved, tiny, trouble_everywhere

STORAGE = "New Storage.s bus1=west kv=12.47 kwrated=500 kva=520 state=discharging"
BOTH = "\nNew InvControl.i combimode=vv_vw vvc_curve1=short voltwatt_curve=vw derlist=[pvsystem.p pvsystem.r1]"
FEEDERS = {
    "no control yet": f"{PV}kvarmax=900 kvarmaxabs=2000\n{ROOFS}\n{STORAGE}\n{SERVICE}",
    "delta, with a power factor": PV + "conn=delta pf=0.97 wattpriority=yes",
    "volt-var": f"{PV}\n{ROOFS}{VOLT_VAR}",
    "volt-watt": f"{PV}\n{ROOFS}{VOLT_WATT}",
    "both": f"{PV}\n{ROOFS}{BOTH}",
}


def inverter_space(feeder, **table):
    network = feeder.network
    statistics = trouble_everywhere(network, np.zeros(len(network.branches)), 0.0, np.zeros(len(network.branches)))
    study = resolve({"format_version": 2, "measures": ["inverters"], "inverters": table})
    return Space(network.tree, make_candidates(feeder, study, statistics=statistics), may_omit=True)


@pytest.mark.parametrize("name", FEEDERS)
def test_every_setting_does_in_zbus_what_its_commands_do_in_opendss(write, name):
    with opened(write(tiny(CURVES, FEEDERS[name], "batchedit load..* kw=300"))) as bench:
        space, rng = inverter_space(bench.feeder), np.random.default_rng(0)
        rows = space.random(rng, 16)
        sites = space.blocks[0].split(rows)[0]
        sites[rng.random(sites.shape) < 0.3] = -1
        plans = space.batch(space.canonical(rows), 0)
        circuit = bench.feeder.opendss.varying_circuit()
        ours = ZbusEngine(Solver(bench.feeder.network, circuit, space.candidate_set.edit_sites, False, Level())).solve(
            plans
        )
        theirs = bench.opendss().solve(plans, detail=True)
    assert ours.converged.all() and theirs.converged.all() and np.ptp(theirs.v_pu.max(axis=1)) > 0.01
    assert ours.v_pu == pytest.approx(theirs.v_pu, abs=2e-6)
    assert ours.curtailed_kw == pytest.approx(theirs.curtailed_kw, abs=0.1)


def test_the_curve_gives_44_per_cent_of_the_kva_on_a_split_phase_service(write):
    master = write(tiny(SERVICE + " kvarmax=30", "Edit Vsource.source pu=0.93"))
    plan = harness.Plan(others=[InverterSetting(("pvsystem.h",), curve="ieee1547-b")])
    by_hand = write(tiny(SERVICE + f" kvar={0.44 * 45}", "Edit Vsource.source pu=0.93"), "by_hand.dss")
    assert harness.solve(master, plan=plan).source_kvar == pytest.approx(harness.solve(by_hand).source_kvar, abs=0.2)


def test_groups_are_by_size_or_as_the_study_names_them(write):
    with opened(write(tiny(CURVES, FEEDERS["no control yet"]))) as bench:

        def groups(**table):
            return {site.units for site in inverter_space(bench.feeder, **table).candidate_set.edit_sites.inverters}

        roofs = tuple(f"pvsystem.r{k}" for k in (1, 2, 3))
        assert groups(alone_from_kva=1000) == {("pvsystem.p",), (*roofs, "pvsystem.h", "storage.s")}
        assert groups(groups=[{"name": "roofs", "units": "R?"}], exclude=["storage.*", "h"]) == {("pvsystem.p",), roofs}
        with pytest.raises(harness.StudyError, match="inverters.include: the feeder has no inverter 'pvsystem.q'"):
            groups(include="pvsystem.q")
        with pytest.raises(harness.StudyError, match="pvsystem.r1 is in two groups"):
            groups(groups=[{"name": "a", "units": "r?"}, {"name": "b", "units": "r1"}])


def test_an_overvoltage_is_fixed_with_no_new_device_and_what_it_curtails_is_priced(tmp_path):
    master = CASES / "volt_var" / "Master.dss"
    study = {"format_version": 2, "cost": {"curtailment_per_kwh": 0.5}}
    result = harness.optimize(master, study=study, measures="inverters,regulators,capacitors", out=tmp_path / "out")
    (setting,) = result.plan.measures
    assert result.feasible and result.engine == "zbus" and setting.units == ("pvsystem.pv",)
    assert through(master, loads=RANGE)["hours_outside"] and not through(master, saved(result, tmp_path))["excess"]
    assert result.cost.capital == 1500 + 200
    assert record(tmp_path / "out")["plan"]["inverters"][0]["units"] == ["pvsystem.pv"]

    forced = harness.optimize(
        master, study=study | {"inverters": {"curves": [], "power_factors": -0.9}}, measures="inverters"
    )
    pv = session(master, saved(forced, tmp_path)).PVsystems
    pv.First()
    assert pv.kW() == pytest.approx(0.9 * 4400)  # and full sun lasts for 7.5 % of the assumed year
    assert forced.year["curtailed_kwh"]["after"] == pytest.approx((4000 - pv.kW()) * 0.075 * 8760)
    assert forced.cost.annual_curtailment_after == pytest.approx(0.5 * forced.year["curtailed_kwh"]["after"])
    cost = forced.cost
    assert cost.annual_cost == pytest.approx(
        cost.annual_equipment + cost.annual_losses_after + cost.annual_curtailment_after
    )


def test_inverters_are_used_only_on_request_and_are_suggested():
    result = harness.optimize(CASES / "volt_var", measures="settings")
    assert not result.plan.measures and any("inverters would" in line for line in result.details.year.advice)
