"""What a planner decides from, against plain OpenDSS."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import harness
from harness.model.outcome.diagnosis import worst_unbalance
from harness.report.blocks import Table
from harness.report.documents import document
from harness.report.pages.plan_work import work_order
from harness.report.terminal import show
from tests.commands.test_simulate import REGULATOR, SHAPED
from tests.oracle import RANGE, plain, session, through
from tests.planning.test_planning_study import QUICK, short
from tests.support import RIO, TINY, assert_same, cli, record, tiny

# Within the limits at its peak, and too high at night.
LIGHT_LOAD = short(tiny(SHAPED, "New Capacitor.big bus1=south kv=12.47 kvar=2100", "Edit Load.b numcust=40"), 1.04)


def words(outcome):
    """All that its page says."""
    report, said = document(outcome), []
    for part in (part for section in report.sections for part in section.parts):
        said += (
            [" | ".join(map(str, row)) for row in part.rows]
            if isinstance(part, Table)
            else getattr(part, "items", [part])
        )
    return "\n".join([report.verdict, *(line for line in said if isinstance(line, str))])


def by_hour(master):
    """[hour of the second day] every bus's highest voltage."""
    dss, rows = session(master), []
    dss("set mode=yearly stepsize=1h number=1")
    for _ in range(48):
        dss.Solution.Solve()
        rows.append(
            pd.Series(dss.Circuit.AllBusMagPu(), [n[:-2] for n in dss.Circuit.AllNodeNames()]).groupby(level=0).max()
        )
    return pd.DataFrame(rows[24:])


def test_a_feeder_that_fails_only_at_light_load_shows_its_problem(write, tmp_path, capsys):
    master = write(LIGHT_LOAD)
    result, theirs = harness.optimize(master, study=QUICK, measures="settings", out=tmp_path / "out"), by_hour(master)
    over = theirs > 1.05 + 1e-5
    hours, customers = 365 * over.any(axis=1).sum(), over.any()[["east", "south", "west"]] @ [1, 40, 1]
    assert result.feasible and result.before.violations == 0 and 0 < hours < 8760
    said = words(result)
    assert f"Hours outside the limits a year | {hours:,} | 0" in said
    assert f"Customers outside the limits, of 42 | {customers} | 0" in said
    assert record(result.out)["customers"] == {"total": 42, "affected_before": customers, "affected_after": 0}
    highest = re.escape(f"{theirs.max().max():.4f} pu ({120 * theirs.max().max():.1f} V)")
    assert re.search(rf"{highest} on phase [ABC], past the limit of 1.05 pu \(126 V\)\nbus 'south'", said)
    within = np.flatnonzero(~over.any(axis=1))
    assert f"Too high for {hours:,} hours a year: on 365 days" in said
    assert f"from {within[-1] + 1:02d}:00 to {within[0]:02d}:00" in said
    assert "capacitor.big | south | 2,100 kvar, always on" in said
    highest = result.details.diagnoses[0].year.run.worst.high
    assert highest.v_pu.max() == pytest.approx(theirs.max().max(), abs=1e-6) and highest.when[-5:] in ("02:00", "03:00")

    (row,) = pd.read_csv(result.out / "work_order.csv").itertuples()
    assert (row.item, row.price, row.hours_outside_without) == ("B1", result.cost.capital, hours)
    assert "capacitor.big" in row.place and "Overvoltage: bus 'south'" in row.without_it

    show(result)
    screen = capsys.readouterr().out.splitlines()
    assert (
        max(map(len, screen[:-1])) <= 100
        and len(screen) <= 30
        and any(line.startswith("do nothing") for line in screen)
    )
    cell = result._repr_html_()
    assert "The plan meets the limits" in cell and "<table" in cell and "<img" in cell and "<script" not in cell


