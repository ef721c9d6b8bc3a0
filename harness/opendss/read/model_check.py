"""What looks wrong with a model itself. Each finding names the element and the likely cause."""

from collections import deque
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from harness.model.feeder.network import SQRT3, Bus, Network
from harness.model.text import counted
from harness.model.time.shapes import Shape
from harness.opendss.compiled import FIXED, Compiled, complexes, each
from harness.opendss.read.buses import NodeNumbers, conductors, opposed
from harness.opendss.read.injections import DEFAULT_LOAD_KV, phase_pairs
from harness.opendss.read.shapes import read_shape
from harness.opendss.read.time_mode import TimeMode
from harness.opendss.state import Switches, read_switches

T = TypeVar("T")
_OFF_RATING = 0.12  # 208 against 240 V is caught, and 12.47 against 13.8 kV is not
_OUT_OF_REACH = 3.0  # times the present flow: no growth or daily peak gets a bank's sensor there
_NEVER_SO_LOW_PU = 0.85
_SHAPE_TIMES_SNAPSHOT = 1.5  # more than any ordinary margin between a snapshot and the peak


def check_model(
    compiled: Compiled, network: Network, node_of: NodeNumbers, as_left: Switches, mode: TimeMode
) -> Iterator[str]:
    """`compiled` is solved, and is of no use afterwards. `as_left` are its switches before that solve."""
    yield from _loads_off_their_rating(compiled, network, node_of)
    yield from _shorted_regulators(network, node_of)
    # A last tap says nothing of the model at a load that never comes. The year has the true ones.
    realistic = network.read_at.hour is not None or not network.own_load.overstates(network.load_mult)
    yield from _regulators_at_last_tap(compiled, network) if realistic else ()
    yield from _idle_banks(compiled, network)
    yield from _tripped(compiled, as_left)
    yield from _dead_load(network)
    yield from _load_in_shapes(compiled, network, mode)


def _others(found: list[T], noun: str) -> str:
    return f" The same holds for {counted(len(found) - 1, f'other {noun}')}." if len(found) > 1 else ""


def _loads_off_their_rating(compiled: Compiled, network: Network, node_of: NodeNumbers) -> Iterator[str]:
    volts, found = compiled.volts().tolist(), []
    for customer, load in zip(network.customers, each(compiled.dss.Loads), strict=True):
        bus = network.buses[customer.bus]
        pairs, rated_v = phase_pairs(customer.nodes, load.Phases(), load.IsDelta(), load.kV())
        a, b = pairs[0]
        if customer.kw and (a in bus.live or b in bus.live):
            phasors = [volts[node_of[customer.bus].get(node, 0)] for node in (a, b)]
            times = bus.kv_ln * 1e3 * _times_phase_voltage(bus, a, b, phasors) / rated_v
            if abs(times - 1) > _OFF_RATING:
                found.append((abs(customer.kw), customer.name, times, load.kV()))
    if found:
        _, name, times, kv = max(found, key=lambda item: item[0])
        if min(abs(times / SQRT3 - 1), abs(times * SQRT3 - 1)) < 0.05:
            cause = "kv is line to line for two or three phases, and across the load for one"
        elif kv == DEFAULT_LOAD_KV:
            cause = f"its kv was probably left out, and OpenDSS takes {kv:g}"
        else:
            cause = "check its kv and its bus"
        yield (
            f"{name} stands at {times:.2f} times its rated kV ({kv:g}), so it does not draw its stated kW: "
            f"{cause}.{_others(found, 'load')}"
        )


def _times_phase_voltage(bus: Bus, a: int, b: int, phasors: list[complex]) -> float:
    """The nominal voltage between two nodes of a bus, over that from phase to neutral."""
    if a in bus.live and b in bus.live:
        return 2.0 if bus.high_leg or (bus.grounded or bus.neutral) and opposed(*phasors) else SQRT3
    return SQRT3 if bus.high_leg and bus.high_leg in (a, b) else 1.0


