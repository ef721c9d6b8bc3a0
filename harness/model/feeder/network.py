"""What a feeder looks like: buses, branches and the voltages that are judged."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.equipment import Equipment
from harness.model.feeder.tree import Tree
from harness.model.power_flow.engine import Level
from harness.model.time.allocation import Allocation
from harness.model.time.own_load import OwnLoad
from harness.model.time.seasons import Seasons
from harness.model.time.shapes import ShapeUse

PHASES = (1, 2, 3)
LINE_PAIRS = ((1, 2), (2, 3), (3, 1))
SQRT3 = 3.0**0.5
_LARGE = 1500  # nodes; from about here, a solution in OpenDSS takes long enough to be worth saving


@dataclass(frozen=True)
class Bus:
    name: str
    kv_ln: float
    grounded: bool
    live: tuple[int, ...]  # energised phase nodes
    xy: tuple[float, float] | None
    neutral: int = 0  # the node that its customers return to, if that is not ground
    high_leg: int = 0  # of a four-wire delta: the phase that no single-phase customer is on

    @property
    def judged(self) -> list[tuple[int, int, float]]:
        """What its customers are connected across: two nodes, and the nominal volts between them."""
        volts = self.kv_ln * 1e3
        if self.high_leg:
            legs = [(node, self.neutral, volts) for node in self.live if node != self.high_leg]
            return legs + [(a, b, 2 * volts) for a, b in LINE_PAIRS if self.high_leg in (a, b)]
        if self.grounded or self.neutral:
            return [(node, self.neutral, volts) for node in self.live]
        return [(a, b, volts * SQRT3) for a, b in LINE_PAIRS if a in self.live and b in self.live]


@dataclass(frozen=True)
class Branch:
    """A power delivery element: line, transformer, autotransformer, reactor or capacitor."""

    kind: str
    name: str
    buses: tuple[int, ...]  # by terminal
    nodes: tuple[tuple[int, ...], ...]  # by terminal and conductor; 0 is ground
    phases: int
    conducts: tuple[bool, ...]  # by terminal: some phase is closed
    intact: bool  # no conductor is open
    norm_amps: float  # at its first terminal; of seasonal ratings, the one for a load that has no date
    switch: bool = False  # or a jumper, with next to no impedance
    called_switch: bool = False  # the model says that it is one, or puts it under a switch control
    enabled: bool = True  # false for a tie that OpenDSS leaves out of its circuit; those come last among the branches
    # In series, in ohms at its first terminal: for balanced currents, and for the current of one phase alone.
    reactance_ohm: tuple[float, float] = (0.0, 0.0)
    stated_rating: bool = True  # false where `norm_amps` is only OpenDSS's default
    length: float = 0.0
    length_km: float | None = None  # None where the model gives no unit
    winding_kv: tuple[float, ...] = ()
    winding_delta: tuple[bool, ...] = ()
    winding_earthed: tuple[bool, ...] = ()  # through the transformer's own neutral impedance
    # By terminal: the first winding's rated current over this one's. Empty where the first is always the most loaded.
    winding_weights: tuple[float, ...] = ()
    seasonal_amps: tuple[float, ...] = ()  # by each of `Network.seasons`; empty if it has one rating all year
    nameplate_amps: float = 0.0  # OpenDSS's `normamps`, where seasonal ratings take its place

    @property
    def full_name(self) -> str:
        return f"{self.kind}.{self.name}"

    @property
    def rated(self) -> bool:
        """Whether it can be overloaded."""
        return self.kind in ("line", "transformer", "autotrans") and self.norm_amps > 0


@dataclass(frozen=True)
class Points:
    """Judged voltages: |V[a] - V[b]| / base_v, where V[0] is ground. Grouped by bus."""

    bus: Array
    a: Array
    b: Array
    base_v: Array
    weight: Array  # 1 / (points on the bus); 0 on a bus that a plan script added
    phase: tuple[str, ...]  # "1", or "12" for line to line

    def phasors(self, volts: Array) -> Array:
        return (volts[self.a] - volts[self.b]) / self.base_v


@dataclass(frozen=True)
class Control:
    """One of the feeder's own RegControls or CapControls."""

    name: str  # with its class
    device: str  # the transformer or capacitor, without its class
    winding: int  # the tapped one, from 1; 0 for a capacitor
    bus: int
    delay_s: float


