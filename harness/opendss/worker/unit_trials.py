"""Move one new unit from bus to bus of a compiled feeder, and solve it there at any size and any level.

The script already has a pilot: a unit of the same kind and shape, too small to matter. Whatever a level does to the
pilot's kW or irradiance is done to the unit that is tried.
"""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.new_unit import Unit
from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import Level
from harness.model.power_flow.metrics import LIMIT_CYCLE_PU
from harness.model.power_flow.unit_states import UnitStates, UnitTrial
from harness.opendss.compiled import Compiled
from harness.opendss.dead_band_limits import regulators_at_band_limit, start_banks
from harness.opendss.levels import LevelSetter
from harness.opendss.read.states import StateReader

_SETTINGS = "set tolerance=1e-7 maxcontroliter=500"  # as in a year's run at a dead-band limit
_NODES_KEPT = 100_000  # of compiled circuits at once, which is about a gigabyte; two are always kept


class UnitTrials:
    """This keeps a compiled circuit for each kind of level, since one circuit cannot go from any level to any other."""

    def __init__(self, compile_afresh: Callable[[], Compiled]) -> None:
        self._compile_afresh = compile_afresh
        self._benches: dict[tuple[Any, ...], _Bench] = {}  # the last used comes last

    def solve(self, network: Network, pilot: Unit, trials: Sequence[UnitTrial], branches: Array) -> UnitStates:
        out, kinds = (
            UnitStates.blank(len(trials), len(network.points.bus), len(branches)),
            [_kind_of(trial.level) for trial in trials],
        )
        for kind in dict.fromkeys(kinds):
            bench = self._benches.pop(kind, None)
            while len(self._benches) >= max(_NODES_KEPT // len(network.nodes), 2):
                del self._benches[next(iter(self._benches))]
            self._benches[kind] = bench = bench or _Bench(self._compile_afresh(), network, pilot, kind[0])
            for row in (row for row, own in enumerate(kinds) if own == kind):
                bench.solve(trials[row], branches, out, row)
        return out

    def close(self) -> None:
        self._benches.clear()


def _kind_of(level: Level) -> tuple[Any, ...]:
    """Levels are of one kind if each sets all that the others do."""
    return (level.band_limit, level.growth, *(value is None for value in vars(level).values()))


class _Bench:
    def __init__(self, compiled: Compiled, network: Network, pilot: Unit, band_limit: int) -> None:
        self._compiled, self._pilot, self._element = compiled, pilot, f"{pilot.element}_tried"
        self._setter, self._reader = LevelSetter(compiled), StateReader(network, same_circuit=True)
        compiled.run([f"new {self._element} {pilot.properties}", _SETTINGS])
        self._properties = pilot.properties
        self._pilot_size = self._size = self._size_of(pilot.element)  # as their properties give them
        self._last = compiled.control_state()
        self._states = self._reader.blank(1, 0, loading=True, detail=False)
        self._at_band_limit = ExitStack()  # for as long as the circuit lasts
        self._at_band_limit.enter_context(regulators_at_band_limit(compiled, band_limit))

    def solve(self, trial: UnitTrial, branches: Array, out: UnitStates, row: int) -> None:
        compiled, states = self._compiled, self._states
        self._setter.set(trial.level)
        self._place(trial.properties)
        if trial.level.band_limit:
            start_banks(compiled, trial.level)
        if not self._comes_to_rest():
            compiled.restore(self._last)
            return
        self._last = compiled.control_state()
        self._reader.read(compiled, Commands(), states, 0)
        out.solved[row], out.v_pu[row], out.loading[row] = True, states.v_pu[0], states.loading[0, branches]
        out.unbalance[row], out.unbalanced_bus[row] = states.unbalance[0], states.unbalanced_bus[0]
        out.banks[row] = hash(tuple(map(self._last.steps, self._last.banks)))
        if trial.trips:
            self._place(self._pilot.properties)
            compiled.dss.Solution.SolveNoControl()
            out.solved[row] = compiled.dss.Solution.Converged() or compiled.last_step_pu() < LIMIT_CYCLE_PU
            out.v_pu[row] = np.abs(self._reader.voltages_pu(compiled) - states.v_pu[0])

    def _comes_to_rest(self) -> bool:
        """As in a year, a load that flips at a jump in its law does not keep the feeder from counting as solved."""
        compiled = self._compiled
        if (status := compiled.solve()) != "diverged" or compiled.last_step_pu() >= LIMIT_CYCLE_PU:
            return status == "converged"
        status = compiled.finish_controls(LIMIT_CYCLE_PU)
        return status == "converged" or status == "diverged" and compiled.last_step_pu() < LIMIT_CYCLE_PU

    def _place(self, properties: str) -> None:
        """Any edit makes OpenDSS factor its matrix again, so none is made that changes nothing."""
        if properties != self._properties:
            self._compiled.run([f"edit {self._element} {properties}"])
            self._properties, self._size = properties, self._size_of(self._element)
        by_level = zip(self._size.items(), self._size_of(self._pilot.element).values(), strict=True)
        wanted = {key: size * now / (self._pilot_size[key] or 1.0) for (key, size), now in by_level}
        if not np.allclose([*wanted.values()], [*self._size_of(self._element).values()], rtol=1e-9, atol=0):
            self._compiled.run([f"edit {self._element} " + " ".join(f"{key}={v!r}" for key, v in wanted.items())])

    def _size_of(self, element: str) -> dict[str, float]:
        """Return the properties through which a level may scale it."""
        dss, (kind, _, name) = self._compiled.dss, element.partition(".")
        if kind == "load":
            dss.Loads.Name(name)
            return {"kw": dss.Loads.kW(), "kvar": dss.Loads.kvar()}
        dss.PVsystems.Name(name)
        return {"irradiance": dss.PVsystems.Irradiance()}
