"""The zbus engine."""

import threading
from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np
from numba import typeof

from harness.model.arrays import Array
from harness.model.circuit import Circuit
from harness.model.engine import MAX_CONTROL_ROUNDS, States
from harness.model.errors import UnsupportedFeeder
from harness.model.network import Network
from harness.model.plan import Batch, Sites
from harness.solvers.balance import Unbalanced
from harness.solvers.jit import announcing
from harness.solvers.lanes import WIDTH
from harness.solvers.zbus.anderson import group_loads
from harness.solvers.zbus.iteration import Plans, Settings, solve_plans
from harness.solvers.zbus.problem import multiphase, positive_sequence
from harness.solvers.zbus.results import Output
from harness.solvers.zbus.tables import Work, make_work, tabulate

TOLERANCE_PU = 2e-7  # on the last step; the error left is smaller


class ZbusEngine:
    name = "zbus"

    def __init__(self, network: Network, circuit: Circuit, sites: Sites, held: bool) -> None:
        """With `held`, the feeder's own taps and banks stay where OpenDSS settled them without a plan."""
        missing = circuit.unmodelled + (() if held else circuit.unmodelled_controls)
        if missing:
            raise UnsupportedFeeder(f"it does not model {missing[0]}")
        try:
            problem = positive_sequence(network, circuit, sites, held)
        except Unbalanced:
            problem = multiphase(network, circuit, sites, held)
        self.positive_sequence = problem.copies == 3
        self._controls = [control.name for control in (*problem.tap_controls, *problem.bank_controls)]
        self._all_controls = [control.name for control in network.controls]
        self._accelerate = not any(item.law.jumps for item in problem.loads)  # a jump misleads it
        self._kernel: Callable[..., None] | None = None
        tables = self._tables = tabulate(problem, network, sites)
        self._acting = bool(problem.tap_controls or problem.bank_controls)
        self._local = threading.local()
        self._points, nodes = len(network.points.bus), len(tables.factors.inverse_pivot)
        self.chunk = WIDTH * max(8, min(256, 20_000 // self._points))
        rounds = 1 + min(len(problem.tap_controls), 8)
        self.seconds_per_plan = 5e-6 + rounds * (15e-9 * len(tables.factors.l_value) + 20e-9 * nodes)

        self._start = np.zeros(nodes + 1, complex)
        with announcing(self.name):
            self._start = self._bare_volts()

    def _bare_volts(self) -> Array:
        """Where every plan starts: the feeder before any control has moved. Also groups the loads."""

        def run(tolerance_pu: float, accelerate: bool) -> tuple[bool, Array]:
            self._local = threading.local()
            states = self._run(Batch.bare(), False, False, Settings(tolerance_pu, False, accelerate, True))
            return bool(states.converged[0]), self._local.work.volts[:, :, 0] @ np.array([1, 1j])

        loads, rough = self._tables.loads, run(np.inf, False)[1]
        loads["group"], leaders = group_loads(loads["rank"], rough[loads["a"]] - rough[loads["b"]])
        self._tables = self._tables._replace(leaders=leaders)
        converged, volts = run(1e-8, self._accelerate)
        return volts if converged else rough

    def solve(self, batch: Batch, *, loading: bool = False, detail: bool = False) -> States:
        acting = self._acting or bool(batch.target_v.any())
        states = self._run(batch, loading, detail, Settings(TOLERANCE_PU, acting, self._accelerate, detail))
        if not detail:
            return states
        own = np.full((len(batch), len(self._all_controls)), np.nan)
        own[:, [self._all_controls.index(name) for name in self._controls]] = states.own_controls
        return replace(states, own_controls=own)

    def _work(self, batch: Batch) -> Work:
        shape = (batch.tap.shape[1], batch.kvar.shape[1])
        if getattr(self._local, "shape", None) != shape:
            self._local.shape, self._local.work = shape, make_work(self._tables, *shape, MAX_CONTROL_ROUNDS)
        return self._local.work

    def _run(self, batch: Batch, loading: bool, detail: bool, settings: Settings) -> States:
        tables = self._tables
        controls = len(self._controls) if detail else None
        states = States.blank(len(batch), self._points, batch.tap.shape[1], len(tables.elements) * loading, controls)
        kinds = zip(fields(batch), (np.int64, np.int64, float, np.int64, float), strict=True)
        plans = Plans(*(np.ascontiguousarray(getattr(batch, field.name), kind) for field, kind in kinds))
        output = Output(*(getattr(states, field.name) for field in fields(states)))
        arguments = (tables, self._work(batch), plans, output, self._start, settings)
        if self._kernel is None:  # numba's dispatcher takes longer to type these than a small batch takes to solve
            self._kernel = solve_plans.compile(tuple(map(typeof, arguments)))
        self._kernel(*arguments)
        return states
