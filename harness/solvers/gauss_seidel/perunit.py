"""A balanced feeder in per unit, from nameplate impedances."""

from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.circuit import Circuit
from harness.model.feeder.loads import Law
from harness.model.feeder.network import Network
from harness.model.plans.edits import EditSites
from harness.solvers.balance import Unbalanced, node_places, phase_loads, require_balanced_sites
from harness.solvers.gauss_seidel.matrix import BRANCH, REGULATOR_SITE
from harness.solvers.gauss_seidel.sweeps import Demand
from harness.solvers.laws import law_table


@dataclass(frozen=True)
class PerUnit:
    """The network's buses, then a slack bus behind each source's impedance; its branches likewise."""

    base_kva: float
    base_amps: Array  # [bus]
    branches: Array
    shunts: Array
    slack: Array
    slack_v: Array
    demand: Demand
    regulator_sites: Array


def per_unit(network: Network, circuit: Circuit, sites: EditSites, base_kva: float) -> PerUnit:
    """Raises `Unbalanced`, naming the element at fault."""
    count, node_bus = len(network.buses), node_places(network)[0]
    volts = np.array([bus.kv_ln * 1e3 or 1.0 for bus in network.buses])
    ohms = volts**2 / (base_kva * 1e3 / 3)
    branches = np.zeros(len(network.branches) + len(circuit.sources), BRANCH)
    branches["t"] = 1
    shunts = np.zeros(count + len(circuit.sources), complex)
    for k, (branch, element) in enumerate(zip(network.branches, circuit.elements, strict=True)):
        plate, i, j = element.nameplate, branch.buses[0], branch.buses[-1]
        if plate is None:
            raise Unbalanced(f"{element.name} is not a balanced three-phase element")
        if plate.z_ohm is None and element.shunt:
            shunts[i] += plate.shunt1_s * ohms[i]
            continue
        y = ohms[j] / (plate.z_ohm * abs(plate.ratio) ** 2) if plate.z_ohm else 0
        branches[k] = (i, j, y, plate.ratio * volts[i] / volts[j], plate.shunt1_s * ohms[i], plate.shunt2_s * ohms[j])
    slack_v = []
    for k, source in enumerate(circuit.sources):
        if source.z1_ohm is None:
            raise Unbalanced(f"{source.name} is not a balanced voltage source")
        bus = node_bus[source.nodes[0]]
        branches[len(network.branches) + k] = (count + k, bus, ohms[bus] / source.z1_ohm, 1, 0, 0)
        slack_v.append(source.emf_v / volts[bus])

    loads = sorted((load[:2] for load in phase_loads(network, circuit)), key=lambda load: load[0])
    require_balanced_sites(sites)
    laws = [Law(*(x * ohms[bus] if isinstance(x, complex) else x for x in law)) for bus, law in loads]
    laws = [law._replace(base_v=law.base_v / volts[bus]) for law, (bus, _) in zip(laws, loads, strict=True)]
    start = np.searchsorted([bus for bus, _ in loads], np.arange(len(shunts) + len(sites.ratios) + 1))
    lines = [(site.branch, site.terminal, site.x_ohm / ohms[site.bus]) for site in sites.ratios]
    return PerUnit(
        base_kva=base_kva,
        base_amps=base_kva * 1e3 / 3 / volts,
        branches=branches,
        shunts=shunts,
        slack=np.arange(count, len(shunts)),
        slack_v=np.array(slack_v),
        demand=Demand(start, law_table(laws)),
        regulator_sites=np.array(lines, REGULATOR_SITE),
    )
