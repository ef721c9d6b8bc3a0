"""A feeder, factored once, and the calls of the kernel on it."""

import copy
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.circuit import Circuit, Replaced
from harness.model.feeder.network import Network
from harness.model.plans.edits import Edits, EditSites
from harness.model.power_flow.engine import MAX_CONTROL_ROUNDS, Level, LimitWeights, States
from harness.model.time.shapes import Shape
from harness.model.time.year import Steps
from harness.solvers.balance import Unbalanced
from harness.solvers.jit import announcing, compiled_for
from harness.solvers.zbus.anderson import group_loads
from harness.solvers.zbus.der_tables import with_sensitivities
from harness.solvers.zbus.equivalent import lump_loads
from harness.solvers.zbus.factors import Numbering, element_entries, factorise, number_nodes
from harness.solvers.zbus.iteration import Settings, Wanted, solve_plans
from harness.solvers.zbus.move_sites import with_jumpers, with_turns
from harness.solvers.zbus.problem import Problem, multiphase, positive_sequence
from harness.solvers.zbus.stamps import plain_stamps, tangent_stamps
from harness.solvers.zbus.standing import Standing, with_standing
from harness.solvers.zbus.tables import Tables, Work, make_work, restamped, tabulate

NOTHING_MORE = Wanted(np.zeros(0, np.int64), LimitWeights(*np.zeros((4, 0))))
_HISTORY = 2  # differences that Anderson acceleration mixes; more gain nothing