@dataclass(frozen=True)
class Customer:
    """One load."""

    name: str  # with its class
    bus: int
    nodes: tuple[int, ...]
    kw: float  # as rated
    count: int  # of customers that it stands for
    peak_kw: float  # its own highest on its shape, or `kw` if it has none


@dataclass(frozen=True)
class Connections:
    """The judged voltages that each load is connected to. A customer is outside while any one of them is."""

    load: Array  # [connection] its place among the network's customers, in rising order
    point: Array  # [connection]
    count: Array  # [load] the customers that it stands for

    def worst(self, excess_pu: Array) -> Array:
        """[load] the largest of these excesses, which are by point, among its own; 0 if it has none."""
        worst = np.zeros(len(self.count))
        np.maximum.at(worst, self.load, excess_pu[self.point])
        return worst


@dataclass(frozen=True)
class Watcher:
    """A control, monitor, meter or protective device, with its sensor on a line's terminal."""

    name: str  # with its class, and quoted if it needs to be
    element_key: str  # the properties that place its sensor
    terminal_key: str
    also_set: str = ""  # the properties that OpenDSS changes along with those, as they are now
    afterwards: tuple[str, ...] = ()  # that put back what OpenDSS then resets: a bank, a switch, or measured values

    def moved_to(self, element: str, terminal: int) -> tuple[str, ...]:
        """`element` is quoted if it needs to be."""
        sensor = f"{self.element_key}={element} {self.terminal_key}={terminal}"
        return (f"edit {self.name} {sensor} {self.also_set}".rstrip(), *self.afterwards)


@dataclass(frozen=True)
class SwitchControl:
    """This is a SwtControl, fuse, recloser or relay, which holds its line in the position that it calls normal."""

    name: str  # with its class
    terminal: int  # that it switches, from 0
    locked: bool


@dataclass(frozen=True)
class Tie:
    """A tie is an open line with both of its ends energised."""

    branch: int
    name: str  # of the switch that a crew operates, with its class
    y: Array  # its primitive matrix when it is closed
    obstacle: str  # why it must not be closed; empty if it may be
    # Some models end an open switch at a stub, such as 300_open for bus 300. The branch is then a jumper from the one
    # to the other, which only a plan adds, and these are its properties.
    jumper: str = ""


def inverter_can_monitor(places: Mapping[str, int], bus: str, nodes: Sequence[int]) -> bool:
    """An InvControl takes a monitored node's number for its place on the bus, so the two must be the same."""
    return 0 < len(nodes) < 3 and all(places.get(f"{bus.lower()}.{node}") == node for node in nodes)


