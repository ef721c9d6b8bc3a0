"""Confirm one of a planning study's plans in OpenDSS: its snapshot, its binding hours, and a sample of its year."""

import logging
from dataclasses import replace

import numpy as np

from harness.measures.shared.upgrades import loading_limits
from harness.model.arrays import Array
from harness.model.outcome.result import Finding, Without
from harness.model.plans.commands import Commands
from harness.model.plans.cost import Cost, appraise
from harness.model.plans.plan import Plan, plan_of
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, UPPER_BAND_LIMIT, Level
from harness.model.power_flow.metrics import LOADING_SLACK
from harness.model.time.year_run import YearRun
from harness.planning.confirmation.confirmed import (
    Built,
    Confirmed,
    Trial,
    alternative,
    build,
    metrics_by_level,
    with_controls,
    with_positions,
)
from harness.planning.confirmation.reverse_flow import set_for_reverse_flow
from harness.planning.engines.engines import Engines
from harness.planning.engines.year_runner import Extent
from harness.planning.problem import Problem
from harness.planning.verification.findings import Located, findings, over_year, worst_first
from harness.planning.verification.peak_losses import peak_losses_kw
from harness.planning.verification.verified_plan import VerifiedPlan, batch_of
from harness.planning.verification.verifier import Run, Verification, Verifier

log = logging.getLogger("harness")
# OpenDSS reaches a dead-band limit only with very small taps, and a CVR load's jump moves a voltage as much.
_BAND_LIMIT_ERROR_PU = 2e-4


def confirm(problem: Problem, verified: VerifiedPlan, recommended: bool) -> Confirmed | None:
    """The recommended plan gets the fuller check. Return None if OpenDSS cannot solve a snapshot that is judged."""
    assert problem.year
    study, candidate_set, today = problem.study, problem.space.candidate_set, problem.year.confirmed
    verification, runner, plain = verified.verification, verified.verifier.runner, verified.verification.runs[0]
    plan = candidate_set.rated(with_controls(problem, verified.row), verified.amps)
    changes = bool(plan.measures or verified.fixes)
    extent: Extent = "sample" if not recommended else "all" if study.year.confirm == "all" else "quick"
    commands = candidate_set.commands(plan_of([*plan.measures, *verified.fixes]))
    is_today = not changes and extent != "all" and plain.year.engine == today.run.engine
    check_year = (lambda: today) if is_today else runner.start_confirming(commands, plain.spec, plain.year, extent)
    if not (built := _built(problem, verified, plan)).converged:
        return None
    year = check_year()
    if (reversible := set_for_reverse_flow(candidate_set, plan, year.run)) != plan:
        built = _built(problem, verified, reversible)
    if not built.converged:
        return None
    built = with_positions(problem, built, verified.inspection.steps_pu)

    if changes or year.run.engine != plain.year.engine:
        verification = verification.with_year(year.run)
    overruled, judged = year.overruled, verification.snapshot
    if recommended and runner.native and verification.feasible and not overruled:
        for run in failures_at_band_limits(verified.verifier, built.commands, verification):
            verification, overruled = verification.with_runs(run), f"a limit is not met at {run.words(0)}"
    # With growth, the snapshot that is judged has more load than the one that was just solved.
    is_grown = bool(judged and judged.spec.level(0).grown != 1)
    snapshot_fails = bool(judged and not is_grown and metrics_by_level(problem, built)[0].violations)
    if judged and (snapshot_fails or is_grown) and not judged.year.by_step.buses_outside[0]:
        run = Run(judged.spec, runner.in_opendss(built.commands, judged.spec, judged.year.steps), judged.plan)
        verification = verification.with_runs(run)
        if runner.native and run.year.by_step.buses_outside[0]:
            overruled = overruled or "a voltage of the base case is outside its limits"

    totals, located = year.run.totals(), worst_first(over_year(problem.network, study, verification))
    unmet = tuple(one.finding for one in located)
    feasible = meets_every_limit(problem, verification) and not snapshot_fails
    cost = _cost(problem, verified, year.run)
    summary = alternative(problem, built, feasible, totals.losses_kwh / totals.hours, cost)
    summary = replace(summary, year=totals, worst=unmet[0] if unmet else None, year_engine=year.run.engine)
    summary = replace(summary, only_services_fail=_only_in_weak_services(problem, located))
    year = replace(year, overruled=overruled)
    return Confirmed(built, summary, unmet, year, replace(verified, verification=verification))


