"""The search sees a few scenarios in place of the year. Choose them, and give each its engine."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, UPPER_BAND_LIMIT, Engine, Level
from harness.model.power_flow.metrics import Band
from harness.model.power_flow.scenario import Folding, Scenario
from harness.planning.engines.engines import Engines
from harness.planning.verification.peak_losses import peak_row
from harness.planning.verification.verifier import Run, Verification
from harness.search.space import Space
from harness.solvers.zbus.reduction import ReducedFeeder, kept_buses

_WORTH_REDUCING = 0.5  # of the buses; a reduction that must keep more of them saves too little to be worth its error
_LOSS_GROUPS, _LOSS_GROUPS_IF_LARGE = 3, 2  # of hours, by load, whose middles stand for the year's losses
_AMPLE_ROOM_PU = 0.01  # no small change of a plan takes a voltage with this much room past its limit
_CUSTOMER_GROUPS = 5  # customer-hours gather in a few hours, and so take more groups than the losses do


class ScenarioEngines:
    """This makes the engine of each scenario, on a reduced feeder where that is worth it."""

    def __init__(self, engines: Engines, space: Space, heads: Array) -> None:
        """`heads` marks the buses that a reduced feeder keeps whatever the measures are."""
        self._engines, self._space, self._heads = engines, space, heads
        self._kept = np.zeros(len(heads), bool)
        self._reduced: ReducedFeeder | None = None
        self._whole: dict[Level, Engine] = {}
        self._guides: dict[Level, Engine] = {}
        self.monitor(np.zeros(0, int))

    @property
    def reduced(self) -> bool:
        return self._reduced is not None

    def monitor(self, branches: Array) -> bool:
        """See to it that the engines give these branches' loading, and tell whether earlier ones do not."""
        if not (solver := self._engines.solver) or self._engines.split:  # OpenDSS knows only the whole feeder
            return False
        kept = kept_buses(solver, self._heads | self._kept, branches)
        if (kept == self._kept).all():
            return False
        was_reduced, self._kept = self.reduced, kept
        self._reduced = ReducedFeeder(solver, kept) if kept.mean() < _WORTH_REDUCING else None
        return was_reduced or self.reduced

    def scenario(self, level: Level, anchor: Array) -> Scenario:
        """Return a scenario that is exact for the plan in the row `anchor`."""
        batch = self._space.batch(anchor[None], 0)
        if self._reduced:
            return self._reduced.scenario(level, batch)
        if level not in self._whole:
            self._whole[level] = self._engines.at(level)
        states = self._whole[level].solve(batch)
        v_pu = states.v_pu[0] if states.converged[0] else np.ones(states.v_pu.shape[1])
        return Scenario(self._whole[level], Folding.none(len(v_pu)), v_pu)

    def guide(self, level: Level) -> Engine | None:
        if self._engines.guide and level not in self._guides:
            self._guides[level] = self._engines.guide.at(level)
        return self._guides.get(level)


class ScenarioSet:
    """`hours` has, for each level, the hours of the year that it stands for. Those that only bind stand for none."""

    def __init__(self, engines: ScenarioEngines, space: Space) -> None:
        self.hours: dict[Level, float] = {}
        self._engines, self._space, self._anchor = engines, space, space.empty()
        self._made: dict[Level, Scenario] = {}

    @property
    def reduced(self) -> bool:
        return self._engines.reduced

    def add(self, level: Level, hours: float = 0.0) -> bool:
        """Add the level, and tell whether it is new."""
        new = level not in self.hours
        self.hours[level] = self.hours.get(level, 0.0) + hours
        return new

    def monitor(self, branches: Array) -> None:
        if self._engines.monitor(branches):
            self._made.clear()

    def at(self, level: Level) -> Scenario:
        if level not in self._made:
            self._made[level] = self._engines.scenario(level, self._anchor)
        return self._made[level]

    def __iter__(self) -> Iterator[Scenario]:
        return map(self.at, self.hours)

    def guides(self) -> list[Engine]:
        """Return quicker engines for the same scenarios that are only nearly right, if there are any."""
        return list(filter(None, map(self._engines.guide, self.hours)))

    def move_anchor(self, row: Array, band: Band) -> float:
        """Make a reduced feeder exact for this plan. Return the most by which it misjudged the room left in `band`."""
        if not self._engines.reduced or (row == self._anchor).all():
            return 0.0
        batch = self._space.batch(row[None], 0)
        expected = [(scenario.folding, scenario.engine.solve(batch)) for scenario in self]
        self._anchor, self._made = row, {}

        def room_pu(v_pu: Array) -> Array:
            return np.array([(v_pu - band.low_pu).min(), (band.high_pu - v_pu).min()]).clip(max=_AMPLE_ROOM_PU)

        errors = (
            np.abs(room_pu(folding.unfolded(states.v_pu[0])) - room_pu(scenario.anchor_pu)).max()
            for (folding, states), scenario in zip(expected, self, strict=True)
            if states.converged[0]
        )
        return float(max(errors, default=0.0))


