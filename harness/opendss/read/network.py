"""Solve the base case and read the feeder's topology out of OpenDSS."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.model.commands import quoted
from harness.model.errors import NotConverged
from harness.model.network import PHASES, SQRT3, Branch, Bus, Control, Network, Points
from harness.model.text import counted
from harness.model.tree import Tree, grow_tree
from harness.opendss.compiled import SNAPSHOT, Compiled, Status, each
from harness.opendss.contexts import Dss
from harness.opendss.read.bases import grounded_buses, nominal_kv_ln

LIVE_PU = 0.3
_CONTROLS_OFF, _CONTROLS_STATIC = -1, 0
_KM = (None, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)  # by OpenDSS's code for a unit
_SWITCH_OHM = 2e-5  # a line with less impedance than this stands for a switch or a jumper


def require_solution(compiled: Compiled, status: Status, what: str = "the base case") -> None:
    if status == "hunting":
        devices = ", ".join(compiled.hunters()) or "the controls"
        raise NotConverged(
            f"{compiled.script.path}: {what} does not converge, because of hunting by {devices}. "
            "Check their bands and their on and off settings."
        )
    if status == "diverged":
        cause = "does not converge in 500 iterations" if np.isfinite(compiled.volts()).all() else "gives NaN voltages"
        raise NotConverged(
            f"{compiled.script.path}: {what} {cause}. Look for a load too large for the feeder, a wrong kV or "
            "unit of length, a zero impedance, or a part with no path to ground."
        )


def read_network(compiled: Compiled, original: Network | None = None) -> Network:
    """`original` is the same feeder before a plan script was added: its voltages stay the judged ones."""
    dss, path = compiled.dss, compiled.script.path
    compiled.run([SNAPSHOT])
    preamble = [SNAPSHOT]
    if dss.Solution.ControlMode() not in (_CONTROLS_OFF, _CONTROLS_STATIC):
        preamble.append("set controlmode=static")
        compiled.run(preamble)
    if compiled.script.skips_simulation:  # plain OpenDSS runs it, and leaves the devices wherever it ends
        preamble += compiled.control_state().commands()
    require_solution(compiled, compiled.solve(), "the feeder with the plan" if original else "the base case")

    names = [str(name) for name in dss.Circuit.AllBusNames()]
    index = {name.lower(): i for i, name in enumerate(names)}
    nodes = tuple(dss.Circuit.AllNodeNames())
    node_of: list[dict[int, int]] = [{} for _ in names]
    for i, node in enumerate(nodes, 1):
        bus, _, number = node.rpartition(".")
        node_of[index[bus.lower()]][int(number)] = i
    branches = _branches(compiled, index)
    sources = {
        terminals(dss, index)[0][0]: source.BasekV() / (SQRT3 if source.Phases() > 1 else 1.0)
        for source in each(dss.Vsources)
    }
    if not sources:
        raise NotConverged(f"{path}: no bus is energised, because no voltage source is enabled.")
    tree = grow_tree(len(names), list(sources), list(_edges(branches)))
    grounded, volts = grounded_buses(branches, tree), compiled.volts()

    declared, places = np.zeros(len(names)), []
    for i in range(len(names)):
        dss.Circuit.SetActiveBusi(i)
        declared[i] = dss.Bus.kVBase()
        places.append((dss.Bus.X(), dss.Bus.Y()) if dss.Bus.Coorddefined() else None)
    listed = dss.Settings.VoltageBases() if compiled.script.sets_bases else ()
    nominal = nominal_kv_ln(branches, tree, sources, declared * compiled.script.sets_bases, listed)
    known = {bus.name: bus for bus in original.buses} if original else {}
    buses, inferred = [], []
    for i, name in enumerate(names):
        at = {node: complex(volts[k]) for node, k in node_of[i].items() if node in PHASES}
        kv = float(declared[i])
        live: tuple[int, ...] = ()
        if tree.rank[i] >= 0:
            if abs(kv - nominal[i]) > 1e-6 * kv and not (compiled.script.sets_bases and _fits(at, kv, grounded[i])):
                kv = float(nominal[i])
                inferred.append(i)
            live = _live(at, kv, grounded[i])
        bus = Bus(name, kv, bool(grounded[i]), live, places[i])
        buses.append(replace(known[name], live=tuple(n for n in known[name].live if n in at)) if name in known else bus)
    points = _points(buses, node_of, known)
    if not any(tree.parent[bus] >= 0 for bus in set(points.bus.tolist())):
        raise NotConverged(f"{path}: no bus is energised beyond the source. Check its voltage, bus name and switches.")

    warnings = [*compiled.script.warnings, *compiled.warnings]
    if inferred:
        levels = ", ".join(f"{kv:.4g}" for kv in sorted({round(buses[i].kv_ln * SQRT3, 3) for i in inferred}))
        warnings.append(
            f"No usable voltage base for {counted(len(inferred), 'bus')} (such as {names[inferred[0]]}); "
            f"inferred {levels} kV from the source and the transformers."
        )
        preamble += ["makebuslist", *(f"setkvbase bus={quoted(names[i])} kvln={buses[i].kv_ln!r}" for i in inferred)]
    dead = [bus.name for i, bus in enumerate(buses) if not bus.live and set(node_of[i]) & set(PHASES)]
    if dead:
        warnings.append(f"Not energised, and so not judged: {counted(len(dead), 'bus')} (such as {dead[0]}).")
    every_name = [*index, *(name.partition(".")[2].lower() for name in dss.Circuit.AllElementNames())]
    return Network(
        name=str(dss.Circuit.Name()),
        buses=tuple(buses),
        branches=tuple(branches),
        tree=tree,
        nodes=nodes,
        points=points,
        controls=_controls(compiled, index, tree),
        controls_on=dss.Solution.ControlMode() != _CONTROLS_OFF,
        new_prefix=_free_prefix(every_name),
        source_kva=float(np.hypot(*dss.Circuit.TotalPower())),
        load_mult=float(dss.Solution.LoadMult()),
        preamble=tuple(preamble),
        warnings=tuple(warnings),
    )


def _free_prefix(names: Sequence[str]) -> str:
    prefixes = itertools.chain(["new_"], (f"new{k}_" for k in itertools.count(2)))
    return next(prefix for prefix in prefixes if not any(name.startswith(prefix) for name in names))


def terminals(dss: Dss, index: dict[str, int]) -> tuple[tuple[int, ...], tuple[tuple[int, ...], ...]]:
    """The active element's buses, and its nodes by terminal."""
    element = dss.CktElement
    order = np.reshape(element.NodeOrder(), (element.NumTerminals(), -1)).tolist()
    buses = tuple(index[name.partition(".")[0].lower()] for name in element.BusNames()[: len(order)])
    return buses, tuple(map(tuple, order))


