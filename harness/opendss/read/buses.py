"""What each bus's customers are connected across, and the nominal voltage of that."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from harness.model.arrays import Array
from harness.model.feeder.network import PHASES, SQRT3, Branch, Bus, Points
from harness.model.feeder.tree import Tree
from harness.model.text import counted
from harness.opendss.compiled import Compiled
from harness.opendss.read.bases import grounded_buses, nominal_kv_ln

LIVE_PU = 0.3
_NEUTRAL_BELOW_PU = 0.5  # a further node above this is a phase of a second circuit
_SERVICE_KV = 1.0  # below this, the winding's rating is the customer's nominal voltage
_ROUNDED_BASE = 0.01  # 208 V / sqrt(3) stands for 120 V, and 415 V / sqrt(3) for 240 V
_RATED_ABOVE_NOMINAL = 0.09  # three-phase windings are often rated high on purpose: 420 or 433 V on a 400 V system
_WORTH_SAYING_PU = 1e-3

NodeNumbers = list[dict[int, int]]  # [bus] from a node's number to its index in a voltage array


@dataclass(frozen=True)
class Buses:
    buses: list[Bus]
    rebased: list[int]  # whose base is not the one that OpenDSS has
    warnings: list[str]


def node_numbers(nodes: Sequence[str], bus_index: dict[str, int]) -> NodeNumbers:
    """`nodes` are each "bus.node", and `bus_index` is by name in lower case."""
    node_of: NodeNumbers = [{} for _ in range(1 + max(bus_index.values(), default=-1))]
    for i, node in enumerate(nodes, 1):
        bus, _, number = node.rpartition(".")
        node_of[bus_index[bus.lower()]][int(number)] = i
    return node_of


def conductors(branches: Sequence[Branch], node_of: NodeNumbers) -> Array:
    """[node] a label that is the same along each unbroken conductor, through lines and series reactors."""
    joins = [
        (node_of[branch.buses[0]][a], node_of[branch.buses[1]][b])
        for branch in branches
        if branch.kind in ("line", "reactor") and len(branch.nodes) > 1 and all(branch.conducts)
        for a, b in zip(*branch.nodes, strict=True)
        if a and b
    ]
    count = 1 + sum(map(len, node_of))
    ends = np.array(joins, int).reshape(-1, 2).T
    return connected_components(coo_array((np.ones(len(joins)), ends), shape=(count, count)), directed=False)[1]


def read_buses(
    compiled: Compiled,
    branches: Sequence[Branch],
    tree: Tree,
    node_of: NodeNumbers,
    sources: dict[int, float],
    customer_nodes: set[int],
) -> Buses:
    """`compiled` is solved. `sources` are kV to neutral by bus; `customer_nodes` are those that loads are on."""
    dss, sets_bases = compiled.dss, compiled.script.sets_bases
    names = [str(name) for name in dss.Circuit.AllBusNames()]
    declared, places = [], []
    for i in range(len(names)):
        dss.Circuit.SetActiveBusi(i)
        declared.append(dss.Bus.kVBase())
        places.append((dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else None)
    listed = dss.Settings.VoltageBases() if sets_bases else ()
    nominal = nominal_kv_ln(branches, tree, sources, np.array(declared) * sets_bases, listed).tolist()
    grounded, volts = grounded_buses(branches, tree).tolist(), compiled.volts().tolist()
    windings = _Windings(branches, tree, node_of, customer_nodes)

    buses, inferred, rebased, differing = [], [], [], []
    for i, name in enumerate(names):
        bus = Bus(name, declared[i], grounded[i], (), places[i])
        if tree.rank[i] >= 0:
            at = {0: 0j} | {node: volts[k] for node, k in node_of[i].items()}
            believed = sets_bases and (abs(declared[i] - nominal[i]) <= 1e-6 * declared[i] or _fits(bus, at))
            if not believed and abs(declared[i] - nominal[i]) > 1e-6 * declared[i]:
                bus = replace(bus, kv_ln=nominal[i])
                inferred.append(i)
            bus = windings.connect(i, bus, at)
            if bus.kv_ln != declared[i]:
                rebased.append(i)
            if i not in inferred[-1:] and _differs_from_opendss(bus, at, declared[i]):
                differing.append(i)
        buses.append(bus)

    warnings = []
    if inferred:
        kvs = ", ".join(f"{kv:.4g}" for kv in sorted({round(buses[i].kv_ln * SQRT3, 3) for i in inferred}))
        warnings.append(
            f"No usable voltage base for {counted(len(inferred), 'bus')} (such as {names[inferred[0]]}); "
            f"inferred {kvs} kV from the source and the transformers."
        )
    if differing:
        ways = "; ".join(f"{way}, as at {name}" for way, name in {_way(buses[i]): names[i] for i in differing}.items())
        warnings.append(
            f"At {counted(len(differing), 'bus')} the voltage that customers see is not OpenDSS's per-unit figure, "
            f"which is to ground on the bus's base. It is judged {ways}."
        )
    return Buses(buses, rebased, warnings)


class _Windings:
    """What the transformers' secondaries say about the conductors that they feed."""

    def __init__(self, branches: Sequence[Branch], tree: Tree, node_of: NodeNumbers, customer_nodes: set[int]) -> None:
        self._node_of = node_of
        self._conductor: list[int] = conductors(branches, node_of).tolist()
        self._centre_taps: set[int] = set()  # conductors
        self._carried = {self._conductor[node] for node in customer_nodes}  # that something returns to, or a line has
        self._rated_kv: dict[frozenset[int], float] = {}  # of a single-phase winding, by the conductors at its ends
        self._three_phase_kv: dict[int, float] = {}  # line to line, by conductor
        for branch in branches:
            if branch.kind == "line":
                self._carried.update([self._on(branch.buses[k], node) for k in (0, 1) for node in branch.nodes[k]])
            elif branch.winding_kv:
                self._add(branch, supply=min(branch.buses, key=lambda bus: tree.depth[bus]))

    def _on(self, bus: int, node: int) -> int:
        """The conductor; ground has a label of its own."""
        return self._conductor[self._node_of[bus].get(node, 0)]

    def _add(self, branch: Branch, supply: int) -> None:
        uses: dict[int, int] = defaultdict(int)
        for bus, nodes, kv in zip(branch.buses, branch.nodes, branch.winding_kv, strict=True):
            if bus == supply:
                continue
            ends = [self._on(bus, node) for node in nodes]
            self._carried.update(ends)
            if branch.phases == 1:
                self._rated_kv[frozenset(ends[:2])] = kv
                for end in ends[:2]:
                    uses[end] += 1
            else:
                self._three_phase_kv.update(dict.fromkeys(ends[: branch.phases], kv))
        if len(uses) == 3:  # two windings in series
            self._centre_taps.update(end for end, count in uses.items() if count == 2)

    def connect(self, index: int, bus: Bus, at: dict[int, complex]) -> Bus:
        """`bus` with its neutral, its live phases and the base that its customers have. `at` is volts by node."""
        bus = _with_live_phases(bus, self._neutral(index, bus, at), at)
        if bus.kv_ln * SQRT3 >= _SERVICE_KV or not bus.live:
            return bus
        returns_to = {self._on(index, bus.neutral), self._on(index, 0)}
        leg_kv = {
            node: kv
            for node in bus.live
            for common in returns_to
            if (kv := self._rated_kv.get(frozenset({self._on(index, node), common})))
        }
        first = self._on(index, bus.live[0])
        if len(leg_kv) == 2 and len(bus.live) == 3 and opposed(*(at[node] - at[bus.neutral] for node in leg_kv)):
            bus = replace(bus, high_leg=next(node for node in bus.live if node not in leg_kv))
        if leg_kv and (bus.grounded or bus.neutral):
            rated_kv, allowed_above = min(leg_kv.values()), _ROUNDED_BASE
        elif first in self._three_phase_kv:
            rated_kv, allowed_above = self._three_phase_kv[first] / SQRT3, _RATED_ABOVE_NOMINAL
        elif across := self._rated_kv.get(frozenset(self._on(index, node) for node in bus.live[:2])):
            rated_kv, allowed_above = across / SQRT3, _ROUNDED_BASE
        else:
            return bus
        return bus if -_ROUNDED_BASE <= rated_kv / bus.kv_ln - 1 <= allowed_above else replace(bus, kv_ln=rated_kv)

    def _neutral(self, index: int, bus: Bus, at: dict[int, complex]) -> int:
        """The star point of a capacitor or of a primary winding, which no customer is on, is no neutral."""
        nodes = sorted(self._node_of[index])
        for node in nodes:
            if self._on(index, node) in self._centre_taps:
                return node
        low = [node for node in nodes if node not in PHASES and abs(at[node]) < _NEUTRAL_BELOW_PU * bus.kv_ln * 1e3]
        return next((node for node in low if self._on(index, node) in self._carried), 0)


