"""Say where a bus is in the terms that a crew goes by: coordinates, distance from the source, and a device nearby."""

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from harness.model.feeder.network import Branch, Network, supply_edges


class Landmark(NamedTuple):
    """A landmark is an existing device that has a name on the utility's maps."""

    what: str  # such as "switch" or "regulator"
    name: str  # with its class
    bus: int


class Location(NamedTuple):
    """Lengths are along the lines, in the unit of `Network.distances`."""

    mapped_bus: int | None  # the bus itself if it has coordinates, or else the nearest upstream that has
    distance: float  # from the source
    partly_measured: bool  # a line on the way has no unit of length, where the others do, and is left out
    landmark: Landmark | None
    landmark_distance: float = 0.0
    landmark_side: str = ""  # "upstream" or "downstream"; empty if it is at the same bus, or on another branch


class Locator:
    """This finds the `Location` of any number of buses on one feeder."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._distances, unit = network.distances()
        self.in_km = unit == "km"
        unmeasured = [
            self.in_km and b.kind == "line" and not b.switch and b.length_km is None for b in network.branches
        ]
        self._partly_measured = network.tree.accumulate(np.array([*unmeasured, False], int)[network.tree.via]) > 0
        self._neighbours: dict[int, list[tuple[int, float]]] = defaultdict(list)
        for a, b, branch in supply_edges(network.branches):
            length = self._length(network.branches[branch])
            self._neighbours[a].append((b, length))
            self._neighbours[b].append((a, length))
        self._landmarks: dict[int, list[Landmark]] = defaultdict(list)
        for landmark in _landmarks(network):
            self._landmarks[landmark.bus].append(landmark)

    def _length(self, branch: Branch) -> float:
        return 0.0 if branch.switch else (branch.length_km or 0.0) if self.in_km else branch.length

    def distance(self, bus: int) -> float:
        return float(self._distances[bus])

    def locate(self, bus: int, worked_on: Collection[str] = ()) -> Location:
        """The devices that are `worked_on`, by full name, are no landmarks for themselves."""
        tree, mapped = self._network.tree, bus
        while mapped >= 0 and self._network.buses[mapped].xy is None:
            mapped = int(tree.parent[mapped])
        place = (mapped if mapped >= 0 else None, self.distance(bus), bool(self._partly_measured[bus]))
        if not (nearest := self._nearest(bus, worked_on)):
            return Location(*place, None)
        landmark, away = nearest
        upstream, downstream = tree.below(np.array(bus), landmark.bus), tree.below(np.array(landmark.bus), bus)
        side = "" if upstream == downstream else "upstream" if upstream else "downstream"
        return Location(*place, landmark, away, side)

    def _nearest(self, start: int, worked_on: Collection[str]) -> tuple[Landmark, float] | None:
        """Search outwards along the closed lines, by Dijkstra's method."""
        waiting, reached = [(0.0, start)], set()
        while waiting:
            away, bus = heapq.heappop(waiting)
            if bus in reached:
                continue
            reached.add(bus)
            if landmark := next((one for one in self._landmarks[bus] if one.name not in worked_on), None):
                return landmark, away
            for other, length in self._neighbours[bus]:
                heapq.heappush(waiting, (away + length, other))
        return None


def switch_name(network: Network, branch: Branch) -> tuple[str, str] | None:
    """Return what a crew can open in a branch, and its full name: a recloser, a fuse or a switch. None if nothing."""
    for control in network.switch_controls.get(branch.full_name, ()):
        if (kind := control.name.partition(".")[0]) != "swtcontrol":
            return kind, control.name
    return ("switch", branch.full_name) if branch.called_switch else None


def _landmarks(network: Network) -> Iterator[Landmark]:
    """The rarer kinds come first, since of two devices at one bus they are the easier to find."""
    regulators = dict.fromkeys(unit.branch for unit in network.equipment.regulators)
    devices = [(network.branches[k], "regulator", "") for k in regulators]
    devices += [(network.branches[bank.branch], "capacitor bank", "") for bank in network.equipment.banks]
    devices += [(branch, *switch) for branch in network.branches if (switch := switch_name(network, branch))]
    devices += [(b, "transformer", "") for k, b in enumerate(network.branches) if b.winding_kv and k not in regulators]
    for branch, what, name in devices:
        for bus in dict.fromkeys(branch.buses):
            yield Landmark(what, name or branch.full_name, bus)
