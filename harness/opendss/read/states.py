"""Read a solved feeder into the `States` that every engine returns."""

from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Control, Network
from harness.model.plans.commands import Commands, InstalledRatio
from harness.model.plans.edits import TAP_STEP
from harness.model.power_flow.engine import States
from harness.model.power_flow.unbalance import voltage_unbalance
from harness.opendss.compiled import Compiled, complexes, each
from harness.opendss.read.loading import LoadingReader


class StateReader:
    """New buses renumber the nodes, so voltages are matched to the network by name."""

    def __init__(self, network: Network, same_circuit: bool = False) -> None:
        """With `same_circuit`, no bus comes or goes between readings, so the names are fetched only once."""
        self.network, self._same_circuit = network, same_circuit
        self._names: list[str] = []
        self._index: dict[str, int] = {}
        self._points = network.points  # with their nodes as the circuit that was last read numbers them
        self._three_phase_buses, self._three_phase_nodes = network.three_phase_customers  # likewise
        self._controlled = any(unit.control for unit in network.equipment.generation)
        self._pv_limits: dict[str, tuple[float, float]] = {}  # by name: the kW at which it cuts in, and the most
        self.loading = LoadingReader(network)

    def blank(self, plans: int, ratios: int, loading: bool, detail: bool) -> States:
        network = self.network
        controls = len(network.controls) if detail else None
        return States.blank(plans, len(network.points.bus), ratios, len(network.branches) if loading else 0, controls)

    def read(self, compiled: Compiled, plan: Commands, out: States, row: int) -> None:
        dss, volts = compiled.dss, compiled.volts()
        self._match_nodes(compiled)
        phasors = self._points.phasors(volts)
        out.converged[row] = True
        out.iterations[row] = dss.Solution.Iterations()
        out.v_pu[row] = np.abs(phasors)
        out.losses_kw[row] = dss.Circuit.Losses()[0] / 1e3
        out.source_kw[row], out.source_kvar[row] = -np.asarray(dss.Circuit.TotalPower())
        out.curtailed_kw[row] = self._curtailed_kw(compiled)
        if len(shares := voltage_unbalance(volts[self._three_phase_nodes])):
            out.unbalance[row], out.unbalanced_bus[row] = shares.max(), self._three_phase_buses[shares.argmax()]
        for ratio in plan.ratios:
            self._ratio(compiled, volts, ratio, out, (row, ratio.column))
        if out.loading.shape[1]:
            out.loading[row] = self.loading.read(compiled, plan.ratings)
        if out.phasors_pu.shape[1]:
            out.phasors_pu[row] = phasors
            out.own_controls[row] = [_position(compiled, control) for control in self.network.controls]

    def phasors(self, compiled: Compiled) -> Array:
        """[point] of the solution that was last read."""
        return self._points.phasors(compiled.volts())

    def voltages_pu(self, compiled: Compiled) -> Array:
        """[point] far quicker than `read`, for which OpenDSS works out the current in every branch."""
        self._match_nodes(compiled)
        return np.abs(self.phasors(compiled))

    def _match_nodes(self, compiled: Compiled) -> None:
        if self._same_circuit and self._names:
            return
        if (names := compiled.dss.Circuit.AllNodeNames()) != self._names:
            self._names, self._index = names, {name: i for i, name in enumerate(names, 1)}
            order, points = np.array([0, *(self._index[name] for name in self.network.nodes)]), self.network.points
            self._points = replace(points, a=order[points.a], b=order[points.b])
            self._three_phase_nodes = order[self.network.three_phase_customers[1]]

    def _curtailed_kw(self, compiled: Compiled) -> float:
        dss, total = compiled.dss, 0.0
        for pv in each(dss.PVsystems):
            if self._controlled or pv.kvar():
                name, kw, kva = f"pvsystem.{pv.Name()}", pv.kW(), pv.kVARated()
                values = dict(zip(dss.CktElement.AllVariableNames(), dss.CktElement.AllVariableValues(), strict=False))
                if name not in self._pv_limits:
                    most_kw = min(pv.Pmpp() * compiled.number(name, "%pmpp") / 100, kva)
                    self._pv_limits[name] = (compiled.number(name, "%cutin") / 100 * kva, most_kw)
                cut_in_kw, most_kw = self._pv_limits[name]
                if kw or values["PanelkW"] >= cut_in_kw:
                    total += max(min(values["PanelkW"] * values["Efficiency"], most_kw) - kw, 0.0)
        return total

    def _ratio(self, compiled: Compiled, volts: Array, new: InstalledRatio, out: States, at: tuple[int, int]) -> None:
        site, dss = new.site, compiled.dss
        output = [volts[self._index[f"{new.output_bus}.{node}"]] if node else 0j for node in site.nodes] + [0j]
        out.output_pu[at][: len(site.judged)] = [abs(output[a] - output[b]) / site.unit_v for a, b in site.judged]
        taps = [round((_tap(compiled, name, 2) - 1) / TAP_STEP) for name in new.transformers]
        out.taps[at][: len(site.units)] = taps
        dss.Circuit.SetActiveElement(f"line.{site.name}")
        currents = complexes(dss.CktElement.Currents()).reshape(2, -1)[site.terminal]
        out.amps[at] = np.abs(currents[list(site.units)]).max()


def _position(compiled: Compiled, control: Control) -> float:
    if control.winding:
        return _tap(compiled, control.device, control.winding)
    compiled.dss.Capacitors.Name(control.device)
    return 0 if compiled.dss.CktElement.IsOpen(1, 0) else sum(compiled.dss.Capacitors.States())


def _tap(compiled: Compiled, transformer: str, winding: int) -> float:
    unit = compiled.dss.Transformers
    unit.Name(transformer)
    unit.Wdg(winding)
    return float(unit.Tap())
