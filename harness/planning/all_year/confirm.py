"""Give OpenDSS the last word on an option: its snapshot, its binding hours, and a sample of its year."""

from dataclasses import dataclass

import numpy as np

from harness.measures.upgrades import loading_limits
from harness.model import metrics
from harness.model.commands import Commands
from harness.model.cost import appraise
from harness.model.engine import LOW_EDGE, Level, Solved
from harness.model.result import Alternative, Finding
from harness.model.year import ConfirmedYear
from harness.planning.all_year.examination import Examination, Run, with_run, with_year
from harness.planning.all_year.rounds import Candidate, Rounds
from harness.planning.all_year.what_binds import findings
from harness.planning.years import binding_rows
from harness.study.schema import Study

_EDGE_ERROR_PU = 2e-4  # OpenDSS holds an edge only with very small taps, and a CVR load's jump moves a voltage as much


@dataclass(frozen=True)
class Offered:
    alternative: Alternative
    commands: Commands
    snapshot: Solved
    year: ConfirmedYear
    examination: Examination  # with OpenDSS's own runs, wherever it made them
    unmet: tuple[Finding, ...]


def confirm(rounds: Rounds, study: Study, found: Candidate, before: ConfirmedYear, recommended: bool) -> Offered | None:
    """None if OpenDSS cannot solve its snapshot."""
    examiner, offers, examination = rounds.examiner, rounds.space.offers, found.examination
    years, amps = examiner.years, examination.extremes.ratio_amps
    plan = offers.revise(rounds.space.plan(found.row), lambda offer, own, columns: offer.rated(own, amps[columns]))
    commands = offers.commands(plan)
    snapshot = years.feeder.opendss.verify(commands, Level(), offers.ratios)
    if not snapshot.converged:
        return None
    plan = offers.revise(plan, lambda offer, own, columns: offer.as_solved(own, [snapshot], columns.start))
    plan = offers.revise(plan, lambda offer, own, _: offer.with_steps(own, found.steps_pu))

    plain, whole = examination.runs[0], recommended and study.year.confirm == "all"
    year = before
    if plan.measures or whole:
        year = years.confirm(commands, plain.question, plain.year, whole)
        examination = with_year(examination, year.run)
    if recommended and years.native:
        examination = _with_binding_margin(rounds, commands, examination)
    sites = rounds.batch(found.row).edits.ratio_site
    after = metrics.summarise(snapshot.states, years.feeder.network.points, examiner.limits, sites)
    if after.violations and not examination.runs[1].year.by_step.buses_outside[0]:
        run = examination.runs[1]
        examination = with_run(examination, Run(run.question, years.in_opendss(commands, run.question, run.year.steps)))

    totals = year.run.totals()
    limits = loading_limits(years.feeder.network, study)
    overloaded = limits is not None and (examination.extremes.branch_loading > limits + metrics.LOADING_SLACK).any()
    within = not overloaded and not any(
        run.year.by_step.under_pu.any() or run.year.by_step.over_pu.any() for run in examination.runs
    )
    unmet = findings(years.feeder.network, study, examination)
    today, invented = before.run.totals(), offers.illustrative(study.cost)
    curtailed_kwh = (today.curtailed_kwh, totals.curtailed_kwh)
    alternative = Alternative(
        plan=plan,
        after=after,
        feasible=examination.holds and within and not after.violations,
        deviation=after.deviation,
        losses_kw=totals.losses_kwh / totals.hours,
        cost=appraise(study.cost, found.capital, today.losses_kwh, totals.losses_kwh, invented, curtailed_kwh),
        plan_dss=years.feeder.plan_script(commands),
        changes_dss=years.feeder.changes_script(commands),
        year=totals,
        worst=unmet[0] if unmet else None,
    )
    return Offered(alternative, commands, snapshot, year, examination, unmet)


def _with_binding_margin(rounds: Rounds, commands: Commands, examination: Examination) -> Examination:
    """OpenDSS also solves the steps that bind with the margin, at the low edge."""
    run = next(run for run in examination.runs if run.question.edge == LOW_EDGE)
    row = int(np.nanargmin(run.year.by_step.v_min)) if run.year.by_step.solved.any() else binding_rows(run.year)[0]
    theirs = rounds.examiner.years.in_opendss(commands, run.question, run.year.steps[[row]])
    if theirs.by_step.off_target_pu[0] <= run.year.by_step.off_target_pu[row] + _EDGE_ERROR_PU:
        return examination
    return with_run(examination, Run(run.question, theirs))