def level_of(run: Run, row: int, band_limit: int, growth: float | None = None) -> Level:
    """At a step of a random walk, the feeder's own banks start in the mix of states that the walk left them in."""
    spec = replace(run.spec, band_limit=band_limit, growth=growth or run.spec.growth)
    if spec.walk:
        states = zip(run.year.devices, run.year.by_step.positions[row].tolist(), strict=True)
        spec = replace(spec, latched=tuple((bank.name, int(at)) for bank, at in states if not bank.winding))
    return spec.level(int(run.year.steps[row]))


def typical_levels(plain: Run, large: bool, by_customers: bool) -> Iterator[tuple[Level, float]]:
    """Group the hours of the year by load, and yield a step that stands for each group, at both dead-band limits.

    The groups have equal shares of the hours, and the step has its group's mean losses. With `by_customers`, the
    hours at which many customers are outside are grouped more finely, and the step has its group's mean count too.
    """
    at, hours = plain.year.by_step, plain.spec.year.hours
    solved = np.flatnonzero(at.solved & (hours > 0))
    order = solved[np.argsort(at.source_kw[solved], kind="stable")]
    weights, count, figures = (
        hours / hours[order].sum(),
        _LOSS_GROUPS_IF_LARGE if large else _LOSS_GROUPS,
        [at.losses_kw],
    )
    if by_customers and (customer_hours := hours[order] @ at.customers_outside[order]):
        weights, count = (weights + hours * at.customers_outside / customer_hours) / 2, _CUSTOMER_GROUPS
        figures.append(at.customers_outside)
    groups = ((np.cumsum(weights[order]) - weights[order] / 2) * count).astype(int)
    for rows in (order[groups == group] for group in np.unique(groups)):
        means = [np.average(figure[rows], weights=hours[rows]) for figure in figures]
        distance = sum(
            np.abs(figure[rows] - mean) / (abs(mean) or 1) for figure, mean in zip(figures, means, strict=True)
        )
        for band_limit in (LOWER_BAND_LIMIT, UPPER_BAND_LIMIT):
            yield level_of(plain, int(rows[np.argmin(distance)]), band_limit), float(hours[rows].sum()) / 2


def peak_levels(plain: Run) -> list[Level]:
    """Return the year's peak, with no margin, at both dead-band limits."""
    return [level_of(plain, peak_row(plain.year), band_limit) for band_limit in (LOWER_BAND_LIMIT, UPPER_BAND_LIMIT)]


def extreme_levels(bare: Verification, growth: float) -> list[Level]:
    """Return the least net load; then the heaviest load at both dead-band limits, and the worst voltages."""
    plain, at = bare.runs[0], bare.runs[0].year.by_step
    peak, least = int(np.argmax(at.source_kw)), int(np.argmin(np.where(at.solved, at.source_kw, np.inf)))
    snapshot_heavier = bare.snapshot and bare.snapshot.year.by_step.source_kw[0] > 1.01 * at.source_kw[peak]
    heaviest = (bare.snapshot, 0) if bare.snapshot and snapshot_heavier else (plain, peak)
    levels = [
        level_of(plain, least, UPPER_BAND_LIMIT),
        *(level_of(*heaviest, band_limit, growth) for band_limit in (LOWER_BAND_LIMIT, UPPER_BAND_LIMIT)),
    ]
    for excess, band_limit in ((at.under_target_pu, LOWER_BAND_LIMIT), (at.over_target_pu, UPPER_BAND_LIMIT)):
        if excess.any() and np.argmax(excess) not in (peak, least):
            levels.append(
                level_of(plain, int(np.argmax(excess)), band_limit, growth if band_limit == LOWER_BAND_LIMIT else 1.0)
            )
    return levels
