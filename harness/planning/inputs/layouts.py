"""Decide which switches a study may operate, and find the layouts that its other measures are searched on."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from harness.measures.shared.site_rules import matching_any
from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.services import find_services
from harness.model.feeder.switch_graph import SwitchGraph, switch_graph
from harness.model.feeder.switching_order import Switching, switching_to
from harness.model.power_flow.engine import Flows, Level
from harness.model.power_flow.metrics import Band
from harness.model.text import counted
from harness.opendss.feeder import Feeder
from harness.search.layouts import ladder
from harness.search.layouts.equivalent import ladder_of
from harness.search.layouts.exchange import good_layouts
from harness.study.schema import Study, goal, is_planning

log = logging.getLogger("harness")
MOST_OPEN_POINTS = 3  # that a planning study moves, if it gives no count; each calls for a review of the protection


def named_lines(network: Network, patterns: Sequence[str], key: str) -> set[str]:
    """Return the full names of the lines that the patterns of a study's `key` stand for."""
    names = [branch.name for branch in network.branches if branch.kind == "line"] if patterns else []
    return {f"line.{name}" for name in matching_any(patterns, names, "line", key)}


def study_switch_graph(network: Network, study: Study) -> SwitchGraph | None:
    """Return None if the study may close no tie.

    `switches.include` says which lines are switches, in place of the model. It limits the ties if it names any.
    """
    if not network.ties:
        return None
    wanted, barred = (
        named_lines(network, getattr(study.switches, key), f"switches.{key}") for key in ("include", "exclude")
    )
    tie_names, in_service = {tie.name for tie in network.ties}, find_services(network).of_branch >= 0
    closable = (wanted & tie_names or tie_names) - barred
    ties = [tie.branch for tie in network.ties if tie.name in closable and not (tie.obstacle or in_service[tie.branch])]
    locked = {line for line, controls in network.switch_controls.items() if any(one.locked for one in controls)}
    openable = wanted - tie_names or {branch.full_name for branch in network.branches if branch.called_switch}
    switches = {network.branch_index[name] for name in openable - tie_names - barred - locked}
    return switch_graph(network, ties, switches) if ties else None


def flows_at(feeder: Feeder, graph: SwitchGraph, level: Level) -> Flows:
    return feeder.flows(level, graph.branches_of(set(range(len(graph.edges))) - graph.today))


def find_switchings(
    feeder: Feeder, study: Study, levels: Sequence[Level], band: Band, must_stop: Callable[[], bool]
) -> tuple[Switching, ...]:
    """Return the layouts that do best at these levels with no other measure. `band` is the voltages' target."""
    network, most = feeder.network, study.switches.count
    if most == 0 or not (graph := study_switch_graph(network, study)):
        return ()
    if not (estimate := ladder_of(network, graph, [flows_at(feeder, graph, level) for level in levels], band)):
        log.warning("No switching is tried: the voltage drops so far that a ladder power flow does not converge.")
        return ()
    most = most or (MOST_OPEN_POINTS if is_planning(study) else len(graph.today))
    names = study.pareto.objectives if study.pareto else (goal(study),)
    layouts = []
    for objective in dict.fromkeys(ladder.DEVIATION if name == "deviation" else ladder.LOSSES for name in names):
        layouts += good_layouts(estimate, objective, most, study.seed, study.search.effort, must_stop)
    return tuple(filter(None, (switching_to(network, graph, layout) for layout in dict.fromkeys(layouts))))


def on_switched_paths(network: Network, switchings: Sequence[Switching]) -> Array:
    """Return [branch] whether some of these layouts changes its current: it is a tie, or leads to one."""
    ties = [k for layout in switchings for exchange in layout.exchanges for k in exchange.closed]
    return on_paths_to(network, [bus for k in ties for bus in network.branches[k].buses])


def on_paths_to(network: Network, buses: Sequence[int]) -> Array:
    """Return [branch] whether both of its ends lie on the way from a source to some of these buses."""
    on_path = network.tree.any_below(np.isin(np.arange(len(network.buses)), buses)).tolist()
    return np.array([len(set(b.buses)) > 1 and all(on_path[bus] for bus in b.buses) for b in network.branches], bool)


def warn_of_unused_ties(network: Network, switchings: Sequence[Switching]) -> None:
    """This is for a study that allows switching."""
    for tie in network.ties:
        if tie.obstacle:
            log.warning("The tie %s is not closed in any plan, as %s.", tie.name, tie.obstacle)
    if not network.ties:
        log.warning("The measure switches has nothing to do: the model has no open line with both of its ends live.")
    elif not switchings:
        log.warning(
            "The model has %s, but no switch that the study may open in exchange keeps every customer on the same "
            "phases, and every regulator fed from its source side. switches.include can call other lines switches.",
            counted(len(network.ties), "tie"),
        )
