"""Gather what the measures need to know of the base case's year."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.services import Services
from harness.model.plans.context import BaseCaseStatistics
from harness.model.plans.edits import MAX_TAP, TAP_STEP
from harness.model.power_flow.engine import States
from harness.model.power_flow.metrics import Band, Limits
from harness.model.time.year_run import YearRun
from harness.planning.verification.target import excess_pu
from harness.planning.verification.verifier import Verification

_TAPS_LEFT = 2  # a regulator that comes this near to its last tap has no range to speak of
# Of the primary. On a feeder that drops 10 %, a section of the trunk then drops about half of a tap.
_SECTIONS = 120


def statistics(network: Network, services: Services, bare: Verification, target: Band) -> BaseCaseStatistics:
    """Only voltages that miss `target` count as trouble."""
    troubled, year, outside = (
        np.zeros(len(network.buses), bool),
        bare.year,
        excess_pu(bare.extremes, target) > 0,
    )
    troubled[network.points.bus[outside]] = True
    too_low = np.zeros(len(network.buses), bool)
    too_low[network.points.bus[outside & (bare.extremes.point_min < target.low_pu)]] = True
    ratings = np.array([branch.norm_amps for branch in network.branches])
    peak_kva = max(float(np.hypot(year.by_step.source_kw, year.by_step.source_kvar).max()), 1e-3)
    return BaseCaseStatistics(
        peak_amps=year.extremes.branch_current * ratings,
        feeds_trouble=network.tree.any_below(troubled),
        feeds_unregulated_trouble=network.tree.any_below(troubled & ~_regulated(network, year)),
        loss_share=min(float(np.nanmax(year.by_step.losses_kw)) / peak_kva, 1.0),
        loading=bare.extremes.branch_loading,
        current=bare.extremes.branch_current,
        feeds_undervoltage=network.tree.any_below(too_low),
        section=_sections(network, services, year.extremes.point_min),
        services=services,
        lowest_pu=year.extremes.point_min,
        highest_pu=year.extremes.point_max,
        hunts=bool(year.by_step.hunting.any()),
        reverse_kw=year.reverse_kw,
    )


def with_switched_paths(base: BaseCaseStatistics, network: Network, on_paths: Array) -> BaseCaseStatistics:
    """Switching may hand the trouble to another path, so devices may go on the branches that are `on_paths`."""
    if not base.feeds_trouble.any():
        return base
    return replace(base, feeds_trouble=base.feeds_trouble | np.append(on_paths, False)[network.tree.via])


def statistics_at_levels(network: Network, by_level: Sequence[States], limits: Limits) -> BaseCaseStatistics:
    """Return them for a fixed study. Any objective may gain by a measure, so every bus is taken to feed trouble."""
    loading, v_pu = np.max([one.loading[0] for one in by_level], axis=0), np.array([one.v_pu[0] for one in by_level])
    everywhere, too_low = np.ones(len(network.buses), bool), np.zeros(len(network.buses), bool)
    too_low[network.points.bus[v_pu.min(axis=0) < limits.low_pu]] = True
    peak_kva = max(1e-3, *(float(np.hypot(one.source_kw[0], one.source_kvar[0])) for one in by_level))
    return replace(
        BaseCaseStatistics.empty(network),
        peak_amps=loading * [branch.norm_amps for branch in network.branches],
        feeds_trouble=everywhere,
        feeds_unregulated_trouble=everywhere,
        loss_share=min(max(float(one.losses_kw[0]) for one in by_level) / peak_kva, 1.0),
        loading=loading,
        current=loading,
        feeds_undervoltage=network.tree.any_below(too_low),
    )


def _sections(network: Network, services: Services, lowest_pu: Array) -> Array:
    """Return [bus] the first bus of its section. Sections have about equal shares of the load and of the drop."""
    tree, count = network.tree, len(network.buses)
    primary = tree.order[services.of_bus[tree.order] < 0]
    is_head = np.zeros(count, bool)
    if len(primary) <= 2 * _SECTIONS:
        is_head[primary] = True
    else:
        is_head[[control.bus for control in network.controls if control.winding]] = True
        bus_pu, drop = np.full(count, np.inf), np.zeros(count)
        np.minimum.at(bus_pu, network.points.bus, lowest_pu)
        bus_pu[~np.isfinite(bus_pu)] = np.nan
        lines = [
            bus for bus in primary.tolist() if tree.via[bus] >= 0 and network.branches[tree.via[bus]].kind == "line"
        ]
        # A lateral's lowest phase is not the trunk's, so only a line between buses of the same phases counts.
        lines = [bus for bus in lines if network.buses[bus].live == network.buses[tree.parent[bus]].live]
        drop[lines] = np.nan_to_num(np.abs(bus_pu[lines] - bus_pu[tree.parent[lines]]))
        loads = network.customers
        kw = np.bincount([load.bus for load in loads], [abs(load.peak_kw) for load in loads], count)
        gathered = ((kw / (kw.sum() or 1) + drop / (drop.sum() or 1)) / 2).tolist()
        for bus in tree.order[::-1].tolist():
            if is_head[bus] or services.of_bus[bus] < 0 and gathered[bus] * _SECTIONS >= 1:
                is_head[bus] = True
            elif tree.parent[bus] >= 0:
                gathered[tree.parent[bus]] += gathered[bus]
    return tree.nearest_upstream(is_head | (tree.parent < 0) & (tree.rank >= 0))


def _regulated(network: Network, year: YearRun) -> Array:
    """Mark the buses whose nearest regulator upstream keeps some range all year, on every phase."""
    tree = network.tree
    has_range: dict[int, bool] = {}
    for device, positions in zip(year.devices, year.by_step.positions.T, strict=True):
        index = network.branch_index.get(device.full_name)
        if device.winding and index is not None:
            output = max(network.branches[index].buses, key=lambda bus: tree.depth[bus])
            reach = MAX_TAP * min(device.step, TAP_STEP) - _TAPS_LEFT * device.step
            has_range[output] = np.abs(positions - 1).max() < reach and has_range.get(output, True)
    regulated = np.zeros(len(network.buses), bool)
    for bus in tree.order.tolist():
        regulated[bus] = has_range.get(bus, tree.parent[bus] >= 0 and regulated[tree.parent[bus]])
    return regulated