def _branches(compiled: Compiled, index: dict[str, int]) -> list[Branch]:
    dss, element, branches = compiled.dss, compiled.dss.CktElement, []
    for _ in each(dss.PDElements):
        kind, _, name = element.Name().partition(".")
        (buses, nodes), phases = terminals(dss, index), element.NumPhases()
        opened = [element.IsOpen(k + 1, 0) for k in range(len(buses))]
        conducts = tuple(
            not some or not all(element.IsOpen(k + 1, p + 1) for p in range(phases)) for k, some in enumerate(opened)
        )
        branches.append(
            Branch(
                kind=kind.lower(),
                name=name,
                buses=buses,
                nodes=nodes,
                phases=phases,
                conducts=conducts,
                intact=not any(opened),
                norm_amps=element.NormalAmps(),
            )
        )
    switched = {compiled.query(name, "switchedobj").lower() for name in compiled.enabled("swtcontrol")}
    for i, branch in enumerate(branches):
        if branch.kind == "line":
            line = dss.Lines
            line.Name(branch.name)
            length, km = line.Length(), _KM[line.Units()]
            ohms = abs(complex(line.RMatrix()[0], line.XMatrix()[0])) * length
            switch = line.IsSwitch() or branch.full_name in switched or ohms < _SWITCH_OHM
            branches[i] = replace(branch, switch=bool(switch), length=length, length_km=km and km * length)
        elif branch.kind == "transformer":
            dss.Transformers.Name(branch.name)
            windings = []
            for k in range(len(branch.buses)):
                dss.Transformers.Wdg(k + 1)
                windings.append((dss.Transformers.kV(), dss.Transformers.IsDelta(), dss.Transformers.Rneut() >= 0))
            kv, delta, earthed = zip(*windings, strict=True)
            branches[i] = replace(branch, winding_kv=kv, winding_delta=delta, winding_earthed=earthed)
        elif branch.kind == "autotrans":
            kv, no = tuple(compiled.numbers(branch.full_name, "kvs")), (False,) * len(branch.buses)
            branches[i] = replace(branch, winding_kv=kv, winding_delta=no, winding_earthed=no)
    return branches


