"""Give OpenDSS the last word on an option: its snapshot, its binding hours, and a sample of its year."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.measures.shared.upgrades import loading_limits
from harness.model.outcome.result import Alternative, Finding
from harness.model.plans.commands import Commands
from harness.model.plans.cost import appraise
from harness.model.plans.plan import Plan, plan_of
from harness.model.power_flow import metrics
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, UPPER_BAND_LIMIT, Level, Solved, States
from harness.model.time.year import ConfirmedYear
from harness.planning.all_year.what_binds import findings
from harness.planning.confirmation.reverse_flow import set_for_reverse_flow
from harness.planning.engines.year_runner import Extent, YearRunner
from harness.planning.verification.verified_plan import VerifiedPlan
from harness.planning.verification.verifier import Run, Verification, with_run, with_year
from harness.search.space import Space
from harness.study.schema import Study

log = logging.getLogger("harness")
_EDGE_ERROR_PU = 2e-4  # OpenDSS holds an edge only with very small taps, and a CVR load's jump moves a voltage as much


class Today(NamedTuple):
    """The feeder as it is, as OpenDSS has confirmed it."""

    shown: Level  # the snapshot, or the year's peak if that has no solution
    states: States
    year: ConfirmedYear


@dataclass(frozen=True)
class Offered:
    alternative: Alternative
    on_primary: Plan  # its measures, less the fixes to services
    commands: Commands
    shown: Level  # at which `snapshot` was solved
    snapshot: Solved
    year: ConfirmedYear
    verification: Verification  # with OpenDSS's own runs, wherever it made them
    unmet: tuple[Finding, ...]
    overruled: str  # how OpenDSS differs from zbus on this plan, if it does


def confirm(space: Space, study: Study, found: VerifiedPlan, today: Today, recommended: bool) -> Offered | None:
    """None if OpenDSS cannot solve its snapshot, where that is judged."""
    verifier, candidate_set, verification = found.verifier, space.candidate_set, found.verification
    years, amps, plain = verifier.years, verification.extremes.ratio_amps, verification.runs[0]
    plan = candidate_set.rated(space.plan(found.row), amps)
    commands, changes = (
        candidate_set.commands(plan_of([*plan.measures, *found.fixes])),
        bool(plan.measures or found.fixes),
    )
    whole = recommended and study.year.confirm == "all"
    extent: Extent = "all" if whole else "quick" if recommended else "sample"
    if changes:
        years.start_confirming(commands, plain.spec, plain.year, extent)
    shown, snapshot = today.shown, Solved(today.states, (), {})
    if changes:
        shown, snapshot = _solved(found, commands, shown, candidate_set.ratios)
    if not snapshot.converged:
        return None

    is_today = not (changes or whole) and plain.year.engine == today.year.run.engine
    year = today.year if is_today else years.confirm(commands, plain.spec, plain.year, extent)
    if (reversible := set_for_reverse_flow(candidate_set, plan, year.run)) != plan:
        plan, commands = reversible, candidate_set.commands(plan_of([*reversible.measures, *found.fixes]))
        shown, snapshot = _solved(found, commands, shown, candidate_set.ratios)
        if not snapshot.converged:
            return None
    plan = candidate_set.as_solved(plan, [snapshot], found.steps_pu)

    if year.run.engine != plain.year.engine or changes:
        verification = with_year(verification, year.run)
    overruled = year.overruled
    if recommended and years.native and verification.holds and not overruled:
        for run in _failures_at_edges(years, commands, verification):
            verification, overruled = with_run(verification, run), f"a limit is not met at {run.words(0)}"
    sites = space.batch(found.row[None], 0).edits.ratio_site if changes else None
    after = metrics.summarise(snapshot.states, years.feeder.network.points, verifier.limits, sites)
    judged = verification.snapshot
    if judged and after.violations and not judged.year.by_step.buses_outside[0]:
        run = Run(judged.spec, years.in_opendss(commands, judged.spec, judged.year.steps))
        verification = with_run(verification, run)
        if years.native and run.year.by_step.buses_outside[0]:
            overruled = overruled or "a voltage of the snapshot is outside its limits"
    totals = year.run.totals()
    limits = loading_limits(years.feeder.network, study)
    overloaded = limits is not None and (verification.extremes.branch_loading > limits + metrics.LOADING_SLACK).any()
    within = not overloaded and not any(
        run.year.by_step.under_pu.any() or run.year.by_step.over_pu.any() for run in verification.runs
    )
    unmet = findings(years.feeder.network, study, verification)
    before, invented, span = today.year.run.totals(), candidate_set.illustrative(study.cost), verifier.year.years
    if found.fixes:
        invented |= any(candidate_set.by_kind[kind].illustrative for kind in {fix.kind for fix in found.fixes})
    curtailed_kwh = (before.curtailed_kwh / span, totals.curtailed_kwh / span)
    alternative = Alternative(
        plan=plan_of([*plan.measures, *found.fixes]),
        after=after,
        feasible=verification.holds and within and not (judged and after.violations),
        deviation=after.deviation,
        losses_kw=totals.losses_kwh / totals.hours,
        cost=appraise(
            study.cost, found.capital, before.losses_kwh / span, totals.losses_kwh / span, invented, curtailed_kwh
        ),
        plan_dss=years.feeder.plan_script(commands),
        changes_dss=years.feeder.changes_script(commands),
        year=totals,
        worst=unmet[0] if unmet else None,
        year_engine=year.run.engine,
    )
    return Offered(alternative, plan, commands, shown, snapshot, year, verification, unmet, overruled)


def _solved(found: VerifiedPlan, commands: Commands, shown: Level, ratios: int) -> tuple[Level, Solved]:
    """A snapshot that is not judged need not converge. The year's peak is then shown in its place."""
    year, opendss = found.verifier.year, found.verifier.years.feeder.opendss
    solved = opendss.verify(commands, shown, ratios)
    if solved.converged or year.demand.snapshot_judged or shown != Level():
        return shown, solved
    peak = year.level(year.demand.peak_step)
    log.warning("With one of the plans the snapshot does not converge, so its figures are those at %s.", peak.name)
    return peak, opendss.verify(commands, peak, ratios)


def _failures_at_edges(years: YearRunner, commands: Commands, verification: Verification) -> Iterator[Run]:
    """OpenDSS solves the step of the lowest voltage at the low edge, and of the highest at the high edge."""
    for band_limit in (LOWER_BAND_LIMIT, UPPER_BAND_LIMIT):
        runs = [run for run in verification.runs if run.spec.band_limit == band_limit]
        reach = [run.year.by_step.v_max if band_limit == UPPER_BAND_LIMIT else -run.year.by_step.v_min for run in runs]
        worst = int(np.argmax([values.max() for values in reach]))
        run, row = runs[worst], int(reach[worst].argmax())
        theirs = years.in_opendss(commands, run.spec, run.year.steps[[row]])
        if not theirs.by_step.off_target_pu[0] <= run.year.by_step.off_target_pu[row] + _EDGE_ERROR_PU:
            yield Run(run.spec, theirs)
