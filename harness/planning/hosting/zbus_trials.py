"""Try a unit in zbus, at eight places and sizes at once.

The feeder is factored once, with an idle unit at every site. Each has a driver of its own, so a lane of the solver
turns one of them on by its multipliers alone.
"""

import copy
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.loads import Load, generator_law, load_law
from harness.model.plans.edits import Edits, EditSites
from harness.model.power_flow.engine import States
from harness.model.power_flow.metrics import LIMIT_CYCLE_PU
from harness.model.power_flow.unit_states import UnitStates
from harness.model.time.drivers import Driver, Drivers
from harness.model.time.year import Steps
from harness.planning.engines.engines import year_solver
from harness.planning.hosting.host import Case, Host
from harness.planning.hosting.sites import Site
from harness.solvers.lanes import WIDTH
from harness.solvers.zbus import Solver
from harness.solvers.zbus.engine import YEAR_TOLERANCE_PU
from harness.solvers.zbus.iteration import CYCLING_IF_ACCELERATED, Settings, Wanted
from harness.solvers.zbus.solver import NOTHING_MORE
from harness.solvers.zbus.tables import Work

_LOW_PU = 0.5  # OpenDSS's own vlowpu


@dataclass(frozen=True)
class _WithUnits(Drivers):
    """The feeder's own drivers come first, and then one for each site. At most one of those is running."""

    host: Host | None = None
    running: tuple[int, float] = (0, 0.0)  # the site's number, and the unit's kW

    def multipliers(self, steps: Steps, growth: float = 1.0, step_h: float = 1.0) -> Array:
        assert self.host
        own, (site, kw) = self.host.circuit.drivers.multipliers(steps, growth, step_h), self.running
        units = np.zeros((len(own), len(self.drivers) - own.shape[1], 2))
        units[:, site] = kw * self.host.drawn(own)
        return np.hstack([own, units])

    def inverters_on(self, steps: Steps, step_h: float) -> Array:
        assert self.host
        return self.host.circuit.drivers.inverters_on(steps, step_h)


class ZbusTrials:
    def __init__(self, host: Host, sites: Sequence[Site], latched: tuple[tuple[str, int], ...], branches: Array):
        """`branches` are those whose loading is wanted, in rising order."""
        circuit, own = host.circuit, host.circuit.drivers
        self._host, self._first_unit, self._branches = host, len(own.drivers), branches
        self._drivers = _WithUnits(**vars(replace(own, drivers=(*own.drivers, *[Driver()] * len(sites)))), host=host)
        loads = (*circuit.loads, *_unit_loads(host, sites, self._first_unit))
        circuit = replace(circuit, loads=loads, drivers=self._drivers)
        self._solver = solver = year_solver(host.feeder, circuit, host.year, EditSites())
        self._attempts = [solver.latched(tables, latched) for tables in solver.attempts]
        self._edits, self._local = Edits.of(WIDTH), threading.local()

    def solver_with(self, site: int, kw: float) -> Solver:
        """Return a solver in which this unit follows its shape through any run of the year."""
        solver = copy.copy(self._solver)
        solver.drivers = replace(self._drivers, running=(site, kw))
        solver._by_level = {}
        return solver

    def solve(self, case: Case, steps: Steps, sites: Array, kw: Array) -> UnitStates:
        """Solve a trial for each of the `steps`, with a unit of that many `kw` at the site of that number."""
        host, solver, seasons = self._host, self._solver, self._host.network.seasons
        own = host.multipliers(steps, case.growth)
        drawn, scales = kw[:, None] * host.drawn(own), solver.drivers.source_scale(steps)
        clocks = np.nan_to_num(steps.hour, nan=solver.problem.hour)
        out = UnitStates.blank(len(kw), len(host.network.points.bus), len(self._branches))

        def solve_from(first: int) -> None:
            rows, work = np.minimum(first + np.arange(WIDTH), len(kw) - 1), self._own_work()
            units = (self._first_unit + sites[rows], slice(None), np.arange(WIDTH))
            work.multipliers[:] = 0
            work.multipliers[: self._first_unit] = own[rows].transpose(1, 2, 0)
            work.multipliers[units], work.source_scale[:], work.hour[:] = drawn[rows], scales[rows], clocks[rows]
            work.carry_on[:] = 0  # so that no trial depends on the one before
            states = self._settle(work, case.band_limit, acting=True)
            banks = work.bank_states["steps"] * work.bank_states["closed"]
            out.solved[rows], out.v_pu[rows], out.loading[rows] = states.converged, states.v_pu, states.loading
            out.unbalance[rows], out.unbalanced_bus[rows] = states.unbalance, states.unbalanced_bus
            out.banks[rows] = [hash(tuple(lane)) for lane in banks.tolist()]
            if case.trips:
                work.multipliers[units] = 0
                tripped = self._settle(work, 0, acting=False)
                out.solved[rows] &= tripped.converged
                out.v_pu[rows] = np.abs(tripped.v_pu - states.v_pu)

        list((host.job.pool.map if host.network.large else map)(solve_from, range(0, len(kw), WIDTH)))
        if seasons and seasons.factors is not None and np.isfinite(steps.hour).all():
            out.loading[:] *= seasons.factors[np.ix_(seasons.at(steps.hour), self._branches)]
        return out

    def _own_work(self) -> Work:
        if not hasattr(self._local, "work"):
            self._local.work = self._solver.new_work(self._attempts[0], self._edits)
        return self._local.work

    def _settle(self, work: Work, band_limit: int, acting: bool) -> States:
        """A lane that one set of factors cannot solve starts afresh on the next, and the others carry on."""
        solver, wanted = self._solver, Wanted(self._branches, NOTHING_MORE.weights)
        acting = acting and solver.has_controls(self._edits)
        settings = Settings(YEAR_TOLERANCE_PU, acting, False, float(band_limit), LIMIT_CYCLE_PU)
        if solver.accelerated:
            settings = settings._replace(cycling=CYCLING_IF_ACCELERATED)
        states = States.blank(WIDTH, len(solver.network.points.bus), 0, len(self._branches))
        for tables in self._attempts:
            solver.run(tables, work, self._edits, states, wanted, solver.start, settings)
            work.carry_on[:] = states.converged
            if (states.converged | states.hunting).all():
                break
        return states


def _unit_loads(host: Host, sites: Sequence[Site], first_driver: int) -> list[Load]:
    """Return the phases of a unit at each site. Its two multipliers are the kW and the kvar that it draws."""
    number, loads = {node.lower(): k for k, node in enumerate(host.network.nodes, 1)}, []
    for driver, site in enumerate(sites, first_driver):
        unit, bus = host.question.unit(site, 1.0), host.network.buses[site.bus].name.lower()
        va, volts = (1e3 + 1e3j) / len(unit.wiring.pairs), unit.wiring.volts
        if host.question.kind == "load":
            law = load_law(1, va, volts, (_LOW_PU, *unit.keeps_power_pu))
        else:
            law = generator_law(va, volts, *unit.keeps_power_pu, None)
        for ends in unit.wiring.pairs:
            a, b = (number[f"{bus}.{node}"] if node else 0 for node in ends)
            loads.append(Load(f"{unit.element}_{driver}", a, b, law, driver))
    return loads
