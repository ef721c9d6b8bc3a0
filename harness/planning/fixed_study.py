"""One fixed study on a loaded feeder: the snapshot, or the levels that it lists."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.outcome.diagnosis import Diagnosis
from harness.model.outcome.result import (
    Choices,
    Details,
    Finding,
    LevelResult,
    Loading,
    Objective,
    Result,
    Without,
    YearCheck,
)
from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import Engine, States
from harness.model.time.profile import Operations
from harness.model.time.year import ConfirmedYear, Moment
from harness.opendss.engine import OpenDSSEngine
from harness.planning.confirm import Confirmed, Judge
from harness.planning.confirmation.on_script import confirm_on_script
from harness.planning.confirmation.reverse_flow import reverse_flows, set_for_reverse_flow
from harness.planning.engines.choice import Choice, choose_engines
from harness.planning.fixed_year import check_year
from harness.planning.inputs.limits import set_apart_unreachable
from harness.planning.job import Job
from harness.planning.outcome.bus_table import bus_table, limit_columns
from harness.planning.outcome.loading import loading_of, warn_of_overloads_with_plan
from harness.planning.outcome.work_order import Trial, work_items
from harness.planning.problem import Problem, pose, site_kvs
from harness.planning.run_search import Searched, search
from harness.planning.runtime import Deadline, OutOfTime, UntilDeadline, warn_of_skipped
from harness.planning.unmet_limits import findings
from harness.planning.winner import select
from harness.search.scoring import DEVIATION, LOSSES, VIOLATION, Scorer, standing
from harness.study.schema import Study, as_record, goal

log = logging.getLogger("harness")


def run_fixed_study(job: Job, save: Callable[[Result], None]) -> Result:
    _, feeder, study, pool, threads, deadline, progress = job
    network = feeder.network
    problem = pose(feeder, study)
    progress.stage("Preparing the engine")
    choice = choose_engines(problem)
    steering = set_apart_unreachable(network, problem.space, choice.engines, problem.before, problem.limits)
    hours = [level.hours for level in problem.levels]
    scorer = Scorer(problem.space, network.points, steering, hours, study.cost, study.limits.budget)
    searched = search(study, scorer, choice, pool, threads, deadline, progress)

    progress.stage("Confirming with OpenDSS")
    judge = Judge(problem, scorer)
    spread = pool.map if network.large else map  # another OpenDSS takes a second to start
    chosen = select(problem, searched, partial(_confirm, judge, choice.engines, spread))
    winner, summary = chosen.winner, judge.alternative(chosen.winner)
    measures_by_level, levels = _measures_by_level(problem, winner), _levels(judge, winner)
    commands = problem.space.candidate_set.commands(winner.plan)
    on_script, confirmed_on = confirm_on_script(feeder, commands, problem.levels[0], winner.solved[0].states)
    after = [level.states for level in winner.solved]
    unmet = findings(judge, winner.row, after, summary.cost.capital)
    amps = np.max([states.amps[0] for states in after], axis=0)

    def result(operations: tuple[Operations, Operations] | None, year: YearCheck | None, whole: bool) -> Result:
        loading, engines = _loading(problem, winner, year), _trusted(problem, choice.engines, year)
        trial: Trial | None = partial(_without, judge, engines, winner, deadline) if whole else None
        details = Details(
            objective=Objective(
                goal(study), float(winner.score[searched.evaluator.objective]), float(winner.score[VIOLATION])
            ),
            choices=Choices(
                chosen=summary,
                runners_up=tuple(map(judge.alternative, chosen.runners_up)),
                front=tuple(map(judge.alternative, chosen.front)),
                knee=chosen.knee,
                already_met=chosen.already_met,
                worthwhile=judge.alternative(chosen.worthwhile) if chosen.worthwhile else None,
            ),
            levels=levels,
            measures_by_level=measures_by_level,
            findings=unmet,
            findings_before=findings(judge, problem.space.empty(), problem.before),
            diagnoses=(
                _diagnosis(problem, problem.before, year.before if year else None, loading.before),
                _diagnosis(problem, after, year.after if year else None, loading.after),
            ),
            work=tuple(work_items(network, problem.space, winner.row, winner.plan, amps, unmet, trial)),
            operations=operations,
            year=year,
            loading=loading,
            history=searched.history
            or ((searched.evaluator.evaluations, *standing(winner.score, searched.evaluator.objective)),),
            screened=searched.evaluator.screened,
            timed_out=not searched.complete and not deadline.interrupted,
            network=network,
            site_kv=site_kvs(network, problem.space),
            confirmed_on=confirmed_on,
            provenance=job.model.provenance,
            reverse_flows=reverse_flows(network, commands, year.after.run if year else None),
            examined_by=engines[0].name,
        )
        return Result(
            feeder=job.model.name,
            feeder_sha256=job.model.script.sha256,
            study=as_record(study),
            feasible=summary.feasible,
            interrupted=deadline.interrupted and not searched.complete,
            proven_optimal=_proven(study, searched, winner, chosen.already_met),
            engine=choice.engines[0].name,
            evaluations=searched.evaluator.evaluations,
            search_seconds=searched.seconds,
            plan=winner.plan,
            before=levels[0].before,
            after=summary.after,
            cost=summary.cost,
            plan_dss=summary.plan_dss,
            changes_dss=summary.changes_dss,
            buses=bus_table(network, **_voltages(problem, winner)),
            agreement=_agreement(problem, choice, winner) | on_script,
            details=details,
            warnings=(),
        )

    early = result(None, None, whole=False)
    early = replace(early, details=replace(early.details, year_not_run=True))
    save(early)
    try:
        checks = check_year(problem, winner, summary.feasible, pool, threads, UntilDeadline(progress, deadline))
    except OutOfTime:
        warn_of_skipped(deadline, ["running the plan through the year", "leaving out each measure"])
        warn_of_overloads_with_plan(study, *(found.overloads for found in early.details.diagnoses))
        return replace(early, interrupted=deadline.interrupted)
    if checks[1]:
        winner = replace(
            winner, plan=set_for_reverse_flow(problem.space.candidate_set, winner.plan, checks[1].after.run)
        )
        summary = judge.alternative(winner)
    if winner.plan.measures:
        progress.stage("Leaving out each measure in turn")
    whole = result(*checks, whole=True)
    warn_of_overloads_with_plan(study, *(found.overloads for found in whole.details.diagnoses))
    if not all(item.without for item in whole.details.work):
        warn_of_skipped(deadline, ["leaving out each measure"])
    return whole


def _confirm(judge: Judge, engines: Sequence[Engine], spread: Callable[..., Any], rows: Array) -> list[Confirmed]:
    space = judge.problem.space
    amps = np.zeros((len(rows), space.candidate_set.ratios))
    for level, engine in enumerate(engines if amps.size else ()):
        amps = np.fmax(amps, engine.solve(space.batch(rows, level)).amps)
    return list(spread(judge.confirm, rows, amps))


def _trusted(problem: Problem, engines: Sequence[Engine], year: YearCheck | None) -> Sequence[Engine]:
    """Those that searched, unless OpenDSS has overruled zbus on the year."""
    if not year or not (year.before.overruled or year.after.overruled):
        return engines
    return [OpenDSSEngine(problem.feeder, level, problem.study.search.freeze_controls) for level in problem.levels]


def _without(
    judge: Judge, engines: Sequence[Engine], plan: Confirmed, deadline: Deadline, row: Array
) -> tuple[tuple[Finding, ...], Without | None]:
    """`row` is `plan` with one measure left out."""
    if deadline.passed:
        return (), None
    problem = judge.problem
    batches = [problem.space.batch(row[None], k) for k in range(len(engines))]
    states = [
        engine.solve(batch, loading=problem.study.limits.no_new_overload)
        for engine, batch in zip(engines, batches, strict=True)
    ]
    score = judge.scorer.score(row[None], batches[0].edits.ratio_site, states)[0]
    if not np.isfinite(score[VIOLATION]):
        return findings(judge, row, states), Without(None, None, None)
    more_kwh = float(score[LOSSES] - plan.score[LOSSES]) * sum(level.hours for level in problem.levels)
    return findings(judge, row, states), Without(None, None, more_kwh, float(score[DEVIATION]))


def _diagnosis(problem: Problem, by_level: Sequence[States], year: ConfirmedYear | None, loading: Array) -> Diagnosis:
    moments = tuple(
        Moment(level.name, states.phasors_pu[0]) for level, states in zip(problem.levels, by_level, strict=True)
    )
    network, most_loading = problem.feeder.network, problem.study.limits.max_loading
    return Diagnosis(network, problem.limits[0], moments, year, loading, most_loading, snapshots_always_judged=True)


def _measures_by_level(problem: Problem, winner: Confirmed) -> tuple[tuple[str, ...], ...]:
    """Also warns where that is not what the search wanted."""
    candidate_set, names = problem.space.candidate_set, [level.name for level in problem.levels]
    for message in candidate_set.departures(problem.space.plan(winner.row), winner.plan, names):
        log.warning("%s", message)
    return tuple(map(tuple, candidate_set.by_level(winner.plan, winner.solved)))


def _loading(problem: Problem, winner: Confirmed, year: YearCheck | None) -> Loading:
    before, after = [base.loading[0] for base in problem.before], [level.states.loading[0] for level in winner.solved]
    if year:
        before.append(year.before.run.extremes.branch_loading)
        after.append(year.after.run.extremes.branch_loading)
    return loading_of(problem.feeder.network, problem.study, Commands(), np.max(before, axis=0), np.max(after, axis=0))


def _levels(judge: Judge, winner: Confirmed) -> tuple[LevelResult, ...]:
    problem, rows = judge.problem, []
    ratios = problem.space.candidate_set.commands(winner.plan).ratios
    as_modelled = problem.levels[0].load is None
    commands = [[]] if as_modelled else problem.feeder.opendss.level_commands(problem.levels)
    for k, (level, after) in enumerate(zip(problem.levels, judge.after(winner), strict=True)):
        ended = winner.solved[k].states.taps[0]
        taps = tuple(tuple(ended[ratio.column, : len(ratio.site.units)].tolist()) for ratio in ratios)
        kvar = (float(problem.before[k].source_kvar[0]), float(winner.solved[k].states.source_kvar[0]))
        rows.append(LevelResult(level, judge.metrics(problem.before[k], k), after, taps, tuple(commands[k]), kvar))
    return tuple(rows)


def _voltages(problem: Problem, winner: Confirmed) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    for k, base in enumerate(problem.before):
        prefix = f"level{k + 1}_" if k else ""
        columns |= {f"{prefix}before_pu": base.v_pu[0], f"{prefix}after_pu": winner.solved[k].states.v_pu[0]}
    return columns | limit_columns(problem.limits[0])


def _agreement(problem: Problem, choice: Choice, winner: Confirmed) -> dict[str, float]:
    """How far the searching engine's view of the winner is from OpenDSS's."""
    volts, losses = [0.0], [0.0]
    for k, engine in enumerate(choice.engines):
        seen, confirmed = engine.solve(problem.space.batch(winner.row[None], k)), winner.solved[k].states
        if seen.converged[0]:
            volts.append(float(np.abs(seen.v_pu - confirmed.v_pu).max()))
            losses.append(float(abs(seen.losses_kw[0] - confirmed.losses_kw[0])))
    checked = {} if choice.checked_error_pu is None else {"check_voltage_error_pu": choice.checked_error_pu}
    return {"plan_voltage_error_pu": max(volts), "plan_losses_error_kw": max(losses), **checked}


def _proven(study: Study, searched: Searched, winner: Confirmed, already_met: bool) -> bool:
    """Every plan was solved, and OpenDSS bears out the best one's figures."""
    if study.search.method != "exhaustive" or not searched.complete or already_met:
        return False
    if study.search.freeze_controls:
        return False
    confirmed = winner.score[[VIOLATION, searched.evaluator.objective]]
    return bool(study.pareto) or bool(np.allclose(confirmed, searched.evaluator.best, rtol=1e-4, atol=1e-7))
