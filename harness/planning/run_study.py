"""One study on one model, from loading to a result. Nothing is written here."""

import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.commands import Commands
from harness.model.engine import Engine
from harness.model.errors import FeederError
from harness.model.plan import of_kind
from harness.model.profile import Operations
from harness.model.result import Choices, Details, LevelResult, Objective, Result
from harness.model.voltage_levels import bus_kv
from harness.opendss.feeder import SAME_PU, Feeder
from harness.planning.bus_table import bus_table
from harness.planning.confirm import Confirmed, Judge
from harness.planning.engine_choice import Choice, choose_engines
from harness.planning.feeder_files import Model
from harness.planning.limits import set_apart_unreachable
from harness.planning.problem import Problem, pose
from harness.planning.run_search import Searched, search
from harness.planning.runtime import collected_warnings
from harness.planning.unmet_limits import findings
from harness.planning.winner import select
from harness.report.progress import Progress
from harness.search.scoring import VIOLATION, Scorer
from harness.study.schema import Study, as_record, goal

log = logging.getLogger("harness")
_WORTH_A_PROCESS = 1500  # nodes; below this, starting another OpenDSS takes longer than it saves


def run_study(model: Model, study: Study, threads: int, interrupt: threading.Event, progress: Progress) -> Result:
    progress.stage("Loading the feeder")
    with collected_warnings() as warnings, Feeder(model.script, threads) as feeder, ThreadPoolExecutor(threads) as pool:
        network = feeder.network
        for message in (*network.warnings, *network.checks):
            log.warning("%s", message)
        problem = pose(feeder, study)
        progress.stage("Preparing the engine")
        choice = choose_engines(problem)
        steering = set_apart_unreachable(network, problem.space, choice.engines, problem.before, problem.limits)
        hours = [level.hours for level in problem.levels]
        scorer = Scorer(problem.space, network.points, steering, hours, study.cost, study.limits.budget)
        searched = search(study, scorer, choice.engines, pool, threads, interrupt, progress)

        progress.stage("Confirming with OpenDSS")
        judge = Judge(problem, scorer)
        spread = pool.map if len(network.nodes) > _WORTH_A_PROCESS else map
        chosen = select(problem, searched, partial(_confirm, judge, choice.engines, spread))
        winner, summary = chosen.winner, judge.alternative(chosen.winner)
        measures_by_level = _measures_by_level(problem, winner)
        levels = _levels(judge, winner)
        operations = None if interrupt.is_set() else _operations(judge, winner, pool, progress)
        on_script, confirmed_on = _confirm_on_script(problem, winner)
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
            findings=findings(judge, winner),
            operations=operations,
            history=searched.history,
            network=network,
            site_kv=_site_kv(problem),
            confirmed_on=confirmed_on,
            provenance=model.provenance,
        )
        return Result(
            feeder=model.name,
            feeder_sha256=model.script.sha256,
            study=as_record(study),
            feasible=summary.feasible,
            interrupted=interrupt.is_set() and not searched.complete,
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
            warnings=tuple(warnings),
        )


def _confirm_on_script(problem: Problem, winner: Confirmed) -> tuple[dict[str, float], str]:
    """Keep plan.dss's promise: compile the master, redirect it and solve, and the result is `after`."""
    commands = problem.space.offers.commands(winner.plan)
    found = problem.feeder.gap_to_plain(commands, problem.levels[0], winner.solved[0].states)
    if found is None:  # loading the feeder has already warned of what is assumed
        return {}, ""
    gap_pu, how = found
    if gap_pu > SAME_PU:
        outcome = (
            f"gives voltages up to {gap_pu:.2g} pu from those reported" if np.isfinite(gap_pu) else "does not solve"
        )
        raise FeederError(
            f"{problem.feeder.script.path}: with the best plan, plain OpenDSS on {how} {outcome}, so no plan is given. "
            "Point at a master that only builds the circuit, with no simulation in it."
        )
    return {"script_voltage_error_pu": gap_pu}, how


def _site_kv(problem: Problem) -> tuple[float, ...]:
    buses = [bus for block in problem.space.blocks for bus in block.buses]
    return tuple(sorted(set(bus_kv(problem.feeder.network)[buses].round(3).tolist()), reverse=True))


def _confirm(judge: Judge, engines: Sequence[Engine], spread: Callable[..., Any], rows: Array) -> list[Confirmed]:
    space = judge.problem.space
    amps = np.zeros((len(rows), space.offers.ratios))
    for level, engine in enumerate(engines if amps.size else ()):
        amps = np.fmax(amps, engine.solve(space.batch(rows, level)).amps)
    return list(spread(judge.confirm, rows, amps))


def _measures_by_level(problem: Problem, winner: Confirmed) -> tuple[tuple[str, ...], ...]:
    """Also warns where that is not what the search wanted."""
    wanted, names, rows = problem.space.plan(winner.row), [level.name for level in problem.levels], []
    for offer, measures, columns in problem.space.offers.split(winner.plan):
        rows += offer.by_level(measures, winner.solved, columns.start)
        for message in offer.departures(of_kind(wanted, measures[0].kind), measures, names):
            log.warning("%s", message)
    return tuple(map(tuple, rows))


def _levels(judge: Judge, winner: Confirmed) -> tuple[LevelResult, ...]:
    problem, rows = judge.problem, []
    ratios = problem.space.offers.commands(winner.plan).ratios
    as_modelled = problem.levels[0].load is None
    commands = [[]] if as_modelled else problem.feeder.opendss.level_commands(problem.levels)
    for k, (level, after) in enumerate(zip(problem.levels, judge.after(winner), strict=True)):
        ended = winner.solved[k].states.taps[0]
        taps = tuple(tuple(ended[ratio.column, : len(ratio.site.units)].tolist()) for ratio in ratios)
        rows.append(LevelResult(level, judge.metrics(problem.before[k], k), after, taps, tuple(commands[k])))
    return tuple(rows)


def _voltages(problem: Problem, winner: Confirmed) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    for k, base in enumerate(problem.before):
        prefix = f"level{k + 1}_" if k else ""
        columns |= {f"{prefix}before_pu": base.v_pu[0], f"{prefix}after_pu": winner.solved[k].states.v_pu[0]}
    limits = problem.limits[0]
    bands = {"lower_limit_pu": limits.low_pu, "upper_limit_pu": limits.high_pu}
    return columns | {name: np.where(np.isfinite(band), band, np.nan) for name, band in bands.items()}


def _operations(
    judge: Judge, winner: Confirmed, pool: Executor, progress: Progress
) -> tuple[Operations, Operations] | None:
    problem = judge.problem
    if not (problem.profile and problem.study.profile and problem.study.profile.check):
        return None
    progress.stage(f"Running {len(problem.profile.hours):,} steps of the profile in OpenDSS")
    runs = ((Commands(), winner.ratio_sites[:, :0]), (problem.space.offers.commands(winner.plan), winner.ratio_sites))
    started = [
        pool.submit(problem.feeder.opendss.run_profile, *run, problem.profile, problem.limits[0]) for run in runs
    ]
    before, after = (run.result() for run in started)
    if after.hours_hunting:
        log.warning("With the plan, controls are hunting for %g hours of the profile.", after.hours_hunting)
    if after.hours_outside_limits and judge.feasible(winner):
        log.warning(
            "The plan meets the limits at every level, but not for %g hours of the profile. More levels, or "
            "tighter limits, would leave more margin.",
            after.hours_outside_limits,
        )
    return before, after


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
