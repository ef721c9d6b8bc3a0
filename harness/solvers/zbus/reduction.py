"""A large feeder reduced to a few hundred buses, for a planning study to search. See docs/engines.md.

With k the nodes that are kept and e those that are eliminated, Kron's reduction of  Y V = I  is

    (Y_kk - Y_ke inv(Y_ee) Y_ek) V_k = I_k - Y_ke inv(Y_ee) I_e

The matrix on the left is exact, and the same in every scenario. The currents on the right are those that the loads
draw in one solution of the whole feeder, the anchor. They become a constant power and a constant impedance at each
kept bus, which together have the loads' power and its slope against the voltage. So the reduced feeder is exact at
the anchor, and right to the first order around it.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse import block_diag, coo_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from harness.model.arrays import Array
from harness.model.feeder.circuit import Element
from harness.model.feeder.loads import Load, load_law
from harness.model.feeder.network import PHASES, SQRT3
from harness.model.power_flow.engine import Batch, Equivalent, Level, LimitWeights, States
from harness.model.power_flow.scenario import Folding, Scenario
from harness.solvers.laws import law_table
from harness.solvers.zbus.engine import ZbusEngine
from harness.solvers.zbus.factors import active_nodes, element_entries
from harness.solvers.zbus.problem import Problem
from harness.solvers.zbus.solver import Solver

_FOLDED = Element("", np.zeros(0, np.int64), np.zeros((0, 0), complex), 0, 0, False)  # keeps the branches' numbers
_LUMP_LIMITS_PU = (0.3, 0.5, 1.5)  # so wide that a lump keeps its law at any voltage that a search would keep
_SLOPE_SPAN = 0.02  # each way. It is the size of a plan's effect, and it smooths the jump in a CVR load's law
_LEAK = 1e-6  # of a load's admittance, to ground, so that a star point which only loads touch is not left floating
_LEG_TIE_BREAK = 1e-3  # tells apart the two legs of a service, which are opposite


def kept_buses(whole: Solver, wanted: Array, branches: Array) -> Array:
    """[bus] The `wanted` ones, the ends of `branches`, all that a device acts on or senses, and where paths part."""
    problem, network, kept = whole.problem, whole.network, wanted.copy()
    unlumped = problem.unlumped
    # No plan or control acts on a reactor, and a model may earth every service's neutral through one.
    elements = tuple(replace(e, shunt=False) if e.name.startswith("reactor.") else e for e in problem.elements)
    needed = active_nodes(
        replace(problem, elements=elements), [load for load in problem.loads if load.name in unlumped]
    )
    kept[problem.node_bus[1:][needed[1:]]] = True
    edited = [branch for site in problem.series for branch in site.branches]
    edited += [branch for jumper in problem.jumpers for branch in jumper.site.branches]
    edited += [branch for layout in problem.layouts for branch in (*layout.closed, *dict(layout.opened))]
    for branch in (*branches.tolist(), *edited):
        kept[list(network.branches[branch].buses)] = True
    tree = network.tree
    leading_to_kept = tree.any_below(kept) & (tree.parent >= 0)
    return kept | (np.bincount(tree.parent[leading_to_kept], minlength=len(kept)) > 1)


class ReducedFeeder:
    def __init__(self, whole: Solver, kept: Array) -> None:
        """`kept` comes from `kept_buses`."""
        self._whole, problem = whole, whole.problem
        self._whole_engines: dict[Level, ZbusEngine] = {}
        unlumped = problem.unlumped
        loads = [load for load in problem.loads if load.name not in unlumped]
        self._laws = law_table([load.law for load in loads])
        self._ends = np.array([(load.a, load.b) for load in loads], int).reshape(-1, 2).T
        self._drivers = np.array([load.driver for load in loads], int)

        is_kept = np.append(True, kept[problem.node_bus[1:]])
        stays = [bool(is_kept[element.nodes].all()) for element in problem.elements]
        self._kept, self._eliminated = (np.flatnonzero(whole.live_nodes & side) for side in (is_kept, ~is_kept))
        admittance = self._eliminate([e for e, staying in zip(problem.elements, stays, strict=True) if not staying])

        own = np.flatnonzero(kept[whole.network.points.bus])
        self._pairs = np.unique(np.column_stack([problem.point_a[own], problem.point_b[own]]), axis=0)
        self._onto_pairs = _currents_onto_pairs(self._pairs, problem.node_bus)[:, self._kept]
        self._point, (point_a, point_b, point_scale) = _proxies(whole, kept)
        three_phase_buses, three_phase_nodes = _three_phase_proxies(whole, kept)
        reduced = replace(
            problem,
            three_phase_buses=three_phase_buses,
            three_phase_nodes=three_phase_nodes,
            elements=(
                *(element if staying else _FOLDED for element, staying in zip(problem.elements, stays, strict=True)),
                *_as_elements(admittance, self._kept, problem.node_bus),
            ),
            loads=(*self._lumps(), *(load for load in problem.loads if load.name in unlumped)),
            point_a=point_a,
            point_b=point_b,
            point_scale=point_scale,
        )
        self._solver = whole.of_problem(reduced, self._lumped(whole.typical, whole.typical_volts))

    def _eliminate(self, elements: list[Element]) -> coo_array:
        """What these elements come to between the kept nodes."""
        count, (rows, columns, values) = len(self._whole.problem.node_bus), element_entries([_FOLDED, *elements])
        matrix = coo_array((values, (rows, columns)), shape=(count, count)).tocsr()
        leak = _LEAK * np.bincount(self._ends.ravel(), np.tile(np.abs(self._laws["low"]), 2), count)
        from_kept, from_eliminated = matrix[self._kept], matrix[self._eliminated]
        inner = from_eliminated[:, self._eliminated] + diags_array(leak[self._eliminated])
        self._factors, self._coupling = splu(inner.tocsc()), from_kept[:, self._eliminated]

        # The pieces between kept buses do not touch, so one solution serves a kept node of every piece at once.
        piece = connected_components(abs(inner), directed=False)[1]
        inward, outward, size = from_eliminated[:, self._kept].tocoo(), self._coupling.tocoo(), len(self._kept)
        ports, port_of = np.unique(piece[inward.row].astype(np.int64) * size + inward.col, return_inverse=True)
        port_piece, port_node = np.divmod(ports, size)
        turn = np.arange(len(ports)) - np.searchsorted(port_piece, port_piece)
        driven = np.zeros((len(self._eliminated), turn.max(initial=0) + 1), complex)
        driven[inward.row, turn[port_of]] = inward.data
        node_by_turn = np.zeros((piece.max() + 1, driven.shape[1]), int)
        node_by_turn[port_piece, turn] = port_node
        through = outward.data[:, None] * self._factors.solve(driven)[outward.col]
        places = np.repeat(outward.row, driven.shape[1]), node_by_turn[piece[outward.col]].ravel()
        return (from_kept[:, self._kept] - coo_array((through.ravel(), places), shape=(size, size))).tocoo()

    def _lumps(self) -> Iterator[Load]:
        """A constant power across each pair, then a constant impedance. Each is 1 kW + j1 kvar, on its own driver."""
        drivers = itertools.count(len(self._whole.drivers.drivers) + len(self._whole.problem.ders))
        for model in (1, 2):
            for (a, b), base_v in zip(self._pairs.tolist(), self._base_volts.tolist(), strict=True):
                yield Load("", a, b, load_law(model, 1e3 + 1e3j, base_v, _LUMP_LIMITS_PU), next(drivers))

    @property
    def _base_volts(self) -> Array:
        a, b = self._whole.typical_volts[self._pairs.T]
        return np.maximum(np.abs(a - b), 1.0)

    def _lumped(self, level: Level, volts: Array) -> Array:
        """[lump, kW or kvar] Their multipliers, where the whole feeder has these voltages by node."""
        across, scales = volts[self._ends[0]] - volts[self._ends[1]], self._whole.multipliers(level)[self._drivers]

        def siemens(times: float) -> Array:
            y = _admittances(self._laws, times * np.abs(across) / self._laws["base_v"]) * times**2
            return y.real * scales[:, 0] + 1j * y.imag * scales[:, 1]

        # A power S with the slope dS/dv is a constant impedance of half that slope, and a constant power for the rest.
        impedance = (siemens(1 + _SLOPE_SPAN) - siemens(1 - _SLOPE_SPAN)) / (4 * _SLOPE_SPAN)
        amps = np.column_stack([siemens(1.0) - impedance, impedance]) * across[:, None]
        drawn = np.zeros((len(volts), 2), complex)
        np.add.at(drawn, self._ends[0], amps)
        np.add.at(drawn, self._ends[1], -amps)
        at_kept = drawn[self._kept] - self._coupling @ self._factors.solve(drawn[self._eliminated])
        pair_volts = volts[self._pairs[:, 0]] - volts[self._pairs[:, 1]]
        kva = pair_volts[:, None] * (self._onto_pairs @ at_kept).conj() / 1e3
        kva[:, 1] /= np.maximum(np.abs(pair_volts) / self._base_volts, _LUMP_LIMITS_PU[0]) ** 2
        return np.column_stack([kva.T.ravel().real, kva.T.ravel().imag])

    def scenario(self, level: Level, anchor: Batch) -> Scenario:
        """The feeder at this level, exact for the one plan `anchor`, or at a typical load if that has no solution."""
        problem = self._whole.problem
        if level not in self._whole_engines:
            self._whole_engines[level] = ZbusEngine(self._whole, level)
        whole, volts = self._whole_engines[level].solve_one(anchor)
        if not (whole.converged[0] or whole.hunting[0]):
            volts = self._whole.typical_volts
        engine = ZbusEngine(self._solver.with_lumps(self._lumped(level, volts), level, volts), level)
        v_pu, reduced = _points_pu(problem, volts), engine.solve(anchor)
        if whole.converged[0] and reduced.converged[0]:
            seen_pu = reduced.v_pu[0]
            folded = float(whole.losses_kw[0] - reduced.losses_kw[0]), float(whole.unbalance[0] - reduced.unbalance[0])
        else:
            seen_pu, folded = _points_pu(self._solver.problem, volts), (0.0, 0.0)
        folding = Folding(self._point, v_pu - seen_pu[self._point], len(seen_pu))
        return Scenario(_WithFoldedParts(engine, *folded), folding, v_pu)


class _WithFoldedParts:
    """This engine adds what the folded parts have at the anchor: their losses, which the lumps draw, and unbalance."""

    def __init__(self, engine: ZbusEngine, folded_kw: float, folded_unbalance: float) -> None:
        self._engine, self._folded_kw, self._folded_unbalance = engine, folded_kw, folded_unbalance
        self.name, self.supports = engine.name, engine.supports
        self.chunk, self.seconds_per_plan = engine.chunk, engine.seconds_per_plan

    def solve(
        self,
        batch: Batch,
        *,
        loading: bool | Array = False,
        detail: bool = False,
        weights: LimitWeights | None = None,
    ) -> States:
        states = self._engine.solve(batch, loading=loading, detail=detail, weights=weights)
        losses_kw, unbalance = states.losses_kw + self._folded_kw, states.unbalance + self._folded_unbalance
        return states._replace(losses_kw=losses_kw, unbalance=unbalance)

    def equivalent(self) -> Equivalent | None:
        return None


def _points_pu(problem: Problem, volts: Array) -> Array:
    return np.abs((volts[problem.point_a] - volts[problem.point_b]) * problem.point_scale)


def _admittances(laws: Array, v_pu: Array) -> Array:
    """Each load's law at its own voltage; see `Law`."""
    v = np.maximum(v_pu, 1e-6)
    p = laws["p"].real * v ** laws["p_exponent"] + 1j * laws["p"].imag * v ** laws["q_exponent"]
    pieces = [laws["low"], laws["under_z"] + laws["under_i"] / v, laws["over"]]
    y = np.select(
        [v <= laws["v_low"], v <= laws["v_min"], v > laws["v_max"]], pieces, laws["z"] + laws["i"] / v + p / v**2
    )
    return y * (v > laws["dropout_v"])


