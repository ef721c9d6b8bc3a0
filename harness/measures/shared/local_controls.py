"""A local CapControl has a sensor at its bank, a dead band wider than the bank's voltage step, and a delay.

The search chooses among a few dozen controls by number: none, then by voltage, then by kvar. Within each run of
numbers, a higher one keeps the bank on for longer.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.measures.shared.tables import by_site
from harness.model.arrays import Array
from harness.model.feeder.network import SQRT3, Network
from harness.model.plans import edits
from harness.model.plans.commands import quoted
from harness.model.plans.context import Context
from harness.model.plans.edits import ALWAYS_ON, BY_KVAR, BY_VOLTAGE, PT_VOLTS, ShuntSite

_ON_VOLTS = np.arange(116.0, 124.1, 0.5)  # on a 120 V base: ANSI C84.1 range A, less room for the dead band
# The kvar at which it closes, as a multiple of the bank's. Two thirds is the rule of thumb for the least losses.
_ON_SHARES = np.array([6.0, 4.0, 3.0, 2.5, 2.0, 1.6, 1.3, 1.1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3])
FIXED, FIRST_BY_VOLTAGE = 0, 1
FIRST_BY_KVAR = FIRST_BY_VOLTAGE + len(_ON_VOLTS)
LAST_CONTROL = FIRST_BY_KVAR + len(_ON_SHARES) - 1
# The search starts from these: fixed, on at 119.5 V or 122 V, and on at 0.7 of its kvar.
USUAL_CONTROLS = (FIXED, FIRST_BY_VOLTAGE + 7, FIRST_BY_VOLTAGE + 12, FIRST_BY_KVAR + 10)

# A band narrower than the bank's own effect would hunt. These are multiples of that effect.
_VOLTAGE_BAND, _KVAR_BAND = 1.5, 1.3
_LEAST_BAND_V = 2.0  # so that a regulator's own band does not carry the voltage across it
# The reactance of the path leaves out that loads draw less current as their voltage rises, which matters more the
# more the feeder loses. A step is taken to be the first of these, plus the second times the share lost, times as large.
_STEP_ALLOWANCE = (1.1, 6.0)
DELAY_GAP_S = 5.0  # between one bank and the next, which is enough for the next to see what the first has done


@dataclass(frozen=True)
class LocalControl:
    """These are the settings of one CapControl, with volts on a 120 V base."""

    mode: str  # "voltage" or "kvar"
    on: float
    off: float
    low_v: float  # the override closes it under this, and trips it over `high_v`
    high_v: float
    delay_s: float
    element: str = ""  # for kvar: the line that feeds the bus, and its source terminal from 1
    terminal: int = 1

    def words(self) -> str:
        if self.mode == "voltage":
            return f"on below {self.on:g} V and off above {self.off:g} V at its own bus, after {self.delay_s:g} s"
        return (
            f"on above {self.on:,g} kvar and off below {self.off:,g} kvar in {self.element}, after {self.delay_s:g} s,"
            f" with a voltage override at {self.low_v:g} and {self.high_v:g} V"
        )

    def summary(self) -> str:
        return f"{self.on:g}/{self.off:g} {'V' if self.mode == 'voltage' else 'kvar'}"

    def properties(self, capacitor: str, site: ShuntSite) -> str:
        element = quoted(self.element or f"capacitor.{capacitor}")
        return (
            f"element={element} terminal={self.terminal} type={self.mode} ptratio={site.unit_v / PT_VOLTS:.9g}"
            f" ptphase={'1' if site.delta else 'avg'} ctratio=1 onsetting={self.on:.9g} offsetting={self.off:.9g}"
            f" voltoverride=yes vmin={self.low_v:.9g} vmax={self.high_v:.9g}"
            f" delay={self.delay_s:.9g} delayoff={self.delay_s:.9g}"
        )


class LocalControls:
    """This turns the numbers that the search chooses into controls, for the capacitor banks at some sites."""

    def __init__(self, context: Context, sites: Sequence[ShuntSite]) -> None:
        self._network, self._sites, self._sensor_share = context.network, sites, context.study.rules.sensor_share
        self.step_per_kvar = by_site(steps_per_kvar(context, sites))
        # The override acts at the limits of the bus, or where it has none, at the ends of a regulator's range.
        limits_v = np.clip([context.low_pu, context.high_pu], 0.9, 1.1) * PT_VOLTS
        self._low_v, self._high_v = (by_site([round(float(side[s.bus]), 2) for s in sites]) for side in limits_v)
        peak_amps = [context.statistics.peak_amps[site.feeding[0]] if site.feeding else 0.0 for site in sites]
        self._sensed_kva = by_site(peak_amps) * by_site(
            [self._network.buses[s.bus].kv_ln * len(s.pairs) for s in sites]
        )

    def last_choice(self, site: int) -> int:
        """Return the highest number of a control that the bank's connection and its place allow."""
        place = self._sites[site]
        if place.delta and len(place.pairs) < 3:
            return FIXED
        return LAST_CONTROL if place.feeding else FIRST_BY_KVAR - 1

    def has_signal(self, sites: Array, kvar: Array) -> Array:
        """Tell whether a kvar sensor would see a flow of about the bank's size, which it needs."""
        return self._sensed_kva[sites] >= self._sensor_share * kvar

    def values(self, sites: Array, choice: Array, kvar: Array, delay_s: Array) -> Array:
        """Return [..., 6] the controls as `Edits` has them. The arguments broadcast to the shape of `choice`."""
        by_kvar, step_pu = choice >= FIRST_BY_KVAR, kvar * self.step_per_kvar[sites]
        on_v = _ON_VOLTS[np.clip(choice - FIRST_BY_VOLTAGE, 0, len(_ON_VOLTS) - 1)]
        band_v = np.maximum(np.ceil(2 * _VOLTAGE_BAND * step_pu * PT_VOLTS) / 2, _LEAST_BAND_V)
        on_kvar = np.rint(kvar * _ON_SHARES[np.clip(choice - FIRST_BY_KVAR, 0, len(_ON_SHARES) - 1)])
        values = np.zeros((*choice.shape, 6))
        values[..., edits.MODE] = np.where(choice == FIXED, ALWAYS_ON, np.where(by_kvar, BY_KVAR, BY_VOLTAGE))
        values[..., edits.ON] = np.where(by_kvar, on_kvar, on_v)
        values[..., edits.OFF] = np.where(by_kvar, on_kvar - np.ceil(_KVAR_BAND * kvar), on_v + band_v)
        values[..., edits.LOW_V], values[..., edits.HIGH_V] = self._low_v[sites], self._high_v[sites]
        values[..., edits.DELAY_S] = delay_s
        return values

    def control(self, site: int, values: Array) -> LocalControl | None:
        """Return the control that a row of `values` stands for, or None for a bank that is not switched."""
        mode, on, off, low_v, high_v, delay_s = values.tolist()
        if mode == BY_KVAR and (feeding := self._sites[site].feeding):
            line = self._network.branches[feeding[0]].full_name
            return LocalControl("kvar", on, off, low_v, high_v, delay_s, line, feeding[1] + 1)
        return LocalControl("voltage", on, off, low_v, high_v, delay_s) if mode == BY_VOLTAGE else None


