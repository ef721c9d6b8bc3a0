"""Find the plan in the search's space that is nearest to one that a user gives."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.plans.plan import Plan, of_kind
from harness.search.space import Block, Space

# By kind: the existing equipment that a measure works on. A new device has none, and goes by its bus.
_EQUIPMENT: dict[str, Callable[[Any], Sequence[str]]] = {
    "switches": lambda order: (*order.closed, *order.opened),
    "phases": lambda move: move.elements,
    "regulator_settings": lambda setting: setting.controls,
    "bank_settings": lambda setting: setting.capacitors,
    "taps": lambda setting: setting.transformers,
    "inverters": lambda setting: setting.units,
    "conductors": lambda run: run.lines,
    "transformers": lambda upgrade: (upgrade.transformer,),
}
_PASSES = 2  # over the settings, one at a time; the second mends those that depend on a later one


def nearest_row(network: Network, space: Space, plan: Plan) -> Array:
    """A new device goes to the nearest site. A measure that the study has no site for is left out."""
    rows = space.empty()[None]
    for block in space.blocks:
        wanted = of_kind(plan, block.kind)
        sites = _same_equipment(block, wanted) if block.kind in _EQUIPMENT else _nearest_sites(network, block, wanted)
        for slot, (site, measure) in enumerate(list(sites.items())[: block.slots]):
            block.view(rows)[0, slot] = (site, *_nearest_settings(block, site, measure))
    return space.canonical(rows)[0]


def _same_equipment(block: Block, wanted: Sequence[Any]) -> dict[int, Any]:
    """Return the user's measure for each site that has some of its equipment. The closest matches come first."""
    equipment, matches = _EQUIPMENT[block.kind], []
    for site in range(block.sites if wanted else 0):
        measures = block.candidates.measures(0, site, np.full(block.width, block.low), None)
        ours = {name for measure in measures for name in equipment(measure)}
        shares = [len(ours.intersection(own)) / len(ours.union(own)) for own in map(equipment, wanted)]
        if max(shares):
            matches.append((-max(shares), site, wanted[int(np.argmax(shares))]))
    return {site: measure for _, site, measure in sorted(matches, key=lambda match: match[:2])}


def _nearest_sites(network: Network, block: Block, wanted: Sequence[Any]) -> dict[int, Any]:
    sites = {}
    for measure in wanted:
        if (bus := _first_bus_served(network, measure)) is not None:
            sites[int(np.argmin([network.tree.spans(bus, other) for other in block.buses]))] = measure
    return sites


def _first_bus_served(network: Network, measure: Any) -> int | None:
    """Return None for a device at a place that only the user's plan has."""
    if hasattr(measure, "bus"):
        return network.bus_index.get(measure.bus)
    line = network.branch_index.get(f"line.{measure.line}")
    return None if line is None else max(network.branches[line].buses, key=network.tree.depth.item)


def _nearest_settings(block: Block, site: int, wanted: Any) -> Array:
    def distance(settings: Array) -> float:
        return min(
            _distance(astuple(one), astuple(wanted)) for one in block.candidates.measures(0, site, settings, None)
        )

    settings = np.full(block.width, block.least)
    for column in [*range(block.used[site])] * _PASSES:
        trials = np.tile(settings, (block.tops[site, column] - block.least + 1, 1))
        trials[:, column] = np.arange(block.least, block.tops[site, column] + 1)
        settings = min(trials, key=distance)
    return settings


def _distance(a: Any, b: Any) -> float:
    """Compare two measures field by field. A number counts by its relative difference, and anything else as 0 or 1."""
    if isinstance(a, tuple) or isinstance(b, tuple):
        a, b = a or (), b or ()
        return abs(len(a) - len(b)) + sum(map(_distance, a, b))
    if isinstance(a, str) or isinstance(b, str):
        return float(a != b)
    a, b = a or 0.0, b or 0.0
    return float(abs(a - b) / (abs(a) + abs(b))) if a != b else 0.0
