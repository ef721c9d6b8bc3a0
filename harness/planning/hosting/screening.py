"""Run the feeder through its year with no unit, to find the steps at which each constraint would bind first.

A unit with the output u(t) moves a value by about its size times u(t), wherever it stands. So a constraint with the
headroom h(t) binds first at the step with the least h(t) / u(t), which is the same for every site.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import NotConverged, StudyError
from harness.planning.hosting.constraints import NO_LIMIT
from harness.planning.hosting.host import Case
from harness.planning.hosting.trials import Trials

# A large unit moves a value by less, or by more, than in proportion. The least h / u**k is kept for each of these k.
_POWERS, _LINEAR = (0.5, 1.0, 2.0), 1
_NEAR_TO_BINDING = 0.8  # of its headroom; the same unit seldom moves a value by a quarter more at another step
# One trial leads to the critical steps of this many constraints that are near to binding in it, and to this many more
# steps among those of the constraints that are likeliest to bind elsewhere. Each of those trials leads on in its turn.
_MOST_CONSTRAINTS, _MOST_STEPS, _MOST_LOOKED_AT = 2, 3, 100


class Scenario(NamedTuple):
    case: Case
    step: int | None  # None for every step in turn, with the controls carrying their state


@dataclass(frozen=True)
class Screen:
    """This is what one case shows of the feeder as it is, in the steps at which the unit would run."""

    steps: Array
    unsolved: tuple[int, ...]  # those of them that have no solution
    worst: Array  # [constraint]
    worst_step: Array  # [constraint]
    worst_place: int  # the bus of the worst unbalance
    critical: Array  # [way of ranking, constraint] steps
    least_room: Array  # [constraint] the least h / u
    output: dict[int, float]  # u, by step
    first_tried: tuple[int, ...]  # the most critical step for each kind of limit

    def worth_trying(self, step: int, rise: Array, usage: Array) -> list[int]:
        """List the steps at which a unit may bind, from what it does at this one.

        `rise` is how far it moves each value here, and `usage` the share of this step's headroom that that takes. A
        customer who is far from the limit now may be at it in an hour of their own, so both are looked at.
        """
        least_usage = _NEAR_TO_BINDING * max(float(usage.max()), 1.0)
        here = self.critical[:, _largest(usage, least_usage, _MOST_CONSTRAINTS)].ravel()
        at_own_step = rise / (self.output.get(step, np.inf) * self.least_room)
        elsewhere = self.critical[_LINEAR, _largest(at_own_step, least_usage, _MOST_LOOKED_AT)]
        return list(dict.fromkeys([*here.tolist(), *list(dict.fromkeys(elsewhere.tolist()))[:_MOST_STEPS]]))


def _largest(values: Array, least: float, count: int) -> Array:
    """Return the places of up to `count` values that are over `least`, the largest first."""
    places = np.flatnonzero(values > least)
    if len(places) > count:
        places = places[np.argpartition(-values[places], count)[:count]]
    return places[np.argsort(-values[places], kind="stable")]


def step_cases(trials: Trials) -> dict[Case, Case]:
    """Map each case whose steps have no history to the case that is screened for it.

    Where the controls move, the high edge of their dead bands is screened with no margin, and the low edge with it.
    """
    host, cases = trials.host, {}
    lightest, heaviest = host.question.growth, host.heaviest_growth
    for name in ("year", *(["snapshot"] if host.year.demand.snapshot_judged else [])):
        for growth in dict.fromkeys((lightest, heaviest)):
            for edge in trials.edges:
                corner = heaviest if edge < 0 else lightest
                shares_a_screen = trials.devices_move and name == "year"
                cases[Case(name, growth, edge)] = Case(name, corner if shares_a_screen else growth, edge)
    return cases


def screen(trials: Trials, case: Case) -> Screen:
    constraints, year = trials.constraints, trials.years[case.name]
    steps, ratings = year.distinct_steps, constraints.parts["rating"]
    output, load = trials.host.output_and_load(year, steps)
    if not output.any():
        raise StudyError("The new unit has no output at any step of the year. Give it another shape, or a longer year.")
    steps, output, load = steps[output > 0], output[output > 0], load[output > 0]
    # PV may turn a flow round, and then binds where that flow was least. Those ranks follow the constraints' own.
    reverses = trials.host.question.kind == "pv"
    count = len(constraints) + reverses * len(constraints.branches)
    least, least_at = np.full((len(_POWERS), count), np.inf), np.full((len(_POWERS), count), steps[0])
    best, worst_step = np.full(len(constraints), NO_LIMIT), np.full(len(constraints), steps[0])
    place_at: dict[int, int] = {}
    unsolved: list[int] = []
    for part in trials.in_parts(len(steps)):
        none = np.zeros(len(steps[part]), int)
        found = trials.solve(case, steps[part], none, 1.0 * none)
        values, solved_steps, share = found.values[found.solved], steps[part][found.solved], output[part][found.solved]
        place_at |= zip(steps[part].tolist(), found.place.tolist(), strict=True)
        unsolved += steps[part][~found.solved].tolist()
        _keep_least(best, worst_step, -values, solved_steps)
        headroom = constraints.headroom(values).astype(np.float32)
        if reverses:
            headroom = np.hstack([headroom, constraints.limits[ratings] + values[:, ratings]], dtype=np.float32)
        for k, power in enumerate(_POWERS):
            _keep_least(least[k], least_at[k], headroom * (share**-power).astype(np.float32)[:, None], solved_steps)
    if len(unsolved) == len(steps) and case.name == "year":
        advice = " Try --engine opendss." if trials.native else ""
        raise NotConverged(f"With no new unit, no step can be solved {trials.when(case, None)}.{advice}")
    critical = least_at[:, : len(constraints)]
    if reverses:
        critical = np.vstack([critical, critical])
        critical[len(_POWERS) :, ratings] = least_at[:, len(constraints) :]
    highest = np.isclose(output, output.max())
    first_tried = [steps[highest][pick(load[highest])] for pick in (np.argmin, np.argmax)]
    first_tried += unsolved[:1]  # which OpenDSS may solve
    for part in constraints.parts.values():
        if (constraints.limits[part] < NO_LIMIT).any():
            first_tried.append(least_at[_LINEAR, part][least[_LINEAR, part].argmin()])
    place = place_at[int(worst_step[constraints.parts["unbalance"]][0])]
    least_room, outputs = least[_LINEAR, : len(constraints)], dict(zip(steps.tolist(), output.tolist(), strict=True))
    first = tuple(dict.fromkeys(map(int, first_tried)))
    return Screen(steps, tuple(unsolved), -best, worst_step, place, critical, least_room, outputs, first)


def _keep_least(least: Array, least_at: Array, ranks: Array, steps: Array) -> None:
    """Update [column] the least of the [step, column] `ranks` so far, and its step."""
    lowest = ranks.min(axis=0, initial=np.inf)
    if len(better := np.flatnonzero(lowest < least)):
        least[better], least_at[better] = lowest[better], steps[ranks[:, better].argmin(axis=0)]
