"""Turn a radial layout into the order in which a crew reaches it, one pair of operations at a time."""

from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.switch_graph import OpenEdges, Radial, SwitchGraph


@dataclass(frozen=True)
class Exchange:
    """A tie is closed, and a switch in the loop which that makes is then opened. No customer loses supply."""

    closed: tuple[int, ...]  # branches
    opened: tuple[int, ...]
    customers: int  # who are then supplied through the tie
    load_kw: float  # the sum of their own peaks


@dataclass(frozen=True)
class Switching:
    exchanges: tuple[Exchange, ...]  # in order
    reversed: tuple[int, ...]  # the branches that end up fed from their other end


def switching_to(network: Network, graph: SwitchGraph, wanted: OpenEdges) -> Switching | None:
    """Return None if no order keeps every step radial and supplied, or if the layout bypasses a regulator.

    Of the exchanges that could come next, it takes the one that transfers the least load.
    """
    nodes = graph.node_of[[load.bus for load in network.customers]]
    customers = np.bincount(nodes, [load.count for load in network.customers], len(graph.buses))
    load_kw = np.bincount(nodes, [abs(load.peak_kw) for load in network.customers], len(graph.buses))
    opened, today, exchanges = graph.today, graph.radial(graph.today), []
    assert today
    tree = today
    while opened != wanted:
        possible = []
        for tie in sorted(opened - wanted):
            for switch in sorted(wanted - opened):
                if _is_in_loop(graph, tree, tie, switch) and (after := graph.radial(opened - {tie} | {switch})):
                    possible.append((_through(after, tie, load_kw), tie, switch, after))
        if not possible:
            return None
        kw, tie, switch, tree = min(possible, key=lambda exchange: exchange[:3])
        opened = opened - {tie} | {switch}
        count = round(_through(tree, tie, customers))
        exchanges.append(Exchange(graph.edges[tie].branches, graph.edges[switch].branches, count, kw))
    regulators = (k for k, edge in enumerate(graph.edges) if edge.regulated and edge.branches)
    if any(_through(today, k, customers) and not _through(tree, k, customers) for k in regulators):
        return None
    turned = [edge for edge in tree.edge[1:][tree.side[1:] == 0].tolist() if edge not in graph.today]
    return Switching(tuple(exchanges), graph.branches_of(turned))


def _is_in_loop(graph: SwitchGraph, tree: Radial, tie: int, switch: int) -> bool:
    """A closed edge is in a tie's loop if it supplies just one end of the tie."""
    top = tree.place[list(graph.edges[switch].ends)].max()
    return sum(top <= tree.place[node] < tree.end[top] for node in graph.edges[tie].ends) == 1


def _through(tree: Radial, edge: int, by_node: Array) -> float:
    """Sum over the nodes that a closed edge supplies."""
    top = int(np.argmax(tree.edge == edge))
    return float(by_node[tree.node[top : tree.end[top]]].sum())