def _edges(branches: Sequence[Branch]) -> Iterator[tuple[int, int, int]]:
    for i, branch in enumerate(branches):
        # A terminal on neutrals alone carries no supply, and a centre-tapped winding names its bus twice.
        ends = dict.fromkeys(
            bus
            for bus, closed, nodes in zip(branch.buses, branch.conducts, branch.nodes, strict=True)
            if closed and set(nodes) & set(PHASES)
        )
        first, *others = [*ends] or [0]
        yield from ((first, other, i) for other in others)


def _pairs(nodes: Sequence[int], grounded: bool) -> list[tuple[int, int]]:
    if grounded:
        return [(node, 0) for node in nodes]
    return [(a, b) for a, b in ((1, 2), (2, 3), (3, 1)) if a in nodes and b in nodes]


def _magnitudes(at: dict[int, complex], kv: float, grounded: bool) -> dict[tuple[int, int], float]:
    base = kv * 1e3 * (1.0 if grounded else SQRT3)
    return {(a, b): abs(at[a] - at.get(b, 0)) / base for a, b in _pairs(sorted(at), grounded)}


def _fits(at: dict[int, complex], kv: float, grounded: bool) -> bool:
    """Whether a declared base is believable, whatever the transformers say."""
    return kv > 0 and 0.7 < max(_magnitudes(at, kv, grounded).values(), default=1.0) < 1.3


def _live(at: dict[int, complex], kv: float, grounded: bool) -> tuple[int, ...]:
    if not grounded:  # a dead node reads 0 V, and so would show 0.58 pu against a live one
        at = {node: v for node, v in at.items() if abs(v) > 1e-6 * kv}
    return tuple(sorted({n for pair, v in _magnitudes(at, kv, grounded).items() if v > LIVE_PU for n in pair if n}))


def _points(buses: Sequence[Bus], node_of: list[dict[int, int]], known: dict[str, Bus]) -> Points:
    rows, labels = [], []
    for i, bus in enumerate(buses):
        pairs = _pairs(bus.live, bus.grounded)
        for a, b in pairs:
            weight = 1 / len(pairs) if not known or bus.name in known else 0.0
            rows.append((i, node_of[i][a], node_of[i].get(b, 0), bus.kv_ln * 1e3 * (SQRT3 if b else 1.0), weight))
            labels.append(f"{a}{b}" if b else str(a))
    table: Array = np.array(rows).reshape(-1, 5).T.copy()
    bus_of, a_of, b_of = table[:3].astype(np.int64)
    return Points(bus_of, a_of, b_of, table[3], table[4], tuple(labels))


def _controls(compiled: Compiled, index: dict[str, int], tree: Tree) -> tuple[Control, ...]:
    controls = []
    for kind, device, delays in (
        ("regcontrol", "transformer", ["delay"]),
        ("capcontrol", "capacitor", ["delay", "delayoff"]),
    ):
        for name in compiled.enabled(kind):
            target = compiled.query(name, device).rpartition(".")[2]
            delay = min(compiled.number(name, prop) for prop in delays)
            winding = int(compiled.number(name, "tapwinding")) if kind == "regcontrol" else 0
            if compiled.dss.Circuit.SetActiveElement(f"{device}.{target}") >= 0 and compiled.dss.CktElement.Enabled():
                bus = max(terminals(compiled.dss, index)[0], key=lambda b: tree.depth[b])
                controls.append(Control(name, target, winding, bus, delay))
    return tuple(controls)
