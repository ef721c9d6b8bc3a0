"""Name the phases of each bus and each voltage as a planner does: A, B and C."""

from collections.abc import Sequence
from typing import NamedTuple

from harness.model.feeder.laterals import PHASE_LETTERS
from harness.model.feeder.network import PHASES, Branch, Network

BASE_VOLTS = 120  # ANSI C84.1 states its limits on this base, and regulators are set on it


class Phases(NamedTuple):
    of_bus: list[str]  # such as "ABC" or "B", and empty with no supply; a single-phase service has its primary's
    of_point: list[str]  # such as "phase A", "phases A-B" or "leg 1 on phase B"


def phases_of(network: Network, true_phases: Sequence[str] = ()) -> Phases:
    """`true_phases` are by point, where a plan has moved a lateral, whose nodes then keep their old numbers."""
    points = list(
        zip(network.points.bus.tolist(), network.points.phase, true_phases or network.points.phase, strict=True)
    )
    renumbered = {
        (bus, int(a)): int(b) for bus, old, new in points if old != new for a, b in zip(old, new, strict=True)
    }

    def letters(bus: int, nodes: Sequence[int]) -> str:
        return "".join(sorted({PHASE_LETTERS[renumbered.get((bus, node), node)] for node in nodes if node in PHASES}))

    # Behind a single-phase transformer, the nodes are numbered from 1 whichever phase feeds it.
    tree, fed_by = network.tree, [""] * len(network.buses)
    parents, via = tree.parent.tolist(), tree.via.tolist()
    for bus in tree.order[tree.parent[tree.order] >= 0].tolist():
        branch, parent, live = network.branches[via[bus]], parents[bus], len(network.buses[bus].live)
        alone = branch.phases == 1 and live < len(branch.winding_kv)  # a bank of several units gives more live nodes
        fed_by[bus] = fed_by[parent] or (letters(parent, branch.nodes[branch.buses.index(parent)]) if alone else "")

    def point_name(bus: int, label: str) -> str:
        own = fed_by[bus] or [PHASE_LETTERS[int(digit)] for digit in label]
        name = f"phase{'s' * (len(own) > 1)} {'-'.join(own)}"
        split = fed_by[bus] and len(network.buses[bus].live) > 1
        return f"leg{'s' * (len(label) > 1)} {'-'.join(label)} on {name}" if split else name

    return Phases(
        [fed_by[k] or letters(k, bus.live) for k, bus in enumerate(network.buses)],
        [point_name(bus, label) for bus, _, label in points],
    )


def branch_phases(branch: Branch, phases: Phases) -> str:
    """Return the phases of its end that has fewer. Between three-phase buses, its own nodes say which it takes."""
    fewest = min(filter(None, (phases.of_bus[bus] for bus in branch.buses)), key=len, default="")
    if len(fewest) < len(PHASES):
        return fewest
    return "".join(letter for node, letter in PHASE_LETTERS.items() if node in branch.nodes[0])
