"""The zbus engine."""

import threading
from collections.abc import Callable

import numpy as np
from numba import typeof

from harness.model.arrays import Array
from harness.model.circuit import Circuit
from harness.model.edits import Edit, Edits, EditSites
from harness.model.engine import MAX_CONTROL_ROUNDS, Batch, States, require_edits
from harness.model.errors import UnsupportedFeeder
from harness.model.network import Network
from harness.solvers.balance import Unbalanced
from harness.solvers.jit import announcing
from harness.solvers.lanes import WIDTH
from harness.solvers.zbus.anderson import group_loads
from harness.solvers.zbus.factors import number_nodes
from harness.solvers.zbus.iteration import Settings, solve_plans
from harness.solvers.zbus.problem import multiphase, positive_sequence
from harness.solvers.zbus.stamps import plain_stamps, tangent_stamps
from harness.solvers.zbus.tables import Tables, Work, make_work, restamped, tabulate

TOLERANCE_PU = 2e-7  # on the last step; the error left is smaller
_HISTORY = 2  # differences that Anderson acceleration mixes; more gain nothing


class ZbusEngine:
    name = "zbus"
    supports = frozenset({Edit.FIXED_RATIO, Edit.CONTROLLED_RATIO, Edit.SHUNT})

    def __init__(self, network: Network, circuit: Circuit, sites: EditSites, held: bool) -> None:
        """With `held`, the feeder's own taps and banks stay where OpenDSS settled them without a plan."""
        require_edits(self.supports, sites)
        missing = circuit.unmodelled + (() if held else circuit.unmodelled_controls)
        if missing:
            raise UnsupportedFeeder(f"it does not model {missing[0]}")
        try:
            problem = positive_sequence(network, circuit, sites, held)
        except Unbalanced:
            problem = multiphase(network, circuit, sites, held)
        self.positive_sequence = problem.copies == 3
        names = [control.name for control in network.controls]
        acting = [control.name for control in problem.tap_controls] + [
            control.name for control in problem.bank_controls
        ]
        self._columns = [names.index(name) for name in acting]
        self._controls, self._points = len(names), len(network.points.bus)
        self._local = threading.local()
        self._kernel: Callable[..., None] | None = None
        # Where a load law jumps there can be several solutions, and only OpenDSS's own route finds OpenDSS's.
        jumps = any(item.law.jumps for item in problem.loads)
        self._depth = 0 if jumps else _HISTORY

        numbering = number_nodes(problem)
        plain = tabulate(problem, numbering, network, plain_stamps(problem))
        self._start = np.zeros(numbering.live + 1, complex)
        with announcing(self.name):
            rough = self._bare(plain, np.inf)[1]
        plain.loads["group"], leaders = group_loads(
            plain.loads["rank"], rough[plain.loads["a"]] - rough[plain.loads["b"]]
        )
        plain = plain._replace(leaders=leaders)
        self._attempts = [plain]  # a plan that one cannot solve goes to the next
        if not jumps:
            converged, volts = self._bare(
                plain._replace(tap_controls=plain.tap_controls[:0], bank_controls=plain.bank_controls[:0]), 1e-4
            )
            if converged:
                self._attempts.insert(
                    0, restamped(plain, problem, numbering, tangent_stamps(problem, volts[numbering.row]))
                )
        converged, volts = self._bare(plain, 1e-8)
        self._start = volts if converged else rough

        # Controls make plans take unequal times, and lanes stay busy only while there are more plans to hand.
        self.chunk = WIDTH * max(8 if self._columns else 1, min(256, 60_000 // self._points))
        rounds = 1 + min(len(problem.tap_controls), 8)
        self.seconds_per_plan = 5e-6 + rounds * (15e-9 * len(plain.factors.l_value) + 20e-9 * numbering.live)

    def _bare(self, tables: Tables, tolerance_pu: float) -> tuple[bool, Array]:
        """The feeder's voltages with no plan, before any control moves."""
        work = make_work(tables, 0, 0, MAX_CONTROL_ROUNDS, self._depth)
        states = self._run(
            tables, work, Edits.none(1), False, Settings(tolerance_pu, acting=False, patient=True), False
        )
        return bool(states.converged[0]), work.volts[:, :, 0] @ np.array([1, 1j])

    def solve(self, batch: Batch, *, loading: bool = False, detail: bool = False) -> States:
        edits = batch.edits
        settings = Settings(TOLERANCE_PU, acting=bool(self._columns or edits.target_v.any()), patient=detail)
        work = self._work(edits)
        states = self._run(self._attempts[0], work, edits, loading, settings, detail)
        again = np.flatnonzero(~states.converged & ~states.hunting)
        if len(self._attempts) > 1 and len(again):
            retried = self._run(self._attempts[1], work, edits.take(again), loading, settings, detail)
            retried.iterations[:] += states.iterations[again]
            states.put(again, retried)
        if not detail:
            return states
        own = np.full((len(batch), self._controls), np.nan)
        own[:, self._columns] = states.own_controls
        return states._replace(own_controls=own)

    def _work(self, edits: Edits) -> Work:
        """This thread's own."""
        shape = (edits.ratio_site.shape[1], edits.shunt_site.shape[1])
        if getattr(self._local, "shape", None) != shape:
            self._local.shape = shape
            self._local.work = make_work(self._attempts[0], *shape, MAX_CONTROL_ROUNDS, self._depth)
        return self._local.work

    def _run(self, tables: Tables, work: Work, edits: Edits, loading: bool, settings: Settings, detail: bool) -> States:
        plans, ratios = edits.ratio_site.shape
        branches = len(tables.elements) if loading else 0
        states = States.blank(plans, self._points, ratios, branches, len(self._columns) if detail else None)
        arguments = (tables, work, Edits(*map(np.ascontiguousarray, edits)), states, self._start, settings)
        if self._kernel is None:  # numba's dispatcher takes longer to type these than a small batch takes to solve
            self._kernel = solve_plans.compile(tuple(map(typeof, arguments)))
        self._kernel(*arguments)
        return states
