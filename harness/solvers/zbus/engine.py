"""The zbus engine."""

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.circuit import Circuit
from harness.model.feeder.network import Network
from harness.model.plans.edits import Edit, Edits, EditSites
from harness.model.power_flow.engine import SUMS, Batch, Equivalent, Level, LimitWeights, States
from harness.model.power_flow.metrics import LIMIT_CYCLE_PU
from harness.solvers.lanes import WIDTH
from harness.solvers.zbus.equivalent import kept_buses
from harness.solvers.zbus.iteration import Settings, Wanted
from harness.solvers.zbus.move_sites import turn_back
from harness.solvers.zbus.solver import NOTHING_MORE, Solver, first_volts, with_outputs_of
from harness.solvers.zbus.standing import by_standing
from harness.solvers.zbus.tables import Tables, Work

TOLERANCE_PU = 2e-7  # on the last step; the error left is smaller
YEAR_TOLERANCE_PU = 2e-6  # which leaves an error within the slack of the limits
_SCREENING_TOLERANCE_PU = 1e-5  # in a search at a band's edge; the year is then run with the tolerance above
_SEARCH_TOLERANCE_PU = 1e-6  # in any other search of a large feeder
# An equivalent is off by some 1e-5 pu in any case, so it stops sooner, and its controls decide on a rougher solution.
_ROUGH_TOLERANCE_PU, _HASTY = 1e-5, 0.03
_EQUIVALENT_CHUNK = 256  # it gives sums alone, so a call takes no memory for voltages
_EVERY_POINT_S = 4e-9  # to work out its voltage, once a plan is solved


