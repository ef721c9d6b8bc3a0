"""A plan as OpenDSS commands."""

import itertools
import re
from dataclasses import dataclass, field

from harness.model.errors import StudyError, suggestion
from harness.model.network import PHASES, SQRT3, Network
from harness.model.plan import PT_VOLTS, TAP_STEP, Capacitor, CapacitorSite, Plan, Regulator, RegulatorSite, Sites
from harness.opendss.context import quoted

_UNRATED_AMPS = 1000.0


@dataclass(frozen=True)
class Installed:
    """A new regulator, by the names that it has in OpenDSS."""

    site: RegulatorSite
    bus: str
    transformers: tuple[str, ...]


@dataclass
class Written:
    elements: list[tuple[str, str]] = field(default_factory=list)  # full name, properties
    rewiring: list[str] = field(default_factory=list)
    unwiring: list[str] = field(default_factory=list)
    buses: list[str] = field(default_factory=list)
    regulators: list[Installed] = field(default_factory=list)
    controlled: bool = False


class Writer:
    def __init__(self, network: Network, sites: Sites) -> None:
        self.network, self.sites = network, sites
        self._lines = {site.name: site for site in sites.regulators}
        self._buses = {site.name: site for site in sites.capacitors}
        prefixes = (f"new{k if k > 1 else ''}_" for k in itertools.count(1))
        self.prefix = next(p for p in prefixes if not any(name.startswith(p) for name in network.names))

    def write(self, plan: Plan) -> Written:
        written = Written()
        for k, regulator in enumerate(plan.regulators, 1):
            if regulator.line not in self._lines:
                hint = suggestion(regulator.line, self._lines)
                raise StudyError(f"Line '{regulator.line}' cannot take a regulator.{hint}")
            self._regulator(written, f"{self.prefix}reg{k}", regulator, self._lines[regulator.line])
        for k, capacitor in enumerate(plan.capacitors, 1):
            if capacitor.bus not in self._buses:
                hint = suggestion(capacitor.bus, self._buses)
                raise StudyError(f"Bus '{capacitor.bus}' cannot take a capacitor.{hint}")
            self._capacitor(written, f"{self.prefix}cap{k}", capacitor, self._buses[capacitor.bus])
        return written

    def commands(self, plan: Plan) -> list[str]:
        """The lines of plan.dss."""
        written = self.write(plan)
        commands = [
            "! Written by opendss-harness. Compile the untouched master, redirect this file, and solve.",
            *self.network.preamble,
        ]
        if written.controlled and not self.network.controls_on:
            commands += ["! The model holds its own controls off; the new ones must act.", *self.release()]
        if written.elements:
            commands += ["", "! New devices", *(f"new {name} {properties}" for name, properties in written.elements)]
        if written.rewiring:
            commands += ["", "! Each regulated line now starts at its regulator's output bus"]
            commands += [*written.rewiring, "makebuslist", *written.buses]
        return commands

    def release(self) -> list[str]:
        return [*(f"edit {quoted(c.name)} enabled=no" for c in self.network.controls), "set controlmode=static"]

    def _regulator(self, out: Written, name: str, regulator: Regulator, site: RegulatorSite) -> None:
        near, far = self.network.buses[site.bus], self.network.buses[site.far_bus]
        bus, automatic = f"{name}_out", regulator.target_v is not None
        # An automatic regulator starts from neutral, as it did in the search.
        taps = [0] * len(site.units) if automatic else regulator.taps or [regulator.tap] * len(site.units)
        common = site.nodes[site.common] if site.common >= 0 else 0
        units: list[tuple[str, tuple[int, ...], int]]
        units = [(f"{name}_{'abc'[k]}", (site.nodes[c],), taps[k]) for k, c in enumerate(site.units)]
        if len(units) == 3 and not common and regulator.taps is None:
            units = [(name, tuple(site.nodes[c] for c in site.units), taps[0])]
        amps = regulator.rating_amps or _UNRATED_AMPS
        for unit, nodes, tap in units:
            kv = site.unit_v / 1e3 * (SQRT3 if len(nodes) == 3 else 1.0)
            kva, conn = site.unit_v / 1e3 * amps * len(nodes), "delta" if common in PHASES else "wye"
            ends = [_terminal(end, (*nodes, common)) for end in (near.name, bus)]
            properties = (
                f"phases={len(nodes)} windings=2 xhl={100 * site.x_ohm * amps / site.unit_v:.9g} ppm_antifloat=0"
                f" wdg=1 bus={ends[0]} conn={conn} kv={kv:.9g} kva={kva:.9g} %r=0"
                f" wdg=2 bus={ends[1]} conn={conn} kv={kv:.9g} kva={kva:.9g} %r=0 tap={1 + TAP_STEP * tap:.5f}"
            )
            out.elements.append((f"transformer.{unit}", properties))
            if automatic:
                out.controlled = True
                control = (
                    f"transformer={unit} winding=2 vreg={regulator.target_v:.9g}"
                    f" band={regulator.band_v or self.sites.band_v:.9g} ptratio={site.unit_v / PT_VOLTS:.9g}"
                    f" delay={regulator.delay_s or site.delay_s(0):.9g}" + (" ptphase=max" if len(nodes) == 3 else "")
                )
                out.elements.append((f"regcontrol.{unit}", control))
        for c, node in enumerate(site.nodes):  # an open delta's common phase, and any neutral wire
            if node and c not in site.units:
                ends = [_terminal(end, (node,)) for end in (near.name, bus)]
                jumper = f"phases=1 bus1={ends[0]} bus2={ends[1]} r=0 x={site.x_ohm:.9g} normamps={amps:g}"
                out.elements.append((f"reactor.{name}_jumper{c + 1}", jumper))
        edit = f"edit {quoted('line.' + site.name)} bus{site.terminal + 1}="
        out.rewiring.append(edit + _terminal(bus, site.nodes))
        out.unwiring.append(edit + _terminal(near.name, site.nodes))
        out.buses.append(f"setkvbase bus={bus} kvln={near.kv_ln:.12g}")
        if near.xy:
            x, y = (a + 0.1 * (b - a) for a, b in zip(near.xy, far.xy or near.xy, strict=True))
            out.buses.append(f"setbusxy bus={bus} x={x:.12g} y={y:.12g}")
        out.regulators.append(Installed(site, bus, tuple(unit[0] for unit in units)))

    def _capacitor(self, out: Written, name: str, capacitor: Capacitor, site: CapacitorSite) -> None:
        phases, conn = len(site.pairs), "delta" if site.pairs[0][1] else "wye"
        kv = site.unit_v / 1e3 * (SQRT3 if conn == "wye" and phases > 1 else 1.0)
        common = f"phases={phases} conn={conn} bus1={_terminal(site.name, site.nodes)} kv={kv:.12g}"
        name += "" if phases == 3 else f"_{phases}ph"
        name += "" if conn == "wye" else "_delta"
        fixed = capacitor.kvar - sum(stage.kvar for stage in capacitor.stages)
        if fixed > 1e-9:
            out.elements.append((f"capacitor.{name}", f"{common} kvar={fixed:.12g}"))
        for k, stage in enumerate(capacitor.stages, 1):
            out.controlled, unit = True, f"{name}_stage{k}"
            out.elements.append(
                (f"capacitor.{unit}", f"{common} kvar={stage.kvar:.12g} states=[{int(stage.starts_on)}]")
            )
            control = (
                f"capacitor={unit} element={quoted(stage.element)} terminal={stage.terminal} type={stage.mode}"
                f" ctratio=1 ctphase=avg onsetting={stage.on:.9g} offsetting={stage.off:.9g}"
                f" delay={stage.delay_s:.9g} delayoff={stage.delay_s:.9g}"
            )
            out.elements.append((f"capcontrol.{unit}", control))


def _terminal(bus: str, nodes: tuple[int, ...]) -> str:
    return quoted(".".join([bus, *map(str, nodes)]))


def encode(commands: list[str], spellings: dict[str, bytes]) -> bytes:
    """plan.dss, with each name in the bytes that the user's own files give it: OpenDSS matches bytes."""
    words = re.split(r"""([\s,=.!"'()\[\]{}]+)""", "\n".join([*commands, ""]))
    return b"".join(word.encode() if word.isascii() else spellings.get(word.lower(), word.encode()) for word in words)
