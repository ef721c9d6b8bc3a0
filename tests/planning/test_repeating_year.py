"""A year that repeats itself is solved for a few periods, and gives the figures of a run through all of it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import harness
from harness.model.plans.edits import EditSites
from harness.model.power_flow.engine import Batch
from harness.model.time.periods import Block, run_periods
from harness.model.time.year_run import ByStep, Extremes, RunSpec
from harness.opendss.worker.year_steps import Stepper
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.own_plan import open_feeder
from harness.planning.inputs.year_source import study_year
from harness.solvers.zbus import year as zbus_year
from harness.study.schema import Study
from tests.commands.test_simulate import BANK, DAY, REGULATOR, SHAPED, STORAGE, assert_matches, for_hours
from tests.oracle import through
from tests.support import tiny
from tests.years import runner_of

ENGINES = ["zbus", "opendss"]
SWITCHED = f"{BANK} type=kvar onsetting=550 offsetting=-200"
WEEK = " ".join(f"{float(hour) * day:.4f}" for day in (1.5, 1.3, 1.6, 1.4, 1.7, 0.8, 0.6) for hour in DAY.split())
WEEKLY = f"New Loadshape.week npts=168 interval=1 mult=[{WEEK}]\nBatchedit Load..* yearly=week"
HOUSES = "New Load.houses bus1=south.2 phases=1 kv=7.2 kw=300 numcust=40 vminpu=0.7 yearly=week"
PV = "New PVSystem.pv bus1=south kv=12.47 kva=900 pmpp=800 daily=day"
THREE_POINTS = "New Loadshape.odd npts=3 interval=8 mult=[0.5 1 0.7]"
TWO_DAYS = "New Loadshape.two npts=2 interval=24 mult=[0.5 1]"


def year_of(master, **settings):
    with open_feeder(master, None, Study())[1] as feeder:
        return study_year(feeder, Study(format_version=2, year=settings))


@pytest.mark.parametrize("engine", ENGINES)
def test_52_weeks_and_a_day_match_plain_opendss_run_in_full(write, engine):
    master = write(tiny(WEEKLY, HOUSES, REGULATOR, SWITCHED))
    found, expected = harness.simulate(master, engine=engine), through(master, None, 8760)
    assert found.engine == engine and expected["tap_moves"] and expected["bank_moves"]
    assert expected["customer_hours_outside"] > 40 * 52
    assert_matches(found.totals, expected)
    assert found.steps["v_min"].to_numpy() == pytest.approx(expected["v_min_by_step"], abs=2e-5)
    assert found.buses.groupby("bus")["bus_hours_outside"].max().to_dict() == expected["bus_hours"]


def test_storage_that_takes_days_to_settle_is_followed_until_it_has(write):
    master = write(tiny(SHAPED, REGULATOR, STORAGE))
    assert_matches(harness.simulate(master, study=for_hours(1000)).totals, through(master, None, 1000))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("lines", "most"), [([SHAPED], 24), ([SHAPED, REGULATOR, SWITCHED], 72)])
def test_only_the_periods_that_differ_are_solved(write, monkeypatch, engine, lines, most):
    solved, carry_on, solve = [], zbus_year._Run.carry_on, Stepper._solve
    monkeypatch.setattr("harness.opendss.worker.proxy.acquire", lambda: None)  # OpenDSS then runs in this process
    if engine == "zbus":
        monkeypatch.setattr(zbus_year._Run, "carry_on", lambda run, steps: solved.extend(steps) or carry_on(run, steps))
    else:
        monkeypatch.setattr(Stepper, "_solve", lambda stepper, step: solved.append(step) or solve(stepper, step))
    found = harness.simulate(write(tiny(*lines)), engine=engine, threads=1)
    assert (found.engine, found.totals.steps) == (engine, 8760) and 24 <= len(solved) <= most


@pytest.mark.parametrize(("most_tried", "steps_solved"), [(None, 5 * 4 + 6), (2, 1010)])
def test_a_cycle_of_several_periods_is_copied_whole(most_tried, steps_solved):
    after, state, solved = {0: 1, 1: 2, 2: 3, 3: 4, 4: 2}, 0, []  # two periods lead into a cycle of three

    def solve(steps):
        nonlocal state
        entered, by_step = state, ByStep.blank(len(steps), 1)
        for row, step in enumerate(steps):
            by_step.positions[row], state = state, after[state] if step % 4 == 3 else state
        solved.extend(steps)
        hours = by_step.positions.sum(axis=0)
        return Block(by_step, Extremes(*[hours] * 7), np.array([entered]), np.array([state]))

    by_step, extremes = run_periods(1010, 4, solve, most_tried)
    expected = np.repeat([0, 1, *[2, 3, 4] * 84], 4)[:1010]
    assert by_step.positions[:, 0].tolist() == expected.tolist() and len(solved) == steps_solved
    assert extremes.bus_hours == extremes.load_hours == expected.sum()


@pytest.mark.parametrize(
    ("lines", "step_h", "period"),
    [
        ([], None, 24),
        ([], 5.0, 24),  # five days
        ([THREE_POINTS, "Load.a.yearly=odd"], None, 48),  # hour 4 is midway between two points
        ([THREE_POINTS, "Load.a.yearly=odd"], 8.0, 3),
        (["New Loadshape.five npts=5 interval=1 mult=[1 2 3 2 1]", "Load.a.yearly=five"], None, 120),
        (["New Tshape.t npts=2 interval=36 temp=[10 40]", f"{PV} tyearly=t"], None, 72),
        ([TWO_DAYS, "Edit Load.a model=4 cvrcurve=two"], None, 48),
        ([TWO_DAYS, STORAGE, "New StorageController.s element=Line.one modedischarge=loadshape yearly=two"], None, 48),
        (["New Generator.g bus1=west kv=12.47 kw=100 usefuel=yes fuelkwh=9000"], None, None),
        (["New Loadshape.i npts=3 interval=0 hour=[0 9 24] mult=[0.5 1 0.5]", "Load.a.yearly=i"], None, 96),
        (["New Loadshape.i npts=3 interval=0 hour=[0 9 24] mult=[0.5 1 0.7]", "Load.a.yearly=i"], None, None),
    ],
)
def test_the_period_covers_all_that_changes_with_time(write, lines, step_h, period):
    assert year_of(write(tiny(SHAPED, *lines)), step_hours=step_h).period == period


@pytest.mark.parametrize("engine", ENGINES)
def test_ties_between_an_odd_number_of_points_fall_as_in_plain_opendss(write, engine):
    master = write(tiny(THREE_POINTS, "Batchedit Load..* yearly=odd"))
    study = {"format_version": 2, "year": {"hours": 240, "step_hours": 1 / 6}}
    found, expected = harness.simulate(master, engine=engine, study=study), through(master, None, 240, 1 / 6)
    assert found.steps["v_min"].to_numpy() == pytest.approx(expected["v_min_by_step"], abs=2e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_years_that_are_run_side_by_side_are_as_when_run_alone(write, engine):
    study, master = Study(format_version=2), write(tiny(WEEKLY, REGULATOR, SWITCHED))
    with (
        open_feeder(master, None, Study(), 2)[1] as feeder,
        ThreadPoolExecutor(2) as pool,
        ThreadPoolExecutor(4) as own,
    ):
        years = runner_of(feeder, engine, year := study_year(feeder, study), pool, 2)
        spec = RunSpec.plain(year, resolve_limits(feeder.network, EditSites(), study.limits))

        def totals(growth):
            return years.run(Batch.bare(), replace(spec, growth=growth)).totals()

        growths = [1.0, 0.8, 1.1, 0.9]
        assert list(own.map(totals, growths)) == list(map(totals, growths))


def test_a_sample_that_is_shared_among_processes_confirms_the_same_steps(write, monkeypatch):
    master = write(tiny(WEEKLY, REGULATOR, SWITCHED))
    alone = harness.simulate(master, threads=1).details.confirmed.confirmation
    monkeypatch.setattr("harness.planning.confirmation.year_check.WORTH_A_PROCESS", 1)
    shared = harness.simulate(master, threads=2).details.confirmed.confirmation
    assert shared.steps == alone.steps >= 24 and shared.voltage_error_pu < 1e-5
