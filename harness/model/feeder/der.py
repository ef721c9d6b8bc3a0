"""Generation whose output answers the voltage, or has to share an inverter's kVA with kvar.

Powers are shares of the unit's kVA, and positive where it gives them to the feeder.
"""

from dataclasses import dataclass
from enum import IntEnum

from harness.model.feeder.inverter import Curve
from harness.model.feeder.loads import Load


class VarMode(IntEnum):
    POWER_FACTOR = 0
    KVAR = 1
    VOLT_VAR = 2
    VOLTAGE = 3  # a generator that holds its voltage


class Reference(IntEnum):
    """What 1 on a volt-var curve stands for."""

    AVAILABLE = 0  # the kvar that the kW leave room for
    LIMIT = 1  # the unit's kvar limit
    RATING = 2  # its kVA


class Priority(IntEnum):
    """What an inverter keeps where kW and kvar together would pass its kVA."""

    VAR = 0
    WATT = 1
    POWER_FACTOR = 2
    BOTH = 3  # OpenDSS does not hold a generator to its kVA


@dataclass(frozen=True)
class VarControl:
    """How a unit sets its kvar."""

    mode: VarMode
    value: float = 0.0  # the power factor, negative where it absorbs; the kvar; or the voltage in pu
    curve: Curve = ((), ())
    reference: Reference = Reference.RATING
    priority: Priority = Priority.VAR


@dataclass(frozen=True)
class Der:
    """A PV system, a storage unit or a generator."""

    name: str  # with its class
    loads: tuple[Load, ...]  # by phase, at an output of 1 + j1
    driver: int  # that gives the kW which it has to offer
    kva: float
    own: VarControl
    most_kvar_out: float
    most_kvar_in: float
    sensed: tuple[tuple[int, int, float], ...]  # two nodes, and the volts between them at 1 pu
    phase: int  # that counts: an index, HIGHEST, LOWEST or AVERAGE
    solar: bool = False
    most_kw: float = 1.0  # of a PV system
    vars_follow: bool = False  # it gives no kvar while it is cut out
    volt_watt: Curve = ((), ())
    watt_base: float = 0.0  # what 1 on that curve stands for; 0 for what the panel gives
    controlled: bool = False  # by an InvControl

    @property
    def plain(self) -> bool:
        """Left to itself, it is no more than a negative load."""
        return not self.controlled and self.own.mode != VarMode.VOLTAGE and not (self.solar and self._makes_kvar)

    @property
    def _makes_kvar(self) -> bool:
        return abs(self.own.value) != (1.0 if self.own.mode == VarMode.POWER_FACTOR else 0.0)