def _as_elements(admittance: coo_array, nodes: Array, node_bus: Array) -> Iterator[Element]:
    """One element for each bus, and one for each pair of buses, that the matrix has entries for."""
    entries: dict[frozenset[int], list[tuple[int, int, complex]]] = defaultdict(list)
    for a, b, y in zip(nodes[admittance.row].tolist(), nodes[admittance.col].tolist(), admittance.data, strict=True):
        if y:
            entries[frozenset((int(node_bus[a]), int(node_bus[b])))].append((a, b, y))
    for block in entries.values():
        rows, columns, values = map(np.array, zip(*block, strict=True))
        ends = np.union1d(rows, columns)
        matrix = np.zeros((len(ends), len(ends)), complex)
        np.add.at(matrix, (np.searchsorted(ends, rows), np.searchsorted(ends, columns)), values)
        yield Element("the reduced part of the feeder", ends, matrix, 0, len(ends), False)


def _currents_onto_pairs(pairs: Array, node_bus: Array) -> csr_array:
    """[pair, node] Turns the currents drawn at a bus's nodes into the nearest ones between its pairs of nodes."""
    blocks, pair_order, node_order = [], [], []
    by_bus: dict[int, list[int]] = defaultdict(list)
    for k, bus in enumerate(node_bus[pairs.max(axis=1)].tolist()):
        by_bus[bus].append(k)
    for members in by_bus.values():
        nodes = np.setdiff1d(pairs[members], [0])
        blocks.append(
            np.linalg.pinv(1.0 * (nodes[:, None] == pairs[members, 0]) - (nodes[:, None] == pairs[members, 1]))
        )
        pair_order += members
        node_order += nodes.tolist()
    stacked = coo_array(block_diag(blocks))
    places = np.array(pair_order)[stacked.row], np.array(node_order)[stacked.col]
    return coo_array((stacked.data, places), shape=(len(pairs), len(node_bus))).tocsr()


