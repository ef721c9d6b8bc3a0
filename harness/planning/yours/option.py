"""Make the option `yours` of the user's plan: its price, its figures, and where it fails."""

import hashlib
import logging
from dataclasses import replace
from typing import Any

import numpy as np

from harness.measures import KINDS
from harness.model.errors import NotConverged
from harness.model.feeder.network import Network
from harness.model.outcome.result import Alternative, Yours
from harness.model.outcome.yours import YOURS
from harness.model.plans.plan import plan_of
from harness.model.power_flow.engine import Batch
from harness.model.power_flow.metrics import Limits, Metrics, summarise
from harness.model.text import counted
from harness.opendss.feeder import Feeder
from harness.planning.confirmation.over_year import cost_over_year
from harness.planning.job import Job
from harness.planning.problem import Problem
from harness.planning.runtime import labelled_warnings
from harness.planning.verification.findings import findings, over_year
from harness.planning.verification.verifier import Verification
from harness.planning.yours.new_regulators import price_regulator
from harness.planning.yours.recognition import Recognised, recognise
from harness.planning.yours.rules import broken_rules, peak_amps
from harness.planning.yours.script import OwnScript, plan_dss, script_of_plan
from harness.planning.yours.verification import verify

log = logging.getLogger("harness")
_LABEL = "With your plan: "  # sets a warning apart from those on the feeder as it is, and on our plans


def judge(problem: Problem, opened: Feeder, own: OwnScript, job: Job) -> Yours:
    """`opened` is the problem's feeder with the plan applied."""
    study, before, after = problem.study, problem.network, opened.network
    job.progress.stage("Judging your plan")
    changes = opened.opendss.changes_by_the_last(len(own.commands))
    plan = recognise(study, before, after, changes, problem.space.candidate_set)
    reset_banks = {unit.name for site in plan.banks for unit in site.units}
    with labelled_warnings(_LABEL):
        verifier, verification = verify(problem, opened, reset_banks, job)
    if not verification.year.by_step.solved.any():
        raise NotConverged(f"{own.source}: with this plan, no step of the year can be solved.")
    found = (plan := _with_regulators_priced(problem, plan, own, verification)).found
    _warn(plan, own)
    if own.plan.regulators:  # its script is written again with their sizes, which change no voltage
        amps = {site.line: site.amps for site in plan.regulators}
        rated = [replace(one, rating_amps=one.rating_amps or amps.get(one.line)) for one in own.plan.regulators]
        own = script_of_plan(problem.feeder, replace(own.plan, regulators=tuple(rated)))

    jumpers, capital = {name for site in plan.regulators for name in site.wiring}, sum(i.price for i in found.priced)
    unmet = tuple(one for one in findings(over_year(after, study, verification)) if one.where not in jumpers)
    cut_off, totals, metrics = _cut_off(before, after), verification.totals, _snapshot(problem, opened, verifier.limits)
    option = Alternative(
        plan=plan_of(found.measures),
        after=metrics,
        feasible=not unmet and not cut_off,
        deviation=metrics.deviation,
        losses_kw=totals.losses_kwh / totals.hours,
        cost=cost_over_year(
            problem, capital, verification.year, found.illustrative or study.cost.illustrative(["energy_per_kwh"])
        ),
        plan_dss=plan_dss(problem.feeder, opened, own),
        changes_dss=own.as_file(),
        year=totals,
        name=YOURS,
        worst=unmet[0] if unmet else None,
        year_engine=verification.year.engine,
    )
    return Yours(
        option=option,
        source=own.source,
        sha256=hashlib.sha256(b"".join([option.changes_dss, *own.data_files().values()])).hexdigest(),
        priced=tuple(sorted(found.priced, key=lambda item: list(KINDS).index(item.kind))),
        unpriced=tuple(found.unpriced),
        findings=unmet,
        broken_rules=broken_rules(problem, plan, verifier, verification, capital),
        cut_off=cut_off,
        data_files=own.data_files(),
    )


def _with_regulators_priced(
    problem: Problem, plan: Recognised, own: OwnScript, verification: Verification
) -> Recognised:
    """One that a `Plan` leaves unrated is sized as ours are: for its peak current, with the study's headroom."""
    candidates: Any = problem.space.candidate_set.by_kind["regulators"]
    sites, headroom = [], 1 + problem.study.rules.regulator_headroom
    for site in plan.regulators:
        if any(given.line == site.line and not given.rating_amps for given in own.plan.regulators):
            needed = peak_amps(plan.found.after, site, verification) * headroom
            site = replace(site, amps=candidates.size_and_price(needed, site.phases)[0])
        price_regulator(plan.found, site, candidates, site.amps)
        sites.append(site)
    return replace(plan, regulators=sites)


def _warn(plan: Recognised, own: OwnScript) -> None:
    found = plan.found
    if other := [item for item in found.unpriced if item.changes_the_question]:
        log.warning(
            "%s changes the question, as it alters the load, the source or the model's data (%s: %s%s). The option "
            "'yours' is judged with that change and the others without it, so they cannot be compared.",
            own.source,
            other[0].element,
            other[0].what,
            f"; and {counted(len(other) - 1, 'other object')}" if len(other) > 1 else "",
        )
    if not found.priced and not found.unpriced:
        log.warning("%s changes nothing in the feeder.", own.source)
    if not found.after.controls_on and len(found.after.controls) > len(found.before.controls):
        log.warning("%s adds controls, but controlmode is off, so they do not act.", own.source)
    for site in plan.regulators:
        ends = found.after.branches[found.after.branch_index[site.units[0]]].buses
        output, loads = max(ends, key=found.after.tree.depth.item), [load.bus for load in found.after.customers]
        if not found.after.tree.below(np.array(loads, int), output).any():
            log.warning("%sthe regulator %s feeds no load. Has a line been moved to its output?", _LABEL, site.place)
    for check in (check for check in found.after.checks if check not in found.before.checks):
        log.warning("%s%s", _LABEL, check)


def _cut_off(before: Network, after: Network) -> tuple[str, ...]:
    """Name the loads that have a supply today, and that the plan disables or leaves with no path to a source."""
    supplied = {load.name for load in after.customers if after.tree.rank[load.bus] >= 0}
    return tuple(
        load.name for load in before.customers if before.tree.rank[load.bus] >= 0 and load.name not in supplied
    )


def _snapshot(problem: Problem, opened: Feeder, limits: Limits) -> Metrics:
    """Solve it in OpenDSS at the level that is shown for our plans, or else at the one where the feeder was read."""
    if not (solved := opened.bare(problem.levels[0])).converged:
        solved = opened.bare(opened.network.read_at)
        log.warning("%s%s does not converge, so its figures are those of another load.", _LABEL, problem.levels[0].name)
    return summarise(solved.states, opened.network.points, limits, Batch.bare().edits.ratio_site)