def test_the_work_order_prices_each_measure_and_tries_the_plan_without_it(write):
    master = write(TINY)
    result = harness.optimize(master, regulators=1, capacitors=1, bank_kvar=300, max_banks=1)
    (regulator,), (bank,), table = result.plan.regulators, result.plan.capacitors, work_order(result)
    unit_price = {100: 10_000, 150: 11_500}[regulator.rating_amps]
    assert (
        list(table["price"]) == [3 * unit_price + 10_000, 3200 + 3000] and table["price"].sum() == result.cost.capital
    )
    alone = plain(master, commands=[f"new capacitor.c bus1={bank.bus} kv=12.47 kvar=300"])
    assert (
        f"bus 'south' is at {alone['v_min']:.4f} pu ({120 * alone['v_min']:.1f} V) on phase" in table["without_it"][0]
    )
    assert "under the limit of 0.95 pu (114 V)" in table["without_it"][0]
    assert f"The deviation is {alone['deviation']:.4g}" in table["without_it"][0]


def test_levels_have_a_column_for_before_and_one_for_after(write):
    levels = [{"name": "peak", "load": 1.0}, {"name": "light", "load": 0.4}]
    result = harness.optimize(write(TINY), study={"levels": levels}, capacitors=2)
    lowest = result.levels[["before_v_min", "after_v_min"]].to_numpy().ravel()
    assert "Lowest voltage (pu) | " + " | ".join(f"{v:.4f}" for v in lowest) in words(result)
    assert "voltage_profile_level2" in [plot.name for plot in document(result).plots]


def test_unbalance_is_that_of_opendss():
    found, dss, theirs = harness.solve("rio_claro").details, session(RIO), {}
    for name in dss.Circuit.AllBusNames():
        dss.Circuit.SetActiveBus(name)
        if {1, 2, 3} <= set(dss.Bus.Nodes()):
            theirs[name] = dss.Bus.SeqVoltages()[2] / dss.Bus.SeqVoltages()[1]
    share, bus = worst_unbalance(found.network, found.snapshots[0])
    assert (share, bus) == (pytest.approx(max(theirs.values()), abs=1e-6), max(theirs, key=theirs.get))


def test_solve_writes_the_diagnosis_at_another_load(write, tmp_path):
    master, out = write(tiny(REGULATOR).replace("vreg=122", "vreg=129")), tmp_path / "out"
    done = cli("solve", master, "--load-mult", 0.5, "--out", out, "--json")
    assert done.returncode == 0
    assert_same(json.loads(done.stdout), plain(master, commands=["set loadmult=0.5"]))
    totals, theirs = record(out)["year"]["totals"], through(master, loads=RANGE)
    assert totals["hours_outside"] == pytest.approx(8760 * theirs["hours_outside"] / len(RANGE))
    page = (out / "report.html").read_text(encoding="utf-8")
    assert all(
        text in page for text in ("What is wrong today", "set point 129 V", "At its highest tap", "Load multiplier 0.5")
    )
    assert "work order" not in page and not (out / "plan.dss").exists()
    with pytest.raises(harness.OutputError, match="already holds"):
        harness.solve(master, out=out)


@pytest.mark.parametrize("engine", ["zbus", "gauss-seidel"])
def test_the_native_engines_solve_at_another_load(write, engine):
    master = write(TINY + "set loadmult=0.8\n")
    assert_same(
        harness.solve(master, load_mult=0.3, engine=engine).metrics, plain(master, commands=["set loadmult=0.3"])
    )


@pytest.mark.parametrize("value", [-1, float("nan"), float("inf"), "high"])
def test_a_load_multiplier_that_is_none_is_refused(value):
    with pytest.raises(harness.StudyError, match="--load-mult"):
        harness.solve("rio_claro", load_mult=value)


def test_a_worst_time_at_which_the_controls_hunt_is_said_to_be_one(write, tmp_path):
    """The bank lifts its bus by more than its own band, at the light loads that leave the bus just under it."""
    bank = "New Capacitor.k bus1=south kv=12.47 kvar=1800\nNew CapControl.k capacitor=k element=line.three terminal=2 "
    master = write(tiny(bank + "type=voltage ptratio=60 on=118 off=123.5"))
    found = harness.solve(master, out=tmp_path / "out", v_min=0.9, v_max=1.02)
    assert "with the controls hunting), bus 'south'" in document(found).verdict
