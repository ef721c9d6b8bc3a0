"""Put a plan through everything that it must hold in: the year and the snapshot, with more load, at either edge,
and in a random walk.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, UPPER_BAND_LIMIT, Batch
from harness.model.power_flow.metrics import LOADING_SLACK, Band, Limits, shortfall
from harness.model.time.year import SNAPSHOT, Extremes, RunSpec, Totals, Year, YearRun, depends_on_history
from harness.planning.engines.year_runner import YearRunner
from harness.planning.thread_pools import thread_pool
from harness.planning.verification.walks import Walk, random_walk

# Nodes times steps, for each run at an edge: about a tenth of a second in zbus, and half a second in OpenDSS.
_NATIVE_SAMPLE, _OPENDSS_SAMPLE = 2_000_000, 30_000
_NATIVE_STEPS, _OPENDSS_STEPS = (48, 2000), (12, 80)
_GROWN_YEAR_IN_OPENDSS = 400_000  # nodes times steps; a longer year has only its sample run with the margin
# Nodes times steps for a random walk, which is a second or two, and the fewest and the most steps.
_NATIVE_WALK, _OPENDSS_WALK = (6_000_000, 100, 2000), (200_000, 40, 300)


@dataclass(frozen=True)
class Run:
    spec: RunSpec
    year: YearRun

    @property
    def pf_shortfall(self) -> Array:
        at = self.year.by_step
        return shortfall(at.source_kw, at.source_kvar, self.spec.limits) * at.solved

    @property
    def holds(self) -> bool:
        """Leaving out the voltages and the overloads that no plan can reach."""
        at, most = self.year.by_step, self.spec.limits.loading
        overloaded = most is not None and (self.year.extremes.branch_loading > most + LOADING_SLACK).any()
        return bool(at.solved.all() and not at.off_target_pu.any() and not self.pf_shortfall.any() and not overloaded)

    def words(self, row: int | None = None) -> str:
        spec = self.spec
        parts = [spec.year.when(int(self.year.steps[row])) if row is not None else "in the year"]
        if spec.year is SNAPSHOT:
            parts = [SNAPSHOT.when(0)]
        if spec.walk:
            parts = [*(parts if row is not None else ()), "in a random walk of the load"]
        if spec.growth != 1:
            parts.append(f"with {100 * (spec.growth - 1):.3g} % more load")
        if spec.band_limit and self.year.devices:
            parts.append(
                f"controls at the {'low' if spec.band_limit == LOWER_BAND_LIMIT else 'high'} edge of their bands"
            )
        return ", ".join(parts)


@dataclass(frozen=True)
class Verification:
    runs: tuple[Run, ...]
    whole: bool  # the first run is then the year itself

    @property
    def snapshot(self) -> Run | None:
        """None unless the snapshot is judged."""
        return next((run for run in self.runs if run.spec.year is SNAPSHOT), None)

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
        return max(float(-run.year.by_step.source_kvar.min()) for run in self.runs if not run.spec.walk)


class _Trial(NamedTuple):
    year: Year
    growth: float = 1.0
    band_limit: int = 0
    steps: Array | None = None


@dataclass(frozen=True)
class Verifier:
    years: YearRunner
    year: Year
    limits: Limits
    target: Band
    growth: float  # one, plus the margin
    threads: int
    latched: tuple[tuple[str, int], ...] = ()
    telling_steps: Array | None = None  # those that told most of the feeder as it is
    walk: Walk | None = None

    def spec(self, plan: Batch, year: Year, growth: float = 1.0, band_limit: int = 0) -> RunSpec:
        return RunSpec(year, self.limits, self.target, plan.edits.ratio_site, growth, band_limit, self.latched)

    def run(self, plan: Batch, year: Year, growth: float = 1.0, band_limit: int = 0, steps: Array | None = None) -> Run:
        spec = self.spec(plan, year, growth, band_limit)
        return Run(spec, self.years.run(plan, spec, steps))

    def _runs(self, plan: Batch, trials: Sequence[_Trial]) -> list[Run]:
        return self.side_by_side(lambda trial: self.run(plan, *trial), trials)

    def side_by_side(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Threads help only on a large feeder, where the time goes to the power flow and not to Python."""
        with thread_pool(self.threads if self.years.feeder.network.large else 1) as pool:
            return list(pool.map(work, items))

    def after_seeing(self, bare: YearRun, seed: int) -> "Verifier":
        """A bank that never moves in the year with no plan is taken to stay so, whatever its dead band."""
        positions = zip(bare.devices, bare.by_step.positions[0], bare.moves().sum(axis=0) == 0, strict=True)
        latched = tuple((bank.name, int(at)) for bank, at, stays in positions if stays and not bank.winding)
        size, fewest, most = _NATIVE_WALK if self.years.native else _OPENDSS_WALK
        count = min(max(size // len(self.years.feeder.network.nodes), fewest), most)
        walk = random_walk(bare, self.growth, count, seed)
        return replace(self, latched=latched, telling_steps=self._sample([bare]), walk=walk)

    def of_empty_plan(self, bare: Verification, plan: Batch) -> Verification:
        """`bare`, as `whole` would now find it for `plan`, which has only empty slots."""
        if not np.array_equal(self.target, bare.runs[0].spec.target):
            return self.whole(plan)
        amps, runs = np.zeros(plan.ratios), []
        for run in bare.runs:
            spec = replace(run.spec, limits=self.limits, ratio_sites=plan.edits.ratio_site)
            year = replace(run.year, extremes=replace(run.year.extremes, ratio_amps=amps))
            runs.append(replace(run, spec=spec, year=year))
        return Verification(tuple(runs), whole=True)

    @property
    def _snapshots(self) -> list[Year]:
        return [SNAPSHOT] if self.year.demand.snapshot_judged else []

    @property
    def _year_is_quick(self) -> bool:
        return self.years.native or len(self.year) * len(self.years.feeder.network.nodes) <= _GROWN_YEAR_IN_OPENDSS

    def quick(self, plan: Batch) -> Verification:
        """At the edges alone, on the steps that told most of the feeder as it is."""
        trials = [*map(_Trial, self._snapshots), *self._at_edges(self.telling_steps)]
        return Verification(tuple(self._runs(plan, trials)), whole=False)

    def with_year_if_quick(self, plan: Batch) -> Verification:
        """As `quick`, after the year itself unless OpenDSS would take long over that."""
        if not self._year_is_quick:
            return self.quick(plan)
        trials = [*map(_Trial, (self.year, *self._snapshots)), *self._at_edges(self.telling_steps)]
        return Verification(tuple(self._runs(plan, trials)), whole=True)

    def whole(self, plan: Batch, plain: YearRun | None = None, quick: Verification | None = None) -> Verification:
        """`plain` is its run through the year itself, and `quick` its quick examination, where those are known."""
        trials = [*map(_Trial, self._snapshots)]
        if self.growth != 1 and self._year_is_quick:
            trials.append(_Trial(self.year, self.growth))
        if plain:
            runs = [Run(self.spec(plan, self.year), plain), *self._runs(plan, trials)]
        else:
            runs = self._runs(plan, [_Trial(self.year), *trials])
        steps = self._sample([run.year for run in runs if run.spec.year is self.year])
        if not quick:
            return self._with_walk(plan, [*runs, *self._runs(plan, self._at_edges(steps))])
        at_edges = [run for run in quick.runs if run.spec.band_limit]
        if len(steps := np.setdiff1d(steps, at_edges[0].year.steps)):
            further = self._runs(plan, [trial for trial in self._at_edges(steps) if trial.year is self.year])
            for k, more in enumerate(further):
                at_edges[k] = Run(more.spec, YearRun.join([at_edges[k].year, more.year]))
        return self._with_walk(plan, [*runs, *at_edges])

    def _with_walk(self, plan: Batch, runs: list[Run]) -> Verification:
        """The walk is the longest of the runs, so a plan that has already failed is spared it."""
        if self.walk and all(run.holds for run in runs) and depends_on_history(runs[0].year):
            spec = replace(self.spec(plan, self.walk.year), walk=True)
            runs.append(Run(spec, self.years.run(plan, spec, self.walk.steps)))
        return Verification(tuple(runs), whole=True)

    def _at_edges(self, steps: Array | None) -> list[_Trial]:
        return [
            _Trial(year, growth, band_limit, steps if year is self.year else None)
            for year in (self.year, *self._snapshots)
            for growth in dict.fromkeys((self.growth, 1.0))
            for band_limit in (LOWER_BAND_LIMIT, UPPER_BAND_LIMIT)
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


def with_year(verification: Verification, year: YearRun) -> Verification:
    """With another engine's run of the year itself."""
    return replace(verification, runs=(replace(verification.runs[0], year=year), *verification.runs[1:]))


def with_run(verification: Verification, run: Run) -> Verification:
    return replace(verification, runs=(*verification.runs, run))
