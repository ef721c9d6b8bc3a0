"""Give each lateral or load that may be moved its own nodes, behind a jumper; `moves` has the equations."""

from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.circuit import Element, TapControl
from harness.model.feeder.laterals import shifted
from harness.model.feeder.network import PHASES, Network
from harness.model.plans.edits import Edits, PhaseSite
from harness.solvers.balance import node_places
from harness.solvers.zbus.problem import Jumper, Problem
from harness.solvers.zbus.records import MAX_MOVED, PHASE_SITE

_REACTANCE_PU = 1e-7  # on the feeder's own load as base: negligible, yet far from round-off


def with_jumpers(problem: Problem, network: Network, sites: tuple[PhaseSite, ...]) -> Problem:
    """The new nodes and the jumpers come after the network's own, which keep their numbers."""
    if not sites:
        return problem
    node = {place: k for k, place in enumerate(zip(*(part.tolist() for part in node_places(network)), strict=True))}
    elements, jumpers, outers = list(problem.elements), [], list[int]()
    by_element: dict[int, dict[int, int]] = {}  # from a node of the bus to the one that takes its place
    by_load: dict[str, dict[int, int]] = {}
    for site in sites:
        _require_movable(problem, network, site)
        outer = [[node.get((site.bus, n), 0) for n in shifted(site.nodes, shift)] for shift in range(3)]
        inner = len(problem.node_bus) + len(outers) + np.arange(len(site.nodes))
        outers += outer[0]
        own = dict(zip(outer[0], inner.tolist(), strict=True))
        by_load[site.load] = own
        for branch in site.branches:
            by_element[branch] = own
            elements[branch] = replace(elements[branch], nodes=np.array(_taking(own, elements[branch].nodes.tolist())))
        volts = network.buses[site.bus].kv_ln * 1e3
        siemens = max(network.source_kva, 1.0) * 1e3 / 3 / volts**2 / (1j * _REACTANCE_PU)
        jumpers.append(Jumper(site, tuple(inner.tolist()), tuple(map(tuple, outer)), siemens, volts))
        y = siemens * np.kron([[1, -1], [-1, 1]], np.eye(len(inner)))
        elements.append(Element("a jumper", np.array([*outer[0], *inner]), y, len(inner), len(inner), False))
    loads = (
        replace(load, a=new.get(load.a, load.a), b=new.get(load.b, load.b)) if (new := by_load.get(load.name)) else load
        for load in problem.loads
    )
    return replace(
        problem,
        node_bus=np.append(problem.node_bus, problem.node_bus[outers]),
        anchored=np.append(problem.anchored, problem.anchored[outers]),
        elements=tuple(elements),
        loads=tuple(loads),
        tap_controls=tuple(
            _moved_with(by_element.get(control.element, {}), control) for control in problem.tap_controls
        ),
        jumpers=tuple(jumpers),
    )


def _taking(own: dict[int, int], nodes: list[int]) -> list[int]:
    return [own.get(node, node) for node in nodes]


def _moved_with(own: dict[int, int], control: TapControl) -> TapControl:
    """A regulator at the head of a lateral may sense the winding that is moved."""
    (a, b), *sensed = ((own.get(a, a), own.get(b, b)) for a, b in (control.local, *control.sensed))
    return replace(control, local=(a, b), sensed=control.sensed if control.remote else tuple(sensed))


def _require_movable(problem: Problem, network: Network, site: PhaseSite) -> None:
    bus = network.buses[site.bus].name
    if len(site.nodes) > MAX_MOVED:
        raise UnsupportedFeeder(f"it cannot move a lateral of more than {MAX_MOVED} conductors, as at bus {bus}")
    for source in problem.sources:
        if network.tree.rank[problem.node_bus[source.nodes.max()]] in site.downstream:
            raise UnsupportedFeeder(
                f"it cannot move {source.name}, whose angle is fixed, with the lateral at bus {bus}"
            )


def phase_site_table(problem: Problem, row: Array) -> Array:
    """The turns are left for `with_turns`, which needs a solution."""
    table = np.zeros(len(problem.jumpers), PHASE_SITE)
    for record, jumper in zip(table, problem.jumpers, strict=True):
        count = record["count"] = len(jumper.inner)
        record["inner"][:count], record["outer"][:, :count] = row[list(jumper.inner)], row[np.array(jumper.outer)]
        record["siemens"], record["per_square"] = jumper.siemens, 1 / jumper.volts**2
    return table


def with_turns(table: Array, problem: Problem, volts: Array) -> Array:
    """`volts` are by row. Any turn would give the same solution, and the nearest gives it soonest."""
    table = table.copy()
    for record, jumper in zip(table, problem.jumpers, strict=True):
        phases = [node in PHASES for node in jumper.site.nodes]
        by_shift = volts[record["outer"][:, : len(phases)][:, phases]]
        across = by_shift[:, 0] - by_shift[:, 1:].sum(axis=1)  # to ground, or between its two phases
        record["turn"] = np.exp(1j * (np.angle(across[0]) - np.angle(across)))
    return table


def turn_back(phasors_pu: Array, network: Network, problem: Problem, table: Array, edits: Edits) -> None:
    """Take the [plan, point] phasors of each moved lateral out of the frame of its old phase."""
    rank = network.tree.rank[network.points.bus]
    for plan, slot in zip(*np.nonzero(edits.phase_site >= 0), strict=True):
        site = edits.phase_site[plan, slot]
        places = problem.jumpers[site].site.downstream
        turn = table["turn"][site, edits.phase_shift[plan, slot]]
        phasors_pu[plan, (places.start <= rank) & (rank < places.stop)] *= turn.conjugate()
