"""Verify a plan over the year: as modelled and with the margin, at both dead-band limits, and in a random walk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, UPPER_BAND_LIMIT, Batch
from harness.model.power_flow.metrics import LOADING_SLACK, Band, Limits, shortfall, unbalance_excess
from harness.model.time.year import Year
from harness.model.time.year_run import Extremes, RunSpec, Totals, YearRun, depends_on_history
from harness.planning.engines.year_runner import YearRunner
from harness.planning.thread_pools import thread_pool
from harness.planning.verification.walks import Walk, random_walk

# Nodes times steps for each run at a dead-band limit, and the fewest and the most steps. That is about a tenth of a
# second in zbus, and half a second in OpenDSS.
_NATIVE_SAMPLE, _OPENDSS_SAMPLE = (2_000_000, 48, 2000), (30_000, 12, 80)
# The same for a random walk, which then takes a second or two.
_NATIVE_WALK, _OPENDSS_WALK = (6_000_000, 100, 2000), (200_000, 40, 300)
_GROWN_YEAR_IN_OPENDSS = 400_000  # nodes times steps; a longer year has only its sample run with the margin


@dataclass(frozen=True)
class Run:
    spec: RunSpec
    year: YearRun
    plan: Batch | None = None  # that was run, where it may have moved a lateral to another phase

    @property
    def pf_shortfall(self) -> Array:
        at = self.year.by_step
        return shortfall(at.source_kw, at.source_kvar, self.spec.limits) * at.solved

    @property
    def unbalance_excess(self) -> Array:
        return unbalance_excess(self.year.by_step.unbalance, self.spec.limits) * self.year.by_step.solved

    @property
    def feasible(self) -> bool:
        """It meets the target, which leaves out the voltages and the overloads that no plan can reach."""
        at, most = self.year.by_step, self.spec.limits.loading
        overloaded = most is not None and (self.year.extremes.branch_loading > most + LOADING_SLACK).any()
        excesses = (at.off_target_pu, self.pf_shortfall, self.unbalance_excess)
        return bool(at.solved.all() and not overloaded and not any(excess.any() for excess in excesses))

    def words(self, row: int | None = None) -> str:
        """Say when one of its steps is, or else what the whole run is."""
        spec = self.spec
        parts = [spec.year.when(int(self.year.steps[row])) if row is not None else "in the year"]
        if spec.year.is_snapshot:
            parts = [spec.year.when(0)]
        elif row is None and spec.year.outlook:
            parts = [f"in year {spec.year.outlook.year}"]
        if spec.walk:
            parts = [*(parts if row is not None else ()), "in a random walk of the load"]
        if spec.growth != 1:
            parts.append(f"with {100 * (spec.growth - 1):.3g} % more load")
        if spec.band_limit and self.year.devices:
            side = "low" if spec.band_limit == LOWER_BAND_LIMIT else "high"
            parts.append(f"controls at the {side} edge of their bands")
        return ", ".join(parts)


@dataclass(frozen=True)
class Verification:
    runs: tuple[Run, ...]
    whole: bool  # the first run is then the year itself

    @property
    def year(self) -> YearRun:
        assert self.whole
        return self.runs[0].year

    @property
    def snapshot(self) -> Run | None:
        """There is none unless the snapshot is judged."""
        return next((run for run in self.runs if run.spec.year.is_snapshot), None)

    @property
    def as_modelled(self) -> Extremes:
        """Return the extremes over the year and the snapshot, with no margin."""
        return Extremes.join([run.year.extremes for run in (self.runs[0], self.snapshot) if run])

    @property
    def feasible(self) -> bool:
        return all(run.feasible for run in self.runs)

    @cached_property
    def totals(self) -> Totals:
        return self.year.totals()

    @cached_property
    def extremes(self) -> Extremes:
        return Extremes.join([run.year.extremes for run in self.runs])

    @property
    def leading_kvar(self) -> float:
        return max(float(-run.year.by_step.source_kvar.min()) for run in self.runs if not run.spec.walk)

    def with_year(self, year: YearRun) -> "Verification":
        """Put another engine's run in place of the year itself."""
        return replace(self, runs=(replace(self.runs[0], year=year), *self.runs[1:]))

    def with_runs(self, *more: Run) -> "Verification":
        return replace(self, runs=(*self.runs, *more))