def _shorted_regulators(network: Network, node_of: NodeNumbers) -> Iterator[str]:
    units = [network.branch_index.get(f"transformer.{c.device}") for c in network.controls if c.winding]
    conductor, found = conductors(network.branches, node_of) if units else np.zeros(0), []
    for unit in (network.branches[k] for k in dict.fromkeys(units) if k is not None):
        ends = [node_of[bus].get(nodes[0], 0) for bus, nodes in zip(unit.buses[:2], unit.nodes, strict=False)]
        if all(unit.conducts) and all(ends) and conductor[ends[0]] == conductor[ends[1]]:
            found.append(unit)
    if found:
        path = _lines_between(network, *found[0].buses[:2])
        yield (
            f"The regulator {found[0].full_name} is shorted by a parallel path through {', '.join(path[:3])}, so its "
            f"taps only drive a circulating current and add losses: a bypass was probably left closed, or the line "
            f"was not split where the regulator went in.{_others(found, 'regulator')}"
        )


def _lines_between(network: Network, start: int, end: int) -> list[str]:
    onward: dict[int, list[tuple[int, str]]] = {}
    for line in network.branches:
        if line.kind in ("line", "reactor") and len(line.buses) > 1 and all(line.conducts):
            onward.setdefault(line.buses[0], []).append((line.buses[1], line.full_name))
            onward.setdefault(line.buses[1], []).append((line.buses[0], line.full_name))
    paths: dict[int, list[str]] = {start: []}
    waiting = deque([start])
    while waiting and end not in paths:
        bus = waiting.popleft()
        for other, name in onward.get(bus, []):
            if other not in paths:
                paths[other] = [*paths[bus][:3], name]
                waiting.append(other)
    return paths.get(end, [])


def _regulators_at_last_tap(compiled: Compiled, network: Network) -> Iterator[str]:
    unit, found = compiled.dss.Transformers, []
    for control in network.controls if network.controls_on else ():
        if control.winding and compiled.number(control.name, "maxtapchange") and network.buses[control.bus].live:
            unit.Name(control.device)
            unit.Wdg(control.winding)
            half_step = (unit.MaxTap() - unit.MinTap()) / max(unit.NumTaps(), 1) / 2
            if not unit.MinTap() + half_step < unit.Tap() < unit.MaxTap() - half_step:
                found.append((control, "highest" if unit.Tap() > unit.MinTap() + half_step else "lowest"))
    if found:
        control, end = found[0]
        yield (
            f"The regulator transformer.{control.device} is stuck at its last tap (the {end}), with no range left: "
            f"either the voltage that it is fed is too far out, or {control.name} has the wrong vreg, ptratio or "
            f"line-drop compensation.{_others(found, 'regulator')}"
        )


def _idle_banks(compiled: Compiled, network: Network) -> Iterator[str]:
    controls, found = {control.device: control for control in network.controls if not control.winding}, []
    banks = compiled.dss.Capacitors
    off = [bank.Name() for bank in each(banks) if not any(bank.States()) or compiled.dss.CktElement.IsOpen(1, 0)]
    for name in off:
        if name not in controls:
            found.append((name, "it is off, and has no control"))
        elif not network.controls_on:
            found.append((name, "it is off, and the model sets controlmode=off"))
        elif why := _out_of_reach(compiled, network, controls[name].name):
            found.append((name, why))
    if found:
        others = _others(found, "capacitor bank")
        yield f"The capacitor bank capacitor.{found[0][0]} never switches on: {found[0][1]}.{others}"


def _out_of_reach(compiled: Compiled, network: Network, control: str) -> str:
    """Why a bank's control can never close it, if so."""
    mode, on = compiled.query(control, "type").lower(), compiled.number(control, "onsetting")
    watched, terminal = compiled.query(control, "element").lower(), int(compiled.number(control, "terminal"))
    if watched not in network.branch_index or mode != "voltage" and compiled.flag(control, "voltoverride"):
        return ""
    pt_ratio, ct_ratio = compiled.number(control, "ptratio"), compiled.number(control, "ctratio")
    unset = "onsetting" not in compiled.given(control)
    cause = "its settings were probably left at OpenDSS's defaults" if unset else "check its setting and its ratio"
    compiled.dss.Circuit.SetActiveElement(watched)
    element = compiled.dss.CktElement
    amps, kva, volts = (
        complexes(values).reshape(element.NumTerminals(), -1)[terminal - 1]
        for values in (element.Currents(), element.Powers(), element.Voltages())
    )
    if mode == "current" and on * ct_ratio > _OUT_OF_REACH * np.abs(amps).max():
        return (
            f"{control} waits for {on * ct_ratio:,.0f} A in {watched}, which carries "
            f"{np.abs(amps).max():,.0f} A; {cause}"
        )
    if mode == "kvar" and on > _OUT_OF_REACH * abs(kva.sum()):
        return f"{control} waits for {on:,.0f} kvar in {watched}, which carries {abs(kva.sum()):,.0f} kVA; {cause}"
    bus = network.buses[network.branches[network.branch_index[watched]].buses[terminal - 1]]
    if mode == "voltage" and np.abs(volts).any() and on * pt_ratio < _NEVER_SO_LOW_PU * bus.kv_ln * 1e3:
        return f"{control} waits for the voltage to fall to {on * pt_ratio / bus.kv_ln / 1e3:.2f} pu; {cause}"
    return ""


