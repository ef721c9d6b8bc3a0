"""What the search of the primary is to achieve: the limits, less what is out of its reach or is not its to mend."""

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.services import Services
from harness.model.feeder.voltage_levels import SAME_KV, bus_kv, medium_kvs
from harness.model.power_flow import metrics
from harness.model.power_flow.metrics import Band, Limits
from harness.model.power_flow.scenario import Scenario
from harness.model.time.year import Extremes
from harness.search.neighbourhoods import Neighbourhoods
from harness.search.space import Space

_REACH_SHARE = 0.2  # of its excess: a voltage that one measure moves by this much is in reach of several
_PINNED_PU = 2e-4  # the most that a voltage moves in the year, where a stiff source holds it
_PROBES = 240  # plans, where they are quick to solve


def excess_pu(seen: Extremes, limits: Limits | Band) -> Array:
    """[point] The most by which it is outside."""
    beyond = np.maximum(limits.low_pu - seen.point_min, seen.point_max - limits.high_pu)
    return np.maximum(beyond - metrics.YEAR_SLACK_PU, 0.0)


def pinned(bare: Extremes) -> Array:
    """[point] A stiff source holds it, so that it is often set exactly at a limit."""
    return bare.point_max - bare.point_min < _PINNED_PU


def without(band: Limits | Band, points: Array) -> Band:
    return Band(np.where(points, -np.inf, band.low_pu), np.where(points, np.inf, band.high_pu))


def behind_weak_services(network: Network, services: Services, bare: Extremes, limits: Limits, weak: Array) -> Array:
    """[point] Its service is outside the limits, and is one of the `weak`, which drop too much by themselves."""
    service_of = services.of_bus[network.points.bus]
    outside = np.isin(np.arange(len(services.each)), service_of[excess_pu(bare, limits) > 0])
    return np.isin(service_of, np.flatnonzero(outside & weak))


def _probes(space: Space, quick: bool) -> Array:
    """The empty plan, and then plans of one measure each."""
    changes = Neighbourhoods(space, space.candidate_set.in_use, _PROBES if quick else 0, np.random.default_rng(0))
    return np.vstack([space.empty(), changes.additions(space.empty())])


def _at_or_below(network: Network, buses: list[int]) -> Array:
    """[point]"""
    tops = np.zeros(len(network.buses), int)
    tops[buses] = 1
    return (network.tree.accumulate(tops) > 0)[network.points.bus]


def out_of_reach(
    network: Network, space: Space, bare: Extremes, limits: Limits, scenarios: list[Scenario], quick: bool
) -> Array:
    """[point] It is outside its limits, and no measure could mend that, whether the study allows the measure or not.

    It lies ahead of every line and transformer, so no regulator or tap can go upstream of it; the whole load moves it
    by less than its excess; and no measure on offer moves it much in any of `scenarios`. A bus with no customer on the
    supply ahead of the substation is out of reach too, since its voltage is not the feeder's to regulate.
    """
    excess, tree = excess_pu(bare, limits), network.tree
    upstream = ~_at_or_below(network, [bus for block in space.blocks for bus in block.buses])
    feeding = ((bus, network.branches[tree.via[bus]]) for bus in np.flatnonzero(tree.via >= 0).tolist())
    adjustable = [bus for bus, via in feeding if via.kind == "transformer" or via.kind == "line" and not via.switch]
    on_the_supply = (
        upstream & (bus_kv(network) > max(medium_kvs(network), default=np.inf) * (1 + SAME_KV))[network.points.bus]
    )
    on_the_supply[network.connections.point] = False
    apart = upstream & ~_at_or_below(network, adjustable) & ~on_the_supply & (excess > bare.point_max - bare.point_min)
    if apart.any() and space.length:
        batch, points = space.batch(_probes(space, quick), 0), np.flatnonzero(apart)
        towards = np.where(bare.point_min < limits.low_pu, 1, -1)[points]
        for engine, folding, _ in scenarios:
            states = engine.solve(batch)
            moved = (states.v_pu[states.converged] - states.v_pu[0])[:, folding.point[points]] * towards
            apart[points] &= moved.max(axis=0, initial=0.0) < _REACH_SHARE * excess[points]
    return apart | on_the_supply & (excess > 0) | pinned(bare) & (excess > 0) & (excess < _PINNED_PU)
