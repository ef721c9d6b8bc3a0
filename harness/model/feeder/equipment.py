"""What a feeder already has that can be set differently: regulators, banks, taps and inverters."""

from dataclasses import dataclass, field

from harness.model.feeder.catalogue import Catalogue
from harness.model.feeder.inverter import Curve

_UNITS = {"current": "A", "voltage": "V", "kvar": "kvar", "time": "h"}


# What a regulator does in reverse flow. It carries on as it was; regulates the same side, to its reverse settings;
# regulates its source side; or goes to tap 0.
LOCKED_FORWARD, COGENERATION, BIDIRECTIONAL, TO_NEUTRAL = "locked forward", "cogeneration", "bidirectional", "neutral"


@dataclass(frozen=True)
class ReverseSettings:
    """A RegControl's settings for reverse flow."""

    possible: bool  # one that watches a remote bus never turns round
    mode: str
    values: tuple[float, float, float, float]  # revvreg, revband, revR and revX
    threshold_kw: float
    delay_s: float
    forward_z: float  # its LDC_Z
    limit_v: float  # its vlimit, which a copy of it needs
    faces_source: bool  # in the snapshot it has turned to its source side, which no edit undoes in OpenDSS


@dataclass(frozen=True)
class RegulatorControl:
    """A RegControl. Volts are those of its own PT."""

    name: str  # with its class
    branch: int
    bus: int  # that it regulates
    target_v: float
    band_v: float
    ldc_r: float
    ldc_x: float
    compensates: bool  # it can take R and X: it watches no remote bus, and has no LDC_Z
    nominal_v: float  # what it sees at 1 pu
    ct_amps: float
    amps_per_amp: float  # in the winding that it watches, for each amp at the transformer's first terminal
    delay_s: float
    tap: float  # where it settles in the snapshot, in steps from neutral
    ratios: tuple[float, float]  # the lowest and the highest that its tap changer has
    reverse: ReverseSettings
    pt_ratio: float
    remote_bus: str  # that it watches in place of its own winding; empty if there is none


@dataclass(frozen=True)
class Bank:
    """A shunt capacitor."""

    name: str  # without its class
    branch: int
    kvar: float
    kv: float
    delta: bool
    states: tuple[int, ...]  # of its steps, as the script leaves them
    closed: bool
    in_service_kvar: float  # in the solved snapshot
    control: str = ""  # the CapControl's full name
    settings: tuple[tuple[str, str], ...] = ()  # of that, as properties and values

    def setting_in_words(self) -> str:
        if not self.control:
            return "always on" if self.in_service_kvar else "out of service"
        settings = dict(self.settings)
        mode = settings["type"].lower()
        if mode not in _UNITS:
            return f"{mode} control"
        on, off, ct_ratio = (float(settings[key]) for key in ("onsetting", "offsetting", "ctratio"))
        through = f", through a {ct_ratio:g}:1 CT" if mode == "current" and ct_ratio != 1 else ""
        return f"{mode} control (on {on:g}, off {off:g} {_UNITS[mode]}{through})"


@dataclass(frozen=True)
class OffLoadTap:
    """A transformer's supply-side winding, where no control has it, so that its tap is changed by hand."""

    branch: int
    winding: int  # from 0
    tap: float
    lowest: float
    highest: float


@dataclass(frozen=True)
class InverterControl:
    """An InvControl. A curve is empty unless its mode uses it."""

    name: str  # with its class
    members: tuple[str, ...]  # the full names of what it controls
    volt_var: Curve
    reference: str  # varaval or varmax
    volt_watt: Curve
    watt_axis: str
    monitored: tuple[tuple[str, tuple[int, ...], float], ...]  # a bus, its nodes and their volts; else each unit's own
    phase: str  # avg, max, min, or a number
    watt_settings: str  # the properties that give another control its volt-watt curve
    sensor_settings: str  # and its sensor
    beyond_us: str  # why no native engine can run it; empty if one can


@dataclass(frozen=True)
class Generation:
    name: str  # with its class
    bus: int
    kva: float
    kw: float  # in the snapshot
    kvar: float
    nodes: tuple[int, ...]  # by conductor
    pairs: tuple[tuple[int, int], ...]  # the nodes that each phase lies between
    volts: float  # across a pair, as rated
    power_factor: float | None  # None if it is set by its kvar
    set_kvar: float
    most_kvar: tuple[float, float]  # out and in
    priorities: tuple[bool, bool]  # for watts, and for the power factor
    control: InverterControl | None = None


@dataclass(frozen=True)
class Equipment:
    regulators: tuple[RegulatorControl, ...] = ()
    banks: tuple[Bank, ...] = ()
    taps: tuple[OffLoadTap, ...] = ()
    generation: tuple[Generation, ...] = ()
    catalogue: Catalogue = field(default_factory=Catalogue)
    source_reactance_ohm: tuple[float, float] = (0.0, 0.0)  # of the main source, as in `Branch`
