"""The few conditions that the search sees in place of the year, and what each examination adds to them."""

from dataclasses import replace

import numpy as np

from harness.measures.upgrades import fed_bus
from harness.model import metrics
from harness.model.arrays import Array
from harness.model.cost import annual_share
from harness.model.engine import HIGH_EDGE, LOW_EDGE, Engine, Level
from harness.model.year import SNAPSHOT
from harness.planning.all_year.examination import Examination, Examiner, Run
from harness.planning.all_year.watched import TIGHTER, Watched
from harness.search import tuning
from harness.search.changes import Changes
from harness.search.space import Space
from harness.search.year_scoring import Bounds, YearScorer, switched_banks
from harness.study.schema import Study

_LOAD_GROUPS, _LOAD_GROUPS_IF_LARGE = 3, 2  # whose middles stand for the year's losses
_NEW_CONDITIONS = 3  # from one examination
_NEWS_PU = 1e-3  # where a plan was known to fail, a step must be this much worse than those seen to be worth adding
_NOT_WORSE_PU = 1e-3  # that a voltage out of reach may move further out
_TIGHTER_PU = 2e-4  # beyond what an examination found, so that the next plan clears it
_REACH_SHARE = 0.2  # of its excess: a voltage that one measure moves by this much is in reach of several
_PINNED_PU, _PINNED_ROOM = 2e-4, 0.7  # the most that such a voltage moves in the year; its share of the slack
_SURPRISES_BEFORE_TIGHTENING = 4  # plans that held at every condition, and then failed between them
_LEAST_TROUBLED = 0.02  # of the load, where the buses outside the limits have little or none of their own
_FULL_SUN_HOURS = 650.0  # a year. The search takes PV to be curtailed for this long as it is at the least net load
_PROBES = 240  # plans


def outside(examination: Examination) -> Array:
    """[point] the largest excess in any run."""
    limits, found = examination.runs[0].question.limits, examination.extremes
    beyond = np.maximum(limits.low_pu - found.point_min, found.point_max - limits.high_pu)
    return np.maximum(beyond - metrics.YEAR_SLACK_PU, 0.0)


