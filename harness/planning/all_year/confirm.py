"""Give OpenDSS the last word on an option: its snapshot, its binding hours, and a sample of its year."""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.measures.upgrades import loading_limits
from harness.model import metrics
from harness.model.commands import Commands
from harness.model.cost import appraise
from harness.model.engine import LOW_EDGE, Level, Solved, States
from harness.model.plan import Plan, plan_of
from harness.model.result import Alternative, Finding
from harness.model.year import ConfirmedYear
from harness.planning.all_year.candidate import Candidate
from harness.planning.all_year.examination import Examination, Run, with_run, with_year
from harness.planning.all_year.what_binds import findings
from harness.planning.year_sample import binding_rows
from harness.planning.years import Extent, Years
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
    examination: Examination  # with OpenDSS's own runs, wherever it made them
    unmet: tuple[Finding, ...]


def confirm(space: Space, study: Study, found: Candidate, today: Today, recommended: bool) -> Offered | None:
    """None if OpenDSS cannot solve its snapshot, where that is judged."""
    examiner, offers, examination = found.examiner, space.offers, found.examination
    years, amps, plain = examiner.years, examination.extremes.ratio_amps, examination.runs[0]
    plan = offers.revise(space.plan(found.row), lambda offer, own, columns: offer.rated(own, amps[columns]))
    commands, changes = offers.commands(plan_of([*plan.measures, *found.fixes])), bool(plan.measures or found.fixes)
    whole = recommended and study.year.confirm == "all"
    extent: Extent = "all" if whole else "quick" if recommended else "sample"
    if changes:
        years.start_confirming(commands, plain.question, plain.year, extent)
    shown, snapshot = today.shown, Solved(today.states, (), {})
    if changes:
        shown, snapshot = _solved(found, commands, shown, offers.ratios)
    if not snapshot.converged:
        return None
    plan = offers.revise(plan, lambda offer, own, columns: offer.as_solved(own, [snapshot], columns.start))
    plan = offers.revise(plan, lambda offer, own, _: offer.with_steps(own, found.steps_pu))

    year = years.confirm(commands, plain.question, plain.year, extent) if changes or whole else today.year
    if year.run.engine != plain.year.engine or changes:
        examination = with_year(examination, year.run)
    if recommended and years.native and examination.holds:
        examination = _with_binding_margin(years, commands, examination)
    sites = space.batch(found.row[None], 0).edits.ratio_site if changes else None
    after = metrics.summarise(snapshot.states, years.feeder.network.points, examiner.limits, sites)
    run = examination.snapshot
    if run and after.violations and not run.year.by_step.buses_outside[0]:
        examination = with_run(examination, Run(run.question, years.in_opendss(commands, run.question, run.year.steps)))
    totals = year.run.totals()
    limits = loading_limits(years.feeder.network, study)
    overloaded = limits is not None and (examination.extremes.branch_loading > limits + metrics.LOADING_SLACK).any()
    within = not overloaded and not any(
        run.year.by_step.under_pu.any() or run.year.by_step.over_pu.any() for run in examination.runs
    )
    unmet = findings(years.feeder.network, study, examination)
    before, invented, span = today.year.run.totals(), offers.illustrative(study.cost), examiner.year.years
    if found.fixes:
        invented |= any(offers.by_kind[kind].illustrative for kind in {fix.kind for fix in found.fixes})
    curtailed_kwh = (before.curtailed_kwh / span, totals.curtailed_kwh / span)
    alternative = Alternative(
        plan=plan_of([*plan.measures, *found.fixes]),
        after=after,
        feasible=examination.holds and within and not (run and after.violations),
        deviation=after.deviation,
        losses_kw=totals.losses_kwh / totals.hours,
        cost=appraise(
            study.cost, found.capital, before.losses_kwh / span, totals.losses_kwh / span, invented, curtailed_kwh
        ),
        plan_dss=years.feeder.plan_script(commands),
        changes_dss=years.feeder.changes_script(commands),
        year=totals,
        worst=unmet[0] if unmet else None,
    )
    return Offered(alternative, plan, commands, shown, snapshot, year, examination, unmet)


def _solved(found: Candidate, commands: Commands, shown: Level, ratios: int) -> tuple[Level, Solved]:
    """A snapshot that is not judged need not converge. The year's peak is then shown in its place."""
    year, opendss = found.examiner.year, found.examiner.years.feeder.opendss
    solved = opendss.verify(commands, shown, ratios)
    if solved.converged or year.demand.snapshot_judged or shown != Level():
        return shown, solved
    peak = year.level(year.demand.peak_step)
    log.warning("With one of the plans the snapshot does not converge, so its figures are those at %s.", peak.name)
    return peak, opendss.verify(commands, peak, ratios)


def _with_binding_margin(years: Years, commands: Commands, examination: Examination) -> Examination:
    """OpenDSS also solves the steps that bind with the margin, at the low edge."""
    run = next(run for run in examination.runs if run.question.edge == LOW_EDGE)
    row = int(np.nanargmin(run.year.by_step.v_min)) if run.year.by_step.solved.any() else binding_rows(run.year)[0]
    theirs = years.in_opendss(commands, run.question, run.year.steps[[row]])
    if theirs.by_step.off_target_pu[0] <= run.year.by_step.off_target_pu[row] + _EDGE_ERROR_PU:
        return examination
    return with_run(examination, Run(run.question, theirs))
