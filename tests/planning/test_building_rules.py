"""Plans for generated feeders, judged in plain OpenDSS alone."""

import math
import re

import numpy as np
import pytest

import harness
from benchmarks import generate
from harness.model.plans.plan import plan_of
from harness.opendss.feeder import Feeder
from harness.planning.inputs.candidates import make_candidates
from harness.planning.inputs.feeder_files import read_model
from harness.study.schema import Study
from tests.oracle import at_rest, session, through
from tests.support import CASES

STUDY = {"format_version": 2, "search": {"effort": 0.2, "runners_up": 0}}
RANGE = [k / 100 for k in range(30, 101, 2)]
ANNUAL_SHARE = 0.12185  # at 8 % over 20 years the capital recovery factor is 0.10185, and upkeep is 2 %


def generated(seed, controls):
    rng, lines = np.random.default_rng(seed), generate.elements(seed, 12, balanced=seed % 2 == 0)
    if controls:
        lines = [line.replace("bus1=b0 ", "bus1=regulated ") for line in lines]
        lines += [
            "New Transformer.reg buses=[b0 regulated] kvs=[12.47 12.47] kvas=[9000 9000] xhl=0.05 %loadloss=0.01",
            f"New RegControl.reg transformer=reg winding=2 vreg={rng.integers(117, 127)} band=2 ptratio=60",
            "New Capacitor.own bus1=b3 kv=12.47 kvar=600",
            "New CapControl.own capacitor=own element=Line.l3 type=current "
            f"onsetting={rng.choice([20, 900])} offsetting=10 ctratio=1",
        ]
    return generate.script(lines).replace("pu=1.02", f"pu={rng.uniform(0.99, 1.03):.3f}")


def written(master, plan, path):
    with Feeder(read_model(master, None).script) as feeder:
        path.write_bytes(feeder.plan_script(make_candidates(feeder, Study(), anywhere=True).commands(plan)))
    return path


def excess(master, plan, shift=0.0):
    """Sum how far outside the limits the voltages can be, over the range of load and its margin."""
    return at_rest(master, plan, [*RANGE, *(1.02 * load for load in RANGE)], shift=shift)["excess"]


def new_regulator(line, start, phases, volts):
    """Write a single-phase regulator for each of these phases, at the start of a line."""
    commands = [f"edit line.{line} bus1=boosted.{'.'.join(phases)}"]
    for phase in phases:
        commands += [
            f"new transformer.fix{phase} phases=1 buses=[{start}.{phase} boosted.{phase}] kvs=[7.2 7.2] "
            "kvas=[5000 5000] xhl=0.01 %loadloss=0.0001",
            f"new regcontrol.fix{phase} transformer=fix{phase} winding=2 vreg={volts} band=1.5 ptratio=60 delay=60",
        ]
    return [*commands, "calcvoltagebases"]


def simple_fixes(text):
    """Yield scripts that each add one regulator, and give moderate settings to any controls that the feeder has."""
    settings = []
    if "RegControl" in text:
        settings = ["edit regcontrol.reg vreg=122 band=1.5", "disable capcontrol.own", "disable capacitor.own"]
    for line, start, phase in re.findall(r"New Line\.(\w+) bus1=(b\d+)\.?(\d?) ", text):  # none beside the existing one
        for volts in (124, 121):
            yield "\n".join([*settings, *new_regulator(line, start, phase or "123", volts)])


def can_be_fixed(master, path):
    for fix in simple_fixes(master.read_text(encoding="utf-8")):
        path.write_text(fix, encoding="utf-8")
        if not through(master, path, loads=[0.3, 1.02])["excess"] and not excess(master, path):
            return True
    return False


def least_price(measure):
    """Of the default price list, by hand."""
    if measure.kind == "capacitors":
        return (
            3000
            + np.interp(measure.kvar, [150, 300, 600, 900, 1200], [2500, 3200, 4500, 5800, 7000])
            + 4000 * bool(measure.control)
        )
    return 18_000 if measure.kind == "regulators" else 1500


def voltages(dss):
    return np.array(dss.Circuit.AllBusMagPu())


def assert_bank_rules(master, plan, result):
    assert all(bank.kvar in (150, 300, 600, 900, 1200, 50, 100, 200, 400) for bank in result.plan.capacitors)
    for k, bank in enumerate(result.plan.capacitors, 1):
        dss = session(master, plan)
        name = next(name for name in dss.Capacitors.AllNames() if name.startswith(f"new_cap{k}"))
        dss(f"set controlmode=off\nclose capacitor.{name} term=1\nedit capacitor.{name} states=[1]\nsolve")
        on = voltages(dss)
        dss(f"edit capacitor.{name} states=[0]\nsolve")
        assert np.abs(on - voltages(dss)).max() == pytest.approx(bank.step_pu, abs=2e-4) and bank.step_pu <= 0.03
    controls = re.findall(r"(?:new|edit) capcontrol\.\S+ .*type=.*", result.changes_dss.decode())
    delays = [float(re.search(r" delay=(\S+)", control)[1]) for control in controls]
    assert len(set(delays)) == len(delays) and min(delays, default=30) >= 30
    assert all("voltoverride=yes" in control and "type=current" not in control for control in controls)