class ZbusEngine:
    name = "zbus"
    supports = frozenset(Edit)

    def __init__(self, solver: Solver, level: Level | None = None) -> None:
        """Without a level, the circuit is solved as it was read, and to the full tolerance."""
        self._solver, self._level = solver, level or Level()
        problem, network = solver.problem, solver.network
        self.positive_sequence = problem.copies == 3
        names = [control.name for control in network.controls]
        acting = [control.name for control in problem.tap_controls]
        acting += [control.name for control in problem.bank_controls if control.mode != "none"]
        self._columns = [names.index(name) for name in acting]
        self._points = len(problem.point_a)
        self._multipliers = solver.multipliers(self._level)
        self._attempts, self._start = solver.attempts, solver.start
        self._settings = Settings(TOLERANCE_PU, acting=False, patient=False)
        if level:
            tolerance_pu = _SCREENING_TOLERANCE_PU if level.band_limit else YEAR_TOLERANCE_PU
            self._settings = Settings(tolerance_pu, False, False, float(level.band_limit), LIMIT_CYCLE_PU)
            self._start_at(level)

        # Controls make plans take unequal times, and lanes stay busy only while there are more plans to hand.
        self.chunk = WIDTH * max(16 if self._columns else 4, min(256, 150_000 // self._points))
        tables = solver.attempts[-1]
        one_round_s = 15e-9 * len(tables.factors.l_value) + 20e-9 * (len(self._start) - 1)
        self.seconds_per_plan = 5e-6 + (1 + min(len(problem.tap_controls), 8)) * one_round_s
        if self._level.band_limit:  # taps move within the iteration, and each is worked out lane by lane
            self.seconds_per_plan = 2e-5 + 1.7 * one_round_s + 1e-5 * len(problem.tap_controls)

    @classmethod
    def of(cls, network: Network, circuit: Circuit, sites: EditSites, frozen: bool) -> "ZbusEngine":
        return cls(Solver(network, circuit, sites, frozen, Level()))

    def _start_at(self, level: Level) -> None:
        """Plans start from the feeder's own voltages at this level and, at a band's edge, from its taps there."""
        solver = self._solver
        self._attempts = [solver.latched(tables, level.latched) for tables in solver.attempts]
        converged, volts, work = solver.bare(self._attempts[-1], level, 1e-5)
        if converged:
            self._start = volts
            self._attempts = [with_outputs_of(work, tables) for tables in self._attempts]
        if converged and level.band_limit:
            controls = self._attempts[0].tap_controls.copy()
            controls["start"] = work.ratios["tap"][0, :, 0]
            self._attempts = [tables._replace(tap_controls=controls) for tables in self._attempts]

    def equivalent(self) -> Equivalent | None:
        solver, edits = self._solver, Edits.of(1)
        work = solver.new_work(self._attempts[0], edits)
        solver.set_level(work, self._multipliers, self._level)
        settings = self._settings._replace(acting=solver.has_controls(edits))
        if (
            self.positive_sequence
            or solver.problem.jumpers  # its lumped loads could not follow a move, or a layout
            or solver.problem.layouts
            or not self._run(self._attempts[-1], work, edits, NOTHING_MORE, settings).converged[0]
        ):
            return None
        buses = kept_buses(solver.problem, solver.network)
        reduced = solver.equivalent(self._level, first_volts(work), buses)
        engine = ZbusEngine(reduced, self._level)
        engine._settings = engine._settings._replace(tolerance_pu=_ROUGH_TOLERANCE_PU, error_per_step=_HASTY)
        engine.seconds_per_plan = self.seconds_per_plan * _active_rows(reduced) / _active_rows(solver)
        engine.seconds_per_plan += _EVERY_POINT_S * self._points
        engine.chunk = max(engine.chunk, _EQUIVALENT_CHUNK)
        return Equivalent(engine, buses)

    def solve(
        self,
        batch: Batch,
        *,
        loading: bool | Array = False,
        detail: bool = False,
        weights: LimitWeights | None = None,
    ) -> States:
        solver, edits = self._solver, Edits(*map(np.ascontiguousarray, batch.edits))
        branches = np.arange(len(solver.network.branches)) if loading is True else NOTHING_MORE.branches
        wanted = Wanted(branches if isinstance(loading, bool) else loading, weights or NOTHING_MORE.weights)
        settings = self._settings._replace(acting=solver.has_controls(edits), patient=detail)
        if weights and solver.network.large:
            settings = settings._replace(tolerance_pu=max(settings.tolerance_pu, _SEARCH_TOLERANCE_PU))
        work = solver.own_work(edits)
        solver.set_level(work, self._multipliers, self._level)
        groups = by_standing(solver.problem, edits)
        if len(groups) == 1:
            states = self._attempt(solver.with_standing(self._attempts, *groups), work, edits, wanted, settings)
        else:
            parts = [
                self._attempt(solver.with_standing(self._attempts, standing), work, edits.take(plans), wanted, settings)
                for standing, plans in groups.items()
            ]
            states = States.join(parts).take(np.argsort(np.concatenate(list(groups.values()))))
        self._apply_season(states, edits, wanted.branches)
        if not detail:
            return states
        turn_back(states.phasors_pu, solver.network, solver.problem, self._attempts[0].phase_sites, edits)
        own = np.full((len(batch), len(solver.network.controls)), np.nan)
        own[:, self._columns] = states.own_controls
        return states._replace(own_controls=own)

    def _apply_season(self, states: States, edits: Edits, branches: Array) -> None:
        """To the loading of the branches that each plan leaves in place."""
        seasons, hour = self._solver.network.seasons, self._level.hour
        if seasons is None or seasons.factors is None or hour is None or not len(branches):
            return
        factors = np.tile(seasons.factors[seasons.at(np.array(hour)), branches], (len(states.loading), 1))
        for site in np.unique(edits.series_site[edits.series_site >= 0]).tolist():
            replaced = np.isin(branches, self._solver.problem.series[site].branches)
            factors[np.ix_((edits.series_site == site).any(axis=1), replaced)] = 1.0
        states.loading[:] *= factors

    def solve_one(self, plan: Batch) -> tuple[States, Array]:
        """The states of a batch of one, and its voltages by node."""
        states = self.solve(plan)
        return states, self._solver.by_node(first_volts(self._solver.own_work(plan.edits)))

    def _attempt(self, attempts: list[Tables], work: Work, edits: Edits, wanted: Wanted, settings: Settings) -> States:
        states = self._run(attempts[0], work, edits, wanted, settings)
        again = np.flatnonzero(~states.converged & ~states.hunting)
        if len(attempts) > 1 and len(again):
            retried = self._run(attempts[1], work, edits.take(again), wanted, settings)
            retried.iterations[:] += states.iterations[again]
            states.put(again, retried)
        return states

    def _run(self, tables: Tables, work: Work, edits: Edits, wanted: Wanted, settings: Settings) -> States:
        plans, ratios = edits.ratio_site.shape
        controls = len(self._columns) if settings.patient else None
        only_sums = len(wanted.weights.low_pu) > 0
        states = States.blank(plans, 0 if only_sums else self._points, ratios, len(wanted.branches), controls)
        states = states._replace(sums=np.zeros((plans, len(SUMS)))) if only_sums else states
        self._solver.run(tables, work, edits, states, wanted, self._start, settings)
        return states


def _active_rows(solver: Solver) -> int:
    factors = solver.attempts[0].factors
    return len(factors.inverse_pivot) - factors.passive
