"""After a fixed study: run its plan through its profile, and through the year that the search did not see."""

import logging
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from harness.model.feeder.network import Network
from harness.model.outcome.result import YearCheck
from harness.model.plans.commands import Commands
from harness.model.plans.edits import EditSites
from harness.model.power_flow.engine import Batch
from harness.model.time.profile import Operations
from harness.model.time.year import ConfirmedYear, RunSpec, WorstHours, Year, YearRun
from harness.opendss.feeder import Feeder
from harness.opendss.plan_script import plan_lines, without_comments
from harness.planning.confirm import Confirmed
from harness.planning.engines.choice import sites_to_solve
from harness.planning.engines.year_runner import YearRunner
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.year_source import model_year, profile_year, study_year, warned_of
from harness.planning.problem import Problem
from harness.report.progress import Progress

log = logging.getLogger("harness")
_QUICK_IN_OPENDSS = 100_000  # nodes times steps: less than it takes to prepare zbus
_NODES_A_STEP = 100  # what OpenDSS spends on a step, however small the feeder


def check_year(
    problem: Problem, winner: Confirmed, feasible: bool, pool: Executor, threads: int, progress: Progress
) -> tuple[tuple[Operations, Operations] | None, YearCheck | None]:
    """The year is the model's own if it has shapes; else the study's profile or levels; else the assumed range."""
    feeder, study, operations = problem.feeder, problem.study, None
    if len(study.levels) == 1 and study.levels[0].hours is None:
        log.warning("The one level has no hours, so its losses are priced as if it lasted the whole year.")
    if problem.profile and study.profile and study.profile.check:
        steps = profile_year(problem.profile, False)
        progress.stage(f"Running {len(steps):,} steps of the profile in OpenDSS", len(steps), "steps")
        runs = _before_and_after(problem, winner, steps, "opendss", pool, threads, progress)
        operations = (_operations(runs[0].run), _operations(runs[1].run))
        _warn_of_profile(operations[1], feasible)
        if not feeder.network.shape_uses:
            before, after = (ConfirmedYear(found.run.over(profile_year(problem.profile)), None) for found in runs)
            return operations, YearCheck(before, after)
    if study.profile and not feeder.network.shape_uses:
        return None, None  # the study has turned the check off
    several = len(study.levels) > 1 and not feeder.network.shape_uses
    year = study_year(feeder, study) if several else warned_of(model_year(feeder.network, study.year))
    year = replace(year, demand=replace(year.demand, snapshot_judged=True))  # a fixed study asks about its own levels
    progress.stage(f"Checking the plan over {year.hours.sum():,.0f} hours", len(year), "steps")
    quick = len(year) * (len(feeder.network.nodes) + _NODES_A_STEP) <= _QUICK_IN_OPENDSS
    engine = "opendss" if quick else "auto"
    return operations, YearCheck(*_before_and_after(problem, winner, year, engine, pool, threads, progress))


def _before_and_after(
    problem: Problem, winner: Confirmed, year: Year, engine: str, pool: Executor, threads: int, progress: Progress
) -> tuple[ConfirmedYear, ConfirmedYear]:
    feeder, space, seed = problem.feeder, problem.space, problem.study.seed
    plan, commands = space.batch(winner.row[None], 0), space.candidate_set.commands(winner.plan)

    def start(years: YearRunner, batch: Batch, written: Commands, spec: RunSpec) -> Callable[[], ConfirmedYear]:
        if not years.native:
            return lambda: ConfirmedYear(years.in_opendss(written, spec, np.arange(len(year)), progress), None)
        years.start_confirming(written, spec, run := years.run(batch, spec, progress=progress))
        return partial(years.confirm, written, spec, run, progress=progress)

    years = YearRunner(feeder, engine, pool, threads, seed)
    years.prepare(year, sites_to_solve(space.candidate_set))
    before = start(years, Batch.bare(), Commands(), RunSpec.plain(year, problem.limits[0]))
    if not winner.plan.measures:
        return (before(),) * 2
    # Banks that are switched in stages have controls which only the commands express.
    same_edits = all(space.plan(winner.row, k) == space.plan(winner.row) for k in range(len(problem.levels)))
    if same_edits or not years.native:
        after = start(years, plan, commands, RunSpec.plain(year, problem.limits[0], winner.ratio_sites))
        return before(), after()
    script = feeder.script.followed_by(without_comments(plan_lines(feeder.network, commands)), "the plan")
    with Feeder(script, threads, feeder.network) as planned:
        years = YearRunner(planned, engine, pool, threads, seed)
        years.prepare(year)
        limits = resolve_limits(planned.network, EditSites(), problem.study.limits)
        found = start(years, Batch.bare(), Commands(), RunSpec.plain(year, limits))()
    return before(), replace(found, run=_on_own_buses(found.run, planned.network, feeder.network))


def _on_own_buses(run: YearRun, planned: Network, own: Network) -> YearRun:
    """A run of the feeder with the plan in its script, by the points, buses and branches that it has without."""

    def labels(network: Network) -> list[tuple[str, str]]:
        return [
            (network.buses[bus].name, phase)
            for bus, phase in zip(network.points.bus, network.points.phase, strict=True)
        ]

    place = {label: k for k, label in enumerate(labels(planned))}
    points = [place[label] for label in labels(own)]
    branches = [planned.branch_index[branch.full_name] for branch in own.branches]
    extremes = replace(
        run.extremes,
        point_min=run.extremes.point_min[points],
        point_max=run.extremes.point_max[points],
        bus_hours=run.extremes.bus_hours[[planned.bus_index[bus.name] for bus in own.buses]],
        branch_loading=run.extremes.branch_loading[branches],
        branch_current=run.extremes.branch_current[branches],
    )
    worst = run.worst and WorstHours(*(replace(hour, phasors_pu=hour.phasors_pu[points]) for hour in run.worst))
    limits = replace(run.limits, low_pu=run.limits.low_pu[points], high_pu=run.limits.high_pu[points])
    return replace(run, extremes=extremes, connections=own.connections, limits=limits, worst=worst)


def _operations(run: YearRun) -> Operations:
    totals, at, hours = run.totals(), run.by_step, run.year.hours
    return Operations(
        hours=totals.hours,
        hours_outside_limits=float(hours[(at.under_pu > 0) | (at.over_pu > 0) | ~at.solved].sum()),
        hours_unsolved=totals.hours_unsolved,
        hours_hunting=float(hours[at.hunting].sum()),
        energy_lost_kwh=totals.losses_kwh,
        tap_operations=totals.tap_moves,
        switch_operations=totals.bank_moves,
        v_min=min(totals.v_min, totals.v_max),
        v_max=totals.v_max,
    )


def _warn_of_profile(after: Operations, feasible: bool) -> None:
    if after.hours_hunting:
        log.warning("With the plan, controls are hunting for %g hours of the profile.", after.hours_hunting)
    if after.hours_outside_limits and feasible:
        log.warning(
            "The plan meets the limits at every level, but not for %g hours of the profile. More levels, or "
            "tighter limits, would leave more margin.",
            after.hours_outside_limits,
        )
