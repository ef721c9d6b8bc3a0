"""Find a feeder's ties however the model writes them: opened, disabled, under a switch control, or ended at a stub."""

import cmath
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import PHASES, Branch, Network, SwitchControl, Tie
from harness.model.feeder.voltage_levels import SAME_KV
from harness.model.plans.commands import quoted, terminal
from harness.opendss.compiled import Compiled
from harness.opendss.read.branches import line_fields
from harness.opendss.read.buses import NodeNumbers
from harness.opendss.read.injections import primitive
from harness.opendss.read.ratings import lines_rated_as_default, seasonal_amps
from harness.opendss.state import SWITCHING_CONTROLS, switched_terminal

_MOST_DEGREES = 15.0  # across an open tie. A delta-wye transformer shifts by 30, and the load alone by a few
_JUMPER = "switch=yes r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0 length=1e-3"  # a microhm, as the IEEE models' switches have
_SERIES_ONLY = 1  # OpenDSS's code for the part of its admittance matrix that is rebuilt


def with_ties(compiled: Compiled, network: Network, node_of: NodeNumbers) -> Network:
    """`compiled` is solved, and is of no use afterwards. Ties that OpenDSS leaves out are added to the branches."""
    volts, controls, branches = compiled.volts(), _switch_controls(compiled), list(network.branches)
    names = {
        k: branch.full_name for k, branch in enumerate(branches) if branch.kind == "line" and not all(branch.conducts)
    }
    jumpers = {}
    for name, branch in _disabled_lines(compiled, network):
        names[len(branches)] = name
        branches.append(branch)
    for name, branch, properties in _jumpers_from_stubs(network):
        names[len(branches)], jumpers[len(branches)] = name, properties
        branches.append(branch)
    names = {k: name for k, name in names.items() if _is_energised(network, branches[k], node_of)}
    for k in names:
        line = quoted(branches[k].full_name)
        compiled.run([f"new {line} {jumpers[k]}" if k in jumpers else f"enable {line}"])
        compiled.run(f"close {line} term={end}" for end in (1, 2))
    if names:
        compiled.dss.YMatrix.BuildYMatrixD(_SERIES_ONLY, True)
    kept, ties, stated = list(network.branches), [], cache(lambda: lines_rated_as_default(compiled.script.commands))
    for k, name in names.items():
        branch, held_by = branches[k], controls.get(branches[k].full_name, ())
        compiled.dss.Lines.Name(branch.name)
        y, amps = primitive(compiled), compiled.dss.CktElement.NormalAmps()
        if not branch.enabled and k not in jumpers:
            switched = any(control.name.startswith("swtcontrol.") for control in held_by)
            branch = replace(branch, norm_amps=amps, **line_fields(compiled.dss.Lines, amps, switched, stated))
            if by_season := network.seasons and seasonal_amps(compiled, branch, network.seasons):
                branch = replace(branch, norm_amps=min(by_season), stated_rating=True)
        if not branch.enabled:
            kept.append(branch)
        obstacle = _obstacle(network, branch, node_of, volts) or _lock(held_by)
        ties.append(Tie(k if branch.enabled else len(kept) - 1, name, y, obstacle, jumpers.get(k, "")))
    seasons = network.seasons
    if seasons and seasons.factors is not None:
        added = np.ones((len(seasons.factors), len(kept) - len(network.branches)))
        seasons = replace(seasons, factors=np.hstack([seasons.factors, added]))
    return replace(network, branches=tuple(kept), ties=tuple(ties), switch_controls=controls, seasons=seasons)


def _switch_controls(compiled: Compiled) -> dict[str, tuple[SwitchControl, ...]]:
    by_line: dict[str, tuple[SwitchControl, ...]] = defaultdict(tuple)
    for kind in SWITCHING_CONTROLS:
        for name in compiled.enabled(kind):
            element, end = switched_terminal(compiled, name)
            by_line[element] += (SwitchControl(name, end - 1, kind == "swtcontrol" and compiled.flag(name, "lock")),)
    return dict(by_line)


def _is_energised(network: Network, branch: Branch, node_of: NodeNumbers) -> bool:
    """Tell whether it joins two buses, with every node that it names there already and every phase live."""
    ends = [(bus, node) for bus, nodes in zip(branch.buses, branch.nodes, strict=True) for node in nodes if node]
    exist = all(node in (network.buses[bus].live if node in PHASES else node_of[bus]) for bus, node in ends)
    return exist and len(set(branch.buses)) == 2 and any(node in PHASES for _, node in ends)


def _absent(name: str, buses: tuple[int, ...], nodes: tuple[tuple[int, ...], ...]) -> Branch:
    return Branch("line", name, buses, nodes, len(nodes[0]), (False, False), False, 0.0, switch=True, enabled=False)


def _disabled_lines(compiled: Compiled, network: Network) -> Iterator[tuple[str, Branch]]:
    """OpenDSS numbers no nodes for a disabled line, so they are read from its terminals' names."""
    lines, index = compiled.dss.Lines, {name.lower(): k for name, k in network.bus_index.items()}
    for name in (name for name in compiled.names("line") if name not in network.branch_index):
        lines.Name(name.partition(".")[2])
        ends, usual = [text.lower().split(".") for text in (lines.Bus1(), lines.Bus2())], range(1, lines.Phases() + 1)
        if all(bus in index and all(map(str.isdigit, given)) for bus, *given in ends):
            nodes = tuple((*map(int, given), *usual[len(given) :])[: len(usual)] for _, *given in ends)
            yield name, _absent(lines.Name(), tuple(index[end[0]] for end in ends), nodes)


def _jumpers_from_stubs(network: Network) -> Iterator[tuple[str, Branch, str]]:
    """Yield each switch that ends at a stub named for another bus, with the jumper to that bus and its properties."""
    stubs = {k: found[1] for k, bus in enumerate(network.buses) if (found := re.fullmatch(r"(.+)_open", bus.name))}
    if not stubs:
        return
    uses = Counter(bus for branch in network.branches for bus in branch.buses)
    uses.update(item.bus for item in network.customers)
    uses.update(item.bus for item in network.equipment.generation)
    for stub, other in stubs.items():
        switch = network.branches[network.tree.via[stub]]
        if network.tree.via[stub] >= 0 and switch.called_switch and uses[stub] == 1 and other in network.bus_index:
            nodes = switch.nodes[switch.buses.index(stub)]
            ends = f"bus1={terminal(network.buses[stub].name, nodes)} bus2={terminal(other, nodes)}"
            jumper = _absent(f"{network.new_prefix}{switch.name}", (stub, network.bus_index[other]), (nodes, nodes))
            yield switch.full_name, jumper, f"phases={len(nodes)} {ends} {_JUMPER}"


def _obstacle(network: Network, tie: Branch, node_of: NodeNumbers, volts: Array) -> str:
    first, second = (network.buses[bus] for bus in tie.buses)
    if not math.isclose(first.kv_ln, second.kv_ln, rel_tol=SAME_KV):
        return "its ends are on different voltage levels"
    if tie.nodes[0] != tie.nodes[1]:
        return "it joins different phases"
    across = [[volts[node_of[bus][node]] for bus in tie.buses] for node in tie.nodes[0] if node in PHASES]
    degrees = max(abs(math.degrees(cmath.phase(a / b))) for a, b in across)
    return f"its ends are {degrees:.0f} degrees apart" if degrees > _MOST_DEGREES else ""


def _lock(controls: tuple[SwitchControl, ...]) -> str:
    return next((f"{control.name} is locked" for control in controls if control.locked), "")
