"""Put a plan through everything that it must hold in: the year and the snapshot, with more load, at either edge,
and in a random walk.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.engine import HIGH_EDGE, LOW_EDGE, Batch
from harness.model.metrics import LOADING_SLACK, Band, Limits, shortfall
from harness.model.year import SNAPSHOT, Extremes, Question, Totals, Year, YearRun, depends_on_history
from harness.planning.all_year.walks import Walk, random_walk
from harness.planning.thread_pools import thread_pool
from harness.planning.years import Years

# Nodes times steps, for each run at an edge: about a tenth of a second in zbus, and half a second in OpenDSS.
_NATIVE_SAMPLE, _OPENDSS_SAMPLE = 2_000_000, 30_000
_NATIVE_STEPS, _OPENDSS_STEPS = (48, 2000), (12, 80)
_GROWN_YEAR_IN_OPENDSS = 400_000  # nodes times steps; a longer year has only its sample run with the margin
# Nodes times steps for a random walk, which is a second or two, and the fewest and the most steps.
_NATIVE_WALK, _OPENDSS_WALK = (6_000_000, 100, 2000), (200_000, 40, 300)


@dataclass(frozen=True)
class Run:
    question: Question
    year: YearRun

    @property
    def pf_shortfall(self) -> Array:
        at = self.year.by_step
        return shortfall(at.source_kw, at.source_kvar, self.question.limits) * at.solved

    @property
    def holds(self) -> bool:
        """Leaving out the voltages and the overloads that no plan can reach."""
        at, most = self.year.by_step, self.question.limits.loading
        overloaded = most is not None and (self.year.extremes.branch_loading > most + LOADING_SLACK).any()
        return bool(at.solved.all() and not at.off_target_pu.any() and not self.pf_shortfall.any() and not overloaded)

    def words(self, row: int | None = None) -> str:
        question = self.question
        parts = [question.year.when(int(self.year.steps[row])) if row is not None else "in the year"]
        if question.year is SNAPSHOT:
            parts = [SNAPSHOT.when(0)]
        if question.walk:
            parts = [*(parts if row is not None else ()), "in a random walk of the load"]
        if question.growth != 1:
            parts.append(f"with {100 * (question.growth - 1):.3g} % more load")
        if question.edge and self.year.devices:
            parts.append(f"controls at the {'low' if question.edge == LOW_EDGE else 'high'} edge of their bands")
        return ", ".join(parts)


@dataclass(frozen=True)
class Examination:
    runs: tuple[Run, ...]
    whole: bool  # the first run is then the year itself

    @property
    def snapshot(self) -> Run | None:
        """None unless the snapshot is judged."""
        return next((run for run in self.runs if run.question.year is SNAPSHOT), None)

    @property
    def as_modelled(self) -> Extremes:
        """Over the year and the snapshot, with no margin."""
        return Extremes.join([run.year.extremes for run in (self.runs[0], self.snapshot) if run])

    @property
    def holds(self) -> bool:
        return all(run.holds for run in self.runs)

    @cached_property
    def totals(self) -> Totals:
        assert self.whole
        return self.runs[0].year.totals()

    @cached_property
    def extremes(self) -> Extremes:
        return Extremes.join([run.year.extremes for run in self.runs])

    @property
    def leading_kvar(self) -> float:
        return max(float(-run.year.by_step.source_kvar.min()) for run in self.runs if not run.question.walk)


class _Trial(NamedTuple):
    year: Year
    growth: float = 1.0
    edge: int = 0
    steps: Array | None = None


@dataclass(frozen=True)
class Examiner:
    years: Years
    year: Year
    limits: Limits
    target: Band
    growth: float  # one, plus the margin
    threads: int
    latched: tuple[tuple[str, int], ...] = ()
    telling_steps: Array | None = None  # those that told most of the feeder as it is
    walk: Walk | None = None

    def question(self, plan: Batch, year: Year, growth: float = 1.0, edge: int = 0) -> Question:
        return Question(year, self.limits, self.target, plan.edits.ratio_site, growth, edge, self.latched)

    def run(self, plan: Batch, year: Year, growth: float = 1.0, edge: int = 0, steps: Array | None = None) -> Run:
        question = self.question(plan, year, growth, edge)
        return Run(question, self.years.run(plan, question, steps))

    def _runs(self, plan: Batch, trials: Sequence[_Trial]) -> list[Run]:
        return self.side_by_side(lambda trial: self.run(plan, *trial), trials)

    def side_by_side(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Threads help only on a large feeder, where the time goes to the power flow and not to Python."""
        with thread_pool(self.threads if self.years.feeder.network.large else 1) as pool:
            return list(pool.map(work, items))

    def after_seeing(self, bare: YearRun, seed: int) -> "Examiner":
        """A bank that never moves in the year with no plan is taken to stay so, whatever its dead band."""
        positions = zip(bare.devices, bare.by_step.positions[0], bare.moves().sum(axis=0) == 0, strict=True)
        latched = tuple((bank.name, int(at)) for bank, at, stays in positions if stays and not bank.winding)
        size, fewest, most = _NATIVE_WALK if self.years.native else _OPENDSS_WALK
        count = min(max(size // len(self.years.feeder.network.nodes), fewest), most)
        walk = random_walk(bare, self.growth, count, seed)
        return replace(self, latched=latched, telling_steps=self._sample([bare]), walk=walk)

    def of_empty_plan(self, bare: Examination, plan: Batch) -> Examination:
        """`bare`, as `whole` would now find it for `plan`, which has only empty slots."""
        if not np.array_equal(self.target, bare.runs[0].question.target):
            return self.whole(plan)
        amps, runs = np.zeros(plan.ratios), []
        for run in bare.runs:
            question = replace(run.question, limits=self.limits, ratio_sites=plan.edits.ratio_site)
            year = replace(run.year, extremes=replace(run.year.extremes, ratio_amps=amps))
            runs.append(replace(run, question=question, year=year))
        return Examination(tuple(runs), whole=True)

    @property
    def _snapshots(self) -> list[Year]:
        return [SNAPSHOT] if self.year.demand.snapshot_judged else []

    @property
    def _year_is_quick(self) -> bool:
        return self.years.native or len(self.year) * len(self.years.feeder.network.nodes) <= _GROWN_YEAR_IN_OPENDSS

    def quick(self, plan: Batch) -> Examination:
        """At the edges alone, on the steps that told most of the feeder as it is."""
        trials = [*map(_Trial, self._snapshots), *self._at_edges(self.telling_steps)]
        return Examination(tuple(self._runs(plan, trials)), whole=False)

    def with_year_if_quick(self, plan: Batch) -> Examination:
        """As `quick`, after the year itself unless OpenDSS would take long over that."""
        if not self._year_is_quick:
            return self.quick(plan)
        trials = [*map(_Trial, (self.year, *self._snapshots)), *self._at_edges(self.telling_steps)]
        return Examination(tuple(self._runs(plan, trials)), whole=True)

    def whole(self, plan: Batch, plain: YearRun | None = None, quick: Examination | None = None) -> Examination:
        """`plain` is its run through the year itself, and `quick` its quick examination, where those are known."""
        trials = [*map(_Trial, self._snapshots)]
        if self.growth != 1 and self._year_is_quick:
            trials.append(_Trial(self.year, self.growth))
        if plain:
            runs = [Run(self.question(plan, self.year), plain), *self._runs(plan, trials)]
        else:
            runs = self._runs(plan, [_Trial(self.year), *trials])
        steps = self._sample([run.year for run in runs if run.question.year is self.year])
        if not quick:
            return self._with_walk(plan, [*runs, *self._runs(plan, self._at_edges(steps))])
        at_edges = [run for run in quick.runs if run.question.edge]
        if len(steps := np.setdiff1d(steps, at_edges[0].year.steps)):
            further = self._runs(plan, [trial for trial in self._at_edges(steps) if trial.year is self.year])
            for k, more in enumerate(further):
                at_edges[k] = Run(more.question, YearRun.join([at_edges[k].year, more.year]))
        return self._with_walk(plan, [*runs, *at_edges])

    def _with_walk(self, plan: Batch, runs: list[Run]) -> Examination:
        """The walk is the longest of the runs, so a plan that has already failed is spared it."""
        if self.walk and all(run.holds for run in runs) and depends_on_history(runs[0].year):
            question = replace(self.question(plan, self.walk.year), walk=True)
            runs.append(Run(question, self.years.run(plan, question, self.walk.steps)))
        return Examination(tuple(runs), whole=True)

    def _at_edges(self, steps: Array | None) -> list[_Trial]:
        return [
            _Trial(year, growth, edge, steps if year is self.year else None)
            for year in (self.year, *self._snapshots)
            for growth in dict.fromkeys((self.growth, 1.0))
            for edge in (LOW_EDGE, HIGH_EDGE)
        ]

    def _sample(self, runs: Sequence[YearRun]) -> Array:
        """Every distinct step, or as many as can be afforded: half at the extremes, half spread over the load."""
        size, bounds = (_NATIVE_SAMPLE, _NATIVE_STEPS) if self.years.native else (_OPENDSS_SAMPLE, _OPENDSS_STEPS)
        count, distinct = int(np.clip(size / len(self.years.feeder.network.nodes), *bounds)), self.year.distinct_steps
        if len(distinct) <= count:
            return distinct
        at = runs[-1].by_step
        by_load = distinct[np.argsort(at.source_kw[distinct], kind="stable")]
        chosen = [by_load[np.linspace(0, len(by_load) - 1, count // 2).astype(int)]]
        for values in (at.v_min, -at.source_kw, -runs[0].by_step.v_max, runs[0].by_step.source_kvar):
            chosen.append(distinct[np.argsort(values[distinct], kind="stable")[: count // 8]])
        return np.unique(np.concatenate(chosen))


def with_year(examination: Examination, year: YearRun) -> Examination:
    """With another engine's run of the year itself."""
    return replace(examination, runs=(replace(examination.runs[0], year=year), *examination.runs[1:]))


def with_run(examination: Examination, run: Run) -> Examination:
    return replace(examination, runs=(*examination.runs, run))
