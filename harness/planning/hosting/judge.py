"""Judge trials of a unit: against the limits, or against the feeder as it is where that is outside them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.outcome.hosting import Binding, LimitName
from harness.model.time.year_run import YearRun, depends_on_history
from harness.planning.hosting.constraints import NO_LIMIT
from harness.planning.hosting.host import Case
from harness.planning.hosting.screening import Scenario, screen, step_cases
from harness.planning.hosting.trials import Solutions, Trials

_LARGEST_JUMP = 1.2  # of a load's current: at 0.95 pu, kvar that go as the cube of the voltage jump by 17 %


class Trial(NamedTuple):
    site: int
    kw: float
    scenario: Scenario
    in_opendss: bool = False


@dataclass(frozen=True)
class Reading:
    """This is a trial as it was solved and judged. Where it is not solved, its values mean nothing."""

    trial: Trial
    solved: bool
    values: Array  # [constraint]
    today: Array  # [constraint] with no unit
    bounds: Array  # [constraint]
    banks: int  # as in `UnitStates`
    switched: bool  # the banks are not as they are with no unit
    place: int  # as in `Solutions`
    step: int | None  # at which it is worst, if that is known

    @property
    def passes(self) -> bool:
        return self.solved and bool((self.values <= self.bounds).all())

    @cached_property
    def usage(self) -> Array:
        """Return [constraint] the share of today's headroom that the unit takes."""
        return (self.values - self.today) / np.maximum(self.bounds - self.today, 1e-9)


