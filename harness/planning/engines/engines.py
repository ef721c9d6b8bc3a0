"""A native engine solves a study's plans at each load level where it can, and OpenDSS solves the rest."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.circuit import Circuit
from harness.model.plans.edits import Edit, EditSites
from harness.model.power_flow.engine import Batch, Engine, Level, LimitWeights, States
from harness.model.time.year import Year
from harness.opendss.engine import OpenDSSEngine
from harness.opendss.feeder import Feeder
from harness.solvers.zbus import Solver, ZbusEngine

log = logging.getLogger("harness")
_TYPICAL_AMONG = 23  # steps; a prime, so that they do not all fall at the same hour of the day


@dataclass(frozen=True, eq=False)
class Engines:
    """With neither `by_level` nor a `solver`, OpenDSS solves every plan."""

    feeder: Feeder
    frozen: bool = False  # the feeder's controls stay where they rest in the base case
    by_level: Mapping[Level, Engine] = field(default_factory=dict)  # each is factored for its own level
    solver: Solver | None = None  # zbus, factored once for every level and step of a year
    split: bool = False  # some kind of measure has only commands, so OpenDSS solves the plans that hold one
    guide: "Engines | None" = None  # where OpenDSS searches: zbus on the nearest model that it can solve
    checked_error_pu: float | None = None  # the most that the cross-check found

    @property
    def native(self) -> bool:
        return bool(self.by_level or self.solver)

    @property
    def name(self) -> str:
        return next((engine.name for engine in self.by_level.values()), "zbus" if self.solver else "opendss")

    def opendss_only(self) -> "Engines":
        return Engines(self.feeder, self.frozen)

    def at(self, level: Level) -> Engine:
        opendss = OpenDSSEngine(self.feeder, level, self.frozen)
        if not self.native:
            return opendss
        native = ZbusEngine(self.solver, level) if self.solver else self.by_level[level]
        return SplitEngine(native, opendss) if self.split else native


class SplitEngine:
    """This hands OpenDSS only the plans that hold a measure with no primitive edits."""

    supports = frozenset(Edit)

    def __init__(self, native: Engine, opendss: Engine) -> None:
        self._native, self._opendss = native, opendss
        self.name, self.chunk = native.name, native.chunk
        # About half of a search's plans hold any one kind of measure.
        self.seconds_per_plan = (native.seconds_per_plan + opendss.seconds_per_plan) / 2

    def solve(
        self, batch: Batch, *, loading: bool | Array = False, detail: bool = False, weights: LimitWeights | None = None
    ) -> States:
        if not len(others := np.flatnonzero(batch.needs_opendss)):
            return self._native.solve(batch, loading=loading, detail=detail, weights=weights)
        shares = ((self._native, np.flatnonzero(~batch.needs_opendss)), (self._opendss, others))
        parts = [engine.solve(batch[plans], loading=loading, detail=detail) for engine, plans in shares if len(plans)]
        return States.join(parts).take(np.argsort(np.concatenate([plans for _, plans in shares])))

    def equivalent(self) -> None:
        return None


def natively(opendss: Engines, asked: str, factor: Callable[[], Engines], refusal: str, warning: str) -> Engines:
    """Return what `factor` makes. If it cannot, that is an error unless the engine `asked` for is auto.

    The `refusal` and the `warning` each have a place, {}, for the reason.
    """
    if asked == "opendss":
        return opendss
    try:
        return factor()
    except UnsupportedFeeder as error:
        if asked != "auto":
            raise UnsupportedFeeder(f"{opendss.feeder.script.path}: {refusal.format(error)}") from error
        log.warning("%s", warning.format(error))
        return opendss


def year_solver(feeder: Feeder, circuit: Circuit, year: Year, sites: EditSites) -> Solver:
    """Factor the feeder at a step of middling load, from which every other step converges soonest."""
    if sites.series:
        circuit = replace(circuit, replacements=feeder.opendss.replacements(sites.series))
    steps = np.unique(np.linspace(0, len(year) - 1, _TYPICAL_AMONG).astype(int))
    load = circuit.drivers.multipliers(year.steps.take(steps))[:, :, 0].sum(axis=1)
    typical = year.level(int(steps[np.argsort(load, kind="stable")[len(steps) * 2 // 3]]))
    return Solver(feeder.network, circuit, sites, False, typical)
