"""Decide whether a feeder is balanced, so that one phase can stand for three."""

from collections import defaultdict

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.circuit import Circuit
from harness.model.feeder.loads import ADMITTANCES, Law
from harness.model.feeder.network import PHASES, SQRT3, Network
from harness.model.plans.edits import Edit, EditSites

ROTATION = np.exp(-2j * np.pi / 3 * np.arange(3))  # of phases 1, 2 and 3


class Unbalanced(UnsupportedFeeder):
    """The message names the element at fault."""


def node_places(network: Network) -> tuple[Array, Array]:
    """Each node's bus and its number on that bus; ground is on bus -1."""
    index = {bus.name: i for i, bus in enumerate(network.buses)}
    parts = [name.rpartition(".") for name in network.nodes]
    return np.array([-1, *(index[p[0]] for p in parts)]), np.array([0, *(int(p[2]) for p in parts)])


def phase_turns(number: Array) -> Array:
    """[node] its balanced voltage over that of phase 1; 0 for ground and neutrals."""
    return np.where(np.isin(number, PHASES), ROTATION[(number - 1) % 3], 0)


def require_balanced_sites(sites: EditSites) -> None:
    for line in sites.ratios:
        if line.per_phase and Edit.FIXED_RATIO in sites.needs:  # separate controls all move alike
            raise Unbalanced("the study's regulators move each phase separately")
        if len(line.units) != 3 or line.common >= 0:
            raise Unbalanced(f"a regulator on line.{line.name} would be open delta or single-phase")
    for bus in sites.shunts:
        if len(bus.pairs) != 3:
            raise Unbalanced(f"a capacitor at bus {bus.name} would not be three-phase")


def phase_loads(network: Network, circuit: Circuit) -> list[tuple[int, Law, int]]:
    """Each balanced set of three loads as one load from its bus to neutral: the bus, its law and its driver."""
    bus, number = node_places(network)
    groups: dict[tuple[int, bool, Law, int], list[tuple[str, frozenset[int]]]] = defaultdict(list)
    for load in circuit.loads:
        if network.tree.rank[bus[max(load.a, load.b)]] < 0:
            continue
        ends = frozenset(int(number[n]) for n in (load.a, load.b) if number[n] in PHASES)
        groups[int(bus[max(load.a, load.b)]), len(ends) == 2, load.law, load.driver].append((load.name, ends))
    loads = []
    for (at, delta, law, driver), members in groups.items():
        sets = [ends for _, ends in members]
        if len(set(sets)) != 3 or any(3 * sets.count(ends) != len(sets) for ends in set(sets)):
            raise Unbalanced(f"{members[0][0]} does not load the three phases alike")
        scale = len(sets) // 3 * (3 if delta else 1)
        scaled = law._replace(**{name: getattr(law, name) * scale for name in ADMITTANCES})
        loads.append((at, scaled._replace(base_v=law.base_v / SQRT3) if delta else scaled, driver))
    return loads
