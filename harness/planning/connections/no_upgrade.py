"""Find how a connection could do without any upgrade of its own: by its size, or by a setting of its inverter."""

from dataclasses import replace

import numpy as np

from harness.measures.inverters.settings import InverterSetting
from harness.measures.shared.upgrades import stated_limits
from harness.model.feeder.new_unit import Unit
from harness.model.outcome.ahead import Impact
from harness.model.power_flow.metrics import LOADING_SLACK
from harness.opendss.feeder import Feeder
from harness.planning.confirmation.over_year import confirm
from harness.planning.connections.standing import standing_from
from harness.planning.engines.choice import choose_engines
from harness.planning.hosting.one_bus import bus_capacity, trip_step
from harness.planning.hosting.sizing import rounded_down
from harness.planning.inputs.outlook import grown_by
from harness.planning.inputs.own_plan import open_with_measures
from harness.planning.job import Effort, Job
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.outcome.result import Outcome
from harness.planning.problem import pose
from harness.search.enumeration import all_plans
from harness.study.load_tables import Connection
from harness.study.schema import Study


def with_no_upgrade(impact: Impact, without: Outcome, connection: Connection, unit: Unit, job: Job) -> Impact:
    """`without` is the study of the feeder without this connection. Its plan stands, stage by stage.

    A load is tried in the last year of each stage, and PV in the first, when the other load is least.
    """
    study, bare, is_pv = without.problem.study, without.problem.feeder, connection.kind == "pv"
    free_kw, binding, step, settings = connection.kw, None, None, None
    for standing in standing_from(without, connection.year):
        if job.deadline.passed:
            return replace(impact, trip_step=step)
        year = standing.first_year if is_pv else standing.last_year
        growth, place = grown_by(study, year), (unit.bus, unit.nodes, connection)
        own_growth = 1.0 if is_pv else growth / grown_by(study, connection.year)
        with open_with_measures(bare, standing.commands, job.threads) as feeder:
            if is_pv and year == connection.year:
                step = trip_step(feeder, study, job, *place, connection.kw, growth)
            hosted = bus_capacity(feeder, study, job, connection.kind, *place, growth, connection.kw * own_growth)
            if hosted.binding.limit != "max_kw" and hosted.kw / own_growth < free_kw:
                free_kw, binding = rounded_down(hosted.kw / own_growth), hosted.binding
            if is_pv and binding and settings != {}:
                enough = _settings_that_do(feeder, study, unit, year, job) if binding.limit != "rating" else {}
                settings = {words: cost for words, cost in enough.items() if settings is None or words in settings}
    setting = None if settings is None else min(settings, key=settings.__getitem__, default="")
    return replace(impact, free_kw=free_kw, binding=binding, inverter_setting=setting, trip_step=step)


def _settings_that_do(bare: Feeder, study: Study, unit: Unit, year: int, job: Job) -> dict[str, float]:
    """Return the annual cost of each setting with which the feeder is within its limits and its stated ratings."""
    inverters = study.inverters.model_copy(update={"include": (unit.element,), "exclude": (), "groups": ()})
    growth = study.growth.model_copy(update={"years": year}) if study.growth else None
    study = study.model_copy(
        update={"measures": (InverterSetting.kind,), "inverters": inverters, "growth": growth, "connections": ()}
    )
    with Feeder(bare.script.followed_by(unit.commands, "the connection"), job.threads, bare.network) as feeder:
        problem, costs = pose(feeder, study, job), {}
        search = YearSearch.start(problem, choose_engines(problem), Effort(job))
        ratings = stated_limits(bare.network, study)
        for row in np.concatenate(list(all_plans(problem.space, problem.space.size())))[1:]:
            if job.deadline.passed or not search.verifier.quick(search.batch(row)).feasible:
                continue
            plan = search.verify(row)
            within = (plan.verification.extremes.branch_loading <= ratings + LOADING_SLACK).all()
            confirmed = confirm(problem, plan, recommended=True) if plan.feasible and within else None
            if confirmed and confirmed.verified and confirmed.verified.feasible:
                costs[confirmed.built.plan.others[0].words()] = plan.annual_cost
    return costs