def _three_phase_proxies(whole: Solver, kept: Array) -> tuple[Array, Array]:
    """Return the nearest kept three-phase buses upstream of the three-phase customers, and the nodes of those."""
    network = whole.network
    three_phase = kept & np.array([bus.live == PHASES for bus in network.buses])
    buses = np.unique(network.tree.nearest_upstream(three_phase)[whole.problem.three_phase_buses])
    buses = buses[three_phase[buses]]
    return buses, network.phase_nodes(buses.tolist())


def _proxies(whole: Solver, kept: Array) -> tuple[Array, tuple[Array, Array, Array]]:
    """For each judged voltage, the voltage of the reduced feeder that it follows; and the nodes and scales of those.

    That is the voltage most nearly in phase with it, at the nearest kept bus upstream. Behind a delta winding it is
    one between two phases.
    """
    problem, bus_of, volts = whole.problem, whole.network.points.bus, whole.typical_volts
    own = np.flatnonzero(kept[bus_of])
    a, b, scale = problem.point_a[own].tolist(), problem.point_b[own].tolist(), problem.point_scale[own].tolist()
    choices: dict[int, list[int]] = defaultdict(list)
    for k, bus in enumerate(bus_of[own].tolist()):
        choices[bus].append(k)
    for listed in choices.values():
        for first, second in itertools.combinations(tuple(listed), 2):
            if b[first] == b[second] and abs(np.sin(np.angle(volts[a[first]] * volts[a[second]].conj()))) > 0.5:
                listed.append(len(a))
                b.append(a[second])
                a.append(a[first])
                scale.append(scale[first] / SQRT3)
    widest = max(map(len, choices.values()))
    table = np.zeros((len(kept), widest), int)
    for bus, listed in choices.items():
        table[bus] = np.resize(listed, widest)
    judged = np.isin(np.arange(len(kept)), bus_of[own])
    candidates = table[whole.network.tree.nearest_upstream(judged)[bus_of]]
    across = (volts[a] - volts[b])[candidates] * (volts[problem.point_a] - volts[problem.point_b]).conj()[:, None]
    nearness = np.cos(2 * np.angle(across)) + _LEG_TIE_BREAK * np.cos(np.angle(across))
    chosen = np.take_along_axis(candidates, nearness.argmax(axis=1)[:, None], axis=1)[:, 0]
    chosen[own] = np.arange(len(own))
    used, point = np.unique(chosen, return_inverse=True)
    return point, (np.array(a)[used], np.array(b)[used], np.array(scale, complex)[used])
