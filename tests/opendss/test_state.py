"""The feeder is studied as its script leaves it, and plan.dss reproduces `after` whatever the script then runs."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harness
from benchmarks import generate
from harness.opendss import state
from harness.opendss.worker import as_plain, spare_processes
from tests.oracle import plain, session, to_neutral
from tests.support import CASES, NO_LIMITS, TINY, assert_same, opened, saved, tiny

DEVICES = {
    "swtcontrol": "switchedobj=line.{tie} switchedterm=1",
    "fuse": "monitoredobj=line.{tie} ratedcurrent=9999",
    "recloser": "monitoredobj=line.{tie} phasetrip=9999 groundtrip=9999",
    "relay": "monitoredobj=line.{tie} phasetrip=9999 groundtrip=9999",
}
FOUR_WIRE_SERVICE = """\
New Transformer.lv buses=[b1 lv0.1.2.3.4] conns=[delta wye] kvs=[12.47 0.4] kvas=[400 400] xhl=4
New Reactor.earth phases=1 bus1=lv0.4 bus2=lv0.0 r=0.01 x=0
New Linecode.c4 nphases=4 units=km rmatrix=[.37|.05 .37|.05 .05 .37|.05 .05 .05 .37] cmatrix=[0|0 0|0 0 0|0 0 0 0]
~ xmatrix=[.78|.7 .78|.7 .7 .78|.7 .7 .7 .78]
New Line.lv phases=4 bus1=lv0.1.2.3.4 bus2=lv1.1.2.3.4 linecode=c4 length=0.4 units=km
New Load.lv phases=1 bus1=lv1.1.4 kv=0.23 kw=30 pf=0.97 vminpu=0.6""".splitlines()
SIMULATIONS = [
    "",
    "Set mode=daily number=5\nSolve\n",
    "Solve mode=yearly number=30 stepsize=15m controlmode=time\n",
    "Set mode=m1 number=3 random=uniform\nSolve\n",
    "Solve\nSolve mode=faultstudy\n",
    "Solve\nCapacity\n",
]


def switched_feeder(seed, kinds):
    rng, lines, switching = random.Random(seed), generate.elements(seed, 10), []
    for k, kind in enumerate(kinds):
        tie, normally_open = f"tie{k}", rng.random() < 0.5
        lines.append(f"New Line.{tie} bus1=b{k + 1} bus2=b{9 - k} linecode=even length=4 units=km")
        position = "[open open open]" if kind == "fuse" else "open"
        normal = f" normal={position} state={position}" if normally_open else ""
        lines.append(f"New {kind}.{tie} {DEVICES[kind].format(tie=tie)}{normal}")
        switching.append(f"{'Close' if normally_open else 'Open'} Line.{tie} 1\n")
    lines += [*FOUR_WIRE_SERVICE, "New Energymeter.m element=line.l1", "Batchedit load..* daily=default"]
    return generate.script(lines).replace("[12.47]", "[12.47 0.4]") + "".join(switching)


@settings(max_examples=24)
@given(
    seed=st.integers(0, 1000),
    kinds=st.lists(st.sampled_from(list(DEVICES)), min_size=1, max_size=3),
    simulation=st.sampled_from(SIMULATIONS),
    engine=st.sampled_from(["zbus", "opendss"]),
)
def test_before_is_the_scripts_circuit_and_the_plan_reproduces_after(tmp_path_factory, seed, kinds, simulation, engine):
    folder, circuit = tmp_path_factory.mktemp("state"), switched_feeder(seed, kinds)
    (folder / "circuit.dss").write_text(circuit, encoding="utf-8")
    (folder / "master.dss").write_text(circuit + simulation, encoding="utf-8")
    levels = [{"name": "peak"}, {"name": "light", "load": 0.5}]
    study = {"levels": levels, "capacitors": {"count": 1, "max_banks": 2, "switched": False}, "limits": NO_LIMITS}
    result = harness.optimize(folder / "master.dss", study=study, engine=engine)
    assert result.agreement["plan_voltage_error_pu"] < 1e-6
    assert any("simulation is skipped" in warning for warning in result.warnings) == bool(simulation)
    for row in result.details.levels:
        runs = ((row.before, "circuit.dss", None), (row.after, "master.dss", saved(result, folder)))
        for metrics, script, plan in runs:
            assert_same(metrics, plain(folder / script, plan, row.commands), ("losses_kw", "power_factor"))
            customer_pu = to_neutral(session(folder / script, plan, row.commands), "lv1", 1, 4, 400 / 3**0.5)
            assert metrics.v_min == pytest.approx(customer_pu, abs=1e-6)


def test_a_script_that_undoes_its_own_switching_is_told_so(write):
    text = (CASES / "open_tie" / "Master.dss").read_text(encoding="utf-8")
    for mode in ("snapshot", "daily"):  # neither is solved, so neither is a simulation
        solution = harness.solve(write(f"{text}set mode={mode}\n"))
        assert solution.metrics.v_min == pytest.approx(0.98853, abs=1e-5)
        assert "line 16: this puts line.tie back to its normal state, closed" in solution.warnings[0]


def test_a_long_simulation_is_not_run_and_the_assumption_is_stated(write):
    result = harness.optimize(write(TINY + "Solve mode=yearly number=100000000\n"), capacitors=1)
    assert "assumed to change nothing else" in result.warnings[0] and "script_voltage_error_pu" not in result.agreement


def test_a_simulation_that_cannot_be_undone_is_run(monkeypatch, tmp_path):
    monkeypatch.setattr(spare_processes, "_isolated", True)
    monkeypatch.setattr(spare_processes, "_idle", [])
    real = state.restoring_commands
    forgetful = lambda compiled: [c for c in real(compiled) if "storage" not in c]  # noqa: E731
    monkeypatch.setattr("harness.opendss.read.network.restoring_commands", forgetful)
    master = CASES / "drained_battery" / "Master.dss"
    result = harness.optimize(master, capacitors=1, max_banks=2, threads=1)
    assert "is run, not skipped" in result.warnings[0]
    assert_same(result.before, plain(master))
    assert_same(result.after, plain(master, saved(result, tmp_path)))


def test_no_plan_is_given_that_plain_opendss_does_not_bear_out(write, monkeypatch):
    monkeypatch.setattr(spare_processes, "_isolated", True)
    monkeypatch.setattr(spare_processes, "_idle", [])
    master, real = write(TINY), as_plain.compile_as_plain
    assert "own files" in harness.optimize(master, capacitors=1).details.confirmed_on

    def after_an_edit(*arguments):
        write(TINY.replace("kw=900", "kw=950"))
        return real(*arguments)

    monkeypatch.setattr("harness.opendss.worker.jobs.compile_as_plain", after_an_edit)
    with pytest.raises(harness.FeederError, match="plain OpenDSS on the feeder's own files.*gives voltages up to"):
        harness.optimize(master, capacitors=1)


def test_a_plan_that_blows_a_fuse_leaves_it_whole_for_the_next(write):
    master = write(tiny("New Fuse.f monitoredobj=line.three ratedcurrent=40 fusecurve=klink"))
    with opened(master, capacitors={"count": 1, "bank_kvar": 900, "include": "south"}) as bench:
        plans = bench.space.batch(np.array([[0, 8], [0, 1]]), 0)
        states, fresh = bench.opendss().solve(plans), bench.fresh(plans, 1)
    assert states.v_pu[0].min() < 0.1 and states.v_pu[1] == pytest.approx(fresh.v_pu[0], abs=1e-7)


def test_new_controls_leave_a_bank_open_where_the_model_holds_its_controls_off(tmp_path):
    master = CASES / "bank_opened" / "Master.dss"
    result = harness.optimize(master, study={"regulators": {"count": 1, "control": "automatic"}})
    dss = session(master, saved(result, tmp_path))
    dss.Circuit.SetActiveElement("capacitor.k")
    assert dss.CktElement.IsOpen(1, 0) and result.agreement["plan_voltage_error_pu"] < 1e-6


def test_a_fuse_opened_by_its_action_property(write):
    text = (CASES / "open_tie" / "Master.dss").read_text(encoding="utf-8").replace("open line.tie 1\n", "")
    master = write(text.replace("swtcontrol.tie switchedobj=line.tie switchedterm=1", "fuse.f line.tie action=open"))
    result = harness.optimize(master, capacitors=1, engine="opendss")
    assert result.before.v_min == pytest.approx(0.92297, abs=1e-5)


def test_the_changes_alone_leave_the_users_settings(tmp_path):
    master, out = CASES / "daily_settings" / "Master.dss", tmp_path / "out"
    result = harness.optimize(master, regulators=1, capacitors=1, out=out)
    dss = session(master)
    dss(f'compile "{master}"\nredirect "{out / "changes.dss"}"\nget mode controlmode stepsize number tolerance')
    assert dss.Text.Result() == "Daily, Time, 900, 96, 0.0001"
    assert_same(result.after, plain(master, out / "changes.dss", ["set controlmode=static"]))