class Judge:
    def __init__(self, trials: Trials) -> None:
        self.trials, self.constraints = trials, trials.constraints
        host, bare = trials.host, trials.bare
        self.has_controls = bool(bare.devices)
        self.has_storage = any(unit.name.startswith("storage.") for unit in host.network.equipment.generation)
        self.cases = step_cases(trials)
        self.screens = {case: screen(trials, case) for case in dict.fromkeys(self.cases.values())}
        self.trips = [Scenario(Case("year", host.heaviest_growth, trips=True), step) for step in host.trip_steps]
        self.histories = [Scenario(case, None) for case in dict.fromkeys(c._replace(band_limit=0) for c in self.cases)]
        if depends_on_history(bare):
            self.histories.append(Scenario(Case("walk", host.question.growth), None))
        self._worst = {  # by the name of a year
            name: np.max([one.worst for case, one in self.screens.items() if case.name == name], axis=0)
            for name in {case.name for case in self.screens}
        }
        self._eased = {case: self.constraints.eased(self.screens[like].worst) for case, like in self.cases.items()}
        self._loads_jump = any(load.law.jumps for load in host.circuit.loads)
        self._steps_today: dict[tuple[Scenario, bool], Solutions] = {}
        self._runs_today: dict[tuple[Case, bool], YearRun] = {}

    @property
    def first_tried(self) -> list[Scenario]:
        """List the scenarios at which every site is tried."""
        limited = self.constraints.limits[self.constraints.parts["voltage_step"]][0] < NO_LIMIT
        steps = [Scenario(case, step) for case, like in self.cases.items() for step in self.screens[like].first_tried]
        return [*steps, *(self.trips if limited else ())]

    def worth_trying(self, reading: Reading) -> list[Scenario]:
        """List the other steps of its case at which the unit of this reading may bind."""
        case, step = reading.trial.scenario
        if case not in self.cases or step is None:
            return []
        steps = self.screens[self.cases[case]].worth_trying(step, reading.values - reading.today, reading.usage)
        return [Scenario(case, other) for other in steps]

    def __call__(self, trials: Sequence[Trial]) -> list[Reading]:
        readings = {trial: self._history(trial) for trial in trials if trial.scenario.step is None}
        alike: dict[tuple[Case, bool], list[Trial]] = defaultdict(list)
        for trial in dict.fromkeys(trials):
            if trial not in readings:
                alike[trial.scenario.case, trial.in_opendss].append(trial)
        for (case, in_opendss), group in alike.items():
            new = {trial.scenario for trial in group if (trial.scenario, in_opendss) not in self._steps_today}
            bare = [Trial(0, 0.0, scenario, in_opendss) for scenario in sorted(new)]
            solved = self._solve(case, [*bare, *(trial for trial in group if trial.kw)], in_opendss)
            self._steps_today |= {(trial.scenario, in_opendss): _copied(solved[trial]) for trial in bare}
            for trial in group:
                today = self._steps_today[trial.scenario, in_opendss]
                readings[trial] = self._reading(trial, solved[trial] if trial.kw else today, today)
        # A step that zbus cannot solve even with no unit must not be passed over if OpenDSS can.
        steps = (trial for group in alike.values() for trial in group if self.trials.native and not trial.in_opendss)
        if lost := [trial for trial in steps if not self._steps_today[trial.scenario, False].solved]:
            readings |= zip(lost, self([trial._replace(in_opendss=True) for trial in lost]), strict=True)
        return [readings[trial] for trial in trials]

    def _solve(self, case: Case, trials: Sequence[Trial], in_opendss: bool) -> dict[Trial, Solutions]:
        """Return the solution of each trial by itself."""
        if not trials:
            return {}
        steps, sites, kw = map(np.array, zip(*((t.scenario.step, t.site, t.kw) for t in trials), strict=True))
        found = self.trials.solve(case, steps, sites, kw, in_opendss)
        return {trial: Solutions(*row) for trial, row in zip(trials, zip(*found, strict=True), strict=True)}

    def _limits(self, site: int) -> Array:
        return self.constraints.limits_with_unit_at(self.trials.sites[site].bus)

    def _reading(self, trial: Trial, found: Solutions, today: Solutions) -> Reading:
        """A step that has no solution today says nothing of the unit, which then passes it."""
        case, step = trial.scenario
        if not today.solved:
            nothing = np.full(len(self.constraints), -NO_LIMIT)
            return Reading(trial, True, nothing, nothing, self._limits(trial.site), 0, False, 0, step)
        switched = found.banks != today.banks
        bounds = self._bounds(case, trial.site, today.values, switched)
        return Reading(
            trial,
            bool(found.solved),
            found.values,
            today.values,
            bounds,
            int(found.banks),
            bool(switched),
            int(found.place),
            step,
        )

    def _bounds(self, case: Case, site: int, today: Array, switched: Array) -> Array:
        """A step is compared with itself, unless the unit has `switched` a bank; then with the worst of today's year.

        Some step is always just short of a bank's setting, and the least unit would tip that one over. The same goes
        for a jump in a load's law, of which the engines cannot tell whether the unit has caused one.
        """
        if case.trips:
            return self._limits(site)
        if self._loads_jump:
            ratings, worst = self.constraints.parts["rating"], np.maximum(today, self.screens[self.cases[case]].worst)
            worst[..., ratings] = np.minimum(worst[..., ratings], _LARGEST_JUMP * today[..., ratings])
            today = worst
        if switched.any():
            today = np.where(switched[..., None], np.maximum(today, self._worst[case.name]), today)
        return self.constraints.bounds(self._limits(site), today, self._eased[case])

    def failing_steps(self, case: Case, site: int, kw: float) -> list[Scenario]:
        """Try a unit at every step of a case, and return those at which it fails, worst first."""
        own, excesses = self.screens[self.cases[case]], []
        for part in self.trials.in_parts(len(own.steps)):
            steps = own.steps[part]
            sites = np.full(len(steps), site)
            found = self.trials.solve(case, steps, sites, np.full(len(steps), kw))
            excess = np.where(found.solved, (found.values - self._limits(site)).max(axis=1), np.inf)
            if len(past := np.flatnonzero(excess > 0)):  # only those need comparing with today
                today = self.trials.solve(case, steps[past], sites[past], np.zeros(len(past)))
                bounds = self._bounds(case, site, today.values, found.banks[past] != today.banks)
                beyond = np.where(found.solved[past], (found.values[past] - bounds).max(axis=1), np.inf)
                excess[past] = np.where(today.solved, beyond, 0.0)
            excesses.append(excess)
        excess = np.concatenate(excesses)
        worst_first = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]
        return [Scenario(case, step) for step in own.steps[worst_first].tolist()]

    def _history(self, trial: Trial) -> Reading:
        """Where a tap stops in its band is luck, so a year that is outside today is held to the edges' worst."""
        case, constraints, limits = trial.scenario.case, self.constraints, self._limits(trial.site)
        if (case, trial.in_opendss) not in self._runs_today:
            self._runs_today[case, trial.in_opendss] = self.trials.run(case, 0, 0.0, trial.in_opendss, limits)
        bare = self._runs_today[case, trial.in_opendss]
        today = constraints.of_run(bare)
        eased = constraints.eased(np.maximum(today, constraints.of_run(self.trials.bare)))
        at_edges = np.maximum(today, self._worst["snapshot" if case.name == "snapshot" else "year"])
        bounds = constraints.bounds(limits, np.where(eased & self.trials.devices_move, at_edges, today), eased)
        run = self.trials.run(case, trial.site, trial.kw, trial.in_opendss, bounds) if trial.kw else bare
        # zbus now and then loses a step by accident. A unit with no solution there fails at that step by itself.
        lost = run.by_step.hunting if run.engine == "zbus" else ~run.by_step.solved
        values, solved = constraints.of_run(run), not lost.any() or not bare.by_step.solved.all()
        limit = constraints.name_of(int(np.argmax(values - bounds))) if solved else "no_solution"
        step, place = _worst_step(run, limit)
        return Reading(trial, solved, values, today, bounds, 0, False, place, step)

    def binding(self, passed: Reading, failed: Reading) -> Binding:
        """Say what a unit of the larger size breaks, with the value that the smaller one gives it."""
        when = self.trials.when(failed.trial.scenario.case, failed.step)
        if not failed.solved:
            return Binding("no_solution", when=when)
        k = int(np.argmax(np.where(failed.values > failed.bounds, failed.usage, -np.inf)))
        figures = (passed.values[k], self._limits(failed.trial.site)[k], failed.bounds[k])
        value, limit, bound = map(float, figures)
        return self.constraints.binding(k, value, limit, bound, failed.place, when)

    def outside_today(self) -> tuple[Binding, ...]:
        """Return the worst of each limit that the feeder breaks with no unit, in the year itself if it does there."""
        constraints, bare, found = self.constraints, self.trials.bare, []
        own, plain = constraints.of_run(bare), Case("year", self.trials.host.question.growth)
        for name, part in constraints.parts.items():
            if constraints.outside(own)[part].any():
                (step, place), case, values = _worst_step(bare, name), plain, own
                k = part.start + int(np.argmax((own - constraints.limits)[part]))
            elif any(constraints.outside(worst)[part].any() for worst in self._worst.values()):
                case, seen = max(self.screens.items(), key=lambda one: (one[1].worst - constraints.limits)[part].max())
                k = part.start + int(np.argmax((seen.worst - constraints.limits)[part]))
                step, place, values = int(seen.worst_step[k]), seen.worst_place, seen.worst
            else:
                continue
            limit = float(constraints.limits[k])
            found.append(constraints.binding(k, float(values[k]), limit, limit, place, self.trials.when(case, step)))
        return tuple(found)


def _worst_step(run: YearRun, limit: LimitName) -> tuple[int | None, int]:
    """Return the step of a run that is worst for a limit, if the run tells, and the bus of the worst unbalance."""
    at = run.by_step
    ranks = {"v_min": at.under_target_pu, "v_max": at.over_target_pu, "unbalance": at.unbalance * at.solved}
    ranks["no_solution"] = ~at.solved
    step = int(run.steps[ranks[limit].argmax()]) if limit in ranks else None
    return step, int(at.unbalanced_bus[ranks["unbalance"].argmax()])


def _copied(row: Solutions) -> Solutions:
    """A row that is kept must not keep the whole of its array from being freed."""
    return row._replace(values=row.values.copy())
