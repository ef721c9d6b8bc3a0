"""In OpenDSS, a new regulator is transformers on a new bus, at which the regulated line then starts."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from harness.model.feeder.network import SQRT3, Network
from harness.model.plans.commands import Alteration, Commands, InstalledRatio, quoted, terminal
from harness.model.plans.edits import TAP_STEP, RatioSite

_OUTPUT_ALONG_LINE = 0.1  # where the new bus is drawn: near the source end, yet apart from it on a map


@dataclass(frozen=True)
class Units:
    """These are the units of one regulator, as they are to be wired in."""

    taps: tuple[int, ...]  # by unit
    ganged: bool
    amps: float
    control: str  # the RegControl's settings; empty for fixed taps


class _Supply(NamedTuple):
    bus: str
    nodes: tuple[int, ...]  # by the line's conductor


def wire_regulator(out: Commands, name: str, column: int, units: Units, site: RatioSite, network: Network) -> None:
    """If the plan has moved the line to other phases, the regulator is fed from those."""
    line, written = f"line.{site.name}", site
    supply = _Supply(network.buses[site.bus].name, out.moved.get((line, site.terminal), site.nodes))
    if (line, site.terminal + 1) in network.watchers:
        written = replace(site, x_ohm=site.x_ohm / 2)  # the jumper has the other half
        _write_sensor_jumper(out, name, supply, written, network)
        supply = _Supply(f"{name}_in", site.nodes)
    transformers = _write_units(out, name, supply, units, written, network)
    _move_line_end(out, f"{name}_out", site, network)
    out.ratios.append(InstalledRatio(column, site, f"{name}_out", transformers))


def _write_units(
    out: Commands, name: str, supply: _Supply, wanted: Units, site: RatioSite, network: Network
) -> tuple[str, ...]:
    """Add the transformers, their controls, and jumpers for the other conductors. Return the transformers' names."""
    near, fed_from = network.buses[site.bus], {0: 0} | dict(zip(site.nodes, supply.nodes, strict=True))

    def ends(nodes: tuple[int, ...]) -> tuple[str, str]:
        return terminal(supply.bus, tuple(fed_from[node] for node in nodes)), terminal(f"{name}_out", nodes)

    amps, taps = wanted.amps, wanted.taps
    common = site.nodes[site.common] if site.common >= 0 else 0
    conn = "wye" if common in (0, near.neutral) else "delta"
    units: list[tuple[str, tuple[int, ...], int]]
    if len(site.units) == 3 and not common and wanted.ganged:
        units = [(name, tuple(site.nodes[c] for c in site.units), taps[0])]
    else:
        units = [(f"{name}_{'abc'[k]}", (site.nodes[c],), taps[k]) for k, c in enumerate(site.units)]
    for unit, nodes, tap in units:
        kv = site.unit_v / 1e3 * (SQRT3 if len(nodes) == 3 else 1.0)
        kva = site.unit_v / 1e3 * amps * len(nodes)
        source, output = ends((*nodes, common))
        properties = (
            f"phases={len(nodes)} windings=2 xhl={100 * site.x_ohm * amps / site.unit_v:.9g} ppm_antifloat=0"
            f" wdg=1 bus={source} conn={conn} kv={kv:.9g} kva={kva:.9g} %r=0"
            f" wdg=2 bus={output} conn={conn} kv={kv:.9g} kva={kva:.9g} %r=0 tap={1 + TAP_STEP * tap:.5f}"
        )
        out.elements.append((f"transformer.{unit}", properties))
        if wanted.control:
            control = f"transformer={unit} winding=2 {wanted.control}"
            out.elements.append((f"regcontrol.{unit}", f"{control} ptphase=max" if len(nodes) == 3 else control))
            out.controlled = True
    for c, node in enumerate(site.nodes):  # an open delta's common phase, and any neutral wire
        if node and c not in site.units:
            source, output = ends((node,))
            jumper = f"phases=1 bus1={source} bus2={output} r=0 x={site.x_ohm:.9g} normamps={amps:g}"
            out.elements.append((f"reactor.{name}_jumper{c + 1}", jumper))
    return tuple(unit for unit, _, _ in units)


def _move_line_end(out: Commands, output_bus: str, site: RatioSite, network: Network) -> None:
    near = network.buses[site.bus]
    edit = f"edit {quoted('line.' + site.name)} bus{site.terminal + 1}="
    out.alterations.append(
        Alteration(
            commands=(edit + terminal(output_bus, site.nodes),),
            undo=(edit + terminal(near.name, site.nodes),),
            reason="Each regulated line now starts at its regulator's output bus",
        )
    )
    _place_bus(out, output_bus, site, network, _OUTPUT_ALONG_LINE)


def _write_sensor_jumper(out: Commands, name: str, supply: _Supply, site: RatioSite, network: Network) -> None:
    """Add a jumper ahead of the regulator, which takes the line's place for everything that watched that end of it."""
    line = f"line.{site.name}"
    jumper, rating = f"line.{name}_sensor{len(site.nodes)}", network.branches[site.branch].norm_amps
    source, output = terminal(*supply), terminal(f"{name}_in", site.nodes)
    impedance = f"r1=0 r0=0 x1={site.x_ohm:.9g} x0={site.x_ohm:.9g} c1=0 c0=0 length=1"
    out.elements.append(
        (jumper, f"phases={len(site.nodes)} bus1={source} bus2={output} {impedance} normamps={rating:g}")
    )
    for watcher in network.watchers[line, site.terminal + 1]:
        out.alterations.append(
            Alteration(
                commands=watcher.moved_to(jumper, 1),
                undo=watcher.moved_to(quoted(line), site.terminal + 1),
                reason="What watched a regulated line's source end stays at that bus, ahead of the regulator",
            )
        )
    _place_bus(out, f"{name}_in", site, network, _OUTPUT_ALONG_LINE / 2)


def _place_bus(out: Commands, bus: str, site: RatioSite, network: Network, along_line: float) -> None:
    near, far = network.buses[site.bus], network.buses[site.far_bus]
    if far.name in out.shifted:
        out.shifted[bus] = out.shifted[far.name]
    out.bus_settings.append(f"setkvbase bus={bus} kvln={near.kv_ln:.12g}")
    if near.xy:
        x, y = (a + along_line * (b - a) for a, b in zip(near.xy, far.xy or near.xy, strict=True))
        out.bus_settings.append(f"setbusxy bus={bus} x={x:.12g} y={y:.12g}")
