"""Add eight solved steps of a year, one in each lane, to its figures."""

from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.solvers.jit import entry, inner
from harness.solvers.lanes import WIDTH, get, if_at_most, larger, load, smaller, spread, store
from harness.solvers.zbus.results import largest_current, loading_behind_ratio, point_pu
from harness.solvers.zbus.series import replaced_loading
from harness.solvers.zbus.tables import Tables, Work

# The rows of `Tally.step`, named for the fields of `ByStep` that they go to.
STEP_ROWS = (
    "v_min", "v_max", "lowest_point", "highest_point", "under_pu", "over_pu", "under_target_pu", "over_target_pu",
    "buses_outside", "customers_outside", "customer_pu", "loading",
)  # fmt: skip


class Tally(NamedTuple):
    low_pu: Array  # [point] the limits, with their slack
    high_pu: Array
    low_target_pu: Array  # and the target, likewise
    high_target_pu: Array
    point_bus: Array
    connected_load: Array  # the three arrays of `Connections`
    connected_point: Array
    customers: Array
    rated: Array  # the branches that have a rating
    hours: Array  # [lane] that its step stands for
    counts: Array  # [lane] 1 if its step belongs in the figures
    step: Array  # [row, 0, lane]
    point_extremes: Array  # [point, lowest or highest, lane]
    bus_hours: Array  # [bus, 0, lane]
    excess: Array  # [point, 0, lane] this step's
    load_hours: Array  # [load, 0, lane]
    branch_loading: Array  # [branch, highest so far or this step's, lane]
    seasonal: Array  # [branch, the factor of this step's season or the highest loading so far without it, lane]


@inner
def _voltages(t: Tables, w: Work, out: Tally) -> None:
    counts, hours = get(out.counts), get(out.hours)
    lowest = spread(np.inf)
    highest = lowest_at = highest_at = under = over = under_target = over_target = buses = bus_excess = spread(0.0)
    points = len(t.points)
    for p in range(points):
        v = point_pu(t, w, p)
        lowest_at = if_at_most(lowest, v, lowest_at, p)
        lowest = smaller(lowest, v)
        highest_at = if_at_most(v, highest, highest_at, p)
        highest = larger(v, highest)
        below, above = out.low_pu[p] - v, v - out.high_pu[p]
        under, over = larger(under, below), larger(over, above)
        excess = larger(below, above)
        bus_excess = larger(bus_excess, excess)
        store(out.excess, p, 0, excess)
        under_target = larger(under_target, out.low_target_pu[p] - v)
        over_target = larger(over_target, v - out.high_target_pu[p])
        least, most = load(out.point_extremes, p, 0), load(out.point_extremes, p, 1)
        store(out.point_extremes, p, 0, if_at_most(counts, 0.0, least, smaller(least, v)))
        store(out.point_extremes, p, 1, if_at_most(counts, 0.0, most, larger(most, v)))
        bus = out.point_bus[p]
        if p + 1 == points or out.point_bus[p + 1] != bus:
            outside = if_at_most(bus_excess, 0.0, 0.0, 1.0)
            buses += outside
            store(out.bus_hours, bus, 0, load(out.bus_hours, bus, 0) + outside * hours * counts)
            bus_excess = spread(0.0)
    figures = (lowest, highest, lowest_at, highest_at, under, over, under_target, over_target, buses)
    for row, value in enumerate(figures):
        store(out.step, row, 0, value)


@inner
def _customers(out: Tally) -> None:
    hours = if_at_most(get(out.counts), 0.0, 0.0, get(out.hours))
    customers = total_excess = excess = spread(0.0)
    connections = len(out.connected_load)
    for c in range(connections):
        excess, number = larger(excess, load(out.excess, out.connected_point[c], 0)), out.connected_load[c]
        if c + 1 == connections or out.connected_load[c + 1] != number:
            outside = if_at_most(excess, 0.0, 0.0, 1.0)
            customers += outside * out.customers[number]
            total_excess += excess * out.customers[number]
            store(out.load_hours, number, 0, load(out.load_hours, number, 0) + outside * hours)
            excess = spread(0.0)
    store(out.step, len(STEP_ROWS) - 3, 0, customers)
    store(out.step, len(STEP_ROWS) - 2, 0, total_excess)


@inner
def _loading(t: Tables, w: Work, out: Tally) -> None:
    for branch in out.rated:
        store(out.branch_loading, branch, 1, largest_current(t, w, t.elements[branch]) * t.elements[branch].per_amp)
    for k in range(WIDTH):
        for s in range(w.ratios.shape[1]):
            if w.ratios[k, s].element >= 0:
                out.branch_loading[w.ratios[k, s].element, 1, k] = loading_behind_ratio(t, w, k, w.ratios[k, s])
        for s in range(w.progress[k].replaced):
            out.branch_loading[w.replaced[k, s].element, 1, k] = replaced_loading(t, w, k, w.replaced[k, s])
    counts, worst = get(out.counts), spread(0.0)
    for branch in out.rated:
        so_far, now = load(out.seasonal, branch, 1), load(out.branch_loading, branch, 1)
        store(out.seasonal, branch, 1, if_at_most(counts, 0.0, so_far, larger(so_far, now)))
        so_far, now = load(out.branch_loading, branch, 0), now * load(out.seasonal, branch, 0)
        store(out.branch_loading, branch, 0, if_at_most(counts, 0.0, so_far, larger(so_far, now)))
        worst = larger(worst, now)
    store(out.step, len(STEP_ROWS) - 1, 0, worst)


@entry()
def tally(t: Tables, w: Work, out: Tally) -> None:
    _voltages(t, w, out)
    _customers(out)
    _loading(t, w, out)
