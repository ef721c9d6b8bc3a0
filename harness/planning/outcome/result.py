"""Assemble the result of a study from its confirmed plans and from the details that have been worked out so far."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.services import ServiceProblem
from harness.model.feeder.voltage_levels import bus_kv
from harness.model.outcome.ahead import Impact, Timeline
from harness.model.outcome.diagnosis import Diagnosis
from harness.model.outcome.result import (
    Details,
    Headroom,
    LevelResult,
    Result,
    TieAdvice,
    WhatIf,
    WorkItem,
    YearCheck,
    Yours,
)
from harness.model.plans.rewiring import phases_with, rewired
from harness.model.time.profile import Operations
from harness.model.time.year_run import Moment
from harness.planning.confirmation.confirmed import Confirmed, Selection, metrics_by_level
from harness.planning.confirmation.reverse_flow import reverse_flows
from harness.planning.connections.units import listed_connections
from harness.planning.engines.engines import Engines
from harness.planning.inputs.feeder_files import Model
from harness.planning.job import Effort
from harness.planning.outcome.advice import advice
from harness.planning.outcome.balance import balance_of
from harness.planning.outcome.bus_table import bus_table, limit_columns
from harness.planning.outcome.loading import loading_of
from harness.planning.outcome.price_list import price_list
from harness.planning.problem import Problem
from harness.planning.services.listing import Remedy
from harness.planning.verification.verified_plan import batch_of
from harness.study.schema import as_record


@dataclass(frozen=True)
class Outcome:
    """Each detail that is worked out makes a new one of these."""

    problem: Problem
    selection: Selection
    diagnoses: tuple[Diagnosis, Diagnosis]  # of the base case, and with the plan
    levels: tuple[LevelResult, ...]
    agreement: dict[str, float]
    confirmed_on: str  # what plain OpenDSS ran plan.dss on
    work: tuple[WorkItem, ...] = ()
    year_not_run: bool = False
    operations: tuple[Operations, Operations] | None = None  # through a fixed study's profile
    remedies: Mapping[int, Remedy] = field(default_factory=dict)  # by service
    headroom: Headroom | None = None
    blocked_by: WhatIf | None = None
    cheaper: WhatIf | None = None
    tie_advice: TieAdvice | None = None
    timeline: Timeline | None = None
    impacts: tuple[Impact, ...] = ()

    @property
    def phases_after(self) -> tuple[str, ...]:
        """Return the true phases of the points with the plan, or none if it moves no lateral."""
        commands = self.selection.winner.built.commands
        return phases_with(self.problem.network, commands) if commands.shifted else ()

    @property
    def verified_by(self) -> Engines:
        """Once OpenDSS has overruled zbus on the plan, or has had to solve it, no further figure comes from zbus."""
        winner, bare = self.selection.winner, self.selection.bare
        engines = winner.verified.verifier.runner.engines if winner.verified else self.selection.searched_by
        overruled = not winner.verified and any(one.year and one.year.overruled for one in (winner, bare))
        commands_only = self.problem.space.batch(winner.built.row[None], 0).needs_opendss[0]
        return engines.opendss_only() if overruled or commands_only else engines


def diagnoses(problem: Problem, selection: Selection) -> tuple[Diagnosis, Diagnosis]:
    return _diagnosis(problem, selection.bare), _diagnosis(problem, selection.winner)


def _diagnosis(problem: Problem, plan: Confirmed) -> Diagnosis:
    by_level = list(zip(plan.built.levels, plan.built.states, strict=True))
    network = rewired(problem.network, plan.built.commands)
    moments = tuple(Moment(level.name, states.phasors_pu[0]) for level, states in by_level)
    limits, most_loading = problem.limits[0], problem.study.limits.max_loading
    crs = problem.study.map.crs
    if problem.year and plan.verified and plan.year:
        seen = plan.verified.verification.as_modelled
        services, limits = problem.year.services.problems(plan.year.run, seen, {}), problem.year.verifier.limits
        return Diagnosis(network, limits, moments, plan.year, seen.branch_loading, most_loading, services, crs=crs)
    in_year = [plan.year.run.extremes.branch_loading] if plan.year else []
    loading = np.max([*(states.loading[0] for _, states in by_level), *in_year], axis=0)
    return Diagnosis(network, limits, moments, plan.year, loading, most_loading, snapshots_always_judged=True, crs=crs)


def level_results(problem: Problem, selection: Selection) -> tuple[LevelResult, ...]:
    """A planning study's one level stands for its whole year."""
    built, totals, rows = selection.winner.built, selection.winner.alternative.year, []
    before, after = metrics_by_level(problem, selection.bare.built), metrics_by_level(problem, built)
    as_modelled = problem.year or problem.levels[0].load is None
    commands = [[]] if as_modelled else problem.feeder.opendss.level_commands(problem.levels)
    for k, (level, states) in enumerate(zip(built.levels, built.states, strict=True)):
        taps = tuple(tuple(states.taps[0, new.column, : len(new.site.units)].tolist()) for new in built.commands.ratios)
        kvar = (float(problem.before[k].source_kvar[0]), float(states.source_kvar[0]))
        level = replace(level, hours=totals.hours) if totals else level
        rows.append(LevelResult(level, before[k], after[k], taps, tuple(commands[k]), kvar))
    return tuple(rows)