def _tripped(compiled: Compiled, as_left: Switches) -> Iterator[str]:
    moved = [
        element
        for (element, end), now in read_switches(compiled, list(as_left)).items()
        if now != as_left[element, end]
    ]
    if moved:
        yield (
            f"{moved[0]} is switched as the feeder is solved, and is studied in its new position: a protective device "
            f"trips on the load current, or a switch control had an action waiting.{_others(moved, 'element')}"
        )


def _dead_load(network: Network) -> Iterator[str]:
    dead = [customer for customer in network.customers if customer.kw and not network.buses[customer.bus].live]
    if not dead:
        return
    largest, live = max(dead, key=lambda customer: abs(customer.kw)), [bool(bus.live) for bus in network.buses]
    gaps = [b.full_name for b in network.branches if not b.intact and len({live[bus] for bus in b.buses}) == 2]
    cause = f"{gaps[0]} is open" if gaps else "nothing connects it, so look for a misspelt bus or a disabled line"
    yield (
        f"A dead island carries {sum(customer.kw for customer in dead):,.0f} kW in {counted(len(dead), 'load')}, such "
        f"as {largest.name} at bus '{network.buses[largest.bus].name}', and is left out of every figure: {cause}."
    )


def _load_in_shapes(compiled: Compiled, network: Network, mode: TimeMode) -> Iterator[str]:
    dss = compiled.dss
    loads = [(load.Name(), load.kW(), mode.of_load(load)) for load in each(dss.Loads) if load.Status() != FIXED]
    peaks: dict[str, tuple[float, bool]] = {}
    for name in {shape for _, _, shape in loads if shape}:
        shape = read_shape(compiled, name)
        peaks[name] = (float(shape.p.max(initial=1.0 if not len(shape.p) else 0.0)), shape.actual)

    def peak_kw(kw: float, shape: str) -> float:
        peak, actual = peaks.get(shape, (1.0, False))
        return peak if actual else kw * peak

    snapshot_kw, shaped_kw = sum(kw for _, kw, _ in loads), sum(peak_kw(kw, shape) for _, kw, shape in loads)
    # An allocation has made the snapshot the year's true peak, whatever the loads' own peaks add up to.
    if not peaks or compiled.script.allocation or shaped_kw <= _SHAPE_TIMES_SNAPSHOT * abs(snapshot_kw):
        return
    name, kw, shape_name = max(loads, key=lambda load: peak_kw(*load[1:]) - load[1])
    hour = _peak_hour(read_shape(compiled, shape_name))
    text = (
        f"The real load is in the shapes: the base case has {snapshot_kw:,.0f} kW, and they reach {shaped_kw:,.0f} kW. "
        f"load.{name} has kw={kw:g}, and loadshape.{shape_name} takes it to {peak_kw(kw, shape_name):,.0f} kW."
    )
    mode.enter()
    compiled.run(["set stepsize=1s"])
    dss.Solution.DblHour(hour - 1 / 3600)
    if compiled.solve() == "converged":
        text += (
            f" At hour {hour:g} the lowest voltage is {np.abs(network.points.phasors(compiled.volts())).min():.4f} pu."
        )
    yield text


def _peak_hour(shape: Shape) -> float:
    point = int(np.argmax(shape.p))
    return (point + 1) * shape.interval_h if shape.hours is None else float(shape.hours[point])