def opposed(a: complex, b: complex) -> bool:
    """Whether two voltages are nearer 180 than 120 degrees apart, as the legs of a split-phase service are."""
    return abs(math.degrees(cmath.phase(a * b.conjugate()))) > 150


def _magnitudes_pu(bus: Bus, at: dict[int, complex]) -> dict[tuple[int, int], float]:
    return {(a, b): abs(at[a] - at[b]) / volts for a, b, volts in bus.judged}


def _fits(bus: Bus, at: dict[int, complex]) -> bool:
    """Whether a declared base is believable, whatever the transformers say."""
    every_phase = replace(bus, live=tuple(node for node in PHASES if node in at))
    return bus.kv_ln > 0 and 0.7 < max(_magnitudes_pu(every_phase, at).values(), default=1.0) < 1.3


def _with_live_phases(bus: Bus, neutral: int, at: dict[int, complex]) -> Bus:
    phases = [node for node in PHASES if node in at and node != neutral]
    if not bus.grounded and not neutral:  # a dead node reads 0 V, and so would show 0.58 pu against a live one
        phases = [node for node in phases if abs(at[node]) > 1e-6 * bus.kv_ln]
    bus = Bus(bus.name, bus.kv_ln, bus.grounded, tuple(phases), bus.xy, neutral)
    energised = {node for pair, v in _magnitudes_pu(bus, at).items() if v > LIVE_PU for node in pair}
    return bus if energised.issuperset(phases) else replace(bus, live=tuple(n for n in phases if n in energised))


