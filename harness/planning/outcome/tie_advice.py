"""Say whether switching would help a feeder that has ties, in a study that does not allow it."""

import numpy as np

from harness.measures.switches import switching_order
from harness.model.arrays import Array
from harness.model.outcome.result import TieAdvice
from harness.model.plans.plan import plan_of
from harness.model.power_flow.engine import States
from harness.model.power_flow.metrics import Band, allowed_loading, voltage_excess
from harness.planning.inputs.layouts import (
    MOST_OPEN_POINTS,
    find_switchings,
    flows_at,
    on_switched_paths,
    study_switch_graph,
)
from harness.planning.job import Job
from harness.planning.outcome.restrictions import Restriction, with_lifted
from harness.planning.problem import Problem, switching_levels
from harness.planning.runtime import muted_warnings
from harness.planning.verification.peak_losses import peak_level

_WORTH_SAYING = 0.02  # of the losses, or of how far the customers are outside; no load is known better than that
_EFFORT = 0.1  # of a search for layouts; the advice needs a good one, and not the best
_TRIED, _TRIED_IF_LARGE = 8, 1  # layouts that OpenDSS solves, from the best estimate on


def tie_advice(problem: Problem, job: Job) -> TieAdvice | None:
    """OpenDSS solves the likeliest layouts at the peak, with no other measure. Return None if no tie may be closed."""
    feeder, network, limits = problem.feeder, problem.network, problem.limits[0]
    count, effort = problem.study.switches.count or MOST_OPEN_POINTS, _EFFORT * problem.study.search.effort
    study = with_lifted(problem.study, [Restriction("switches.count", count), Restriction("search.effort", effort)])
    if not (graph := study_switch_graph(network, study)):
        return None
    level = switching_levels(problem.year)[0] if problem.year else problem.levels[peak_level(problem.before)]
    free = problem.year.behind_weak_services if problem.year else False
    band = Band(np.where(free, -np.inf, limits.low_pu), np.where(free, np.inf, limits.high_pu))
    with muted_warnings():
        layouts = find_switchings(feeder, study, [level], band, lambda: job.deadline.passed)
    today = flows_at(feeder, graph, level).states
    stated = on_switched_paths(network, layouts) & network.stated_ratings
    connections = network.connections

    def outside_pu(states: States) -> Array:
        return connections.worst(voltage_excess(states, limits)[0])

    def figures(states: States) -> tuple[float, float]:
        return float(connections.count @ outside_pu(states)), float(states.losses_kw[0])

    def helps(states: States) -> bool:
        (outside, losses), (outside_today, losses_today) = figures(states), figures(today)
        overloads = (states.loading[0] > allowed_loading(today.loading[0]))[stated].any()
        gains = outside < (1 - _WORTH_SAYING) * outside_today or losses < (1 - _WORTH_SAYING) * losses_today
        return bool(states.converged[0] and gains and outside <= outside_today and not overloads)

    tried = []
    for order in (switching_order(network, one) for one in layouts[: _TRIED_IF_LARGE if network.large else _TRIED]):
        states = feeder.opendss.verify(problem.space.candidate_set.commands(plan_of([order])), level).states
        tried += [(order, states)] * helps(states)
    ties = tuple(tie.name for tie in network.ties)
    if not tried:
        return TieAdvice(ties, when=level.name)
    order, after = min(tried, key=lambda pair: figures(pair[1]))
    customers = [round(connections.count[outside_pu(states) > 0].sum()) for states in (today, after)]
    return TieAdvice(
        ties=ties,
        steps=tuple(step.words() for step in order.steps),
        when=level.name,
        losses_kw=(float(today.losses_kw[0]), float(after.losses_kw[0])),
        customers_outside=(customers[0], customers[1]),
        v_min=(float(today.v_pu.min()), float(after.v_pu.min())),
    )