@dataclass(frozen=True)
class Network:
    name: str
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    tree: Tree
    nodes: tuple[str, ...]  # "bus.node"; node i of `Points` is nodes[i - 1]
    points: Points
    controls: tuple[Control, ...]
    holding: tuple[str, ...]  # commands that let new controls act while the model's own, which are off, stay so
    controls_on: bool
    new_prefix: str  # that no name of a bus or an element starts with
    source_kva: float
    load_mult: float
    generation_mult: float
    watchers: dict[tuple[str, int], tuple[Watcher, ...]]  # by the full name of a line, and its terminal from 1
    customers: tuple[Customer, ...]
    shape_uses: tuple[ShapeUse, ...]
    own_load: OwnLoad
    read_at: Level  # the snapshot; or, where that does not converge, the hour at which the loads' shapes peak
    equipment: Equipment
    preamble: tuple[str, ...]  # commands that bring plain OpenDSS to the state that every plan starts from
    warnings: tuple[str, ...]
    checks: tuple[str, ...] = ()  # what looks wrong with the model itself
    seasons: Seasons | None = None  # None unless the model switches seasonal ratings on
    year_notes: tuple[str, ...] = ()  # where its own year is in doubt, or is not run as OpenDSS would run it
    ties: tuple[Tie, ...] = ()
    switch_controls: dict[str, tuple[SwitchControl, ...]] = field(default_factory=dict)  # by the full name of a line
    allocation: Allocation | None = None  # that has given its loads their sizes and shapes

    @cached_property
    def bus_index(self) -> dict[str, int]:
        return {bus.name: k for k, bus in enumerate(self.buses)}

    @cached_property
    def branch_index(self) -> dict[str, int]:
        """By full name."""
        return {branch.full_name: k for k, branch in enumerate(self.branches)}

    @cached_property
    def stated_ratings(self) -> Array:
        """Mark the branches whose rating the model states."""
        return np.array([branch.stated_rating for branch in self.branches], bool)

    @cached_property
    def node_places(self) -> dict[str, int]:
        """By "bus.node": its place among the nodes of its bus, from 1."""
        by_bus = itertools.groupby(self.nodes, key=lambda node: node.rpartition(".")[0])
        return {node.lower(): place for _, own in by_bus for place, node in enumerate(own, 1)}

    @cached_property
    def connections(self) -> "Connections":
        first_point = np.searchsorted(self.points.bus, np.arange(len(self.buses) + 1)).tolist()
        pairs = [
            (number, point)
            for number, load in enumerate(self.customers)
            for point in range(first_point[load.bus], first_point[load.bus + 1])
            if any(int(phase) in load.nodes for phase in self.points.phase[point])
        ]
        load, point = np.array(pairs, np.int64).reshape(-1, 2).T.copy()
        return Connections(load, point, np.array([load.count for load in self.customers], float))

    @cached_property
    def three_phase_customers(self) -> tuple[Array, Array]:
        """Return the buses at which loads take all three phases, and their `phase_nodes`."""
        taken: dict[int, set[int]] = {}
        for load in self.customers:
            taken.setdefault(load.bus, set()).update(load.nodes)
        buses = [bus for bus in sorted(taken) if taken[bus].issuperset(PHASES) and self.buses[bus].live == PHASES]
        return np.array(buses, np.int64), self.phase_nodes(buses)

    def phase_nodes(self, buses: Sequence[int]) -> Array:
        """Return [bus, phase] the nodes of these three-phase buses, as `Points` numbers them."""
        number = {node.lower(): k for k, node in enumerate(self.nodes, 1)} if buses else {}
        nodes = [[number[f"{self.buses[bus].name.lower()}.{phase}"] for phase in PHASES] for bus in buses]
        return np.array(nodes, np.int64).reshape(-1, 3)

    @property
    def has_shapes(self) -> bool:
        """Whether a run through its shapes differs from its snapshot, if only by a flat one."""
        return bool(self.shape_uses) or self.own_load.resized

    @property
    def large(self) -> bool:
        return len(self.nodes) > _LARGE

    def distances(self) -> tuple[Array, str]:
        """Each bus's distance from its source, and the unit."""
        lines = [b for b in self.branches if b.kind == "line" and not b.switch]
        in_km = 2 * sum(b.length_km is not None for b in lines) > len(lines)
        lengths = [0.0 if b.switch else (b.length_km or 0.0) if in_km else b.length for b in self.branches]
        steps = np.array([*lengths, 0.0])[self.tree.via]
        return self.tree.accumulate(steps), "km" if in_km else "model length units"


def supply_edges(branches: Sequence[Branch]) -> Iterator[tuple[int, int, int]]:
    """Yield the two buses, and the branch, of each connection that can carry supply."""
    phases = set(PHASES)
    for i, branch in enumerate(branches):
        # A terminal on neutrals alone carries no supply, and a centre-tapped winding names its bus twice.
        ends = {
            bus: None
            for bus, closed, nodes in zip(branch.buses, branch.conducts, branch.nodes, strict=True)
            if closed and not phases.isdisjoint(nodes)
        }
        first, *others = [*ends] or [0]
        for other in others:
            yield first, other, i