def _differs_from_opendss(bus: Bus, at: dict[int, complex], declared_kv: float) -> bool:
    if bus.kv_ln == declared_kv and bus.grounded and not bus.neutral and not bus.high_leg:
        return False
    theirs = {node: abs(at[node]) / (declared_kv * 1e3) for node in bus.live}
    return any(abs(v - theirs[a]) > _WORTH_SAYING_PU for (a, _), v in _magnitudes_pu(bus, at).items())


def _way(bus: Bus) -> str:
    if bus.high_leg:
        return "between phases on a high leg"
    if bus.neutral:
        return "from phase to neutral"
    return "on the rating of the winding that feeds it" if bus.grounded else "line to line where nothing is grounded"


def judged_points(buses: Sequence[Bus], node_of: NodeNumbers, original: set[str]) -> Points:
    """`original` names the buses that the feeder had before a plan script was added; it is empty if none was."""
    rows, labels = [], []
    for i, bus in enumerate(buses):
        pairs = bus.judged
        for a, b, volts in pairs:
            weight = 1 / len(pairs) if not original or bus.name in original else 0.0
            rows.append((i, node_of[i][a], node_of[i].get(b, 0), volts, weight))
            labels.append(str(a) if b == bus.neutral else f"{a}{b}")
    table: Array = np.array(rows).reshape(-1, 5).T.copy()
    bus_of, a_of, b_of = table[:3].astype(np.int64)
    return Points(bus_of, a_of, b_of, table[3], table[4], tuple(labels))
