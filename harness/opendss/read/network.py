"""Solve the base case and read the feeder's topology out of OpenDSS."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.model.errors import NotConverged
from harness.model.feeder.equipment import Equipment
from harness.model.feeder.network import PHASES, SQRT3, Bus, Control, Customer, Network, supply_edges
from harness.model.feeder.tree import Tree, grow_tree
from harness.model.plans.commands import quoted
from harness.model.power_flow.engine import Level
from harness.model.text import counted
from harness.opendss.compiled import TOLERANCES, Compiled, Status, each
from harness.opendss.levels import LevelSetter
from harness.opendss.read.branches import read_branches, terminals
from harness.opendss.read.buses import judged_points, node_numbers, read_buses
from harness.opendss.read.equipment import bank_states, read_equipment
from harness.opendss.read.model_check import check_model
from harness.opendss.read.own_load import read_own_load
from harness.opendss.read.ratings import with_seasons
from harness.opendss.read.shapes import read_shape_uses
from harness.opendss.read.ties import with_ties
from harness.opendss.read.time_mode import TimeMode
from harness.opendss.read.watchers import read_watchers
from harness.opendss.state import (
    CONTROLS_OFF,
    CONTROLS_STATIC,
    holding_commands,
    read_switches,
    restoring_commands,
    switched_terminals,
)


def require_solution(compiled: Compiled, status: Status, what: str = "the base case") -> None:
    if status == "hunting":
        devices = ", ".join(compiled.hunters()) or "the controls"
        raise NotConverged(
            f"{compiled.script.path}: {what} does not converge, because of hunting by {devices}. "
            "Check their bands and their on and off settings."
        )
    if compiled.error:
        raise NotConverged(f"{compiled.script.path}: OpenDSS cannot solve {what}: {compiled.error}")
    if status == "diverged":
        cause = "does not converge in 500 iterations" if np.isfinite(compiled.volts()).all() else "gives NaN voltages"
        raise NotConverged(
            f"{compiled.script.path}: {what} {cause}. Look for a load too large for the feeder, a wrong kV or "
            "unit of length, a zero impedance, or a part with no path to ground."
        )


def read_network(compiled: Compiled, original: Network | None, level: Level) -> Network:
    """Solve at `level`. `original` is the feeder before a plan script was added: its voltages stay the judged ones.

    `compiled` is of no use afterwards.
    """
    dss, path = compiled.dss, compiled.script.path
    preamble = [TOLERANCES]
    if compiled.script.leaves_snapshot_mode:
        preamble += restoring_commands(compiled)
    elif dss.Solution.ControlMode() not in (CONTROLS_OFF, CONTROLS_STATIC):
        preamble.append("set controlmode=static")
    compiled.run(preamble)
    holding = tuple(holding_commands(compiled)) if dss.Solution.ControlMode() == CONTROLS_OFF else ()
    banks_as_left = bank_states(compiled)
    watchers = read_watchers(compiled)
    switches_as_left = read_switches(compiled, switched_terminals(compiled))
    _require_source_frequency(compiled)
    time_mode = TimeMode(compiled)
    year_notes = time_mode.notes()
    LevelSetter(compiled).set(level)
    require_solution(compiled, compiled.solve(), "the feeder with the plan" if original else "the base case")

    names = [str(name) for name in dss.Circuit.AllBusNames()]
    index = {name.lower(): i for i, name in enumerate(names)}
    nodes = tuple(dss.Circuit.AllNodeNames())
    node_of = node_numbers(nodes, index)
    branches = read_branches(compiled, index)
    sources = {
        terminals(dss, index)[0][0]: source.BasekV() / (SQRT3 if source.Phases() > 1 else 1.0)
        for source in each(dss.Vsources)
    }
    if not sources:
        raise NotConverged(f"{path}: no bus is energised, because no voltage source is enabled.")
    tree = grow_tree(len(names), list(sources), list(supply_edges(branches)))
    own_load, peaks_kw = read_own_load(compiled, time_mode)
    customers = _customers(compiled, index, peaks_kw)
    customer_nodes = {node_of[customer.bus][node] for customer in customers for node in customer.nodes if node}
    found = read_buses(compiled, branches, tree, node_of, sources, customer_nodes)
    known = {bus.name: bus for bus in original.buses} if original else {}
    buses = [
        _as_before(known[bus.name], bus, node_of[i]) if bus.name in known else bus for i, bus in enumerate(found.buses)
    ]
    points = judged_points(buses, node_of, set(known))
    fed = set(points.bus.tolist())
    if not fed or len(names) > len(sources) and all(tree.parent[bus] < 0 for bus in fed):
        raise NotConverged(f"{path}: no bus is energised beyond the source. Check its voltage, bus name and switches.")

    warnings = [*compiled.script.warnings, *compiled.warnings, *([] if original else found.warnings)]
    if found.rebased:
        bases = (f"setkvbase bus={quoted(names[i])} kvln={buses[i].kv_ln!r}" for i in found.rebased)
        preamble += ["makebuslist", *bases]
    dead = [bus.name for i, bus in enumerate(buses) if not bus.live and set(node_of[i]) & set(PHASES)]
    if dead:
        warnings.append(f"Not energised, and so not judged: {counted(len(dead), 'bus')} (such as {dead[0]}).")
    every_name = [*index, *(name.partition(".")[2].lower() for name in dss.Circuit.AllElementNames())]
    network = Network(
        name=str(dss.Circuit.Name()),
        buses=tuple(buses),
        branches=tuple(branches),
        tree=tree,
        nodes=nodes,
        points=points,
        controls=_controls(compiled, index, tree),
        holding=holding,
        controls_on=dss.Solution.ControlMode() != CONTROLS_OFF,
        new_prefix=_free_prefix(every_name),
        source_kva=float(np.hypot(*dss.Circuit.TotalPower())),
        load_mult=float(dss.Solution.LoadMult()),
        generation_mult=float(dss.Solution.GenMult()),
        watchers=watchers,
        customers=customers,
        shape_uses=read_shape_uses(compiled, time_mode),
        year_notes=year_notes,
        own_load=own_load,
        read_at=level,
        equipment=Equipment(),
        preamble=tuple(preamble),
        warnings=tuple(warnings),
    )
    network = with_seasons(compiled, network)
    network = replace(network, equipment=read_equipment(compiled, network, banks_as_left))
    network = replace(network, checks=tuple(check_model(compiled, network, node_of, switches_as_left, time_mode)))
    return with_ties(compiled, network, node_of)


def _as_before(bus: Bus, now: Bus, nodes: dict[int, int]) -> Bus:
    """Judge it as it was without the plan, as far as its nodes still exist; or as it is `now`, if on other phases."""
    if len(now.live) == len(bus.live) and not set(nodes).issuperset(bus.live):
        return replace(now, kv_ln=bus.kv_ln)
    live = tuple(node for node in bus.live if node in nodes)
    return replace(bus, live=live, high_leg=bus.high_leg if live == bus.live else 0)


def _require_source_frequency(compiled: Compiled) -> None:
    """A source gives no voltage at any frequency but its own."""
    script, hertz = compiled.script, compiled.dss.Solution.Frequency()
    own = {name: compiled.number(name, "frequency") for name in compiled.enabled("vsource")}
    if not own or any(abs(frequency - hertz) < 1e-6 for frequency in own.values()):
        return
    name, frequency = next(iter(own.items()))
    problem = f"no bus is energised, because the circuit is solved at {hertz:g} Hz and {name} is at {frequency:g} Hz."
    for index in reversed(range(len(script.commands))):
        if re.match(r"new\s+(object\s*=\s*)?\W?circuit\.", script.commands[index], re.IGNORECASE):
            break
        if "defaultbasefrequency=" in script.commands[index]:
            raise NotConverged(
                f"{script.place(index)}: {problem} `set defaultbasefrequency` comes after `new "
                "circuit`: move it before."
            )
    raise NotConverged(f"{script.path}: {problem} Put `set defaultbasefrequency` before `new circuit`, and no other.")


def _customers(compiled: Compiled, index: dict[str, int], peaks_kw: Sequence[float]) -> tuple[Customer, ...]:
    customers = []
    for load, peak_kw in zip(each(compiled.dss.Loads), peaks_kw, strict=True):
        buses, nodes = terminals(compiled.dss, index)
        customers.append(Customer(f"load.{load.Name()}", buses[0], nodes[0], load.kW(), load.NumCust(), peak_kw))
    return tuple(customers)


def _free_prefix(names: Sequence[str]) -> str:
    prefixes = itertools.chain(["new_"], (f"new{k}_" for k in itertools.count(2)))
    return next(prefix for prefix in prefixes if not any(name.startswith(prefix) for name in names))


def _controls(compiled: Compiled, index: dict[str, int], tree: Tree) -> tuple[Control, ...]:
    controls = []
    for kind, device, delays in (
        ("regcontrol", "transformer", ["delay"]),
        ("capcontrol", "capacitor", ["delay", "delayoff"]),
    ):
        for name in compiled.enabled(kind):
            target = compiled.query(name, device)
            delay = min(compiled.number(name, prop) for prop in delays)
            winding = int(compiled.number(name, "tapwinding")) if kind == "regcontrol" else 0
            if compiled.dss.Circuit.SetActiveElement(f"{device}.{target}") >= 0 and compiled.dss.CktElement.Enabled():
                bus = max(terminals(compiled.dss, index)[0], key=lambda b: tree.depth[b])
                controls.append(Control(name, target, winding, bus, delay))
    return tuple(controls)
