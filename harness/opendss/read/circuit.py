"""Solve one load level and read the circuit that native engines work on."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.circuit import BankControl, Circuit, Element, Nameplate, Reversal, TapControl
from harness.model.feeder.network import SQRT3, Branch, Network
from harness.model.power_flow.engine import Level
from harness.opendss.compiled import Compiled, ControlState, each
from harness.opendss.levels import LevelSetter
from harness.opendss.read.branches import terminals
from harness.opendss.read.buses import node_numbers
from harness.opendss.read.ders import DerReader, phase_choice
from harness.opendss.read.drivers import DriverReader
from harness.opendss.read.equipment import bank_states
from harness.opendss.read.injections import primitive, read_generation, read_loads, read_sources
from harness.opendss.read.known import unknown_to_engines
from harness.opendss.read.nameplate import nameplate
from harness.opendss.read.network import require_solution
from harness.opendss.state import reversed_controls, reversible_controls

_DEFAULT_PF_ON, _DEFAULT_PF_OFF = 0.95, -0.95  # lagging, and leading


def read_circuit(
    compiled: Compiled, network: Network, level: Level, varying: bool = False, settable: bool = False
) -> Circuit:
    """`compiled` is as its script leaves it. It is of no use afterwards.

    With `varying`, loads and generation come with their drivers, so that the circuit serves for any level. With
    `settable`, it also has the banks and inverters that only a plan would give a control.
    """
    start = replace(compiled.control_state(), banks=bank_states(compiled))
    turned = reversed_controls(compiled)
    LevelSetter(compiled).set(level)
    require_solution(compiled, compiled.solve(), "the feeder" if varying else f"the feeder at level '{level.name}'")
    return _Extraction(compiled, network, start, turned).circuit(varying, settable)


class _Extraction:
    def __init__(self, compiled: Compiled, network: Network, start: ControlState, turned: set[str]) -> None:
        self.compiled, self.network = compiled, network
        self.start, self.turned, self.reversible = start, turned, reversible_controls(compiled)
        self.settled = replace(compiled.control_state(), banks=bank_states(compiled))
        self.bus_index = {bus.name.lower(): i for i, bus in enumerate(network.buses)}
        self.node_of = node_numbers(network.nodes, self.bus_index)
        self.element_index = network.branch_index
        self.elements: list[Element] = []
        self.unmodelled, self.unmodelled_controls = unknown_to_engines(compiled)

    def indices(self, buses: tuple[int, ...], nodes: tuple[tuple[int, ...], ...]) -> Array:
        pairs = zip(buses, nodes, strict=True)
        return np.array([self.node_of[bus][n] if n else 0 for bus, own in pairs for n in own], np.int64)

    def active_nodes(self) -> Array:
        return self.indices(*terminals(self.compiled.dss, self.bus_index))

    def node(self, bus: str, number: int) -> int:
        return self.node_of[self.bus_index[bus.lower()]][number] if number else 0

    def circuit(self, varying: bool, settable: bool) -> Circuit:
        compiled, dss, drivers = self.compiled, self.compiled.dss, DriverReader(self.compiled)
        unmodelled = self.unmodelled
        matrices = [(primitive(compiled), bool(pd.IsShunt())) for pd in each(dss.PDElements)]
        balanced, lines = True, each(dss.Lines)
        for branch, (y, shunt) in zip((b for b in self.network.branches if b.enabled), matrices, strict=True):
            if branch.kind == "line":
                next(lines)
            plate = nameplate(compiled, branch) if balanced else None
            balanced = plate is not None  # the first unbalanced element is enough to name
            nodes = self.indices(branch.buses, branch.nodes)
            self.elements.append(
                Element(
                    name=branch.full_name,
                    nodes=nodes,
                    y=y,
                    phases=branch.phases,
                    conductors=len(branch.nodes[0]),
                    shunt=shunt,
                    nameplate=plate,
                )
            )
        self.elements += [self.open_tie(branch) for branch in self.network.branches if not branch.enabled]
        sources = read_sources(compiled, self.active_nodes, unmodelled)
        load_nodes = [[self.node_of[load.bus][n] if n else 0 for n in load.nodes] for load in self.network.customers]
        loads = read_loads(compiled, load_nodes, unmodelled, drivers if varying else None)
        loads += read_generation(compiled, self.active_nodes, unmodelled, drivers if varying else None)
        der_reader = DerReader(compiled, self.network, self.node, drivers)
        ders, found_drivers = der_reader.read(every_inverter=settable), drivers.drivers()
        unmodelled += der_reader.unmodelled
        self.unmodelled_controls += der_reader.unmodelled_controls
        taps, banks = [], []
        controlled_banks = {control.device for control in self.network.controls if not control.winding}
        steps = self.step_matrices(set(self.start.banks) if settable else controlled_banks)
        if self.network.controls_on:
            taps = [c for name in compiled.enabled("regcontrol") if (c := self.tap_control(name))]
            banks = [b for name in compiled.enabled("capcontrol") if (b := self.bank_control(name, steps))]
        controlled = [c.element for c in banks]
        self.unmodelled_controls += [
            f"{self.elements[k].name}, which has several controls" for k in set(controlled) if controlled.count(k) > 1
        ]
        return Circuit(
            elements=tuple(self.elements),
            sources=tuple(sources),
            loads=tuple(loads),
            tap_controls=tuple(taps),
            bank_controls=tuple(banks),
            banks=tuple(
                self.idle_control(name, y)
                for name, y in steps.items()
                if self.element_index[f"capacitor.{name}"] not in controlled
            ),
            drivers=found_drivers,
            ders=tuple(ders),
            hour=dss.Solution.DblHour(),
            unmodelled=tuple(unmodelled),
            unmodelled_controls=tuple(self.unmodelled_controls if self.network.controls_on else ()),
        )

    def open_tie(self, branch: Branch) -> Element:
        nodes = self.indices(branch.buses, branch.nodes)
        nothing = np.zeros((len(nodes), len(nodes)), complex)
        return Element(branch.full_name, nodes, nothing, branch.phases, len(branch.nodes[0]), False, Nameplate(None))

    def phase(self, name: str, prop: str) -> int:
        return phase_choice(self.compiled.query(name, prop))

    def reversal(self, name: str) -> Reversal:
        def number(prop: str) -> float:
            return self.compiled.number(name, prop)

        return Reversal(
            cogeneration=self.compiled.flag(name, "cogen"),
            to_neutral=self.compiled.flag(name, "revneutral"),
            threshold_w=number("revthreshold") * 1e3,
            delay_s=number("revdelay"),
            target_v=number("revvreg"),
            band_v=number("revband"),
            ldc_v=complex(number("revr"), number("revx")),
            ldc_z_v=number("rev_z"),
            at_start=name in self.turned,
        )

    def tap_control(self, name: str) -> TapControl | None:
        compiled = self.compiled

        def number(prop: str) -> float:
            return compiled.number(name, prop)

        transformer = compiled.query(name, "transformer")
        k = self.element_index.get(f"transformer.{transformer}")
        if k is None or not number("maxtapchange"):
            return None
        branch, element = self.network.branches[k], self.elements[k]
        winding, tap_winding = int(number("winding")) - 1, int(number("tapwinding")) - 1
        phases, delta = branch.phases, branch.winding_delta[winding]
        nodes = element.nodes.reshape(-1, element.conductors)[winding].tolist()
        # A delta winding's phases run backwards when it is the high side of a delta-wye unit that lags.
        turn = 1
        if phases == 3 and len(set(branch.winding_delta[:2])) == 2:
            high = 0 if branch.winding_kv[0] >= branch.winding_kv[1] else 1
            lags = compiled.query(branch.full_name, "leadlag").lower() in ("lag", "ansi")
            turn = -1 if branch.winding_delta[high] == lags else 1
        ends = [(p + turn) % phases if delta and phases > 1 else phases for p in range(phases)]
        sensed = local = [(nodes[p], nodes[ends[p]]) for p in range(phases)]
        remote = bool(compiled.query(name, "bus"))
        if remote:
            compiled.dss.Circuit.SetActiveElement(name)
            far = [*self.active_nodes().tolist(), 0]
            sensed = [(far[p], far[ends[p]] if delta and ends[p] < len(far) else 0) for p in range(phases)]
        unit = compiled.dss.Transformers
        unit.Name(transformer)
        unit.Wdg(tap_winding + 1)
        lowest, highest, step = unit.MinTap(), unit.MaxTap(), (unit.MaxTap() - unit.MinTap()) / unit.NumTaps()
        key = (transformer, tap_winding + 1)
        return TapControl(
            name=name,
            element=k,
            winding=winding,
            tap_winding=tap_winding,
            sensed=tuple(sensed),
            local=local[0],
            remote=remote,
            phase=self.phase(name, "ptphase"),
            pt_ratio=number("ptratio"),
            sensed_pt_ratio=number("remoteptratio" if remote else "ptratio"),
            ct_amps=number("ctprim"),
            ldc_v=complex(number("r"), number("x")),
            ldc_z_v=number("ldc_z"),
            target_v=number("vreg"),
            band_v=number("band"),
            limit_v=number("vlimit"),
            winding_v=branch.winding_kv[winding] * 1e3 / (SQRT3 if phases > 1 and not delta else 1.0),
            step=step,
            lowest=lowest,
            highest=highest,
            max_steps=int(number("maxtapchange")),
            delay_s=number("delay"),
            tap_delay_s=number("tapdelay"),
            inverse_time=compiled.flag(name, "inversetime"),
            start=self.start.taps[key],
            settled=self.settled.taps[key],
            reversal=self.reversal(name) if name in self.reversible else None,
        )

    def step_matrices(self, capacitors: set[str]) -> dict[str, Array]:
        """Each capacitor's primitive matrix with 0, 1, 2... steps in service."""
        dss = self.compiled.dss
        sizes = {n: len(states) for n, (_, states) in self.start.banks.items() if n in capacitors}
        found: dict[str, list[Array]] = {name: [] for name in sizes}
        for steps in range(1, max(sizes.values(), default=0) + 1):
            for name, size in sizes.items():
                dss.Capacitors.Name(name)
                dss.Capacitors.States([int(k < steps) for k in range(size)])
                dss.CktElement.Close(1, 0)
            dss.Solution.SolveDirect()  # `buildy` only marks the matrices as stale; a solve rebuilds them
            for name in (name for name, size in sizes.items() if steps <= size):
                dss.Capacitors.Name(name)
                found[name].append(primitive(self.compiled))
        return {name: np.array([0 * ys[0], *ys]) for name, ys in found.items()}

    def idle_control(self, capacitor: str, y_by_steps: Array) -> BankControl:
        steps = self.settled.steps(capacitor)
        values: dict[str, Any] = {field.name: 0 for field in fields(BankControl)}
        values |= {"name": f"capacitor.{capacitor}", "element": self.element_index[f"capacitor.{capacitor}"]}
        values |= {"y_by_steps": y_by_steps, "mode": "none", "monitored": -1, "sensed": (0,), "override_v": None}
        values |= {"start_closed": steps > 0, "start_steps": steps, "settled_steps": steps}
        return BankControl(**values)

    def pf_setting(self, name: str, prop: str, default: float) -> float:
        """OpenDSS keeps a power factor apart from the property, and takes only one that is set after the type."""
        given, value = self.compiled.given(name), self.compiled.number(name, prop)
        return value if prop in given[given.index("type") if "type" in given else 0 :] and abs(value) <= 1 else default

    def bank_control(self, name: str, steps: dict[str, Array]) -> BankControl | None:
        compiled = self.compiled

        def number(prop: str) -> float:
            return compiled.number(name, prop)

        capacitor = compiled.query(name, "capacitor")
        mode = compiled.query(name, "type").lower().replace("powerfactor", "pf")
        if capacitor not in steps:
            return None
        watched, terminal = compiled.query(name, "element").lower(), int(number("terminal")) - 1
        monitored = self.element_index.get(watched, -1)
        compiled.dss.Circuit.SetActiveElement(watched)
        usable = (
            mode in ("voltage", "time")
            or mode in ("current", "kvar", "pf")
            and monitored >= 0
            and not self.elements[monitored].shunt
        )
        if not usable or not compiled.dss.CktElement.Enabled():
            self.unmodelled_controls.append(f"{name}, of type {mode} on {watched}")
            return None
        element = compiled.dss.CktElement
        sensed = self.active_nodes().reshape(-1, element.NumConductors())[terminal, : element.NumPhases()]
        override = (
            (number("vmin"), number("vmax")) if mode != "voltage" and compiled.flag(name, "voltoverride") else None
        )
        if override and compiled.query(name, "vbus"):
            self.unmodelled_controls.append(f"{name}, which overrides on another bus's voltage")
        if steps[capacitor].real.any():  # the losses would count it as the snapshot has it
            self.unmodelled_controls.append(f"{name}, which switches a capacitor bank that has resistance")
        closed, states = self.start.banks[capacitor]
        if list(states) != sorted(states, reverse=True):
            self.unmodelled_controls.append(f"{name}, whose capacitor bank starts with its steps out of order")
        full_name = f"capacitor.{capacitor}"
        kvar = sum(compiled.numbers(full_name, "kvar"))
        return BankControl(
            name=name,
            element=self.element_index[full_name],
            y_by_steps=steps[capacitor],
            mode=mode,
            monitored=monitored,
            terminal=terminal,
            sensed=tuple(sensed.tolist()),
            delta=compiled.query(full_name, "conn").lower().startswith(("d", "ll")),
            pt_phase=self.phase(name, "ptphase"),
            ct_phase=self.phase(name, "ctphase"),
            pt_ratio=number("ptratio"),
            ct_ratio=number("ctratio"),
            on=self.pf_setting(name, "onsetting", _DEFAULT_PF_ON) if mode == "pf" else number("onsetting"),
            off=self.pf_setting(name, "offsetting", _DEFAULT_PF_OFF) if mode == "pf" else number("offsetting"),
            override_v=override,
            min_kvar=kvar * number("pctminkvar") / 100,
            step_kvar=kvar / len(states),
            on_delay_s=number("delay"),
            off_delay_s=number("delayoff"),
            dead_time_s=number("deadtime"),
            start_closed=closed,
            start_steps=sum(states),
            settled_steps=self.settled.steps(capacitor),
        )