def feeding_line(network: Network, bus: int, phases: int) -> tuple[int, int] | None:
    """Return the line whose kvar a bank of so many phases can sense, and that line's source terminal."""
    tree = network.tree
    line = network.branches[tree.via[bus]]
    if tree.parent[bus] < 0 or tree.looped[bus] or line.kind != "line" or line.phases != phases or not line.intact:
        return None
    return int(tree.via[bus]), line.buses.index(tree.parent[bus])


def steps_per_kvar(context: Context, sites: Sequence[ShuntSite]) -> list[float]:
    """Return the voltage step in pu for each kvar of a bank at each site: dV = X Q / V^2, summed back to the source."""
    network, allowance = context.network, _STEP_ALLOWANCE[0] + _STEP_ALLOWANCE[1] * context.statistics.loss_share
    tree, reactance = network.tree, np.zeros((len(network.buses), 2))  # [bus, balanced or not] of its feeding branch
    for bus in tree.order.tolist() if sites else ():
        if tree.parent[bus] < 0:
            reactance[bus] = np.array(network.equipment.source_reactance_ohm) / network.buses[bus].kv_ln ** 2
            continue
        branch = network.branches[tree.via[bus]]
        kv = network.buses[branch.buses[0]].kv_ln
        if branch.winding_kv:
            kv = branch.winding_kv[0] / (SQRT3 if branch.phases > 1 else 1.0)
        reactance[bus] = np.array(branch.reactance_ohm) / kv**2
    rise = allowance * np.maximum([tree.accumulate(column) for column in reactance.T], 0.0) / 1e3
    return [float(rise[int(len(site.pairs) < 3), site.bus]) / len(site.pairs) for site in sites]


def first_new_delay_s(context: Context) -> float:
    """Return the shortest delay of a new capacitor bank, which waits for all the existing ones."""
    buses = {context.network.branches[bank.branch].buses[0] for bank in context.network.equipment.banks}
    return float(context.study.rules.least_delay_s + DELAY_GAP_S * len(buses))