def _only_in_weak_services(problem: Problem, unmet: list[Located]) -> bool:
    assert problem.year
    of_bus = problem.year.services.services.of_bus
    return bool(unmet) and all(not one.reachable and bus is not None and of_bus[bus] >= 0 for one, bus in unmet)


def trial_over_year(problem: Problem, winner: VerifiedPlan, engines: Engines) -> Trial:
    verifier = replace(winner.verifier, runner=replace(winner.verifier.runner, engines=engines))

    def without(row: Array) -> tuple[tuple[Finding, ...], Without]:
        verification = verifier.with_year_if_quick(batch_of(problem.space, row, winner.fixes))
        unmet = findings(over_year(problem.network, problem.study, verification))
        if not verification.whole:
            return unmet, Without(None, None, None)
        totals = verification.totals
        more_kwh = (totals.losses_kwh - winner.totals.losses_kwh) / verifier.year.years
        more_kw = peak_losses_kw(verification.year) - peak_losses_kw(winner.verification.year)
        return unmet, Without(None, totals.hours_outside, more_kwh, None, totals.customer_hours_outside, more_kw)

    return without


def _built(problem: Problem, verified: VerifiedPlan, plan: Plan) -> Built:
    """A snapshot that is not judged need not converge. The year's peak is then shown in its place."""
    year, amps = verified.verifier.year, verified.amps
    built = build(problem, verified.row, plan, amps, verified.fixes)
    if built.converged or year.demand.snapshot_judged or built.levels != (Level(),):
        return built
    peak = year.level(year.demand.peak_step)
    log.warning("With one of the plans the base case does not converge, so its figures are those at %s.", peak.name)
    return build(problem, verified.row, plan, amps, verified.fixes, [peak])


def failures_at_band_limits(verifier: Verifier, commands: Commands, verification: Verification) -> list[Run]:
    """OpenDSS solves the step of the lowest voltage at the lower limit, and of the highest at the upper one."""

    def failure(band_limit: int) -> Run | None:
        runs = [run for run in verification.runs if run.spec.band_limit == band_limit]
        reach = [run.year.by_step.v_max if band_limit == UPPER_BAND_LIMIT else -run.year.by_step.v_min for run in runs]
        worst = int(np.argmax([values.max() for values in reach]))
        run, row = runs[worst], int(reach[worst].argmax())
        theirs = verifier.runner.in_opendss(commands, run.spec, run.year.steps[[row]])
        agrees = theirs.by_step.off_target_pu[0] <= run.year.by_step.off_target_pu[row] + _BAND_LIMIT_ERROR_PU
        return None if agrees else Run(run.spec, theirs, run.plan)

    return list(filter(None, verifier.side_by_side(failure, (LOWER_BAND_LIMIT, UPPER_BAND_LIMIT))))


def meets_every_limit(problem: Problem, verification: Verification) -> bool:
    """Unlike the search's target, this takes in the limits that no plan can reach."""
    limits, steps = loading_limits(problem.network, problem.study), [run.year.by_step for run in verification.runs]
    overloaded = limits is not None and (verification.extremes.branch_loading > limits + LOADING_SLACK).any()
    return verification.feasible and not overloaded and not any(at.under_pu.any() or at.over_pu.any() for at in steps)


def _cost(problem: Problem, verified: VerifiedPlan, run: YearRun) -> Cost:
    candidate_set, terms = problem.space.candidate_set, problem.study.cost
    of_fixes = (candidate_set.by_kind[fix.kind] for fix in verified.fixes)
    invented = candidate_set.illustrative(terms) or any(candidates.illustrative for candidates in of_fixes)
    return cost_over_year(problem, verified.capital, run, invented)


def cost_over_year(problem: Problem, capital: float, run: YearRun, invented: bool) -> Cost:
    assert problem.year
    terms, years, before = problem.study.cost, problem.year.verifier.year.years, problem.year.confirmed.run.totals()
    after, peak_kw = run.totals(), (peak_losses_kw(problem.year.confirmed.run), peak_losses_kw(run))
    curtailed_kwh = (before.curtailed_kwh / years, after.curtailed_kwh / years)
    losses_kwh = (before.losses_kwh / years, after.losses_kwh / years)
    return appraise(terms, capital, *losses_kwh, invented, curtailed_kwh, peak_kw=peak_kw)
