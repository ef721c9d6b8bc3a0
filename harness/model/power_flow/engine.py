"""The protocol behind which the three engines stand: a batch of plans in, a batch of states out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.model.plans.commands import Commands
from harness.model.plans.edits import Edit, Edits, EditSites
from harness.model.power_flow.unbalance import PhaseCurrents

MAX_CONTROL_ROUNDS = 150  # in a search, controls that are still moving after this many rounds are hunting
LOWER_BAND_LIMIT, UPPER_BAND_LIMIT = -1, 1


@dataclass(frozen=True)
class Level:
    """One operating condition. None leaves a quantity as the model has it."""

    name: str = "as modelled"
    load: float | None = None
    generation: float | None = None
    hours: float = 8760.0
    source_pu: float | None = None
    from_shape: bool = False  # `load` is a point of a shape, which exempt loads follow too
    reactive: float | None = None  # the shape's own multiplier for kvar, if it has one
    hour: float | None = None  # of the year: every load and generator is then where its own shape has it
    sun: float | None = None  # on PV systems alone: 1 is full sun
    growth: float = 1.0  # a further factor on every load, fixed and exempt ones included
    # LOWER_BAND_LIMIT or UPPER_BAND_LIMIT: controls rest at that limit of their dead bands. Regulators are then exactly
    # on it, with no steps, and controlled banks start off, or on.
    band_limit: int = 0
    latched: tuple[tuple[str, int], ...] = ()  # capacitors that start with these steps in service, at either limit
    # With an `hour`: `load` reaches only the variable loads with no shape or a flat one. The rest keep the model's own.
    unshaped_only: bool = False
    # The year of a plan in stages: its load over that of year 0, which scales the same loads as `growth` does; and how
    # many of the study's connections are in service by then, where that is not all of them.
    grown: float = 1.0
    connected: int | None = None

    @property
    def load_factor(self) -> float:
        return self.growth * self.grown


@dataclass(frozen=True)
class Batch:
    """Many plans at one load level: as edits for a native engine, and as commands for OpenDSS."""

    edits: Edits
    rows: Array  # [plan, gene]
    write: Callable[[Array], Commands]  # of one row
    needs_opendss: Array  # [plan] it holds a measure that has no primitive edits, which `edits` therefore leave out

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, plans: Any) -> "Batch":
        return Batch(self.edits.take(plans), self.rows[plans], self.write, self.needs_opendss[plans])

    @property
    def ratios(self) -> int:
        """The columns that its states have for ratio edits."""
        return self.edits.ratio_site.shape[1]

    def commands(self) -> list[Commands]:
        return [self.write(row) for row in self.rows]

    @staticmethod
    def bare() -> "Batch":
        """One plan that changes nothing."""
        return Batch(Edits.of(1), np.zeros((1, 0), np.int64), lambda _: Commands(), np.zeros(1, bool))


class LimitWeights(NamedTuple):
    """How a search sums up a plan's voltages. Each is by point."""

    low_pu: Array  # the limits, with their slack
    high_pu: Array
    deviation_weight: Array
    excess_weight: Array


SUMS = DEVIATION_SUM, EXCESS_SUM, WORST_EXCESS = range(3)  # the columns of `States.sums`


