"""Give OpenDSS the last word on an option: its snapshot, its binding hours, and a sample of its year."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.measures.upgrades import loading_limits
from harness.model import metrics
from harness.model.commands import Commands
from harness.model.cost import appraise
from harness.model.engine import HIGH_EDGE, LOW_EDGE, Level, Solved, States
from harness.model.plan import Plan, plan_of
from harness.model.result import Alternative, Finding
from harness.model.year import ConfirmedYear
from harness.planning.all_year.candidate import Candidate
from harness.planning.all_year.examination import Examination, Run, with_run, with_year
from harness.planning.all_year.what_binds import findings
from harness.planning.reverse_flow import set_for_reverse_flow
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
    overruled: str  # how OpenDSS differs from zbus on this plan, if it does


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

    is_today = not (changes or whole) and plain.year.engine == today.year.run.engine
    year = today.year if is_today else years.confirm(commands, plain.question, plain.year, extent)
    if (reversible := set_for_reverse_flow(offers, plan, year.run)) != plan:
        plan, commands = reversible, offers.commands(plan_of([*reversible.measures, *found.fixes]))
        shown, snapshot = _solved(found, commands, shown, offers.ratios)
        if not snapshot.converged:
            return None
    plan = offers.revise(plan, lambda offer, own, columns: offer.as_solved(own, [snapshot], columns.start))
    plan = offers.revise(plan, lambda offer, own, _: offer.with_steps(own, found.steps_pu))

    if year.run.engine != plain.year.engine or changes:
        examination = with_year(examination, year.run)
    overruled = year.overruled
    if recommended and years.native and examination.holds and not overruled:
        for run in _failures_at_edges(years, commands, examination):
            examination, overruled = with_run(examination, run), f"a limit is not met at {run.words(0)}"
    sites = space.batch(found.row[None], 0).edits.ratio_site if changes else None
    after = metrics.summarise(snapshot.states, years.feeder.network.points, examiner.limits, sites)
    judged = examination.snapshot
    if judged and after.violations and not judged.year.by_step.buses_outside[0]:
        run = Run(judged.question, years.in_opendss(commands, judged.question, judged.year.steps))
        examination = with_run(examination, run)
        if years.native and run.year.by_step.buses_outside[0]:
            overruled = overruled or "a voltage of the snapshot is outside its limits"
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
        feasible=examination.holds and within and not (judged and after.violations),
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
    return Offered(alternative, plan, commands, shown, snapshot, year, examination, unmet, overruled)


def _solved(found: Candidate, commands: Commands, shown: Level, ratios: int) -> tuple[Level, Solved]:
    """A snapshot that is not judged need not converge. The year's peak is then shown in its place."""
    year, opendss = found.examiner.year, found.examiner.years.feeder.opendss
    solved = opendss.verify(commands, shown, ratios)
    if solved.converged or year.demand.snapshot_judged or shown != Level():
        return shown, solved
    peak = year.level(year.demand.peak_step)
    log.warning("With one of the plans the snapshot does not converge, so its figures are those at %s.", peak.name)
    return peak, opendss.verify(commands, peak, ratios)


def _failures_at_edges(years: Years, commands: Commands, examination: Examination) -> Iterator[Run]:
    """OpenDSS solves the step of the lowest voltage at the low edge, and of the highest at the high edge."""
    for edge in (LOW_EDGE, HIGH_EDGE):
        runs = [run for run in examination.runs if run.question.edge == edge]
        reach = [run.year.by_step.v_max if edge == HIGH_EDGE else -run.year.by_step.v_min for run in runs]
        worst = int(np.argmax([values.max() for values in reach]))
        run, row = runs[worst], int(reach[worst].argmax())
        theirs = years.in_opendss(commands, run.question, run.year.steps[[row]])
        if not theirs.by_step.off_target_pu[0] <= run.year.by_step.off_target_pu[row] + _EDGE_ERROR_PU:
            yield Run(run.question, theirs)