class _Case(NamedTuple):
    year: Year
    growth: float = 1.0
    band_limit: int = 0
    steps: Array | None = None


@dataclass(frozen=True)
class Verifier:
    runner: YearRunner
    year: Year
    limits: Limits
    target: Band
    growth: float  # one, plus the margin
    latched: tuple[tuple[str, int], ...]  # the banks that never move in the base case, with their steps in service
    telling_steps: Array  # those that told most of the base case
    walk: Walk

    @staticmethod
    def of(runner: YearRunner, bare: YearRun, margin: float) -> "Verifier":
        """`bare` is the year with no plan. A bank that never moves in it is taken to stay so, whatever its band."""
        positions = zip(bare.devices, bare.by_step.positions[0], bare.moves().sum(axis=0) == 0, strict=True)
        latched = tuple((bank.name, int(at)) for bank, at, stays in positions if stays and not bank.winding)
        walk_steps = _affordable_steps(runner, _NATIVE_WALK if runner.native else _OPENDSS_WALK)
        walk = random_walk(bare, 1 + margin, walk_steps, runner.seed)
        target = Band(bare.limits.low_pu, bare.limits.high_pu)
        return Verifier(runner, bare.year, bare.limits, target, 1 + margin, latched, _sample(runner, [bare]), walk)

    def in_opendss_only(self) -> "Verifier":
        return replace(self, runner=self.runner.in_opendss_only())

    def spec(self, plan: Batch, year: Year, growth: float = 1.0, band_limit: int = 0) -> RunSpec:
        return RunSpec(year, self.limits, self.target, plan.edits.ratio_site, growth, band_limit, self.latched)

    def run(self, plan: Batch, year: Year, growth: float = 1.0, band_limit: int = 0, steps: Array | None = None) -> Run:
        spec = self.spec(plan, year, growth, band_limit)
        return Run(spec, self.runner.run(plan, spec, steps), plan)

    def side_by_side(self, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Threads help only on a large feeder, where the time goes to the power flow and not to Python."""
        with thread_pool(self.runner.job.threads if self.runner.feeder.network.large else 1) as pool:
            return list(pool.map(work, items))

    def quick(self, plan: Batch) -> Verification:
        """Run only the dead-band limits, on the steps that told most of the base case."""
        cases = [*map(_Case, self._snapshots), *self._at_band_limits(self.telling_steps)]
        return Verification(tuple(self._runs(plan, cases)), whole=False)

    def with_year_if_quick(self, plan: Batch) -> Verification:
        """Run what `quick` does, after the year itself unless OpenDSS would take long over that."""
        return self.year_and_quick(plan) if self._year_is_quick else self.quick(plan)

    def year_and_quick(
        self, plan: Batch, plain: YearRun | None = None, quick: Verification | None = None
    ) -> Verification:
        """Run the year itself and what `quick` does, unless those are known."""
        year = Run(self.spec(plan, self.year), plain, plan) if plain else self.run(plan, self.year)
        return Verification((year, *(quick or self.quick(plan)).runs), whole=True)

    def whole(self, plan: Batch, plain: YearRun | None = None, quick: Verification | None = None) -> Verification:
        """Run everything. `plain` is the year itself, and `quick` the quick verification, where those are known."""
        cases = [*map(_Case, self._snapshots)]
        if self.growth != 1 and self._year_is_quick:
            cases.append(_Case(self.year, self.growth))
        if plain:
            runs = [Run(self.spec(plan, self.year), plain, plan), *self._runs(plan, cases)]
        else:
            runs = self._runs(plan, [_Case(self.year), *cases])
        steps = _sample(self.runner, [run.year for run in runs if run.spec.year is self.year])
        if not quick:
            return self._with_walk(plan, [*runs, *self._runs(plan, self._at_band_limits(steps))])
        at_limits = [run for run in quick.runs if run.spec.band_limit]
        if len(steps := np.setdiff1d(steps, at_limits[0].year.steps)):
            further = self._runs(plan, [case for case in self._at_band_limits(steps) if case.year is self.year])
            for k, more in enumerate(further):
                at_limits[k] = Run(more.spec, YearRun.join([at_limits[k].year, more.year]), plan)
        return self._with_walk(plan, [*runs, *at_limits])

    def of_empty_plan(self, bare: Verification, plan: Batch) -> Verification:
        """Return `bare` as `whole` would now find it for `plan`, which has only empty slots."""
        if not np.array_equal(self.target, bare.runs[0].spec.target):
            return self.whole(plan)
        amps, runs = np.zeros(plan.ratios), []
        for run in bare.runs:
            spec = replace(run.spec, limits=self.limits, ratio_sites=plan.edits.ratio_site)
            runs.append(Run(spec, replace(run.year, extremes=replace(run.year.extremes, ratio_amps=amps))))
        return Verification(tuple(runs), whole=True)

    @property
    def _snapshots(self) -> list[Year]:
        return [self.year.snapshot] if self.year.demand.snapshot_judged else []

    @property
    def _year_is_quick(self) -> bool:
        return self.runner.native or len(self.year) * len(self.runner.feeder.network.nodes) <= _GROWN_YEAR_IN_OPENDSS

    def _runs(self, plan: Batch, cases: Sequence[_Case]) -> list[Run]:
        return self.side_by_side(lambda case: self.run(plan, *case), cases)

    def _with_walk(self, plan: Batch, runs: list[Run]) -> Verification:
        """The walk is the longest of the runs, so a plan that has already failed is spared it."""
        if all(run.feasible for run in runs) and depends_on_history(runs[0].year):
            spec = replace(self.spec(plan, self.walk.year), walk=True)
            runs.append(Run(spec, self.runner.run(plan, spec, self.walk.steps), plan))
        return Verification(tuple(runs), whole=True)

    def _at_band_limits(self, steps: Array) -> list[_Case]:
        """A dead-band limit has no history, so a snapshot that is one of these steps need not be run again."""
        as_modelled = self.year.snapshot.steps._replace(load=np.array([self.year.load_mult]))
        alike = np.isclose(np.column_stack(self.year.steps.take(steps)), np.column_stack(as_modelled), equal_nan=True)
        is_a_step = alike.all(axis=1).any()
        return [
            _Case(year, growth, band_limit, steps if year is self.year else None)
            for year in (self.year, *([] if is_a_step else self._snapshots))
            for growth in dict.fromkeys((self.growth, 1.0))
            for band_limit in (LOWER_BAND_LIMIT, UPPER_BAND_LIMIT)
        ]


def _affordable_steps(runner: YearRunner, allowance: tuple[int, int, int]) -> int:
    node_steps, fewest, most = allowance
    return int(np.clip(node_steps // len(runner.feeder.network.nodes), fewest, most))


def _sample(runner: YearRunner, runs: Sequence[YearRun]) -> Array:
    """Return every distinct step, or as many as can be afforded: half at the extremes, half spread over the load."""
    count = _affordable_steps(runner, _NATIVE_SAMPLE if runner.native else _OPENDSS_SAMPLE)
    if len(distinct := runs[0].year.distinct_steps) <= count:
        return distinct
    at = runs[-1].by_step
    by_load = distinct[np.argsort(at.source_kw[distinct], kind="stable")]
    chosen = [by_load[np.linspace(0, len(by_load) - 1, count // 2).astype(int)]]
    for values in (at.v_min, -at.source_kw, -runs[0].by_step.v_max, runs[0].by_step.source_kvar):
        chosen.append(distinct[np.argsort(values[distinct], kind="stable")[: count // 8]])
    if np.isfinite(runs[0].limits.unbalance):
        chosen.append(distinct[np.argsort(-at.unbalance[distinct], kind="stable")[: count // 8]])
    return np.unique(np.concatenate(chosen))
