"""After a fixed study: run its plan through its profile, and through the year that the search did not see."""

import logging
from collections.abc import Callable
from dataclasses import replace

from harness.model.feeder.network import Network
from harness.model.plans.commands import Commands
from harness.model.plans.edits import EditSites
from harness.model.plans.rewiring import connections_with
from harness.model.power_flow.engine import Batch
from harness.model.power_flow.metrics import Limits
from harness.model.time.profile import Operations
from harness.model.time.year import Year
from harness.model.time.year_run import ConfirmedYear, RunSpec, WorstHours, YearRun
from harness.opendss.feeder import Feeder
from harness.opendss.plan_script import plan_lines, without_comments
from harness.planning.confirmation.confirmed import Built, Confirmed, Selection, alternative
from harness.planning.confirmation.reverse_flow import set_for_reverse_flow
from harness.planning.engines.year_runner import YearRunner
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.year_source import model_year, profile_year, study_year, warned_of
from harness.planning.job import Job
from harness.planning.problem import Problem

log = logging.getLogger("harness")
_QUICK_IN_OPENDSS = 100_000  # nodes times steps: less than it takes to prepare zbus
_NODES_A_STEP = 100  # what OpenDSS spends on a step, however small the feeder


def with_unseen_year(
    problem: Problem, selection: Selection, job: Job
) -> tuple[Selection, tuple[Operations, Operations] | None]:
    """Add the year to the winner and the base case. Also return what they do through the study's profile."""
    operations, years = _run_years(problem, selection.winner, job)
    if not years:
        return selection, operations
    candidate_set, built = problem.space.candidate_set, selection.winner.built
    plan = set_for_reverse_flow(candidate_set, built.on_primary, years[1].run)
    built = replace(built, on_primary=plan, commands=candidate_set.commands(plan))
    old = selection.winner.alternative
    chosen = alternative(problem, built, old.feasible, old.losses_kw, old.cost)
    winner = replace(selection.winner, built=built, alternative=chosen, year=years[1])
    bare, choices = replace(selection.bare, year=years[0]), replace(selection.choices, chosen=chosen)
    return replace(selection, winner=winner, bare=bare, choices=choices), operations


def _run_years(
    problem: Problem, winner: Confirmed, job: Job
) -> tuple[tuple[Operations, Operations] | None, tuple[ConfirmedYear, ConfirmedYear] | None]:
    """The year is the model's own if it has shapes; else the study's profile or levels; else the assumed range."""
    feeder, study, operations = problem.feeder, problem.study, None
    if problem.profile and study.profile and study.profile.check:
        steps, whole_year = profile_year(problem.profile, False), profile_year(problem.profile)
        job.progress.stage(f"Running {len(steps):,} steps of the profile in OpenDSS", len(steps), "steps")
        before, after = (year.run for year in _before_and_after(problem, winner.built, steps, "opendss", job))
        operations = (_operations(before), _operations(after))
        _warn_of_profile(operations[1], winner.alternative.feasible)
        if not feeder.network.shape_uses:
            return operations, (
                ConfirmedYear(before.over(whole_year), None),
                ConfirmedYear(after.over(whole_year), None),
            )
    if study.profile and not feeder.network.shape_uses:
        return None, None  # the study has turned the check off
    several = len(study.levels) > 1 and not feeder.network.shape_uses
    year = study_year(feeder, study) if several else warned_of(model_year(feeder.network, study.year))
    year = replace(year, demand=replace(year.demand, snapshot_judged=True))  # a fixed study asks about its own levels
    job.progress.stage(f"Checking the plan over {year.hours.sum():,.0f} hours", len(year), "steps")
    quick = len(year) * (len(feeder.network.nodes) + _NODES_A_STEP) <= _QUICK_IN_OPENDSS
    return operations, _before_and_after(problem, winner.built, year, "opendss" if quick else "auto", job)


def _before_and_after(
    problem: Problem, built: Built, year: Year, engine: str, job: Job
) -> tuple[ConfirmedYear, ConfirmedYear]:
    feeder, space, seed = problem.feeder, problem.space, problem.study.seed

    def start(runner: YearRunner, plan: Batch, commands: Commands, limits: Limits) -> Callable[[], ConfirmedYear]:
        spec = RunSpec.plain(year, limits, plan.edits.ratio_site)
        run = runner.run(replace(plan, write=lambda _: commands), spec, progress=job.progress)
        return runner.start_confirming(commands, spec, run, progress=job.progress)

    runner = YearRunner.of(feeder, engine, year, job, seed, space.candidate_set.edit_sites)
    before = start(runner, Batch.bare(), Commands(), problem.limits[0])
    if not built.plan.measures:
        return (before(),) * 2
    # Banks that are switched in stages have controls which only the commands express.
    same_edits = all(space.plan(built.row, k) == space.plan(built.row) for k in range(len(problem.levels)))
    if same_edits or not runner.native:
        after = start(runner, space.batch(built.row[None], 0), built.commands, problem.limits[0])
        return before(), after()
    script = feeder.script.followed_by(without_comments(plan_lines(feeder.network, built.commands)), "the plan")
    with Feeder(script, job.threads, feeder.network) as planned:
        limits = resolve_limits(planned.network, EditSites(), problem.study.limits)
        with_plan = start(YearRunner.of(planned, engine, year, job, seed), Batch.bare(), Commands(), limits)()
    return before(), replace(
        with_plan, run=_on_own_buses(with_plan.run, planned.network, feeder.network, built.commands)
    )


def _on_own_buses(run: YearRun, planned: Network, original: Network, plan: Commands) -> YearRun:
    """Restate a run of the feeder with the plan in its script by the points, buses and branches that it has without."""

    def labels(network: Network) -> list[tuple[str, str]]:
        return [
            (network.buses[bus].name, phase)
            for bus, phase in zip(network.points.bus, network.points.phase, strict=True)
        ]

    place = {label: k for k, label in enumerate(labels(planned))}
    points = [place[label] for label in labels(original)]
    branches = [planned.branch_index[branch.full_name] for branch in original.branches]
    extremes = replace(
        run.extremes,
        point_min=run.extremes.point_min[points],
        point_max=run.extremes.point_max[points],
        bus_hours=run.extremes.bus_hours[[planned.bus_index[bus.name] for bus in original.buses]],
        branch_loading=run.extremes.branch_loading[branches],
        branch_current=run.extremes.branch_current[branches],
    )
    worst = run.worst and WorstHours(*(replace(hour, phasors_pu=hour.phasors_pu[points]) for hour in run.worst))
    limits = replace(run.limits, low_pu=run.limits.low_pu[points], high_pu=run.limits.high_pu[points])
    return replace(run, extremes=extremes, connections=connections_with(original, plan), limits=limits, worst=worst)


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