class States(NamedTuple):
    """Solved plans. Where `converged` is false the other values mean nothing. Kernels write into this as it is."""

    converged: Array  # [plan]
    hunting: Array  # [plan] it failed because its controls never came to rest
    iterations: Array  # [plan]
    v_pu: Array  # [plan, point]
    sums: (
        Array  # [plan, SUMS] in place of `v_pu`, from an engine that applies the limit weights itself; else no columns
    )
    output_pu: Array  # [plan, ratio, 3] at the output of each ratio edit; NaN where there is none
    amps: Array  # [plan, ratio] in the most loaded unit
    taps: Array  # [plan, ratio, 3] where the units ended
    losses_kw: Array  # [plan]
    source_kw: Array  # [plan]
    source_kvar: Array  # [plan]
    curtailed_kw: Array  # [plan] what PV systems give up for their kvar, or to a volt-watt curve
    unbalance: Array  # [plan] the worst at any three-phase customer; see `voltage_unbalance`
    unbalanced_bus: Array  # [plan] where that is
    loading: Array  # [plan, branch that was asked for] current over normal rating
    phasors_pu: Array  # [plan, point]; no columns unless asked for
    own_controls: Array  # [plan, control] the feeder's own tap ratios and steps, NaN if held; likewise

    @staticmethod
    def blank(plans: int, points: int, ratios: int, branches: int = 0, controls: int | None = None) -> "States":
        """Room for results; `controls` is None unless detail was asked for."""
        return States(
            converged=np.zeros(plans, bool),
            hunting=np.zeros(plans, bool),
            iterations=np.zeros(plans, np.int64),
            v_pu=np.zeros((plans, points)),
            sums=np.zeros((plans, 0)),
            output_pu=np.full((plans, ratios, 3), np.nan),
            amps=np.zeros((plans, ratios)),
            taps=np.zeros((plans, ratios, 3), np.int64),
            losses_kw=np.zeros(plans),
            source_kw=np.zeros(plans),
            source_kvar=np.zeros(plans),
            curtailed_kw=np.zeros(plans),
            unbalance=np.zeros(plans),
            unbalanced_bus=np.zeros(plans, np.int64),
            loading=np.zeros((plans, branches)),
            phasors_pu=np.zeros((plans, 0 if controls is None else points), complex),
            own_controls=np.full((plans, controls or 0), np.nan),
        )

    def take(self, plans: Any) -> "States":
        return States(*(values[plans] for values in self))

    def put(self, plans: Array, other: "States") -> None:
        for values, new in zip(self, other, strict=True):
            values[plans] = new

    @staticmethod
    def join(parts: Sequence["States"]) -> "States":
        return States(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


@dataclass(frozen=True)
class Solved:
    """One plan at one level, as OpenDSS solves it from a fresh compile."""

    states: States
    hunters: tuple[str, ...]  # the devices that keep moving, if it hunts
    bank_steps: dict[str, int]  # in service, for each controlled capacitor, by its name
    error: str = ""  # OpenDSS's own words, if it stopped with any
    currents: tuple[PhaseCurrents, ...] = ()
    relabelling: tuple[str, ...] = ()  # the commands that give the nodes of moved laterals their new phases' numbers

    @property
    def converged(self) -> bool:
        return bool(self.states.converged[0])

    @property
    def hunting(self) -> bool:
        return bool(self.states.hunting[0])


class Flows(NamedTuple):
    """This is the feeder with no plan at one level, as some of its branches see it."""

    states: States
    drawn_kva: Array  # [bus] the kW + j kvar that those branches deliver there, for everything else that it supplies


@dataclass(frozen=True)
class Sequencing:
    """How the controls answer a jump of the load across its whole range, in OpenDSS's time mode."""

    rest_s: float | None  # after which they are all at rest; None if they never are
    overshoot_s: float  # for which they take some voltage past its limit
    overshoot_pu: float


class Engine(Protocol):
    """Solves one feeder at one level. A plan's state never depends on other plans, and threads may share it."""

    name: str
    supports: frozenset[Edit]
    chunk: int  # plans worth one call
    seconds_per_plan: float  # a formula of the feeder's size, never a timing, so that searches repeat

    def solve(
        self,
        batch: Batch,
        *,
        loading: bool | Array = False,
        detail: bool = False,
        weights: LimitWeights | None = None,
    ) -> States:
        """`loading` is True for every branch, or lists those wanted. With `weights`, only its sums are needed."""

    def equivalent(self) -> "Equivalent | None":
        """A quicker engine that is nearly right, if it has one."""


class Equivalent(NamedTuple):
    engine: Engine
    buses: Array  # it can take only those new devices that serve one of these


def require_edits(supported: frozenset[Edit], sites: EditSites) -> None:
    if lacking := sorted(edit.value for edit in sites.needs - supported):
        raise UnsupportedFeeder(f"it has no {lacking[0]}")
