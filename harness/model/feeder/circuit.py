"""What a native solver needs: the feeder's electrical data at one load level. Node 0 is ground."""

from dataclasses import dataclass, replace

from harness.model.arrays import Array
from harness.model.feeder.der import Der
from harness.model.feeder.loads import Load
from harness.model.time.drivers import Drivers

HIGHEST, LOWEST, AVERAGE = -1, -2, -3  # a control's choice of phase, where it is not a phase index


@dataclass(frozen=True)
class Nameplate:
    """A balanced element per phase: bus 1, series impedance, an ideal ratio, bus 2."""

    z_ohm: complex | None  # None for a shunt
    shunt1_s: complex = 0j
    shunt2_s: complex = 0j
    ratio: complex = 1 + 0j  # V2 / V1 at no load


@dataclass(frozen=True)
class Element:
    name: str  # with its class
    nodes: Array  # terminal by terminal
    y: Array  # primitive admittance in siemens, with taps and steps where OpenDSS settled
    phases: int
    conductors: int
    shunt: bool  # OpenDSS leaves shunt elements out of the losses
    nameplate: Nameplate | None = None  # None unless it is a balanced three-phase element


@dataclass(frozen=True)
class Replaced:
    """What an option of a `SeriesSite` makes of one of its branches."""

    y: Array
    norm_amps: float


Replacements = tuple[tuple[tuple[Replaced, ...], ...], ...]  # by site, option and branch


@dataclass(frozen=True)
class Source:
    name: str
    nodes: Array
    y: Array
    norton_a: Array
    phases: int
    emf_v: complex = 0j  # of the first phase
    z1_ohm: complex | None = None  # None unless it is a grounded, positive-sequence voltage source


@dataclass(frozen=True)
class Reversal:
    """What a regulator does once more than `threshold_w` flows backwards through it."""

    cogeneration: bool  # it goes on regulating the same side; otherwise it regulates the other
    to_neutral: bool  # it goes to tap 0 instead
    threshold_w: float
    delay_s: float
    target_v: float
    band_v: float
    ldc_v: complex
    ldc_z_v: float
    at_start: bool  # the script leaves it so


@dataclass(frozen=True)
class TapControl:
    name: str
    element: int
    winding: int  # monitored, from 0
    tap_winding: int
    sensed: tuple[tuple[int, int], ...]  # node pairs by phase: the winding, or a remote bus
    local: tuple[int, int]  # the winding's first phase
    remote: bool
    phase: int
    pt_ratio: float
    sensed_pt_ratio: float
    ct_amps: float
    ldc_v: complex
    ldc_z_v: float
    target_v: float
    band_v: float
    limit_v: float
    winding_v: float
    step: float
    lowest: float
    highest: float
    max_steps: int
    delay_s: float
    tap_delay_s: float  # which counts only as it returns to neutral
    inverse_time: bool
    start: float
    settled: float
    reversal: Reversal | None = None


@dataclass(frozen=True)
class BankControl:
    name: str
    element: int  # the capacitor
    y_by_steps: Array  # [steps + 1, conductor, conductor]
    mode: str  # current, voltage, kvar, pf, time or none
    monitored: int  # element; -1 if only `sensed` matters
    terminal: int
    sensed: tuple[int, ...]  # nodes
    delta: bool
    pt_phase: int
    ct_phase: int
    pt_ratio: float
    ct_ratio: float
    on: float
    off: float
    override_v: tuple[float, float] | None
    min_kvar: float
    step_kvar: float
    on_delay_s: float
    off_delay_s: float
    dead_time_s: float
    start_closed: bool
    start_steps: int
    settled_steps: int


@dataclass(frozen=True)
class Circuit:
    elements: tuple[Element, ...]  # element i is the network's branch i
    sources: tuple[Source, ...]
    loads: tuple[Load, ...]
    tap_controls: tuple[TapControl, ...]
    bank_controls: tuple[BankControl, ...]
    banks: tuple[BankControl, ...]  # every capacitor that has no control, as if it had one that never acts
    hour: float  # on the clock that time controls follow
    unmodelled: tuple[str, ...]  # what no native engine can solve
    unmodelled_controls: tuple[str, ...]  # what they can solve only with controls held
    drivers: Drivers = Drivers()
    ders: tuple[Der, ...] = ()  # `loads` has these too, as plain generation
    replacements: Replacements = ()

    def nearest(self) -> "Circuit":
        """What zbus can solve of it. The rest stays at its output in the snapshot, or is left out."""
        return replace(self, unmodelled=(), unmodelled_controls=(), drivers=replace(self.drivers, unfollowed=()))