class Solver:
    """With `frozen`, the feeder's own taps and banks stay where OpenDSS settled them without a plan.

    The factors hold the loads as they are at `typical`. Any other level has the same solution, in more iterations.
    """

    def __init__(self, network: Network, circuit: Circuit, sites: EditSites, frozen: bool, typical: Level) -> None:
        missing = circuit.unmodelled + (() if frozen else circuit.unmodelled_controls)
        if missing:
            raise UnsupportedFeeder(f"it does not model {missing[0]}")
        self._circuit, self._sites, self._frozen = circuit, sites, frozen
        problem = _simplest(network, circuit, sites, frozen)
        self.network, self.drivers, self.typical = network, circuit.drivers, typical
        self._kernel: Callable[..., None] | None = None
        self._lumps = np.zeros((0, 2))
        self._by_level: dict[Level, Array] = {}
        self._source_scales: dict[Level, Array] = {}
        self._factor(problem, number_nodes(problem, problem.loads))

    def of_problem(self, problem: Problem, lumps: Array) -> "Solver":
        """A solver for this reduction of the feeder. `lumps` are the typical multipliers of its lumped loads."""
        reduced = copy.copy(self)
        reduced._lumps = lumps
        reduced._factor(problem, number_nodes(problem, problem.loads))
        return reduced

    def with_replaced(self, replaced: Mapping[int, Replaced]) -> "Solver":
        """A solver for the feeder with these branches replaced in every plan."""
        elements, branches, other = list(self._circuit.elements), list(self.network.branches), copy.copy(self)
        for k, new in replaced.items():
            elements[k], branches[k] = replace(elements[k], y=new.y), replace(branches[k], norm_amps=new.norm_amps)
        seasons = self.network.seasons and self.network.seasons.without(replaced)
        other.network = replace(self.network, branches=tuple(branches), seasons=seasons)
        other._circuit = replace(self._circuit, elements=tuple(elements))
        problem = _simplest(other.network, other._circuit, self._sites, self._frozen)
        if problem.copies == self.problem.copies:  # the nodes are the same, and so their order of elimination will do
            other._factor(problem, replace(self._numbering, network=element_entries(problem.stamped)))
        else:
            other._factor(problem, number_nodes(problem, problem.loads))
        return other

    def with_shapes(self, shapes: Sequence[Shape]) -> "Solver":
        """Return a solver with the same factors, in which these take the place of the shapes of their names."""
        other, by_name = copy.copy(self), {shape.name: shape for shape in (*self.drivers.shapes, *shapes)}
        other.drivers, other._by_level = replace(self.drivers, shapes=tuple(by_name.values())), {}
        other._source_scales = {}
        return other

    def with_lumps(self, lumps: Array, level: Level, volts: Array) -> "Solver":
        """A reduced feeder with other multipliers for its lumped loads, whose drivers come after the DERs'.

        It is small enough to be factored again, with the loads as they are at this level and these voltages by node.
        """
        other, problem = copy.copy(self), self.problem
        other._lumps, other._standing = lumps, {}
        multipliers = other._of_every_load(level)
        other._stamps = [tangent_stamps(problem, multipliers, volts), plain_stamps(problem, multipliers)]
        other.attempts = [restamped(self.attempts[-1], problem, self._numbering, stamps) for stamps in other._stamps]
        return other

    def _factor(self, problem: Problem, numbering: Numbering) -> None:
        self.problem, self._numbering = problem, numbering
        network, typical = self.network, self.typical
        self._local = threading.local()
        # Where a load law jumps there can be several solutions, and only OpenDSS's own route finds OpenDSS's.
        jumps = any(item.law.jumps for item in problem.loads)
        self._depth = 0 if jumps else _HISTORY

        multipliers = self._of_every_load(typical)
        stamps = plain_stamps(problem, multipliers)
        plain = tabulate(problem, numbering, network, factorise(problem, numbering, stamps), stamps)
        self.start = np.zeros(numbering.live + 1, complex)
        with announcing("zbus"):
            rough = self.bare(_unregulated(plain), typical, np.inf)[1]
        plain = _grouped(plain, rough)._replace(phase_sites=with_turns(plain.phase_sites, problem, rough))
        plain = plain._replace(ders=with_sensitivities(plain.ders, problem, numbering, stamps[:, 0], rough))
        self.attempts, self._stamps = [plain], [stamps]  # a plan that one cannot solve goes to the next
        self._standing: dict[Standing, list[dict[str, Any]]] = {}
        if not jumps:
            settled = plain._replace(tap_controls=plain.tap_controls[:0], bank_controls=plain.bank_controls[:0])
            converged, volts, _ = self.bare(settled, typical, 1e-4)
            if converged:
                stamps = tangent_stamps(problem, multipliers, volts[numbering.row])
                self.attempts.insert(0, restamped(plain, problem, numbering, stamps))
                self._stamps.insert(0, stamps)
        converged, volts, work = self.bare(plain, typical, 1e-8)
        self.start = volts if converged else rough
        self.attempts = [with_outputs_of(work, tables) if converged else tables for tables in self.attempts]

    @property
    def accelerated(self) -> bool:
        return self._depth > 0

    @property
    def live_nodes(self) -> Array:
        """[node] Whether some source reaches it."""
        return self._numbering.row < self._numbering.live

    def by_node(self, volts: Array) -> Array:
        """The voltages that are given by row, in the order of the nodes."""
        return volts[self._numbering.row]

    @property
    def typical_volts(self) -> Array:
        """[node] The voltages at the typical level, with no plan."""
        return self.by_node(self.start)

    def _of_every_load(self, level: Level) -> Array:
        """The multipliers, with each DER putting out what it does with no kvar."""
        multipliers, first = self.multipliers(level), len(self.drivers.drivers)
        for row, der in enumerate(self.problem.ders, first):
            multipliers[row] = multipliers[der.driver] * (1, 0)
        return multipliers

    def with_standing(self, attempts: list[Tables], standing: Standing) -> list[Tables]:
        """`attempts`, with these edits in their factors."""
        if standing == Standing():
            return attempts
        if standing not in self._standing:
            problem, ratings = with_standing(self.problem, self.network, standing)
            numbering = replace(self._numbering, network=element_entries(problem.stamped))
            y, elements = attempts[0].y.copy(), attempts[0].elements.copy()
            y[: len(numbering.network[2])] = numbering.network[2]
            elements["per_amp"][list(ratings)] = [1 / amps if amps > 0 else 0.0 for amps in ratings.values()]
            factors = [factorise(problem, numbering, stamps) for stamps in self._stamps]
            self._standing[standing] = [{"factors": own, "y": y, "elements": elements} for own in factors]
        changes = self._standing[standing]
        return [tables._replace(**changed) for tables, changed in zip(attempts, changes, strict=True)]

    def equivalent(self, level: Level, base_volts: Array, buses: Array) -> "Solver":
        """A reduced equivalent, for this level alone, and for new devices that serve one of `buses`.

        `base_volts` are the feeder's own at that level, by row.
        """
        problem, multipliers, by_node = self.problem, self._of_every_load(level), base_volts[self._numbering.row]
        stamps = tangent_stamps(problem, multipliers, by_node)
        lumped = lump_loads(problem, self.network, multipliers, stamps, by_node)
        kept = set(buses.tolist())
        regulators = tuple(site for site in problem.regulators if site.far_bus in kept)
        banks = tuple(bank for bank in problem.banks if problem.node_bus[bank.pairs[0][0]] in kept)
        numbering = number_nodes(replace(problem, regulators=regulators, banks=banks), lumped.loads)
        constant_amps, start = np.zeros((2, numbering.live + 1), complex)
        constant_amps[numbering.row], start[numbering.row] = lumped.constant_amps, self.start[self._numbering.row]
        factors = factorise(problem, numbering, stamps, constant_amps)
        tables = tabulate(replace(problem, loads=lumped.loads), numbering, self.network, factors, lumped.stamps)
        tables = _grouped(tables, start)._replace(ders=tables.ders._replace(units=self.attempts[0].ders.units))
        reduced = copy.copy(self)
        reduced.attempts, reduced.start, reduced._numbering = [tables], start, numbering
        reduced._local, reduced._depth = threading.local(), _HISTORY
        return reduced

    def bare(self, tables: Tables, level: Level, tolerance_pu: float) -> tuple[bool, Array, Work]:
        """The feeder's voltages with no plan, before any bank or any stepped tap moves."""
        edits = Edits.of(1)
        work = self.new_work(tables, edits)
        self.set_level(work, self.multipliers(level), level)
        settings = Settings(tolerance_pu, acting=False, patient=True, band_limit=float(level.band_limit))
        states = States.blank(1, 0, 0)
        self.run(tables, work, edits, states, NOTHING_MORE, self.start, settings)
        return bool(states.converged[0]), first_volts(work), work

    def multipliers(self, level: Level) -> Array:
        """[driver, kW or kvar] The DERs' rows are left empty, since the iteration fills them."""
        if level not in self._by_level:
            self._by_level[level] = self.drivers.multipliers(Steps.of([level]), level.growth)[0]
        return np.vstack([self._by_level[level], np.zeros((len(self.problem.ders), 2)), self._lumps])

    def set_level(self, work: Work, multipliers: Array, level: Level) -> None:
        work.multipliers[: len(multipliers)] = multipliers[:, :, None]
        if level not in self._source_scales:
            self._source_scales[level] = self.drivers.source_scale(Steps.of([level]))
        work.source_scale[:] = self._source_scales[level]
        work.hour[:] = self.problem.hour if level.hour is None else level.hour

    def latched(self, tables: Tables, latched: tuple[tuple[str, int], ...]) -> Tables:
        steps, controls = dict(latched), tables.bank_controls.copy()
        names = [self.network.branches[control.element].name for control in self.problem.bank_controls]
        controls["latched"] = [steps.get(name, -1) for name in names]
        return tables._replace(bank_controls=controls)

    def new_work(self, tables: Tables, edits: Edits) -> Work:
        drivers = len(self.drivers.drivers) + len(self.problem.ders) + len(self._lumps)
        return make_work(tables, edits, drivers, MAX_CONTROL_ROUNDS, self._depth)

    def own_work(self, edits: Edits) -> Work:
        """This thread's."""
        shape = (
            edits.ratio_site.shape[1],
            edits.winding_site.shape[1],
            edits.shunt_site.shape[1],
            edits.series_site.shape[1],
            edits.phase_site.shape[1],
        )
        if getattr(self._local, "shape", None) != shape:
            self._local.shape = shape
            self._local.work = self.new_work(self.attempts[0], edits)
        return self._local.work

    def has_controls(self, edits: Edits) -> bool:
        own = self.problem.tap_controls or self.problem.bank_controls
        return bool(own or edits.target_v.any() or edits.shunt_control.any())

    def run(
        self, tables: Tables, work: Work, edits: Edits, out: States, wanted: Wanted, start: Array, settings: Settings
    ) -> None:
        arguments = (tables, work, edits, out, wanted, start, settings)
        if self._kernel is None:
            self._kernel = compiled_for(solve_plans, arguments)
        self._kernel(*arguments)


def _simplest(network: Network, circuit: Circuit, sites: EditSites, frozen: bool) -> Problem:
    try:
        return positive_sequence(network, circuit, sites, frozen)
    except Unbalanced:
        return with_jumpers(multiphase(network, circuit, sites, frozen), network, sites.phases)


def first_volts(work: Work) -> Array:
    """[row] in the first lane."""
    return work.volts[:, :, 0] @ np.array([1, 1j])


def _grouped(tables: Tables, volts: Array) -> Tables:
    loads = tables.loads
    loads["group"], leaders = group_loads(loads["rank"], volts[loads["a"]] - volts[loads["b"]])
    return tables._replace(leaders=leaders)


def _unregulated(tables: Tables) -> Tables:
    """With DERs that give nothing, for a first look at the voltages."""
    return tables._replace(ders=tables.ders._replace(units=tables.ders.units[:0]))


def with_outputs_of(work: Work, tables: Tables) -> Tables:
    """With DERs that start each plan from their outputs in the first lane of `work`."""
    units = tables.ders.units.copy()
    units["start_kw"], units["start_kvar"] = work.multipliers[units["output"], :, 0].T
    return tables._replace(ders=tables.ders._replace(units=units))