def agreement(problem: Problem, selection: Selection) -> dict[str, float]:
    """Say how far the searching engine's view of the plan is from OpenDSS's."""
    built, engines, year = selection.winner.built, selection.searched_by, selection.winner.year
    volts, losses = [0.0], [0.0]
    for k, (level, theirs) in enumerate(zip(built.levels, built.states, strict=True)):
        if (ours := engines.at(level).solve(batch_of(problem.space, built.row, built.fixes, k))).converged[0]:
            volts.append(float(np.abs(ours.v_pu - theirs.v_pu).max()))
            losses.append(float(abs(ours.losses_kw[0] - theirs.losses_kw[0])))
    errors = {
        "plan_voltage_error_pu": max(volts),
        "plan_losses_error_kw": max(losses),
        "check_voltage_error_pu": engines.checked_error_pu,
        "year_voltage_error_pu": year.confirmation.voltage_error_pu if year and year.confirmation else None,
    }
    return {name: error for name, error in errors.items() if error is not None}


def result_of(model: Model, outcome: Outcome, effort: Effort, yours: Yours | None = None) -> Result:
    """The user's own plan comes last among the options, and is never the one that is recommended."""
    problem, selection, summary = outcome.problem, outcome.selection, outcome.selection.winner.alternative
    return Result(
        feeder=model.name,
        feeder_sha256=model.script.sha256,
        study=as_record(problem.study),
        feasible=summary.feasible and (not outcome.timeline or outcome.timeline.feasible),
        interrupted=effort.job.deadline.interrupted,
        proven_optimal=selection.proven_optimal,
        engine=selection.searched_by.name,
        evaluations=effort.evaluations,
        search_seconds=effort.seconds,
        plan=summary.plan,
        before=outcome.levels[0].before,
        after=summary.after,
        cost=summary.cost,
        plan_dss=summary.plan_dss,
        changes_dss=summary.changes_dss,
        buses=bus_table(problem.network, **_voltages(problem, selection)),
        agreement=outcome.agreement,
        details=_details(model, outcome, effort, yours),
        warnings=(),
    )


def _details(model: Model, outcome: Outcome, effort: Effort, yours: Yours | None) -> Details:
    problem, selection, (today, planned) = outcome.problem, outcome.selection, outcome.diagnoses
    network, winner, built, objective = problem.network, selection.winner, selection.winner.built, selection.objective
    hardest = [one.verified.verification.extremes for one in (selection.bare, winner) if one.verified]
    by_level = () if problem.year else problem.space.candidate_set.by_level(built.plan, built.solved)
    site_buses = [bus for block in problem.space.blocks for bus in block.buses]
    choices = selection.choices
    choices = replace(choices, options=(*choices.options, yours.option)) if yours else choices
    return Details(
        objective=objective,
        choices=choices,
        levels=outcome.levels,
        measures_by_level=tuple(map(tuple, by_level)),
        findings=winner.unmet,
        findings_before=selection.bare.unmet,
        diagnoses=outcome.diagnoses,
        work=outcome.work,
        operations=outcome.operations,
        year=_year_check(outcome),
        loading=loading_of(network, problem.study, built.commands, today.loading, planned.loading, hardest),
        history=tuple(effort.history) or ((effort.evaluations, objective.violation, objective.value),),
        screened=effort.screened,
        timed_out=effort.timed_out,
        network=network,
        site_kv=tuple(sorted(set(bus_kv(network)[site_buses].round(3).tolist()), reverse=True)),
        confirmed_on=outcome.confirmed_on,
        provenance=model.provenance,
        verified_by=outcome.verified_by.name,
        services=(services := _services(outcome)),
        prices=price_list(problem, choices, services),
        year_not_run=outcome.year_not_run,
        reverse_flows=reverse_flows(network, built.commands, winner.year.run if winner.year else None),
        balance=(balance_of(network, selection.bare.built, today), balance_of(network, built, planned)),
        phases_after=outcome.phases_after,
        tie_advice=outcome.tie_advice,
        yours=yours,
        timeline=outcome.timeline,
        impacts=outcome.impacts or listed_connections(problem),
        connections_dss=problem.feeder.connections_script(),
    )


def _year_check(outcome: Outcome) -> YearCheck | None:
    problem, winner, bare = outcome.problem, outcome.selection.winner, outcome.selection.bare
    if not (winner.year and bare.year):
        return None
    if not (problem.year and winner.verified):
        return YearCheck(bare.year, winner.year)
    return YearCheck(
        before=problem.year.confirmed,
        after=winner.year,
        margin=problem.study.year.margin,
        headroom=outcome.headroom,
        sequencing=winner.verified.inspection.sequencing,
        advice=advice(problem, winner.built.plan, winner.verified.verification, tried=outcome.blocked_by is not None),
        blocked_by=outcome.blocked_by,
        cheaper=outcome.cheaper,
    )


def _services(outcome: Outcome) -> tuple[ServiceProblem, ...]:
    """List them as they are with the plan's measures on the primary, and before any fix of their own."""
    if not ((year := outcome.problem.year) and (plan := outcome.selection.winner.verified)):
        return ()
    verification, built = (plan.primary or plan).verification, outcome.selection.winner.built
    return year.services.problems(verification.year, verification.extremes, outcome.remedies, built.plan)


def _voltages(problem: Problem, selection: Selection) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    for k, (base, after) in enumerate(zip(problem.before, selection.winner.built.states, strict=True)):
        prefix = f"level{k + 1}_" if k else ""
        columns |= {f"{prefix}before_pu": base.v_pu[0], f"{prefix}after_pu": after.v_pu[0]}
    columns |= limit_columns(problem.limits[0])
    if (commands := selection.winner.built.commands).shifted:
        columns["phase_after"] = np.array(phases_with(problem.network, commands))
    if problem.year and selection.winner.year:
        for name, year in (("before", problem.year.confirmed), ("after", selection.winner.year)):
            seen = year.run.extremes
            columns |= {f"year_{name}_min_pu": seen.point_min, f"year_{name}_max_pu": seen.point_max}
    return columns
