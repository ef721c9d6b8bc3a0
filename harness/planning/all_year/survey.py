"""What the measures need to know of the feeder's year as it is."""

import numpy as np

from harness.model.arrays import Array
from harness.model.edits import MAX_TAP, TAP_STEP
from harness.model.measure import Survey
from harness.model.network import Network
from harness.model.year import YearRun
from harness.planning.all_year.examination import Examination
from harness.planning.all_year.steering import outside

_TAPS_LEFT = 2  # a regulator that comes this near to its last tap has no range to speak of


def survey(network: Network, bare: Examination) -> Survey:
    troubled, year = np.zeros(len(network.buses), bool), bare.runs[0].year
    troubled[network.points.bus[outside(bare) > 0]] = True
    sagging, limits = np.zeros(len(network.buses), bool), bare.runs[0].question.limits
    sagging[network.points.bus[(outside(bare) > 0) & (bare.extremes.point_min < limits.low_pu)]] = True
    ratings = np.array([branch.norm_amps for branch in network.branches])
    peak_kva = max(float(np.hypot(year.by_step.source_kw, year.by_step.source_kvar).max()), 1e-3)
    return Survey(
        peak_amps=year.extremes.branch_loading * ratings,
        feeds_trouble=network.tree.any_below(troubled),
        feeds_unheld_trouble=network.tree.any_below(troubled & ~_held(network, year)),
        loss_share=min(float(np.nanmax(year.by_step.losses_kw)) / peak_kva, 1.0),
        loading=bare.extremes.branch_loading,
        feeds_sag=network.tree.any_below(sagging),
    )


def _held(network: Network, year: YearRun) -> Array:
    """[bus] the nearest regulator upstream keeps some range all year, on every phase."""
    tree = network.tree
    has_range: dict[int, bool] = {}
    for device, positions in zip(year.devices, year.by_step.positions.T, strict=True):
        index = network.branch_index.get(device.full_name)
        if device.winding and index is not None:
            output = max(network.branches[index].buses, key=lambda bus: tree.depth[bus])
            reach = MAX_TAP * min(device.step, TAP_STEP) - _TAPS_LEFT * device.step
            has_range[output] = np.abs(positions - 1).max() < reach and has_range.get(output, True)
    held = np.zeros(len(network.buses), bool)
    for bus in tree.order.tolist():
        held[bus] = has_range.get(bus, tree.parent[bus] >= 0 and held[tree.parent[bus]])
    return held
