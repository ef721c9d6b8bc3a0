"""Read how much power flows back towards the source through each regulator."""

from collections.abc import Iterable

from harness.model.feeder.network import Network
from harness.model.plans.commands import Commands
from harness.opendss.compiled import Compiled

_ROUNDING_KW = 0.5  # less would be reported as 0 kW


class ReverseFlowMeter:
    """Keeps the most that it has read. The units that feed one bus are one regulator."""

    def __init__(self, network: Network, plan: Commands, transformers: Iterable[str]) -> None:
        """`transformers` are those that a control regulates, the plan's among them."""
        new = {name: ratio.output_bus for ratio in plan.ratios for name in ratio.transformers}
        self._units: dict[str | int, list[tuple[str, int]]] = {}  # by the bus fed: each unit, and its source's winding
        for name in dict.fromkeys(transformers):
            if name in new:
                self._units.setdefault(new[name], []).append((name, 0))
            elif (index := network.branch_index.get(f"transformer.{name}")) is not None:
                buses = network.branches[index].buses
                depths = network.tree.depth[list(buses)]
                self._units.setdefault(buses[int(depths.argmax())], []).append((name, int(depths.argmin())))
        self.most_kw: dict[str, float] = {}  # by unit: that of its whole regulator. Those with none are left out

    def read(self, compiled: Compiled) -> None:
        """A unit whose own phase flows forwards takes nothing off the others, as each control sees only its own."""
        dss = compiled.dss
        for units in self._units.values():
            kw = 0.0
            for name, winding in units:
                dss.Transformers.Name(name)
                kw += max(-dss.CktElement.TotalPowers()[2 * winding], 0.0)
            if kw > self.most_kw.get(units[0][0], _ROUNDING_KW):
                self.most_kw |= {name: float(kw) for name, _ in units}
