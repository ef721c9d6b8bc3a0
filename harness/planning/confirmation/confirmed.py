"""Turn a row of the search into measures and commands, and have OpenDSS solve those from a fresh compile."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.outcome.result import Alternative, Choices, Finding, Objective, Without
from harness.model.plans.commands import Commands
from harness.model.plans.cost import Cost
from harness.model.plans.measure import Sensor
from harness.model.plans.phasing import with_phases
from harness.model.plans.plan import Plan, plan_of
from harness.model.power_flow.engine import Level, Solved, States
from harness.model.power_flow.metrics import Metrics, summarise
from harness.model.time.year_run import ConfirmedYear
from harness.planning.engines.engines import Engines
from harness.planning.problem import Problem
from harness.planning.verification.verified_plan import VerifiedPlan


@dataclass(frozen=True, eq=False)
class Built:
    """This is a plan as it would be built, and as OpenDSS solves its very commands."""

    row: Array
    on_primary: Plan  # the measures of its row
    fixes: tuple[Any, ...]  # its measures on services
    amps: Array  # [ratio edit] for which its regulators are rated
    commands: Commands
    levels: tuple[Level, ...]
    solved: tuple[Solved, ...]  # by level, up to the first that does not converge

    @property
    def plan(self) -> Plan:
        return plan_of([*self.on_primary.measures, *self.fixes])

    @property
    def converged(self) -> bool:
        return self.solved[-1].converged

    @property
    def states(self) -> list[States]:
        return [solved.states for solved in self.solved]


@dataclass(frozen=True, eq=False)
class Confirmed:
    """A confirmed plan carries every figure that a result gives of it."""

    built: Built
    alternative: Alternative
    unmet: tuple[Finding, ...]
    year: ConfirmedYear | None = None  # a fixed study has none until its details are added
    verified: VerifiedPlan | None = None  # in a planning study, with OpenDSS's own runs wherever it made them


# Takes a row, which is the winner's with one measure left out. Returns the limits that it does not meet, and the rest.
Trial = Callable[[Array], tuple[Sequence[Finding], Without | None]]


@dataclass(frozen=True)
class Selection:
    """The recommended plan and those shown beside it are all chosen by OpenDSS's figures."""

    winner: Confirmed
    bare: Confirmed  # the base case
    choices: Choices
    objective: Objective
    searched_by: Engines
    misled: bool  # zbus had some plan wrong, and led the search to none that is feasible
    trial: Callable[[Engines], Trial]  # makes a trial on these engines
    proven_optimal: bool = False
    # Confirms the options that are still waiting. Returns the new selection, and whether there was time for them all.
    confirm_the_rest: "Callable[[], tuple[Selection, bool]] | None" = None


def with_controls(problem: Problem, row: Array) -> Plan:
    """Return the row's measures, with control settings that do at each load level what the search wanted."""
    space, candidate_set = problem.space, problem.space.candidate_set

    def sense(kind: str, variants: Sequence[Sequence[Any]], sensors: Sequence[Sensor], level: int) -> Array:
        rest = [measure for measure in space.plan(row, level).measures if measure.kind != kind]
        plans = [candidate_set.commands(plan_of([*rest, *variant])) for variant in variants]
        return problem.feeder.opendss.sense(plans, sensors, problem.levels[level])

    return candidate_set.with_controls(space.plan(row), sense)


def build(
    problem: Problem, row: Array, plan: Plan, amps: Array, fixes: Sequence[Any] = (), levels: Sequence[Level] = ()
) -> Built:
    """Rate the `plan` for `amps`, and solve it at the problem's levels or at the `levels` given."""
    candidate_set, levels = problem.space.candidate_set, tuple(levels or problem.levels)
    plan = candidate_set.rated(plan, amps)
    commands, solved = candidate_set.commands(plan_of([*plan.measures, *fixes])), []
    for level, base in zip(levels, problem.before, strict=True):
        if plan.measures or fixes or level not in problem.levels:
            solved.append(problem.feeder.opendss.verify(commands, level, candidate_set.ratios))
        else:
            blank = States.blank(1, 0, candidate_set.ratios)
            states = base._replace(output_pu=blank.output_pu, amps=blank.amps, taps=blank.taps)
            solved.append(Solved(states, (), {}, currents=problem.feeder.bare(level).currents))
        if not solved[-1].converged:
            break
    return Built(row, plan, tuple(fixes), amps, commands, levels, tuple(solved))


def with_positions(problem: Problem, built: Built, steps_pu: Mapping[str, float] | None = None) -> Built:
    """Add to the measures where their controls come to rest, and the voltage steps that were measured."""
    return replace(built, on_primary=problem.space.candidate_set.as_solved(built.on_primary, built.solved, steps_pu))


def metrics_by_level(problem: Problem, built: Built) -> list[Metrics]:
    sites = problem.space.batch(built.row[None], 0).edits.ratio_site
    by_level = zip(built.states, problem.limits, strict=True)
    return [summarise(states, problem.network.points, limits, sites) for states, limits in by_level]


def alternative(problem: Problem, built: Built, feasible: bool, losses_kw: float, cost: Cost) -> Alternative:
    """The deviation is weighted by the levels' hours, as `losses_kw` are."""
    by_level, hours = metrics_by_level(problem, built), [level.hours or 1.0 for level in built.levels]
    connected = built.levels[0].connected
    return Alternative(
        plan=with_phases(problem.network, built.plan),
        after=by_level[0],
        feasible=feasible,
        deviation=float(np.average([metrics.deviation for metrics in by_level], weights=hours)),
        losses_kw=losses_kw,
        cost=cost,
        plan_dss=problem.feeder.plan_script(built.commands, connected),
        changes_dss=problem.feeder.changes_script(built.commands, built.solved[0], connected),
    )
