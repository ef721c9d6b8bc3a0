"""One study on one model, from loading to a result. Nothing is written here."""

import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.engine import Engine
from harness.model.network import SQRT3
from harness.model.plan import Plan
from harness.model.profile import Operations
from harness.model.result import LevelResult, Result
from harness.opendss.feeder import Feeder
from harness.report.progress import Progress
from harness.search.scoring import VIOLATION, Scorer
from harness.studies.confirm import Confirmed, Judge
from harness.studies.engines import Choice, choose_engines
from harness.studies.findings import findings
from harness.studies.limits import set_apart_unreachable
from harness.studies.locate import Model
from harness.studies.prices import resolve_prices
from harness.studies.runtime import collected_warnings
from harness.studies.searching import Searched, search
from harness.studies.selection import select
from harness.studies.setup import Setup, set_up
from harness.studies.study import Study
from harness.studies.tables import bus_table

log = logging.getLogger("harness")
_WORTH_A_PROCESS = 1500  # nodes; below this, starting another OpenDSS takes longer than it saves


def run_study(model: Model, study: Study, threads: int, interrupt: threading.Event, progress: Progress) -> Result:
    progress.stage("Loading the feeder")
    with collected_warnings() as warnings, Feeder(model.script, threads) as feeder, ThreadPoolExecutor(threads) as pool:
        network = feeder.network
        for message in network.warnings:
            log.warning("%s", message)
        setup = set_up(feeder, study)
        progress.stage("Preparing the engine")
        choice = choose_engines(setup)
        steering = set_apart_unreachable(network, setup.space, choice.engines, setup.before, setup.limits)
        hours = [level.hours for level in setup.levels]
        scorer = Scorer(setup.space, network.points, steering, hours, resolve_prices(study.cost), study.limits.budget)
        searched = search(study, scorer, choice.engines, pool, threads, interrupt, progress)

        progress.stage("Confirming with OpenDSS")
        judge = Judge(setup, scorer)
        spread = pool.map if len(network.nodes) > _WORTH_A_PROCESS else map
        chosen = select(setup, searched, partial(_confirm, judge, choice.engines, spread))
        winner, summary = chosen.winner, judge.alternative(chosen.winner)
        _warn_of_missed_schedule(setup, winner)
        levels = _levels(judge, winner)
        operations = None if interrupt.is_set() else _operations(judge, winner, pool, progress)
        agreement = _agreement(setup, choice, winner)
        return Result(
            feeder=model.name,
            feeder_sha256=model.script.sha256,
            study=study._as_record(),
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
            buses=bus_table(network, **_voltages(setup, winner)),
            _objective=study._goal,
            _objective_value=float(winner.score[searched.evaluator.objective]),
            _violation=float(winner.score[VIOLATION]),
            _already_met=chosen.already_met,
            _levels=levels,
            _findings=findings(judge, winner),
            _chosen=summary,
            _runners_up=tuple(map(judge.alternative, chosen.runners_up)),
            _worthwhile=judge.alternative(chosen.worthwhile) if chosen.worthwhile else None,
            _front=tuple(map(judge.alternative, chosen.front)),
            _knee=chosen.knee,
            _operations=operations,
            _agreement=agreement,
            _history=searched.history,
            _network=network,
            _site_kv=_site_kv(setup),
            _provenance=model.provenance,
            warnings=tuple(warnings),
        )


def _site_kv(setup: Setup) -> tuple[float, ...]:
    sites, buses = setup.space.sites, setup.feeder.network.buses
    used = [site.bus for site in sites.regulators] + [site.bus for site in sites.capacitors]
    return tuple(sorted({round(buses[k].kv_ln * SQRT3, 3) for k in used}, reverse=True))


def _confirm(judge: Judge, engines: Sequence[Engine], spread: Callable[..., Any], rows: Array) -> list[Confirmed]:
    space = judge.setup.space
    amps = np.zeros((len(rows), space.regulators.slots))
    for level, engine in enumerate(engines if amps.size else ()):
        amps = np.fmax(amps, engine.solve(space.batch(rows, level)).amps)
    return list(spread(judge.confirm, rows, amps))


