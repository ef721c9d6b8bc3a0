"""A feeder and its sites as the iteration sees them: in every phase or, if balanced, in one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.circuit import BankControl, Circuit, Element, Replacements, Source, TapControl
from harness.model.feeder.der import Der
from harness.model.feeder.loads import Load
from harness.model.feeder.network import PHASES, SQRT3, Network
from harness.model.plans.edits import (
    EditSites,
    InverterSite,
    Layout,
    PhaseSite,
    RatioSite,
    SeriesSite,
    ShuntSite,
    WindingSite,
)
from harness.solvers.balance import Unbalanced, node_places, phase_loads, phase_turns, require_balanced_sites
from harness.solvers.laws import law_table


@dataclass(frozen=True)
class Bank:
    pairs: tuple[tuple[int, int], ...]  # nodes
    siemens_per_kvar: float  # of each unit
    unit_v: float
    delta: bool
    feeding: tuple[int, int] | None  # an element, and its terminal
    capacitor: int  # the element, if it is an existing bank


@dataclass(frozen=True)
class Jumper:
    """A jumper joins the nodes of something that may be moved to those of its bus."""

    site: PhaseSite
    inner: tuple[int, ...]  # by conductor
    outer: tuple[tuple[int, ...], ...]  # by shift and conductor
    siemens: complex
    volts: float  # nominal


@dataclass(frozen=True)
class Problem:
    """Node 0 is ground."""

    node_bus: Array
    anchored: Array  # [node] a live phase of a grounded bus, or ground
    elements: tuple[Element, ...]
    sources: tuple[Source, ...]
    loads: tuple[Load, ...]  # those of `ders` come with drivers of their own, numbered after the circuit's
    ders: tuple[Der, ...]
    inverter_sites: tuple[InverterSite, ...]
    series: tuple[SeriesSite, ...]
    replacements: Replacements
    tap_controls: tuple[TapControl, ...]
    bank_controls: tuple[BankControl, ...]
    point_a: Array
    point_b: Array
    point_scale: Array  # pu phasor = (V[a] - V[b]) * scale
    regulators: tuple[RatioSite, ...]
    windings: tuple[WindingSite, ...]
    banks: tuple[Bank, ...]  # the sites of new shunts
    own_banks: tuple[Bank, ...]  # existing ones whose control a plan may set
    set_controls: tuple[str, ...]  # the regulators' controls that a plan may set
    hour: float
    copies: int  # phases that each conductor stands for
    three_phase_buses: Array  # whose unbalance counts
    three_phase_nodes: Array  # [bus, phase]
    layouts: tuple[Layout, ...] = ()
    jumpers: tuple[Jumper, ...] = ()  # by phase site

    @cached_property
    def laws(self) -> Array:
        """Return the loads' laws as a table. A reduced feeder is factored hundreds of times, with the same ones."""
        return law_table([load.law for load in self.loads])

    @cached_property
    def load_ends(self) -> Array:
        """Return [a or b, load] the nodes."""
        return np.array([(load.a, load.b) for load in self.loads], int).reshape(-1, 2).T

    @cached_property
    def load_drivers(self) -> Array:
        return np.array([load.driver for load in self.loads], int)

    @cached_property
    def wired(self) -> Array:
        """Mark ground, and the nodes that some element is connected to."""
        wired = np.zeros(len(self.node_bus), bool)
        wired[np.concatenate([[0], *(element.nodes for element in self.elements)])] = True
        return wired

    @property
    def unlumped(self) -> set[str]:
        """Name the loads and generation that a reduced feeder keeps whole, since a control or a plan acts on them."""
        return {der.name for der in self.ders} | {jumper.site.load for jumper in self.jumpers if jumper.site.load}

    @property
    def stamped(self) -> tuple[Element | Source, ...]:
        """Everything that has a primitive matrix."""
        return (*self.elements, *self.sources)


def _regulated(circuit: Circuit, sites: EditSites, frozen: bool) -> tuple[Der, ...]:
    """The generation whose output the iteration has to work out."""
    settable = {name for site in sites.inverters for name in site.units}
    return tuple(der for der in circuit.ders if der.name in settable or not (der.plain or frozen and der.controlled))


