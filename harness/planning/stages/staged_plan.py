"""Stage the recommended plan of a study that looks ahead, and have OpenDSS confirm each stage."""

import logging
from dataclasses import replace

import numpy as np

from harness.measures.service_fixes import Fix
from harness.model.arrays import Array
from harness.model.errors import NotConverged
from harness.model.outcome.ahead import Timeline
from harness.model.plans.commands import Commands
from harness.planning.base_case.snapshot import base_case
from harness.planning.confirmation.confirmed import Confirmed
from harness.planning.confirmation.on_script import confirm_on_script
from harness.planning.confirmation.over_year import confirm, failures_at_band_limits
from harness.planning.inputs.outlook import outlooks
from harness.planning.optimisation.ranking import STAGED, Options
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.services.fixing import ServiceFixer
from harness.planning.stages.period import Period
from harness.planning.stages.span import runs_of
from harness.planning.stages.staging import Staging
from harness.planning.stages.timeline import timeline_of
from harness.planning.verification.target import without
from harness.planning.verification.verified_plan import VerifiedPlan, annual_cost

log = logging.getLogger("harness")
_MOST_OVERRULED = 3  # each costs a year in OpenDSS; after this many the stage is given as OpenDSS finds it


class StagedPlan:
    def __init__(self, search: YearSearch, options: Options, periods: list[Period]) -> None:
        """`options` are those that `search` has found for the horizon's last year."""
        self._search, self._options, self._periods = search, options, periods
        self._fixer, plan = ServiceFixer(search.problem, search.effort.job), options.plan
        # A plan that leaves something outside, or has fixes, was chosen for reasons that present value does not see.
        self._given = plan if plan.fixes or not plan.feasible or plan.totals.hours_outside else None
        self._staging = Staging(periods)
        search.effort.job.progress.stage("Searching for the stages")
        self._plans = self._verified(self._staging.best_path(plan.row, may_end_otherwise=not self._given))

    @staticmethod
    def of(search: YearSearch, options: Options) -> "StagedPlan | None":
        """Return None if there is no time to run the earlier years."""
        plan, job, ahead = options.plan, search.effort.job, outlooks(search.problem.study)
        # A service that the plan fixes is left to that fix in every year. The rest are for the primary to help.
        fixed = np.isin(ServiceFixer(search.problem, job).service_of_point, list(plan.remedies))
        target, periods = without(search.verifier.target, fixed), []
        by_customers = bool(plan.totals.customer_hours_outside) and not plan.fixes
        job.progress.stage("Running each year of the horizon", len(ahead), "years")
        for outlook in ahead:
            if job.deadline.passed:
                log.warning(
                    "There was no time to stage the plan. It is for year %d, and has not been checked in the earlier "
                    "years. Give a longer --time-limit.",
                    ahead[-1].year,
                )
                return None
            periods.append(Period.of(search, outlook, target, by_customers))
            job.progress.count(len(periods))
        return StagedPlan(search, options, periods)

    def options(self) -> Options:
        """Return the options with the last stage as the recommended one."""
        options, last = self._options, self._plans[-1]
        runners_up = tuple(plan for plan in options.runners_up if not np.array_equal(plan.row, last.row))
        return replace(options, by_name=options.by_name | {STAGED: last}, chosen=STAGED, runners_up=runners_up)

    def timeline(self, winner: Confirmed) -> Timeline:
        """`winner` is the last stage as OpenDSS has confirmed it, or the plan that has taken its place."""
        assert winner.verified
        self._search.effort.job.progress.stage("Confirming each stage with OpenDSS")
        self._given, end = winner.verified, winner.verified.row
        if not np.array_equal(end, self._plans[-1].row) or winner.verified.fixes != self._plans[-1].fixes:
            self._plans = self._verified(self._staging.best_path(end, may_end_otherwise=False))
        for turn in range(_MOST_OVERRULED + 1):
            by_period = zip(self._plans, self._periods, strict=True)
            spans = runs_of([(plan.row.tobytes(), plan.fixes, at.outlook.connected) for plan, at in by_period])
            confirmed = [*(self._confirmed(span[-1]) for span in spans[:-1]), winner]
            failed = [k for span, one in zip(spans, confirmed, strict=True) for k in self._overruled(span, one)]
            for k in failed:
                self._periods[k].overrule(self._plans[k].row)
            if not failed or turn == _MOST_OVERRULED:
                break
            log.warning("OpenDSS does not bear out one of the stages that the search found, so they are chosen again.")
            self._plans = self._verified(self._staging.best_path(end, may_end_otherwise=False))
        return timeline_of(self._staging, self._plans, list(zip(spans, confirmed, strict=True)))

    def _verified(self, path: list[Array]) -> list[VerifiedPlan]:
        """Size each regulator for the most that it carries in any year, and add each fix from when it is needed."""
        space, study = self._search.space, self._search.problem.study
        plans = [period.plan(row) for period, row in zip(self._periods, path, strict=True)]
        if self._given:
            plans[-1] = self._given
        sites = space.batch(np.array(path), 0).edits.ratio_site
        most_amps = np.zeros(sites.max(initial=0) + 2)  # an empty slot has the last entry
        np.maximum.at(most_amps, sites, np.array([plan.amps for plan in plans]))
        wanted = {k: one.fix for k, one in (self._given.remedies if self._given else {}).items() if one.in_plan}
        fixes: dict[int, Fix] = {}
        for k, plan in enumerate(plans):
            if wanted and plan is not self._given:
                in_need = self._fixer.in_need(plan)
                fixes = {service: fix for service, fix in wanted.items() if service in fixes or in_need[service]}
                plan = self._fixer.with_chosen(plan, fixes)
            amps = np.array([plan.amps, most_amps[sites[k]]])
            capital = plan.capital + float(np.diff(space.capital(np.array([plan.row] * 2), amps))[0])
            cost = annual_cost(study, capital, plan.verification.year)
            plans[k] = replace(plan, rated_amps=amps[1], capital=capital, annual_cost=cost)
        return plans

    def _confirmed(self, k: int) -> Confirmed:
        """Confirm the plan of period `k` as the recommended plan of a study of that year would be."""
        period, plan = self._periods[k], self._plans[k]
        problem, runner, plain = period.search.problem, plan.verifier.runner, period.search.bare.verification.runs[0]
        level = replace(problem.levels[0], connected=period.outlook.connected)
        problem = replace(problem, levels=(level,), before=(base_case(problem.feeder, level),))
        if not (plan.fixes or problem.space.counts(plan.row[None]).any()) and problem.year:
            bare = runner.start_confirming(Commands(), plain.spec, plain.year)()
            problem = replace(problem, year=problem.year._replace(confirmed=bare))
        if not (confirmed := confirm(problem, plan, recommended=True)):
            raise NotConverged(
                f"{problem.feeder.script.path}: OpenDSS cannot solve the base case with the plan for year "
                f"{period.outlook.year}. Try --engine opendss."
            )
        if (built := confirmed.built).plan.measures:
            confirm_on_script(problem.feeder, built.commands, built.levels[0], built.states[0])
        return confirmed

    def _overruled(self, span: range, confirmed: Confirmed) -> list[int]:
        """Return the periods, of a stage's first and last, in which OpenDSS finds a limit passed that zbus does not."""
        first, last, periods = self._plans[span[0]], self._plans[span[-1]], []
        if confirmed.verified and last.feasible and not confirmed.verified.feasible and span.stop < len(self._plans):
            periods.append(span[-1])
        is_checked = len(span) == 1 or not (first.feasible and first.verifier.runner.native)
        if not is_checked and failures_at_band_limits(first.verifier, confirmed.built.commands, first.verification):
            periods.append(span[0])
        return [k for k in periods if self._periods[k].is_feasible(self._plans[k].row)]