def _warn_of_missed_schedule(setup: Setup, winner: Confirmed) -> None:
    for k, level in enumerate(setup.levels):
        planned = setup.space.batch(winner.row[None], k).kvar[0]
        for bank, wanted, reached in zip(winner.plan.capacitors, planned, winner.solved[k].kvar, strict=False):
            if abs(wanted - reached) > 1e-6:
                log.warning(
                    "At level '%s' the control at bus %s leaves %g kvar in service, not the %g searched for. "
                    "The figures are for what it really does.",
                    level.name,
                    bank.bus,
                    reached,
                    wanted,
                )


def _levels(judge: Judge, winner: Confirmed) -> tuple[LevelResult, ...]:
    setup, rows = judge.setup, []
    units = setup.space.units[judge.lines(winner)[0]]
    for k, (level, after) in enumerate(zip(setup.levels, judge.after(winner), strict=True)):
        taps = tuple(tuple(t[:n]) for t, n in zip(winner.solved[k].states.taps[0].tolist(), units, strict=True))
        commands = tuple(setup.feeder.level_commands(level)) if level.load is not None else ()
        rows.append(LevelResult(level, judge.metrics(setup.before[k], k), after, taps, commands))
    return tuple(rows)


def _voltages(setup: Setup, winner: Confirmed) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    for k, base in enumerate(setup.before):
        prefix = f"level{k + 1}_" if k else ""
        columns |= {f"{prefix}before_pu": base.v_pu[0], f"{prefix}after_pu": winner.solved[k].states.v_pu[0]}
    limits = setup.limits[0]
    bands = {"lower_limit_pu": limits.low_pu, "upper_limit_pu": limits.high_pu}
    return columns | {name: np.where(np.isfinite(band), band, np.nan) for name, band in bands.items()}


def _operations(
    judge: Judge, winner: Confirmed, pool: Executor, progress: Progress
) -> tuple[Operations, Operations] | None:
    setup = judge.setup
    if not (setup.profile and setup.study.profile and setup.study.profile.check):
        return None
    progress.stage(f"Running {len(setup.profile.hours):,} steps of the profile in OpenDSS")
    runs = ((Plan(), judge.lines(winner)[:, :0]), (winner.plan, judge.lines(winner)))
    started = [
        pool.submit(setup.feeder.run_profile, plan, setup.profile, setup.limits[0], lines) for plan, lines in runs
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


def _agreement(setup: Setup, choice: Choice, winner: Confirmed) -> dict[str, float]:
    """How far the searching engine's view of the winner is from OpenDSS's."""
    volts, losses = [0.0], [0.0]
    for k, engine in enumerate(choice.engines):
        seen, confirmed = engine.solve(setup.space.batch(winner.row[None], k)), winner.solved[k].states
        if seen.converged[0]:
            volts.append(float(np.abs(seen.v_pu - confirmed.v_pu).max()))
            losses.append(float(abs(seen.losses_kw[0] - confirmed.losses_kw[0])))
    checked = {} if choice.checked_error_pu is None else {"check_voltage_error_pu": choice.checked_error_pu}
    return {"plan_voltage_error_pu": max(volts), "plan_losses_error_kw": max(losses), **checked}


def _proven(study: Study, searched: Searched, winner: Confirmed, already_met: bool) -> bool:
    """Every plan was solved, and OpenDSS bears out the best one's figures."""
    if study.search.method != "exhaustive" or not searched.complete or already_met:
        return False
    if study.pareto:
        return not study.search.freeze_controls
    confirmed = winner.score[[VIOLATION, searched.evaluator.objective]]
    return not study.search.freeze_controls and bool(
        np.allclose(confirmed, searched.evaluator.best, rtol=1e-4, atol=1e-7)
    )
