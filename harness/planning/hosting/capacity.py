"""Find the hosting capacity of some sites: size each, check it through the year, and have OpenDSS confirm it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from harness.model.feeder.laterals import phase_letters
from harness.model.outcome.hosting import Binding, Capacity, VoltageStep
from harness.model.power_flow.engine import Batch
from harness.model.text import counted
from harness.planning.base_case.year import run_base_year
from harness.planning.engines.year_runner import YearRunner
from harness.planning.hosting.host import Host
from harness.planning.hosting.judge import Judge, Trial
from harness.planning.hosting.screening import Scenario
from harness.planning.hosting.sites import Site
from harness.planning.hosting.sizing import Search, Sizing, meet, rounded_down, side_by_side, size_from_scratch
from harness.planning.hosting.trials import Trials
from harness.planning.verification.verifier import Verifier

log = logging.getLogger("harness")

# At least this is taken off a bus that was tried at the critical steps alone, since another may bind a little sooner.
_ALLOWANCE = 0.01
# Nodes times steps that one check of many buses may take: some seconds in zbus, or in OpenDSS.
_NATIVE_BUDGET, _OPENDSS_BUDGET = 100_000_000, 1_000_000
_OVERHEAD_NODES = 300  # a step of the smallest feeder takes as long as this many more nodes would
_LEAST_CONFIRMED = 3  # buses, however large the feeder
_CONFIRMED_SCENARIOS = 6  # of each bus: the one that binds, and those that come nearest
_STEPS_TO_CONFIRM = 30  # that take as long as one bus does, since each of its trials has to be factored anew
_WORST_STEPS = 3  # of those that fail in a run of the year, which are then tried at every site


class Capacities(NamedTuple):
    each: tuple[Capacity, ...]
    outside_today: tuple[Binding, ...]
    engine: str
    has_controls: bool
    allowance: float  # the share that was taken off the sites that were not tried at every step


def find_capacities(host: Host, sites: Sequence[Site], ceiling_kw: float, named: bool) -> Capacities:
    """Sites that are `named` get every check, whatever the time. Of others, those that time allows are returned."""
    judge = _judge(host, sites)
    stages = _Stages(judge, named)
    sizings = stages.sized(ceiling_kw)
    allowance = stages.check_every_step(sizings)
    sizings = stages.check_histories(sizings)
    stages.confirm(sizings)
    if len(sizings) < len(sites):
        log.warning(
            "The time limit left no time for %s of the %s, which are not listed. Raise search.time_limit_s.",
            f"{len(sites) - len(sizings):,}",
            counted(len(sites), "bus"),
        )
    steps: dict[int, VoltageStep | None] = {}
    side_by_side(judge, (_trip(judge, sizing, steps) for sizing in sizings))
    each = []
    for sizing in sizings:
        site = sites[sizing.site]
        place = host.network.buses[site.bus].name, phase_letters(site.nodes)
        each.append(
            Capacity(*place, sizing.kw, sizing.binding, steps[sizing.site], sizing.every_step, sizing.confirmed)
        )
    engine = "zbus" if judge.trials.native else "opendss"
    return Capacities(tuple(each), judge.outside_today(), engine, judge.has_controls, allowance)


def _judge(host: Host, sites: Sequence[Site]) -> Judge:
    """zbus is used only if it can follow the feeder, and OpenDSS bears out its year."""
    study, job, growth = host.study, host.job, host.question.growth
    runner = YearRunner.of(host.feeder, study.engine, host.year, job, study.seed, circuit=host.circuit)
    confirmed = run_base_year(runner, study, host.year, job.progress, "sample").finish()
    if confirmed.refuted and study.engine == "auto":
        runner = runner.in_opendss_only()
    bare, verifier = confirmed.run, Verifier.of(runner, confirmed.run, study.year.margin)
    if growth != 1:  # other banks may then move
        bare = verifier.run(Batch.bare(), host.year, growth).year
        verifier = Verifier.of(runner, bare, study.year.margin)
    job.progress.stage("Finding the critical steps")
    judge = Judge(Trials(host, sites, verifier, bare))
    if unsolved := [(case, step) for case, screen in judge.screens.items() for step in screen.unsolved]:
        log.warning(
            "With no new unit, %s finds no solution at %s, such as %s. The capacities may not apply there.",
            "zbus" if judge.trials.native else "OpenDSS",
            counted(len(unsolved), "step"),
            judge.trials.when(*unsolved[0]),
        )
    return judge


def _trip(judge: Judge, sizing: Sizing, steps: dict[int, VoltageStep | None]) -> Search[None]:
    readings = yield [Trial(sizing.site, sizing.kw, scenario) for scenario in judge.trips]
    largest = max(readings, key=lambda reading: reading.values[-1] if reading.solved else np.inf)
    step = VoltageStep(round(float(largest.values[-1]), 5), *judge.constraints.place_of_point(largest.place))
    steps[sizing.site] = step if largest.solved and step.pu >= 0 else None


class _Stages:
    def __init__(self, judge: Judge, named: bool) -> None:
        self._judge, self._named, self._host = judge, named, judge.trials.host
        self._native, self._job = judge.trials.native, judge.trials.host.job

    def _each(self, stage: str, sizings: Sequence[Sizing], search: Callable[[Sizing], Search[None]]) -> list[Sizing]:
        """Run a search on each site while there is time, and on one at least. Return those that had it."""
        done: list[Sizing] = []

        def counted_search(sizing: Sizing) -> Search[None]:
            yield from search(sizing)
            done.append(sizing)
            self._job.progress.count(len(done))

        def searches() -> Iterator[Search[None]]:
            for number, sizing in enumerate(sizings):
                if self._named or not number or not self._job.deadline.passed:
                    yield counted_search(sizing)

        self._job.progress.stage(stage, len(sizings), "buses")
        side_by_side(self._judge, searches())
        return sorted(done, key=lambda sizing: sizing.site)

    def _affordable(self, steps: int, native: bool) -> int:
        """Return how many sites can each be run through this many steps."""
        return (_NATIVE_BUDGET if native else _OPENDSS_BUDGET) // (
            steps * (len(self._host.network.nodes) + _OVERHEAD_NODES)
        )

    def _sample(self, sizings: Sequence[Sizing], count: int) -> list[Sizing]:
        """Take one site for each thing that binds, the commonest first, and then a second, and so on."""
        alike: dict[tuple[str, str], list[Sizing]] = {}
        for sizing in sizings:
            alike.setdefault((sizing.binding.limit, sizing.binding.where), []).append(sizing)
        groups = sorted(alike.values(), key=len, reverse=True)
        turns = [(turn, sizing) for group in groups for turn, sizing in enumerate(reversed(group))]
        return [sizing for _, sizing in sorted(turns, key=lambda one: one[0])][: None if self._named else count]

    def sized(self, ceiling_kw: float) -> list[Sizing]:
        last: Sizing | None = None

        def search(sizing: Sizing) -> Search[None]:
            nonlocal last
            yield from size_from_scratch(self._judge, sizing, last)
            last = sizing

        sizings = [Sizing(site, ceiling_kw) for site in range(len(self._judge.trials.sites))]
        return self._each("Sizing a unit at each bus", sizings, search)

    def check_every_step(self, sizings: Sequence[Sizing]) -> float:
        """Run the sites that can be afforded through every step. Any step that fails is then tried at the others.

        Those also lose as large a share as any site has lost here. Return that share.
        """
        judge, learnt, before = self._judge, [], [sizing.kw for sizing in sizings]
        steps = sum(len(judge.screens[like].steps) for like in judge.cases.values())

        def search(sizing: Sizing) -> Search[None]:
            for case in judge.cases:
                while sizing.kw and (failing := judge.failing_steps(case, sizing.site, sizing.kw)[:_WORST_STEPS]):
                    kw = sizing.kw
                    learnt.extend(failing)
                    yield from meet(judge, sizing, failing)
                    if sizing.kw == kw:  # OpenDSS has solved what zbus could not
                        break
            sizing.every_step = True

        self._each("Trying every step", self._sample(sizings, self._affordable(steps, self._native)), search)
        rest = [sizing for sizing in sizings if not sizing.every_step]
        side_by_side(judge, (meet(judge, sizing, learnt) for sizing in rest))
        losses = (1 - one.kw / kw for one, kw in zip(sizings, before, strict=True) if one.every_step and kw)
        allowance = max([_ALLOWANCE, *losses])
        for sizing in (sizing for sizing in rest if sizing.scenario):
            sizing.kw = rounded_down(sizing.kw * (1 - allowance))
        return allowance

    def check_histories(self, sizings: list[Sizing]) -> list[Sizing]:
        """The edges of the dead bands bound nearly every history of taps and banks, but none of storage.

        So with storage, the sites that there is no time to run through the year are left out.
        """
        judge = self._judge
        if not judge.has_controls and not judge.has_storage:
            return sizings
        count = len(sizings) if judge.has_storage else self._affordable(self._history_steps, self._native)
        moving = judge.trials.devices_move or judge.has_storage or self._named
        chosen = self._sample([sizing for sizing in sizings if moving or sizing.switches_a_bank], count)
        done = self._each("Running the year", chosen, lambda sizing: meet(judge, sizing, judge.histories))
        return done if judge.has_storage else sizings

    @property
    def _history_steps(self) -> int:
        """Count the steps that are solved for one site. A year that repeats itself takes about three periods."""
        trials = self._judge.trials
        periods = ((case, trials.years[case.name].period) for case, _ in self._judge.histories)
        return sum(min(len(trials.steps_in_order(case)), 3 * (period or 10**9)) for case, period in periods)

    def confirm(self, sizings: Sequence[Sizing]) -> None:
        """Have OpenDSS solve a sample at its sizes. If it lowers one by much, it goes on to all the others."""
        if not self._native:
            for sizing in sizings:
                sizing.confirmed = True
            return
        judge, shares = self._judge, [1.0]
        quick = judge.has_controls and self._named and self._affordable(self._history_steps, native=False) > 0
        whole: list[Scenario] = judge.histories if quick or self._host.study.year.confirm == "all" else []

        def search(sizing: Sizing) -> Search[None]:
            kw = sizing.kw
            yield from meet(judge, sizing, sizing.nearest_to_binding(_CONFIRMED_SCENARIOS), in_opendss=True)
            shares.append(sizing.kw / kw if kw else 1.0)
            yield from meet(judge, sizing, whole, in_opendss=True)
            sizing.confirmed = True

        count = max(self._affordable(_STEPS_TO_CONFIRM, native=False), _LEAST_CONFIRMED)
        self._each("Confirming in OpenDSS", self._sample(sizings, count), search)
        if min(shares) > 1 - _ALLOWANCE:
            return
        self._each("Confirming every bus in OpenDSS", [sizing for sizing in sizings if not sizing.confirmed], search)
        rest = [sizing for sizing in sizings if not sizing.confirmed]
        for sizing in rest:
            sizing.kw = rounded_down(sizing.kw * min(shares))
        log.warning(
            "OpenDSS found up to %.1f %% less capacity than zbus did, so its figures are given.%s",
            100 * (1 - min(shares)),
            f" That share is taken off the {counted(len(rest), 'bus')} that it had no time for." if rest else "",
        )
