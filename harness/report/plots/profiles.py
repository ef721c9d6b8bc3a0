"""Voltage against distance from the source."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.laterals import PHASE_LETTERS
from harness.model.feeder.network import Network
from harness.model.power_flow.metrics import Limits
from harness.model.time.year_run import Moment
from harness.report.plots.canvas import BLUE, GREEN, ORANGE, canvas, draw_limits, legend_below, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PHASE_STYLES = (("1", BLUE, "o"), ("2", ORANGE, "s"), ("3", GREEN, "^"))


class Panel(NamedTuple):
    network: Network  # as it is then switched
    moment: Moment
    true_phases: Sequence[str]  # by point; empty where they are those of the network's own node numbers


def trace(ax: Any, network: Network, points: Array, v_pu: Array, **style: Any) -> None:
    """Join each of `points` to the point of its parent bus."""
    bus, distance = network.points.bus[points], network.distances()[0]
    at = np.full(len(network.buses) + 1, np.nan)
    at[bus] = v_pu
    parent, gap = network.tree.parent[bus], np.full(len(bus), np.nan)
    ax.plot(np.ravel([distance[parent], distance[bus], gap], "F"), np.ravel([at[parent], v_pu, gap], "F"), **style)


def _supplying_phases(network: Network, true_phases: Sequence[str]) -> Array:
    """[point] its phase; both legs of a split-phase service count as the phase that feeds them."""
    tree, feeding = network.tree, np.zeros(len(network.buses) + 1, int)
    labels = true_phases or network.points.phase
    moved = {
        (bus, int(node)): int(phase)
        for bus, before, after in zip(network.points.bus.tolist(), network.points.phase, labels, strict=True)
        if before != after
        for node, phase in zip(before, after, strict=True)
    }
    for bus in tree.order[tree.parent[tree.order] >= 0].tolist():
        branch, parent = network.branches[tree.via[bus]], tree.parent[bus]
        feeding[bus] = feeding[parent]
        if branch.phases == 1 and len(branch.winding_kv) == 3:  # it is centre-tapped
            node = branch.nodes[branch.buses.index(parent)][0]
            feeding[bus] = moved.get((parent, node), node)
    own = np.array([int(phase[0]) for phase in labels])
    return np.where(feeding[network.points.bus] > 0, feeding[network.points.bus], own).astype(str)


def profile(limits: Limits, panels: Mapping[str, Panel]) -> "Figure":
    """`panels` are by their titles."""
    figure, axes = canvas(1, len(panels), 3.7, sharey=True, sharex=True)
    for ax, (title, (network, moment, true_phases)) in zip(axes, panels.items(), strict=True):
        small, (distance, unit) = len(network.points.bus) < 600, network.distances()
        phases = _supplying_phases(network, true_phases)
        for k, (phase, colour, marker) in enumerate(_PHASE_STYLES):
            points = np.flatnonzero(phases == phase)
            v_pu = moment.v_pu[points]
            size = 6.5 - 1.8 * k if small else 1.2  # so that equal phases stay visible on top of each other
            trace(ax, network, points, v_pu, color=colour, linewidth=0.9 if small else 0.4)
            ax.plot(
                distance[network.points.bus[points]],
                v_pu,
                marker,
                color=colour,
                markersize=size,
                label=f"Phase {PHASE_LETTERS[int(phase)]}",
            )
        draw_limits(ax, limits)
        ax.set(title=literal(title), xlabel=f"Distance from the source ({unit})")
    axes[0].set_ylabel("Voltage (pu)")
    legend_below(figure, axes[0], markerscale=1 if small else 5)
    return figure
