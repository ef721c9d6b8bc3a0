"""Read the current in each phase, and in the neutral, where a feeder is supplied."""

import numpy as np

from harness.model.feeder.network import PHASES, Network
from harness.model.feeder.voltage_levels import primary_heads
from harness.model.power_flow.unbalance import PhaseCurrents
from harness.opendss.compiled import Compiled, complexes


class SupplyMeter:
    """It reads each source, and each substation transformer, since a delta winding hides the neutral from a source."""

    def __init__(self, compiled: Compiled, network: Network) -> None:
        self._places = [*(([name], "") for name in compiled.enabled("vsource")), *_substations(network)]

    def read(self, compiled: Compiled) -> tuple[PhaseCurrents, ...]:
        return tuple(_currents(compiled, *place) for place in self._places)


def _substations(network: Network) -> list[tuple[list[str], str]]:
    """Return the transformers through which the supply first comes to the primary's voltage, and the bus of each."""
    places = []
    for bus in primary_heads(network):
        ends = {bus, int(network.tree.parent[bus])}
        names = [unit.full_name for unit in network.branches if unit.winding_kv and ends.issubset(unit.buses)]
        places.append((names, network.buses[bus].name))
    return [place for place in places if place[0]]


def _currents(compiled: Compiled, names: list[str], bus: str) -> PhaseCurrents:
    """With no `bus`, it is that of the first terminal."""
    element, amps = compiled.dss.CktElement, dict.fromkeys(PHASES, 0j)
    for name in names:
        compiled.dss.Circuit.SetActiveElement(name)
        buses = [text.partition(".")[0].lower() for text in element.BusNames()]
        bus = bus or buses[0]
        conductors = zip(np.repeat(buses, element.NumConductors()), element.NodeOrder(), strict=True)
        for (at, node), current in zip(conductors, complexes(element.Currents()).tolist(), strict=True):
            if at == bus.lower() and node in amps:
                amps[node] += current
    a, b, c = (abs(current) for current in amps.values())
    return PhaseCurrents(", ".join(names), bus, (a, b, c), abs(sum(amps.values())))
