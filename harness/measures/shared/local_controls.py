"""The CapControls of a planning study: a sensor at the bank, a dead band wider than its own step, and a delay.

The search chooses among a few dozen controls by number: none, then by voltage, then by kvar. Within each run of
numbers, a higher one keeps the bank on for longer.
"""

from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import SQRT3, Network
from harness.model.plans import edits
from harness.model.plans.commands import quoted
from harness.model.plans.context import Context
from harness.model.plans.edits import ALWAYS_ON, BY_KVAR, BY_VOLTAGE, PT_VOLTS, ShuntSite

_ON_VOLTS = np.arange(116.0, 124.1, 0.5)  # on a 120 V base
# The kvar at which it closes, as a multiple of its own. Two thirds is the rule of thumb for the least losses.
_ON_SHARES = np.array([6.0, 4.0, 3.0, 2.5, 2.0, 1.6, 1.3, 1.1, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3])
FIXED, FIRST_BY_VOLTAGE = 0, 1
FIRST_BY_KVAR = FIRST_BY_VOLTAGE + len(_ON_VOLTS)
LAST_CONTROL = FIRST_BY_KVAR + len(_ON_SHARES) - 1
USUAL_CONTROLS = (FIXED, FIRST_BY_VOLTAGE + 7, FIRST_BY_VOLTAGE + 12, FIRST_BY_KVAR + 10)  # 119.5 V, 122 V, 0.7

# A band narrower than the bank's own effect would hunt. These are multiples of that effect.
_VOLTAGE_BAND, _KVAR_BAND = 1.5, 1.3
_LEAST_BAND_V = 2.0  # so that a regulator's own band does not carry the voltage across it
# The reactance of the path leaves out that loads draw less current as their voltage rises, which matters more the
# more the feeder loses. A step is taken to be the first of these, plus the second times the share lost, times as large.
_STEP_ALLOWANCE = (1.1, 6.0)
DELAY_GAP_S = 5.0  # between one bank and the next, which is enough for the next to see what the first has done


@dataclass(frozen=True)
class LocalControl:
    """Volts are on a 120 V base."""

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

    def context(self) -> str:
        return f"{self.on:g}/{self.off:g} {'V' if self.mode == 'voltage' else 'kvar'}"

    def properties(self, capacitor: str, site: ShuntSite) -> str:
        element = quoted(self.element or f"capacitor.{capacitor}")
        return (
            f"element={element} terminal={self.terminal} type={self.mode} ptratio={site.unit_v / PT_VOLTS:.9g}"
            f" ptphase={'1' if site.delta else 'avg'} ctratio=1 onsetting={self.on:.9g} offsetting={self.off:.9g}"
            f" voltoverride=yes vmin={self.low_v:.9g} vmax={self.high_v:.9g}"
            f" delay={self.delay_s:.9g} delayoff={self.delay_s:.9g}"
        )


def local_control(values: Array, site: ShuntSite, network: Network) -> LocalControl | None:
    """From a row of `control_values`; None for a bank that is not switched."""
    mode, *numbers = values.tolist()
    if mode == BY_KVAR and site.feeding:
        on, off, low_v, high_v, delay_s = numbers
        line, end = site.feeding
        return LocalControl("kvar", on, off, low_v, high_v, delay_s, network.branches[line].full_name, end + 1)
    return LocalControl("voltage", *numbers) if mode == BY_VOLTAGE else None


def control_values(choice: Array, kvar: Array, step_pu: Array, limits_v: Array, delay_s: Array) -> Array:
    """[..., 6] as `Edits` has them. `limits_v` is [..., low or high]; the rest have the shape of `choice`."""
    by_kvar = choice >= FIRST_BY_KVAR
    on_v = _ON_VOLTS[np.clip(choice - FIRST_BY_VOLTAGE, 0, len(_ON_VOLTS) - 1)]
    band_v = np.maximum(np.ceil(2 * _VOLTAGE_BAND * step_pu * PT_VOLTS) / 2, _LEAST_BAND_V)
    on_kvar = np.rint(kvar * _ON_SHARES[np.clip(choice - FIRST_BY_KVAR, 0, len(_ON_SHARES) - 1)])
    values = np.zeros((*choice.shape, 6))
    values[..., edits.MODE] = np.where(choice == FIXED, ALWAYS_ON, np.where(by_kvar, BY_KVAR, BY_VOLTAGE))
    values[..., edits.ON] = np.where(by_kvar, on_kvar, on_v)
    values[..., edits.OFF] = np.where(by_kvar, on_kvar - np.ceil(_KVAR_BAND * kvar), on_v + band_v)
    values[..., edits.LOW_V], values[..., edits.HIGH_V] = limits_v[..., 0], limits_v[..., 1]
    values[..., edits.DELAY_S] = delay_s
    return values


def override_volts(context: Context, bus: int) -> tuple[float, float]:
    """The limits at the bus, or where it has none, the range of a regulator."""
    low, high = np.clip([context.low_pu[bus], context.high_pu[bus]], 0.9, 1.1) * PT_VOLTS
    return round(float(low), 2), round(float(high), 2)


def feeding_line(network: Network, bus: int, phases: int) -> tuple[int, int] | None:
    """The line whose kvar a bank of so many phases can sense, and its source terminal."""
    tree = network.tree
    line = network.branches[tree.via[bus]]
    if tree.parent[bus] < 0 or tree.looped[bus] or line.kind != "line" or line.phases != phases or not line.intact:
        return None
    return int(tree.via[bus]), line.buses.index(tree.parent[bus])


def sensed_kva(context: Context, site: ShuntSite) -> float:
    """The most that its kvar sensor sees in the year."""
    if not site.feeding:
        return 0.0
    return float(
        context.statistics.peak_amps[site.feeding[0]] * context.network.buses[site.bus].kv_ln * len(site.pairs)
    )


def rise_per_kvar(context: Context) -> Array:
    """[bus, balanced or not] pu of voltage for each kvar on a phase:  dV = X Q / V^2, summed back to the source."""
    network, allowance = context.network, _STEP_ALLOWANCE[0] + _STEP_ALLOWANCE[1] * context.statistics.loss_share
    tree, own = network.tree, np.zeros((len(network.buses), 2))
    for bus in tree.order.tolist():
        if tree.parent[bus] < 0:
            own[bus] = np.array(network.equipment.source_reactance_ohm) / network.buses[bus].kv_ln ** 2
            continue
        branch = network.branches[tree.via[bus]]
        kv = network.buses[branch.buses[0]].kv_ln
        if branch.winding_kv:
            kv = branch.winding_kv[0] / (SQRT3 if branch.phases > 1 else 1.0)
        own[bus] = np.array(branch.reactance_ohm) / kv**2
    return allowance * np.maximum(np.column_stack([tree.accumulate(column) for column in own.T]), 0.0) / 1e3


def step_per_kvar(rise: Array, site: ShuntSite) -> float:
    """Of the whole bank."""
    return float(rise[site.bus, int(len(site.pairs) < 3)]) / len(site.pairs)


def first_new_delay_s(context: Context) -> float:
    """Existing banks have the delays before it."""
    buses = {context.network.branches[bank.branch].buses[0] for bank in context.network.equipment.banks}
    return float(context.study.rules.least_delay_s + DELAY_GAP_S * len(buses))
