"""Lay a plan's confirmed stages out over the years, with the spending of each and the present values."""

from collections.abc import Sequence

import numpy as np

from harness.model.outcome.ahead import PresentValue, Stage, Timeline, YearAhead, YearState
from harness.model.plans.cost import annual_share
from harness.planning.confirmation.confirmed import Confirmed
from harness.planning.confirmation.over_year import meets_every_limit
from harness.planning.inputs.outlook import last_year
from harness.planning.stages.items import StageWork
from harness.planning.stages.period import Period
from harness.planning.stages.staging import Staging
from harness.planning.verification.findings import findings, over_year
from harness.planning.verification.verified_plan import VerifiedPlan, annual_cost, batch_of


def timeline_of(staging: Staging, plans: Sequence[VerifiedPlan], spans: Sequence[tuple[range, Confirmed]]) -> Timeline:
    """`plans` are by period. Each span of periods has one plan, which OpenDSS has confirmed in the last of them."""
    periods, study = staging.periods, staging.periods[-1].search.problem.study
    checked = {span[-1]: confirmed.verified for span, confirmed in spans}
    plans = [checked.get(k) or plan for k, plan in enumerate(plans)]
    states = [(_state(at, at.search.bare), _state(at, plan)) for at, plan in zip(periods, plans, strict=True)]
    firsts = [*(period.outlook.year for period in periods), last_year(study) + 1]
    stages, earlier = [], None
    for span, confirmed in spans:
        work = StageWork(staging.succession, periods[span[0]], plans[span[0]], confirmed.built, earlier)
        year, earlier = firsts[span[0]], confirmed.built
        stage = Stage(
            year=year,
            last_year=firsts[span.stop] - 1,
            items=tuple(work.items()),
            plan=confirmed.alternative.plan,
            feasible=all(states[k][1].feasible for k in span),
            connections=tuple(one.name for one in study.connections if one.year == year),
            plan_dss=confirmed.alternative.plan_dss,
            changes_dss=confirmed.alternative.changes_dss,
        )
        if stage.items or stage.connections or len(spans) == 1:  # the years before any work are no stage
            stages.append(stage)

    spent = {stage.year: stage.capital for stage in stages}
    years = [
        YearAhead(year, period.outlook.grown, plans[k].totals.peak_kw or 0.0, spent.get(year, 0.0), *states[k])
        for k, period in enumerate(periods)
        for year in range(firsts[k], firsts[k + 1])
    ]
    so_far = np.cumsum([spent.get(year, 0.0) for year in firsts[:-1]])
    running = [annual_cost(study, 0.0, plan.verification.year) for plan in plans]
    staged = PresentValue(
        sum(capital / (1 + study.cost.discount_rate) ** year for year, capital in spent.items()),
        float(staging.weights @ (so_far * annual_share(study.cost) + running)),
    )
    return Timeline(tuple(stages), tuple(years), staged, *_at_once(staging, plans))


def _state(period: Period, plan: VerifiedPlan) -> YearState:
    problem, totals = period.search.problem, plan.totals
    feasible = meets_every_limit(problem, plan.verification) and not period.is_overruled(plan.row)
    unmet = () if feasible else findings(over_year(problem.network, problem.study, plan.verification))
    outside = (totals.customers_outside or 0, totals.customer_hours_outside or 0.0)
    return YearState(feasible, totals.v_min, totals.v_max, *outside, totals.losses_kwh, unmet[0] if unmet else None)


def _at_once(staging: Staging, plans: Sequence[VerifiedPlan]) -> tuple[PresentValue, bool]:
    """Price the last stage as if it were built in year 0, and tell whether its years would then be as feasible."""
    final, problem = plans[-1], staging.periods[-1].search.problem
    batch, costs, feasible = batch_of(problem.space, final.row, final.fixes), [], True
    for plan in plans:
        is_same = np.array_equal(plan.row, final.row) and plan.fixes == final.fixes
        run = plan.verification.runs[0] if is_same else final.verifier.run(batch, plan.verifier.year)
        costs.append(annual_cost(problem.study, final.capital, run.year))
        feasible &= run.feasible or not plan.feasible
    return PresentValue(final.capital, float(staging.weights @ costs)), feasible
