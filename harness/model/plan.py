"""Devices, the sites that can take them, and plans: one by one for people, in arrays for engines."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from harness.model.arrays import Array

TAP_STEP = 0.00625
MAX_TAP = 16
PT_VOLTS = 120.0  # what a control sees at 1 pu


@dataclass(frozen=True)
class Regulator:
    """A regulator at the source-side end of `line`, with ratio 1 + 0.00625 * tap."""

    line: str
    tap: int = 0  # of the first unit; for an automatic regulator, where it settles at the first level
    taps: tuple[int, ...] | None = None  # unit by unit, where the units are not ganged
    target_v: float | None = None  # an automatic regulator's set point on a 120 V base
    band_v: float | None = None
    delay_s: float | None = None
    rating_amps: float | None = None


@dataclass(frozen=True)
class Stage:
    """Part of a switched bank, with the settings of its CapControl."""

    kvar: float
    mode: str  # "kvar" or "current"
    element: str
    terminal: int
    on: float
    off: float
    delay_s: float
    starts_on: bool


@dataclass(frozen=True)
class Capacitor:
    """A bank of `kvar` in all, at the bus's nominal voltage."""

    bus: str
    kvar: float
    kvar_by_level: tuple[float, ...] | None = None  # in service, where the bank is switched
    stages: tuple[Stage, ...] = ()


@dataclass(frozen=True)
class Plan:
    """The devices to install."""

    regulators: tuple[Regulator, ...] = ()
    capacitors: tuple[Capacitor, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "regulators", tuple(self.regulators))
        object.__setattr__(self, "capacitors", tuple(self.capacitors))

    def _at_level(self, level: int) -> "Plan":
        """The same plan with each switched bank fixed at what is in service at `level`."""
        banks = [Capacitor(c.bus, c.kvar_by_level[level]) if c.kvar_by_level else c for c in self.capacitors]
        return replace(self, capacitors=tuple(bank for bank in banks if bank.kvar > 0))


@dataclass(frozen=True)
class RegulatorSite:
    """A line. Conductors are counted along its source-side terminal."""

    name: str
    branch: int
    terminal: int  # the source-side one, from 0
    bus: int  # source side
    far_bus: int
    nodes: tuple[int, ...]
    units: tuple[int, ...]  # the conductors that are regulated
    common: int  # the conductor that the windings return to; -1 for ground
    judged: tuple[tuple[int, int], ...]  # conductor pairs at the output; -1 for ground
    unit_v: float  # nominal across a winding, and across a judged pair
    x_ohm: float
    delay_range_s: tuple[float, float]

    def delay_s(self, position: int) -> float:
        """The control delay of the plan's regulator number `position`, counted from the source."""
        first, last = self.delay_range_s
        return first + (last - first) * (position + 1) / (position + 2)


@dataclass(frozen=True)
class CapacitorSite:
    name: str
    bus: int
    nodes: tuple[int, ...]
    pairs: tuple[tuple[int, int], ...]  # the nodes that each unit lies between; 0 is ground
    unit_v: float
    share: float  # of a three-phase bank's kvar that fits here


@dataclass(frozen=True)
class Sites:
    """Where devices may go, in the tree's depth-first order, and how regulators are controlled."""

    regulators: tuple[RegulatorSite, ...] = ()
    capacitors: tuple[CapacitorSite, ...] = ()
    per_phase: bool = False
    band_v: float = 1.5

    def ganged(self, site: RegulatorSite, automatic: bool) -> bool:
        """Separate units (open delta, or on a neutral wire) cannot share one OpenDSS control."""
        return not self.per_phase and not (automatic and (site.common >= 0 or len(site.units) == 2))


@dataclass(frozen=True)
class Batch:
    """Many plans at one load level. A site of -1 is an absent device; those come last."""

    regulator_site: Array  # [plan, device]
    tap: Array  # [plan, device, 3] by unit
    target_v: Array  # [plan, device]; 0 for a fixed tap
    capacitor_site: Array  # [plan, device]
    kvar: Array  # [plan, device]

    def __len__(self) -> int:
        return len(self.tap)

    def __getitem__(self, rows: Any) -> "Batch":
        return Batch(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def bare() -> "Batch":
        """One plan with no devices."""
        none = np.zeros((1, 0), np.int64)
        return Batch(none, np.zeros((1, 0, 3), np.int64), np.zeros((1, 0)), none, np.zeros((1, 0)))

    def plan(self, row: int, sites: Sites) -> Plan:
        regulators = []
        for k in np.flatnonzero(self.regulator_site[row] >= 0).tolist():
            site, target = sites.regulators[self.regulator_site[row, k]], float(self.target_v[row, k])
            taps = tuple(self.tap[row, k, : len(site.units)].tolist())
            device = Regulator(site.name, taps[0], None if sites.ganged(site, target > 0) else taps)
            if target > 0:
                device = replace(device, target_v=target, band_v=sites.band_v, delay_s=site.delay_s(k))
            regulators.append(device)
        banks = zip(self.capacitor_site[row].tolist(), self.kvar[row].tolist(), strict=True)
        capacitors = [Capacitor(sites.capacitors[s].name, kvar) for s, kvar in banks if s >= 0 and kvar > 0]
        return Plan(tuple(regulators), tuple(capacitors))
