"""One planning study on a loaded feeder."""

import logging
import threading
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from harness.measures import KINDS
from harness.model import metrics
from harness.model.arrays import Array
from harness.model.commands import Commands
from harness.model.diagnosis import Diagnosis
from harness.model.edits import EditSites
from harness.model.engine import Batch, Level
from harness.model.errors import NotConverged, StudyError, suggestion
from harness.model.result import Choices, Details, Finding, LevelResult, Objective, Result, Without, YearCheck
from harness.model.year import ConfirmedYear, Moment, Question
from harness.opendss.feeder import Feeder
from harness.planning.all_year import what_binds
from harness.planning.all_year.confirm import Offered, confirm
from harness.planning.all_year.examination import Examination, Examiner
from harness.planning.all_year.options import LEAST_COST, NOTHING, Options, find_options
from harness.planning.all_year.rounds import Candidate, Rounds
from harness.planning.all_year.sags import upgrades_for_a_sag
from harness.planning.all_year.survey import survey
from harness.planning.bus_table import bus_table, limit_columns
from harness.planning.feeder_files import Model
from harness.planning.limits import resolve_limits
from harness.planning.loading import loading_of, reachable_loading
from harness.planning.on_script import confirm_on_script
from harness.planning.problem import base_case, make_offers, site_kvs
from harness.planning.work_order import work_items
from harness.planning.year_source import study_year
from harness.planning.years import Years
from harness.report.progress import Progress
from harness.search.scoring import VIOLATION
from harness.search.space import Space
from harness.study.schema import Study, as_record

log = logging.getLogger("harness")


def require_known_measures(study: Study) -> None:
    known = list(dict.fromkeys(kind.study_name for kind in KINDS.values()))
    for name in study.measures:
        if name not in known:
            raise StudyError(f"measures: '{name}' is none of {', '.join(known)}.{suggestion(name, known)}")


def _warn_of_unused_tables(study: Study) -> None:
    for name in ("inverters", "conductors", "transformers"):
        if name not in study.measures and getattr(study, name) != Study.model_fields[name].default:
            log.warning("The study's [%s] table is not used, as %s is not among its measures.", name, name)


def run_planning_study(
    model: Model,
    feeder: Feeder,
    study: Study,
    pool: Executor,
    threads: int,
    interrupt: threading.Event,
    progress: Progress,
) -> Result:
    _warn_of_unused_tables(study)
    network, year = feeder.network, study_year(feeder, study)
    base = base_case(feeder, Level())
    years = Years(feeder, study.engine, pool, threads, study.seed)
    years.prepare(year)
    progress.stage("Running the year as it is", len(year), "steps")
    question = Question.plain(year, resolve_limits(network, EditSites(), study.limits))
    before = years.confirm(Commands(), question, years.run(Batch.bare(), question, progress=progress), whole=False)
    years.require_agreement(before)
    if not before.run.by_step.solved.any():
        raise NotConverged(f"{feeder.script.path}: no step of the year can be solved.")
    examiner = Examiner(years, year, question.limits, study.year.margin)
    bare = examiner.as_it_is(before.run)

    offers = make_offers(feeder, study, survey=survey(network, bare))
    space = Space(network.tree, offers, may_omit=True)
    years.prepare(year, offers.edit_sites)
    years.prepare_guide(year, offers.edit_sites, base)
    loading = reachable_loading(network, study, offers.edit_sites, bare.extremes.branch_loading)
    examiner.limits = replace(resolve_limits(network, offers.edit_sites, study.limits), loading=loading)
    rounds = Rounds(examiner, space, study, bare, pool, threads, interrupt, progress)
    options = find_options(rounds, study, progress)
    if rounds.timed_out:
        log.warning("The search stopped at its time limit; more time may find a better plan.")

    progress.stage("Confirming with OpenDSS")
    offered = _confirm_all(rounds, study, options, before)
    found = options.by_name[options.chosen]
    if (winner := offered[id(found)]) is None:
        raise NotConverged(
            f"{feeder.script.path}: OpenDSS cannot solve the snapshot with the best plan. Try --engine opendss."
        )
    what_binds.warn_of_overloads(network, rounds.bare.examination, winner.examination)
    summary, unmet = winner.alternative, winner.unmet
    on_script, confirmed_on = confirm_on_script(feeder, winner.commands, Level(), winner.snapshot.states)
    holds, states = winner.examination.holds, winner.snapshot.states
    level = LevelResult(
        level=Level(hours=summary.year.hours if summary.year else 0.0),
        before=metrics.summarise(base, network.points, question.limits),
        after=summary.after,
        taps=tuple(tuple(states.taps[0, r.column, : len(r.site.units)].tolist()) for r in winner.commands.ratios),
        commands=(),
        source_kvar=(float(base.source_kvar[0]), float(states.source_kvar[0])),
    )
    violation = 0.0 if holds else max(float(rounds.evaluate(found.row[None])[0, VIOLATION]), metrics.VOLTAGE_SLACK_PU)
    peaks = (_peak_loading(rounds.bare.examination), _peak_loading(winner.examination))
    hardest = [own.examination.extremes.branch_loading for own in (rounds.bare, winner)]
    today, planned = (
        Diagnosis(
            network, question.limits, (Moment(Level().name, solved.phasors_pu[0]),), run, peak, study.limits.max_loading
        )
        for solved, run, peak in zip((base, states), (before, winner.year), peaks, strict=True)
    )
    if summary.plan.measures:
        progress.stage("Leaving out each measure in turn")
    advice: tuple[str, ...] = ()
    if unmet:
        advice = what_binds.advice(network, study, space, summary.plan, unmet)
        advice += tuple(upgrades_for_a_sag(years, study, winner))
    trial = None if interrupt.is_set() else partial(_without, rounds, study, found)
    details = Details(
        objective=Objective("cost", summary.cost.annual_cost, violation),
        choices=_choices(options, offered, winner),
        levels=(level,),
        measures_by_level=(),
        findings=unmet,
        findings_before=what_binds.findings(network, study, rounds.bare.examination),
        diagnoses=(today, planned),
        work=tuple(
            work_items(network, space, found.row, summary.plan, found.examination.extremes.ratio_amps, unmet, trial)
        ),
        operations=None,
        year=YearCheck(
            before=before,
            after=winner.year,
            margin=study.year.margin,
            headroom=examiner.headroom(rounds.batch(found.row), found.examination) if holds else None,
            sequencing=found.sequencing,
            advice=advice,
        ),
        loading=loading_of(network, study, winner.commands, *peaks, hardest),
        history=tuple(rounds.history) or ((rounds.evaluations, violation, summary.cost.annual_cost),),
        screened=rounds.screened,
        timed_out=rounds.timed_out,
        network=network,
        site_kv=site_kvs(network, space),
        confirmed_on=confirmed_on,
        provenance=model.provenance,
    )
    voltages = {"before_pu": base.v_pu[0], "after_pu": states.v_pu[0], **limit_columns(question.limits)}
    for name, run in (("before", before.run), ("after", winner.year.run)):
        voltages |= {f"year_{name}_min_pu": run.extremes.point_min, f"year_{name}_max_pu": run.extremes.point_max}
    return Result(
        feeder=model.name,
        feeder_sha256=model.script.sha256,
        study=as_record(study),
        feasible=summary.feasible,
        interrupted=interrupt.is_set(),
        proven_optimal=False,
        engine="zbus" if years.native else "opendss",
        evaluations=rounds.evaluations,
        search_seconds=rounds.seconds,
        plan=summary.plan,
        before=level.before,
        after=summary.after,
        cost=summary.cost,
        plan_dss=summary.plan_dss,
        changes_dss=summary.changes_dss,
        buses=bus_table(network, **voltages),
        agreement=_agreement(years, rounds.batch(found.row), winner) | on_script,
        details=details,
        warnings=(),
    )