def multiphase(network: Network, circuit: Circuit, sites: EditSites, frozen: bool) -> Problem:
    bus, number = node_places(network)
    node = {place: i for i, place in enumerate(zip(bus.tolist(), number.tolist(), strict=True))}
    points = network.points
    anchored = np.zeros(len(bus), bool)
    grounded = np.array([item.grounded for item in network.buses])[points.bus]
    anchored[[0, *points.a[grounded]]] = True

    def bank(site: ShuntSite) -> Bank:
        pairs = tuple((node[site.bus, a], node[site.bus, b] if b else 0) for a, b in site.pairs)
        return Bank(pairs, 1e3 / len(pairs) / site.unit_v**2, site.unit_v, site.delta, site.feeding, site.capacitor)

    settable = {site.capacitor for site in sites.banks}
    idle = [control for control in circuit.banks if control.element in settable]
    ders = _regulated(circuit, sites, frozen)
    drivers = {der.name: number for number, der in enumerate(ders, len(circuit.drivers.drivers))}
    loads = [load for load in circuit.loads if load.name not in drivers]
    loads += [replace(load, driver=drivers[der.name]) for der in ders for load in der.loads]
    return Problem(
        node_bus=bus,
        anchored=anchored,
        elements=circuit.elements,
        sources=circuit.sources,
        loads=tuple(loads),
        ders=ders,
        inverter_sites=sites.inverters,
        series=sites.series,
        replacements=circuit.replacements,
        tap_controls=() if frozen else circuit.tap_controls,
        bank_controls=(*(() if frozen else circuit.bank_controls), *idle),
        point_a=points.a,
        point_b=points.b,
        point_scale=1 / points.base_v + 0j,
        regulators=sites.ratios,
        windings=sites.windings,
        banks=tuple(map(bank, sites.shunts)),
        own_banks=tuple(map(bank, sites.banks)),
        set_controls=sites.tap_controls,
        hour=circuit.hour,
        copies=1,
        three_phase_buses=network.three_phase_customers[0],
        three_phase_nodes=network.three_phase_customers[1],
        layouts=sites.layouts,
    )


def positive_sequence(network: Network, circuit: Circuit, sites: EditSites, frozen: bool) -> Problem:
    """One node a bus. Raises `Unbalanced` unless that is exact."""
    require_balanced_sites(sites)
    if not frozen and (circuit.tap_controls or circuit.bank_controls) or sites.banks:
        raise Unbalanced("the feeder's controls watch single phases")
    if sites.series:
        raise Unbalanced("a larger conductor need not be balanced")
    if sites.phases or sites.layouts:
        raise Unbalanced("a plan may connect the feeder in another way")
    if ders := _regulated(circuit, sites, frozen):
        raise Unbalanced(f"{ders[0].name} is regulated in every phase")
    bus, number = node_places(network)
    turn = phase_turns(number)

    def project(item: Element | Source) -> tuple[Array, Array, Array]:
        """Balanced voltages in must give balanced currents out, on every conductor that is not ground."""
        terminals = item.nodes.reshape(-1, getattr(item, "conductors", item.phases))
        basis = np.zeros((len(item.nodes), len(terminals)), complex)
        basis[np.arange(len(item.nodes)), np.repeat(np.arange(len(terminals)), terminals.shape[1])] = turn[item.nodes]
        y = basis.conj().T @ item.y @ basis / 3
        residual = (item.y @ basis - basis @ y)[item.nodes > 0]
        whole = all(sorted(n for n in number[t] if n in PHASES) in ([], [1, 2, 3]) for t in terminals)
        if not whole or np.abs(residual).max(initial=0) > 1e-11 * np.abs(item.y).max():
            raise Unbalanced(f"{item.name} is not balanced")
        return np.array([bus[t[0]] + 1 if turn[t[0]] else 0 for t in terminals]), y, basis

    elements, sources = [], []
    for element in circuit.elements:
        nodes, y, _ = project(element)
        elements.append(replace(element, nodes=nodes, y=y, phases=1, conductors=1))
    for source in circuit.sources:
        if source.z1_ohm is None:
            raise Unbalanced(f"{source.name} is not a balanced voltage source")
        nodes, y, basis = project(source)
        sources.append(replace(source, nodes=nodes, y=y, norton_a=basis.conj().T @ source.norton_a / 3, phases=1))
    loads = tuple(Load("", at + 1, 0, law, driver) for at, law, driver in phase_loads(network, circuit))
    points, count = network.points, len(network.buses)
    regulators = tuple(replace(site, units=(0,), judged=((0, -1),) * 3) for site in sites.ratios)
    volts = [site.unit_v / (SQRT3 if site.delta else 1.0) for site in sites.shunts]
    banks = tuple(
        Bank(((site.bus + 1, 0),), 1e3 / 3 / v**2, v, False, site.feeding, -1)
        for site, v in zip(sites.shunts, volts, strict=True)
    )
    return Problem(
        node_bus=np.arange(-1, count),
        anchored=np.ones(count + 1, bool),
        elements=tuple(elements),
        sources=tuple(sources),
        loads=loads,
        ders=(),
        inverter_sites=(),
        series=(),
        replacements=(),
        tap_controls=(),
        bank_controls=(),
        point_a=points.bus + 1,
        point_b=np.zeros_like(points.b),
        point_scale=(turn[points.a] - turn[points.b]) / points.base_v,
        regulators=regulators,
        windings=sites.windings,
        own_banks=(),
        set_controls=(),
        banks=banks,
        hour=circuit.hour,
        copies=3,
        three_phase_buses=np.zeros(0, np.int64),
        three_phase_nodes=np.zeros((0, 3), np.int64),
    )