def assert_regulator_rules(master, plan, result):
    dss, bare = session(master, plan, ["set loadmult=1.02"]), session(master)
    places = [{"b0", "regulated"}] if bare.RegControls.Count() else []
    for regulator in result.plan.regulators:
        dss.Circuit.SetActiveElement(f"line.{regulator.line}")
        amps = max(dss.CktElement.CurrentsMagAng()[::2]) * (1 + 0.00625 * max(regulator.tap, 0))
        assert regulator.rating_amps >= 1.2 * amps and regulator.delay_s >= 30
        bare.Lines.Name(regulator.line)
        near, far = (name.split(".")[0] for name in (bare.Lines.Bus1(), bare.Lines.Bus2()))
        assert all(near not in place for place in places)
        places.append({near, far})


def peak_loading(master, plan):
    dss = session(master, plan)
    return {
        n: p
        for n, p in zip(dss.PDElements.AllNames(), dss.PDElements.AllPctNorm(), strict=True)
        if n.startswith("Line")
    }


@pytest.mark.parametrize(
    ("seed", "controls"), [(seed, False) for seed in (0, 1, 2, 3)] + [(seed, True) for seed in (0, 1, 3, 4)]
)
def test_a_feeder_that_can_be_fixed_is_fixed_by_the_rules_with_no_measure_to_spare(write, tmp_path, seed, controls):
    """With controls, seed 2 gives a feeder that needs no fix, so seed 4 takes its place."""
    master = write(generated(seed, controls))
    assert excess(master, None) > 0 and can_be_fixed(master, tmp_path / "fix.dss")
    result = harness.optimize(master, study=STUDY)
    plan = tmp_path / "plan.dss"
    plan.write_bytes(result.plan_dss)
    before, after = through(master), through(master, plan)
    assert result.feasible and after["hours_outside"] == 0 and excess(master, plan) == 0

    assert_bank_rules(master, plan, result)
    assert_regulator_rules(master, plan, result)
    assert after["leading_kvar"] <= max(0.1 * before["peak_kva"], before["leading_kvar"] + 0.01 * before["peak_kva"])
    old, new = peak_loading(master, None), peak_loading(master, plan)
    assert all(new[name] <= max(old[name], 100) + 10 for name in old)

    def losses_cost(plan):
        return 0.08 * 8760 / 72 * through(master, plan, loads=RANGE + RANGE[::-1])["losses_kwh"]

    for measure in result.plan.measures:
        lesser = written(master, plan_of(m for m in result.plan.measures if m is not measure), tmp_path / "lesser.dss")
        pays = losses_cost(lesser) - losses_cost(plan) > ANNUAL_SHARE * least_price(measure)
        if not (pays and measure.kind in ("capacitors", "bank_settings")):
            # A measure is also needed if only a regulator's lucky ratio would keep the feeder within its limits.
            assert any(excess(master, lesser, shift=k / 16) for k in range(16)), measure


def test_the_joint_search_equals_the_exhaustive_one(write):
    text = generated(2, controls=True).replace("type=current onsetting=20", "type=current onsetting=900")
    study = {
        "format_version": 2,
        "rules": {"line_drop_compensation": False, "bank_sizes_kvar": [300, 600], "prefer": "least annual cost"},
        "measures": ["settings", "capacitors"],
        "capacitors": {"count": 1, "switched": False},
        "search": {"runners_up": 0},
    }
    master = write(text)
    best = harness.optimize(master, study=study, method="exhaustive")
    assert best.feasible and len({measure.kind for measure in best.plan.measures}) > 1
    costs = [harness.optimize(master, study=study, seed=seed).cost.annual_cost for seed in range(20)]
    assert sum(math.isclose(cost, best.cost.annual_cost, rel_tol=1e-9) for cost in costs) >= 19


@pytest.mark.parametrize("case", ["kw_in_shape", "floating_wye_load"])
def test_a_plan_that_breaks_a_rule_gives_way_to_one_that_keeps_them(case):
    """The first's load swings six times a day, too often for a bank. In the second, a bank moves a floating neutral."""
    result = harness.optimize(CASES / case, study=STUDY)
    assert result.feasible and all(bank.step_pu <= 0.03 for bank in result.plan.capacitors)
    devices = harness.simulate(CASES / case, plan=result.plan).devices
    assert (devices["most_in_a_day"][devices["device"].str.startswith("capacitor")] <= 8).all()