def _without(rounds: Rounds, study: Study, plan: Candidate, row: Array) -> tuple[tuple[Finding, ...], Without]:
    """`row` is `plan` with one measure left out."""
    known = rounds.candidates.get(row.tobytes())
    examination = known.examination if known else rounds.examiner.with_year_if_quick(rounds.batch(row))
    unmet = what_binds.findings(rounds.examiner.years.feeder.network, study, examination)
    if not examination.whole:
        return unmet, Without(None, None, None)
    totals = examination.totals
    return unmet, Without(None, totals.hours_outside, totals.losses_kwh - plan.examination.totals.losses_kwh)


def _peak_loading(examination: Examination) -> Array:
    """[branch] in the year and the snapshot, without the margin."""
    return np.maximum(*(run.year.extremes.branch_loading for run in examination.runs[:2]))


def _confirm_all(rounds: Rounds, study: Study, options: Options, before: ConfirmedYear) -> dict[int, Offered | None]:
    """By each candidate's `id`."""
    chosen = options.by_name[options.chosen]
    distinct = {id(found): found for found in (chosen, *options.by_name.values(), *options.runners_up)}
    return {key: confirm(rounds, study, found, before, recommended=found is chosen) for key, found in distinct.items()}


def _choices(options: Options, offered: dict[int, Offered | None], winner: Offered) -> Choices:
    named = {name: own.alternative for name, found in options.by_name.items() if (own := offered[id(found)])}
    others = [own.alternative for found in options.runners_up if (own := offered[id(found)]) and own.examination.holds]
    already_met = named[NOTHING].feasible and not winner.alternative.plan.measures
    paying = named.get(LEAST_COST)
    return Choices(
        chosen=replace(winner.alternative, name=options.chosen),
        runners_up=tuple(others),
        already_met=already_met,
        worthwhile=paying if already_met and paying and paying.plan.measures and paying.feasible else None,
        options=tuple(replace(alternative, name=name) for name, alternative in named.items()),
    )


def _agreement(years: Years, plan: Batch, winner: Offered) -> dict[str, float]:
    """How far the searching engine's view of the winner is from OpenDSS's."""
    seen, theirs = years.engine_at(Level()).solve(plan), winner.snapshot.states
    agreement = {
        "plan_voltage_error_pu": float(np.abs(seen.v_pu - theirs.v_pu).max()) if seen.converged[0] else 0.0,
        "plan_losses_error_kw": float(abs(seen.losses_kw[0] - theirs.losses_kw[0])) if seen.converged[0] else 0.0,
    }
    if confirmation := winner.year.confirmation:
        agreement["year_voltage_error_pu"] = confirmation.voltage_error_pu
    return agreement