class Steering:
    def __init__(self, examiner: Examiner, space: Space, study: Study, bare: Examination) -> None:
        self._examiner, self._space, self._study, self._bare = examiner, space, study, bare
        self._hours: dict[Level, float] = {}
        self._engines: dict[Level, Engine] = {}
        self._guides: dict[Level, Engine | None] = {}
        self._barred: list[tuple[int, Array]] = []
        self._barred_rows: list[Array] = []
        self._step_pu = [np.full(block.sites + 1, study.rules.bank_step) for block in space.blocks]
        self._switched_banks, self._large_steps, self._bad_switching = np.iinfo(np.int32).max, 0, 0
        self._leading_room, self._harm, self._surprises = 0.0, tuning.HARM, 0
        self._add_typical(bare.runs[0])
        self._add_extremes()

        found, rules, at = bare.extremes, study.rules, bare.runs[0].year.by_step
        self.peak_kva = max(float(np.hypot(at.source_kw, at.source_kvar).max()), 1e-3)
        # A feeder that already exports more kvar than the rule allows may go on doing so.
        self.leading_kvar = max(rules.leading_kvar_share * self.peak_kva, bare.leading_kvar + 0.01 * self.peak_kva)
        self.watched = Watched(study, found.branch_loading, examiner.limits.loading, space.offers.edit_sites)
        if self.watched.enforced:
            states = [engine.solve(space.batch(space.empty()[None], 0), loading=True) for engine in self.engines()]
            self.watched.calibrate(np.max([np.where(own.converged[0], own.loading[0], 0.0) for own in states], axis=0))

        examiner.reachable = reachable = self._reachable()
        limits = examiner.limits
        low = np.where(reachable, limits.low_pu, np.minimum(limits.low_pu, found.point_min - _NOT_WORSE_PU))
        high = np.where(reachable, limits.high_pu, np.maximum(limits.high_pu, found.point_max + _NOT_WORSE_PU))
        room = self._pinned() * metrics.YEAR_SLACK_PU * _PINNED_ROOM
        if any(unit.control for unit in examiner.years.feeder.network.equipment.generation):
            room -= ~self._pinned() * reachable * metrics.INVERTER_ERROR_PU
        self._limits = replace(limits, low_pu=low - room, high_pu=high + room)

    def _pinned(self) -> Array:
        """[point] a stiff source holds it, so that it is often set exactly at a limit."""
        return self._bare.extremes.point_max - self._bare.extremes.point_min < _PINNED_PU

    def _add(self, level: Level, hours: float = 0.0) -> bool:
        """Whether it is new."""
        new = level not in self._hours
        self._hours[level] = self._hours.get(level, 0.0) + hours
        return new

    def _level(self, run: Run, row: int, edge: int, growth: float | None = None) -> Level:
        question = replace(
            run.question, edge=edge, growth=growth or run.question.growth, latched=self._examiner.latched
        )
        return question.level(int(run.year.steps[row]))

    def _add_typical(self, plain: Run) -> None:
        """Of each group of hours by load, the step with the group's mean losses, at both edges."""
        at, hours = plain.year.by_step, plain.question.year.hours
        large = self._examiner.years.feeder.network.large
        solved = np.flatnonzero(at.solved & (hours > 0))
        order = solved[np.argsort(at.source_kw[solved], kind="stable")]
        share = (np.cumsum(hours[order]) - hours[order] / 2) / hours[order].sum()
        groups = (share * (_LOAD_GROUPS_IF_LARGE if large else _LOAD_GROUPS)).astype(int)
        for rows in (order[groups == group] for group in np.unique(groups)):
            mean_kw = np.average(at.losses_kw[rows], weights=hours[rows])
            row = int(rows[np.argmin(np.abs(at.losses_kw[rows] - mean_kw))])
            for edge in (LOW_EDGE, HIGH_EDGE):
                self._add(self._level(plain, row, edge), float(hours[rows].sum()) / 2)

    def _add_extremes(self) -> None:
        (plain, snapshot, *_), growth = self._bare.runs, self._examiner.growth
        at = plain.year.by_step
        peak, least = int(np.argmax(at.source_kw)), int(np.argmin(np.where(at.solved, at.source_kw, np.inf)))
        heaviest = (snapshot, 0) if snapshot.year.by_step.source_kw[0] > 1.01 * at.source_kw[peak] else (plain, peak)
        self._add(self._level(*heaviest, LOW_EDGE, growth))
        self._add(self._level(*heaviest, HIGH_EDGE, growth))
        self._add(sunniest := self._level(plain, least, HIGH_EDGE))
        self._sunniest = list(self._hours).index(sunniest)
        for excess, edge in ((at.under_pu, LOW_EDGE), (at.over_pu, HIGH_EDGE)):
            if excess.any() and np.argmax(excess) not in (peak, least):
                self._add(self._level(plain, int(np.argmax(excess)), edge, growth if edge == LOW_EDGE else 1.0))

    def _reachable(self) -> Array:
        """All but those that are outside their limits upstream of every site, and that no measure moves much."""
        network, space = self._examiner.years.feeder.network, self._space
        tops = np.zeros(len(network.buses), int)
        tops[[bus for block in space.blocks for bus in block.buses]] = 1
        excess = outside(self._bare)
        apart = (network.tree.accumulate(tops) == 0)[network.points.bus] & (excess > 0)
        if apart.any() and space.length:
            breadth = _PROBES if self._examiner.years.native else 0
            probes = Changes(space, space.offers.in_use, breadth, np.random.default_rng(0)).additions(space.empty())
            batch = space.batch(np.vstack([space.empty(), probes]), 0)
            too_low = self._bare.extremes.point_min < self._examiner.limits.low_pu
            for engine in self.engines()[-3:]:
                states = engine.solve(batch)
                moved = (states.v_pu[states.converged] - states.v_pu[0]) * np.where(too_low, 1, -1)
                apart &= moved.max(axis=0, initial=0.0) < _REACH_SHARE * excess
        return ~(apart | self._pinned() & (excess > 0) & (excess < _PINNED_PU))

    def engines(self) -> list[Engine]:
        for level in self._hours.keys() - self._engines.keys():
            self._engines[level] = self._examiner.years.engine_at(self._with_banks_settled(level))
        return [self._engines[level] for level in self._hours]

    def guides(self) -> list[Engine]:
        """Quicker engines for the same conditions, that are only nearly right; or none."""
        for level in self._hours.keys() - self._guides.keys():
            self._guides[level] = self._examiner.years.guide_at(level)
        guides = [guide for level in self._hours if (guide := self._guides[level])]
        return guides if len(guides) == len(self._hours) else []

    def _with_banks_settled(self, level: Level) -> Level:
        """On a large feeder, banks start where they rest with no plan, which spares most plans their rounds."""
        years = self._examiner.years
        network = years.feeder.network
        if not (level.edge and years.native and network.large):
            return level
        states = years.engine_at(level).solve(self._space.batch(self._space.empty()[None], 0), detail=True)
        positions = zip(network.controls, states.own_controls[0].tolist(), strict=True)
        banks = tuple((control.device, int(at)) for control, at in positions if not control.winding and at >= 0)
        return replace(level, latched=banks) if states.converged[0] else level

    def scorer(self) -> YearScorer:
        study, totals = self._study, self._bare.totals
        steps_pu = [most.copy() for most in self._step_pu]
        return YearScorer(
            space=self._space,
            points=self._examiner.years.feeder.network.points,
            limits=[self._limits] * len(self._hours),
            hours=list(self._hours.values()),
            terms=study.cost,
            budget=study.limits.budget,
            bounds=Bounds(
                self.leading_kvar + self._leading_room,
                self.peak_kva,
                steps_pu,
                self._switched_banks,
                *self.watched.bounds(),
            ),
            weights=np.where(outside(self._bare) > 0, 1.0, self._harm),
            served_kw=[self._served_kw(level) for level in self._hours],
            usual_losses_kw=totals.losses_kwh / totals.hours,
            sunniest=self._sunniest,
            curtailment_price=_FULL_SUN_HOURS * study.cost.curtailment_per_kwh,
            payback_margin=study.rules.payback_margin,
            barred=tuple(self._barred),
            barred_rows=tuple(self._barred_rows),
        )

    def _served_kw(self, level: Level) -> float:
        if not self._hours[level]:
            return -np.inf
        states = self._engines[level].solve(self._space.batch(self._space.empty()[None], 0))
        return float(states.source_kw[0] - states.losses_kw[0]) if states.converged[0] else -np.inf

    def price(self, violation: float) -> float:
        """Of one unit of violation, a year, on a feeder that has this much with no plan."""
        cost, network = self._study.cost, self._examiner.years.feeder.network
        troubled = set(network.points.bus[(outside(self._bare) > 0) & self._examiner.reachable].tolist())
        if (limits := self._examiner.limits.loading) is not None:
            overloaded = np.zeros(len(network.buses))
            overloaded[
                [fed_bus(network, int(k)) for k in np.flatnonzero(self._bare.extremes.branch_loading > limits)]
            ] = 1
            troubled |= set(np.flatnonzero(network.tree.accumulate(overloaded)).tolist())
        all_kw = max(sum(abs(load.kw) for load in network.customers), self.peak_kva)
        kw = sum(abs(load.kw) for load in network.customers if load.bus in troubled) if troubled else all_kw
        kw = max(kw, _LEAST_TROUBLED * all_kw)
        # Their share of the cost of the losses is added, so that a saving in those does not outweigh a cure.
        worth = self._study.rules.worth_of_a_cure * kw * annual_share(cost)
        worth += self._bare.totals.losses_kwh * cost.energy_per_kwh * kw / all_kw
        return worth / max(violation, tuning.SLIGHT_VIOLATION * len(self._hours))

    def learn(self, examination: Examination, row: Array, expected_to_hold: bool) -> bool:
        """Take in what the search did not see of this plan. Returns whether there was anything."""
        learnt = self.watched.learn(examination.extremes.branch_loading, expected_to_hold)
        if (beyond := examination.leading_kvar - self.leading_kvar) > 0:
            run = min(examination.runs, key=lambda run: run.year.by_step.source_kvar.min())
            row_of_run = int(np.argmin(run.year.by_step.source_kvar))
            if not self._add(self._level(run, row_of_run, run.question.edge or HIGH_EDGE)):
                self._leading_room -= beyond + TIGHTER * self.peak_kva
            learnt = True
        failures = sorted(self._failures(examination), key=lambda failure: -failure[0])
        if not expected_to_hold:
            failures = self._unforeseen(failures, row)
        added = 0
        for _, _, level in failures:
            if added < _NEW_CONDITIONS:
                added += self._add(level)
        if expected_to_hold and failures:
            self._surprises += 1
            if not added:  # the edges miss it, so it comes of the controls' steps
                for _, _, level in failures:
                    self._add(replace(level, edge=0))
            if not added or self._surprises > _SURPRISES_BEFORE_TIGHTENING:
                self._tighten(examination)
            return True
        return learnt or added > 0

    def bar_bank(self, row: Array, bus: int, step_pu: float | None) -> None:
        """The bank at `bus` switches badly, or else makes this step. After a second such fault, all banks are
        doubted.
        """
        self._large_steps += step_pu is not None
        self._bad_switching += step_pu is None
        if step_pu is None and self._bad_switching > 1:
            switched = int(switched_banks(self._space.batch(row[None], 0).edits)[0])
            self._switched_banks = max(min(self._switched_banks, switched - 1), 0)
        for k, block in enumerate(self._space.blocks):
            sites = block.offer.edit_sites
            for genes in block.view(row[None])[0] if sites.shunts or sites.banks else ():
                if genes[0] >= 0 and block.buses[genes[0]] == bus:
                    self._barred.append((k, genes.copy()))
                    if step_pu is not None:
                        estimate = float(block.offer.steps_pu(genes[None, :1], genes[None, None, 1:])[0, 0])
                        doubted = slice(None) if self._large_steps > 1 else genes[:1]
                        most_pu = self._study.rules.bank_step * estimate / step_pu
                        self._step_pu[k][doubted] = np.minimum(self._step_pu[k][doubted], most_pu)

    def bar(self, row: Array, harmful: bool) -> None:
        self._barred_rows.append(row)
        self._harm *= tuning.HARM if harmful else 1.0

    def _failures(self, examination: Examination) -> list[tuple[float, Run, Level]]:
        """The worst step of each sort, over all the runs. A failure between the edges is put down to the nearer."""
        worst: dict[tuple[int, bool], tuple[float, Run, Level]] = {}
        for run in examination.runs:
            at = run.year.by_step
            sorts = (
                (at.under_target_pu, LOW_EDGE),
                (at.over_target_pu, HIGH_EDGE),
                (run.pf_shortfall * (at.source_kvar >= 0), LOW_EDGE),
                (run.pf_shortfall * (at.source_kvar < 0), HIGH_EDGE),
                (_NEWS_PU * ~at.solved, 0),
            )
            for sort, (excess, edge) in enumerate(sorts):
                key = (sort, run.question.year is SNAPSHOT)
                if excess.max() > (worst[key][0] if key in worst else 0.0):
                    level = self._level(run, int(np.argmax(excess)), run.question.edge or edge)
                    worst[key] = (float(excess.max()), run, level)
        return list(worst.values())

    def _unforeseen(self, failures: list[tuple[float, Run, Level]], row: Array) -> list[tuple[float, Run, Level]]:
        batch, seen = self._space.batch(row[None], 0), {LOW_EDGE: 0.0, HIGH_EDGE: 0.0, 0: 0.0}
        for level, engine in zip(self._hours, self.engines(), strict=True):
            if (states := engine.solve(batch)).converged[0]:
                seen[level.edge] = max(seen[level.edge], float(metrics.voltage_excess(states, self._limits).max()))
        return [f for f in failures if f[0] > seen[f[2].edge] + _NEWS_PU or not seen[f[2].edge]]

    def _tighten(self, examination: Examination) -> None:
        """Keep the voltages that failed further from their limits."""
        limits, found, excess = self._limits, examination.extremes, outside(examination) * self._examiner.reachable
        shift = np.where(excess > 0, excess + _TIGHTER_PU, 0.0)
        too_low = found.point_min < self._examiner.limits.low_pu
        self._limits = replace(
            limits, low_pu=limits.low_pu + shift * too_low, high_pu=limits.high_pu - shift * ~too_low
        )
