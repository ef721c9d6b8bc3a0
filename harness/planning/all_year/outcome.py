"""From a planning study's options to its result: first the confirmed plan, then the details that there is time for."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import NotConverged
from harness.model.outcome.diagnosis import Diagnosis
from harness.model.outcome.result import (
    Choices,
    Details,
    Finding,
    Headroom,
    LevelResult,
    Objective,
    Result,
    WhatIf,
    Without,
    WorkItem,
    YearCheck,
)
from harness.model.power_flow import metrics
from harness.model.time.year import Moment
from harness.planning.all_year import what_binds
from harness.planning.all_year.choice import LEAST_COST, NOTHING, Options, with_nothing_bought
from harness.planning.all_year.confirm import Offered, Today
from harness.planning.all_year.finalists import Finalists
from harness.planning.all_year.options import Planner
from harness.planning.all_year.preparation import Baseline
from harness.planning.all_year.what_if import far_cheaper_measure, what_blocks_a_plan
from harness.planning.confirmation.on_script import confirm_on_script
from harness.planning.confirmation.reverse_flow import reverse_flows
from harness.planning.outcome.bus_table import bus_table, limit_columns
from harness.planning.outcome.headroom import headroom, least_headroom
from harness.planning.outcome.loading import loading_of, warn_of_overloads_with_plan
from harness.planning.outcome.work_order import Trial, service_items, work_items
from harness.planning.problem import site_kvs
from harness.planning.runtime import warn_of_skipped
from harness.planning.services.listing import Remedy
from harness.planning.verification.verified_plan import VerifiedPlan, batch_of
from harness.study.schema import as_record


class Outcome:
    def __init__(self, planner: Planner, base: Baseline, today: Today, options: Options) -> None:
        """OpenDSS confirms the chosen plan."""
        self._planner, self._job, self._today = planner, planner.job, today
        self._network, self._space = planner.job.feeder.network, planner.space
        self._base = base
        self._blocked_by: WhatIf | None = None
        self._cheaper: WhatIf | None = None
        self._job.progress.stage("Confirming the plan with OpenDSS")
        self._finalists = Finalists(planner, today, options)
        self._finalists.settle()
        self._adopt_choice()

    def _adopt_choice(self) -> None:
        planner, options, offered = self._planner, self._finalists.options, self._finalists.offered
        self._plan, self._bare = options.plan, options.by_name[NOTHING]
        for stale in ("_diagnoses", "_agreement"):
            vars(self).pop(stale, None)
        winner, nothing = offered[self._plan], offered[self._bare]
        if not winner or not nothing:
            path = self._job.feeder.script.path
            raise NotConverged(f"{path}: OpenDSS cannot solve the snapshot with the best plan. Try --engine opendss.")
        self._winner, self._nothing = winner, nothing
        warn_of_overloads_with_plan(self._job.study, *(found.overloads for found in self._diagnoses))
        self._on_script = confirm_on_script(self._job.feeder, winner.commands, winner.shown, winner.snapshot.states)

        self._headroom: Headroom | None = None
        if winner.alternative.feasible:
            self._headroom = least_headroom(self._plan.verifier, self._job.study, winner.verification)
        self._remedies: Mapping[int, Remedy] = planner.mender.unchecked(self._plan)
        self._work = self._work_items(None)

    @property
    def was_misled(self) -> bool:
        """Whether zbus had some plan wrong, and led the search to none that holds."""
        return self._finalists.refuted and not self._winner.verification.holds

    @property
    def shortfall(self) -> tuple[bool, float, float]:
        """Ranks the outcomes of two searches; less is better."""
        totals = self._winner.year.run.totals()
        return not self._winner.verification.holds, totals.customer_hours_outside or 0.0, totals.hours_outside

    def add_details(self) -> None:
        """In the order of their use to a planner, until the time limit or an interrupt."""
        deadline, skipped = self._job.deadline, []
        for what, add in {
            "the other options": self._confirm_others,
            "the check of the services' fixes": self._check_fixes,
            "the headroom": self._find_headroom,
            "leaving out each measure": self._leave_out_each,
            "the trials of other rules and measures": self._try_other_studies,
        }.items():
            if deadline.passed or not add():
                skipped.append(what)
        if skipped:
            warn_of_skipped(deadline, skipped)

    def _confirm_others(self) -> bool:
        """Returns whether it got to the end, as the other details do."""
        finalists, progress, done = self._finalists, self._job.progress, 0

        def waiting() -> list[VerifiedPlan]:
            return [found for found in finalists.shown if found not in finalists.offered]

        if waiting():
            progress.stage("Confirming the other options with OpenDSS", len(waiting()))
        while waiting() and not self._job.deadline.passed:
            finalists.confirm(waiting()[0])
            finalists.settle()
            progress.count(done := done + 1)
        if finalists.options.plan is not self._plan:
            self._adopt_choice()
        return not waiting()

    def _check_fixes(self) -> bool:
        if self._planner.mender.needs_mending(self._plan.primary or self._plan, loading_counts=True):
            self._job.progress.stage("Finding each service's own fix", unit="services")
            self._remedies = self._planner.mender.advised(self._plan)
        return True

    def _find_headroom(self) -> bool:
        plan = self._plan
        if self._headroom:
            self._job.progress.stage("Finding the headroom")
            batch = batch_of(self._space, plan.row, plan.fixes)
            self._headroom = headroom(plan.verifier, self._job.study, batch, plan.verification)
        return True

    def _try_other_studies(self) -> bool:
        primary = self._plan.primary or self._plan
        if not primary.verification.holds:
            self._job.progress.stage("Finding by trial what blocks a plan")
            self._blocked_by = what_blocks_a_plan(self._job, self._base)
        elif not with_nothing_bought(self._space, [primary]):
            self._job.progress.stage("Trying the measures that the study does not allow")
            self._cheaper = far_cheaper_measure(self._job, self._base, primary.capital)
        else:
            return True
        return bool(self._blocked_by or self._cheaper) or not self._job.deadline.passed

    def _leave_out_each(self) -> bool:
        if count := len(self._space.plan(self._plan.row).measures):
            self._job.progress.stage("Leaving out each measure in turn", count, "measures")
        self._work = self._work_items(self._without)
        return all(item.without for item in self._work)

    def _without(self, row: Array) -> tuple[tuple[Finding, ...], Without | None]:
        """`row` is the plan with one measure left out."""
        if self._job.deadline.passed:
            return (), None
        verification = self._plan.verifier.with_year_if_quick(batch_of(self._space, row, self._plan.fixes))
        unmet = what_binds.findings(self._network, self._job.study, verification)
        if not verification.whole:
            return unmet, Without(None, None, None)
        totals, years = verification.totals, self._plan.verifier.year.years
        more_kwh = (totals.losses_kwh - self._plan.verification.totals.losses_kwh) / years
        return unmet, Without(
            None, totals.hours_outside, more_kwh, customer_hours_outside=totals.customer_hours_outside
        )

    def _work_items(self, trial: Trial | None) -> tuple[WorkItem, ...]:
        plan, winner, progress, items = self._plan, self._winner, self._job.progress, []
        amps = plan.verification.extremes.ratio_amps
        for item in work_items(self._network, self._space, plan.row, winner.on_primary, amps, winner.unmet, trial):
            items.append(item)
            progress.count(len(items))
        return (*items, *self._service_items())

    def _service_items(self) -> Iterator[WorkItem]:
        if primary := self._plan.primary:
            unmended = what_binds.located(self._network, self._job.study, primary.verification)
            services, visit = self._planner.mender.listing.services, self._job.study.cost.visit
            yield from service_items(self._network, services, self._plan.fixes, unmended, visit)

    @cached_property
    def _diagnoses(self) -> tuple[Diagnosis, Diagnosis]:
        """Today and with the plan. No later detail changes them."""
        return self._diagnosis(self._nothing), self._diagnosis(self._winner)

    def _diagnosis(self, offered: Offered) -> Diagnosis:
        run, seen = offered.year.run, offered.verification.as_modelled
        moment = Moment(offered.shown.name, offered.snapshot.states.phasors_pu[0])
        services = self._planner.mender.listing.problems(run, seen, {})
        limits, most_loading = self._today.year.run.limits, self._job.study.limits.max_loading
        return Diagnosis(self._network, limits, (moment,), offered.year, seen.branch_loading, most_loading, services)

    def _choices(self) -> Choices:
        options, offered, winner = self._finalists.options, self._finalists.offered, self._winner.alternative
        named = {name: own.alternative for name, found in options.by_name.items() if (own := offered.get(found))}
        others = [
            own.alternative for found in options.runners_up if (own := offered.get(found)) and own.verification.holds
        ]
        already_met, paying = named[NOTHING].feasible and not winner.plan.measures, named.get(LEAST_COST)
        return Choices(
            chosen=replace(winner, name=options.chosen),
            runners_up=tuple(others),
            already_met=already_met,
            worthwhile=paying if already_met and paying and paying.plan.measures and paying.feasible else None,
            options=tuple(replace(alternative, name=name) for name, alternative in named.items()),
        )

    @cached_property
    def _agreement(self) -> dict[str, float]:
        """How far the searching engine's view of the plan is from OpenDSS's."""
        plan, winner = self._finalists.as_searched(self._plan), self._winner
        seen = plan.verifier.years.engine_at(winner.shown).solve(batch_of(self._space, plan.row, plan.fixes))
        theirs, solved = winner.snapshot.states, seen.converged[0]
        agreement = {
            "plan_voltage_error_pu": float(np.abs(seen.v_pu - theirs.v_pu).max()) if solved else 0.0,
            "plan_losses_error_kw": float(abs(seen.losses_kw[0] - theirs.losses_kw[0])) if solved else 0.0,
        }
        if confirmation := winner.year.confirmation:
            agreement["year_voltage_error_pu"] = confirmation.voltage_error_pu
        return agreement | self._on_script[0]

    def _year_check(self) -> YearCheck:
        study, winner, services = self._job.study, self._winner, self._base.listing.services
        plan, tried = winner.alternative.plan, self._blocked_by is not None
        return YearCheck(
            self._today.year,
            winner.year,
            study.year.margin,
            self._headroom,
            self._plan.sequencing,
            what_binds.advice(self._network, study, self._space, plan, winner.verification, services, tried),
            self._blocked_by,
            self._cheaper,
        )

    def _details(self, level: LevelResult) -> Details:
        job, effort, winner, nothing, plan = self._job, self._planner.effort, self._winner, self._nothing, self._plan
        violation = (
            0.0 if winner.verification.holds else max(self._finalists.options.violation, metrics.VOLTAGE_SLACK_PU)
        )
        annual_cost, primary = winner.alternative.cost.annual_cost, (plan.primary or plan).verification
        today, planned = self._diagnoses
        hardest = [own.verification.extremes for own in (nothing, winner)]
        return Details(
            objective=Objective("cost", annual_cost, violation),
            choices=self._choices(),
            levels=(level,),
            measures_by_level=(),
            findings=winner.unmet,
            findings_before=nothing.unmet,
            diagnoses=(today, planned),
            work=self._work,
            operations=None,
            year=self._year_check(),
            loading=loading_of(self._network, job.study, winner.commands, today.loading, planned.loading, hardest),
            history=tuple(effort.history) or ((effort.evaluations, violation, annual_cost),),
            screened=effort.screened,
            timed_out=effort.timed_out,
            network=self._network,
            site_kv=site_kvs(self._network, self._space),
            confirmed_on=self._on_script[1],
            provenance=job.model.provenance,
            reverse_flows=reverse_flows(self._network, winner.commands, winner.year.run),
            examined_by=plan.verifier.years.engine,
            services=self._planner.mender.listing.problems(primary.runs[0].year, primary.extremes, self._remedies),
        )

    def result(self) -> Result:
        """With the details that have been added so far."""
        job, effort, winner, today = self._job, self._planner.effort, self._winner, self._today
        summary, states = winner.alternative, winner.snapshot.states
        level = LevelResult(
            level=replace(winner.shown, hours=winner.year.run.totals().hours),
            before=self._nothing.alternative.after,
            after=summary.after,
            taps=tuple(tuple(states.taps[0, r.column, : len(r.site.units)].tolist()) for r in winner.commands.ratios),
            commands=(),
            source_kvar=(float(today.states.source_kvar[0]), float(states.source_kvar[0])),
        )
        voltages = {
            "before_pu": today.states.v_pu[0],
            "after_pu": states.v_pu[0],
            **limit_columns(today.year.run.limits),
        }
        for name, run in (("before", today.year.run), ("after", winner.year.run)):
            voltages |= {f"year_{name}_min_pu": run.extremes.point_min, f"year_{name}_max_pu": run.extremes.point_max}
        return Result(
            feeder=job.model.name,
            feeder_sha256=job.model.script.sha256,
            study=as_record(job.study),
            feasible=summary.feasible,
            interrupted=job.deadline.interrupted,
            proven_optimal=False,
            engine=self._finalists.as_searched(self._plan).verifier.years.engine,
            evaluations=effort.evaluations,
            search_seconds=effort.seconds,
            plan=summary.plan,
            before=level.before,
            after=summary.after,
            cost=summary.cost,
            plan_dss=summary.plan_dss,
            changes_dss=summary.changes_dss,
            buses=bus_table(self._network, **voltages),
            agreement=self._agreement,
            details=self._details(level),
            warnings=(),
        )
