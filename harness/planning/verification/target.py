"""A search's target is the limits, less what is out of its reach or is a service's own problem."""

from collections.abc import Sequence

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.services import Services
from harness.model.feeder.voltage_levels import SAME_KV, bus_kv, medium_kvs
from harness.model.power_flow import metrics
from harness.model.power_flow.engine import Engine, States
from harness.model.power_flow.metrics import Band, Limits
from harness.model.power_flow.scenario import Scenario
from harness.model.time.year_run import Extremes
from harness.search.neighbourhoods import Neighbourhoods
from harness.search.space import Space

_REACH_SHARE = 0.2  # of its excess: a voltage that one measure moves by this much is in reach of several
_PINNED_PU = 2e-4  # the most that a voltage moves in the year, where a stiff source holds it
_PROBES = 240  # plans of one measure, where they are quick to solve: a few on every site of a small feeder
_STRONG_PROBES = 24  # plans with every device, of which half have the largest banks


def excess_pu(seen: Extremes, limits: Limits | Band) -> Array:
    """Return [point] the most by which each voltage is outside."""
    beyond = np.maximum(limits.low_pu - seen.point_min, seen.point_max - limits.high_pu)
    return np.maximum(beyond - metrics.YEAR_SLACK_PU, 0.0)


def pinned(bare: Extremes) -> Array:
    """Mark the voltages that a stiff source regulates, which are often set exactly at a limit."""
    return bare.point_max - bare.point_min < _PINNED_PU


def without(band: Limits | Band, points: Array) -> Band:
    return Band(np.where(points, -np.inf, band.low_pu), np.where(points, np.inf, band.high_pu))


def behind_weak_services(network: Network, services: Services, bare: Extremes, limits: Limits, weak: Array) -> Array:
    """Mark the voltages of each service that is outside the limits and is `weak`: it drops too much by itself."""
    service_of = services.of_bus[network.points.bus]
    outside = np.isin(np.arange(len(services.each)), service_of[excess_pu(bare, limits) > 0])
    return np.isin(service_of, np.flatnonzero(outside & weak))


def _probes(space: Space, quick: bool) -> Array:
    """Return the empty plan, and then plans of one measure each."""
    near = Neighbourhoods(space, space.candidate_set.in_use, _PROBES if quick else 0, np.random.default_rng(0))
    return np.vstack([space.empty(), near.additions(space.empty())])


def _at_or_below(network: Network, buses: list[int]) -> Array:
    """Mark the voltages at these buses and downstream of them."""
    tops = np.zeros(len(network.buses), int)
    tops[buses] = 1
    return (network.tree.accumulate(tops) > 0)[network.points.bus]


def _upstream_of_every_site(network: Network, space: Space) -> Array:
    return ~_at_or_below(network, [bus for block in space.blocks for bus in block.buses])


def _on_rewired_feeders(network: Network, space: Space) -> Array:
    """Mark the voltages that moving load can reach: all of a feeder with such a site, from its first branch on."""
    tree, sites, kv = network.tree, space.candidate_set.edit_sites, bus_kv(network)
    ties = (network.branches[k] for layout in sites.layouts for k in layout.closed)
    buses = [*(site.bus for site in sites.phases), *(bus for tie in ties for bus in tie.buses)]
    leads_to_one = tree.any_below(np.isin(np.arange(len(kv)), buses))
    on_their_level = kv <= kv[buses].max(initial=0.0) * (1 + SAME_KV)
    return _at_or_below(network, np.flatnonzero(leads_to_one & on_their_level & (tree.parent >= 0)).tolist())


def out_of_reach_at_level(
    network: Network, space: Space, level: int, engine: Engine, base: States, limits: Limits
) -> Array:
    """Mark the voltages that are outside their limits upstream of every site, and that no plan of the study fixes.

    A capacitor bank does move the voltages upstream of it, so a sample of strong plans gets the chance to.
    """
    apart = _upstream_of_every_site(network, space) & (metrics.voltage_excess(base, limits)[0] > 0)
    apart &= ~_on_rewired_feeders(network, space)
    if not (apart.any() and space.length):
        return apart
    rows = space.random(np.random.default_rng(0), _STRONG_PROBES)
    for block in space.blocks:
        if block.schedule:
            block.split(rows)[1][::2] = block.high
    probes = engine.solve(space.batch(rows, level))
    v_pu = probes.v_pu[probes.converged]
    return apart & ~np.where(base.v_pu[0] < limits.low_pu, v_pu >= limits.low_pu, v_pu <= limits.high_pu).any(axis=0)


def out_of_reach(
    network: Network, space: Space, bare: Extremes, limits: Limits, scenarios: Sequence[Scenario], quick: bool
) -> Array:
    """Mark the voltages that are outside in the year, and that no measure could fix, allowed or not.

    Each lies ahead of every line and transformer, so no regulator or tap can go upstream of it; the whole load moves it
    by less than its excess; and no candidate moves it much in any of `scenarios`. A bus with no customer on the
    supply ahead of the substation is out of reach too, since its voltage is not the feeder's to regulate.
    """
    excess, tree = excess_pu(bare, limits), network.tree
    upstream = _upstream_of_every_site(network, space)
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
