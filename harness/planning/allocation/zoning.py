"""Split a feeder's loads into the zones of its meters, and leave out those that are known."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.measures.shared.site_rules import matching_elements
from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.feeder.links import Links, find_links
from harness.model.feeder.network import PHASES, Network
from harness.model.feeder.voltage_levels import primary_kv
from harness.model.text import counted
from harness.model.time.allocation import LoadTable
from harness.model.time.cleaning import Cleaning
from harness.model.time.readings import TimeAxis
from harness.planning.allocation import places
from harness.planning.allocation.places import Place
from harness.planning.allocation.targets import target_of, tells_phases_or_only_amps
from harness.planning.allocation.zones import Zone, grouped
from harness.study.meter.schema import Metered

log = logging.getLogger("harness")
_MOST_POINTS = 2_000_000  # of the shapes that are written for each phase, which is some tens of megabytes
_NEGATIVE_STEPS = 0.01  # of all; a few light hours may be lost in the meter's rounding


def find_zones(
    network: Network, table: LoadTable, metered: Metered, cleanings: Sequence[Cleaning], axis: TimeAxis
) -> list[Zone]:
    """Return a zone for each meter, in their order."""
    links, buses = find_links(network), np.array([load.bus for load in network.customers], int)
    found = [_head(network, links, metered, cleanings[0])]
    found += [places.at_element(network, links, meter.element, "metered.meters.element") for meter in metered.meters]
    zone_of, above = _nested(network, found, buses)
    kva = np.array([load.kw for load in network.customers]) + 1j * table.kvar
    names, patterns, kva = _patterns(table, kva, axis)
    scalable = _scalable(network, table, metered, kva) & np.array([patterns[name][0].max() > 0 for name in names], bool)
    zones = []
    for k, (place, cleaning) in enumerate(zip(found, cleanings, strict=True)):
        loads = np.flatnonzero((zone_of == k) & (scalable | (place.load >= 0))).tolist()
        if not loads:
            raise StudyError(
                f"metered: the meter at {place.words} feeds no load of its own that may be scaled. Loads are kept as "
                "they are if they are known, fixed, of no size, or on a shape in kW."
            )
        if place.load >= 0:  # whatever the model says of it gives way to its readings
            names[place.load], kva[place.load] = "", kva[place.load] if kva[place.load].real > 0 else 1.0
        total = kva[loads].sum()
        # Amps beside kW are only a check, and are the primary's even where the kW are read ahead of the substation.
        kv = (
            primary_kv(network)
            if place.top < 0 and place.gauge and places.at_the_substation(network, links)
            else place.kv
        )
        kv = place.kv if tells_phases_or_only_amps(cleaning.cleaned) else kv
        target = target_of(cleaning, axis, kv, round(float(np.copysign(total.real / abs(total), total.imag)), 3))
        whole = grouped(loads, [frozenset(PHASES)] * len(loads), kva, names, patterns, target.has_angle)
        zone = Zone(place, replace(target, by_phase=False), whole, tuple(np.flatnonzero(above == k).tolist()))
        if target.by_phase and place.gauge:
            phases = places.phases_at_meter(network, links, place, loads)
            by_phase = replace(
                zone, target=target, groups=grouped(loads, phases, kva, names, patterns, target.has_angle)
            )
            zone = by_phase if _can_follow_phases(by_phase) else zone
        zones.append(zone)
    return zones


def _head(network: Network, links: Links, metered: Metered, cleaning: Cleaning) -> Place:
    if metered.element:
        place = places.at_element(network, links, metered.element, "metered.element")
        if place.gauge is None and metered.meters:
            raise StudyError(f"metered.element: {place.words} feeds no other meter. Give it under metered.meters.")
        return place
    if tells_phases_or_only_amps(cleaning.cleaned) and (secondary := places.at_the_substation(network, links)):
        log.warning(
            "%s has amps alone, or readings by phase, so its meter is taken to be at %s and not at the source. "
            "metered.element says otherwise.",
            cleaning.raw.source,
            secondary.words,
        )
        return secondary
    return places.at_the_source(network)


def _nested(network: Network, found: Sequence[Place], buses: Array) -> tuple[Array, Array]:
    """Return [load] its zone and [zone] the one that feeds its meter, or -1."""
    zone_of, above = np.full(len(buses), -1), np.full(len(found), -1)
    heads = np.array([buses[place.load] if place.load >= 0 else place.top for place in found])
    for k, place in enumerate(found[1:], 1):
        twins = [other for other in found[:k] if (other.top, other.load) == (place.top, place.load)]
        if twins or not found[0].feeds(network, heads[[k]])[0]:
            raise StudyError(f"metered.meters: {place.words} is not downstream of {(twins or found)[0].words}.")
    depth = [np.inf if place.load >= 0 else network.tree.depth[place.top] if place.top >= 0 else -1 for place in found]
    for k in np.argsort(depth, kind="stable").tolist():
        zone_of[found[k].feeds(network, buses) | (np.arange(len(buses)) == found[k].load)] = k
        above[found[k].feeds(network, heads) & (np.array(depth) > depth[k])] = k
    return zone_of, above


def _scalable(network: Network, table: LoadTable, metered: Metered, kva: Array) -> Array:
    """A shape in kW is a load's own readings, unless it is flat and so only gives its size."""
    names = [load.name for load in network.customers]
    known = matching_elements(metered.known, names, "load", "metered.known")
    own_readings = {name for name, shape in table.shapes.items() if shape.actual and not shape.flat}
    kept = [name in known or shape in own_readings for name, shape in zip(names, table.shape_names, strict=True)]
    return ~np.array(kept, bool) & ~table.fixed & (kva.real > 0)


def _patterns(table: LoadTable, kva: Array, axis: TimeAxis) -> tuple[list[str], dict[str, tuple[Array, Array]], Array]:
    """Return each load's shape, those shapes through the year, and the loads' sizes with any flat shape in them."""
    hours, kva = axis.ends_h(), kva.copy()
    varying = [name for name, shape in table.shapes.items() if not (shape.flat or shape.actual)]
    if len(varying) * axis.count > _MOST_POINTS:
        log.warning(
            "The loads follow %s, which are too many to write again for the whole year. So each load is sized by the "
            "mean of its shape, and then follows the meter. metered.known keeps a load on its own shape.",
            counted(len(varying), "shape"),
        )
        varying = []
    patterns, names = {"": (np.ones(axis.count),) * 2}, np.array(table.shape_names, object)
    for name, shape in table.shapes.items():
        p, following = shape.at(hours), names == name
        q = p if shape.q is None else shape.at(hours, reactive=True)
        if name in varying:
            patterns[name] = p, q
            continue
        kw, kvar = kva[following].real, kva[following].imag
        if shape.actual:
            kvar = np.ones(len(kw)) if shape.q is not None else kvar / np.where(kw == 0, 1.0, kw)
            kw = np.ones(len(kw))
        kva[following], names[following] = kw * p.mean() + 1j * kvar * q.mean(), ""
    return names.tolist(), patterns, kva


def _can_follow_phases(zone: Zone) -> bool:
    kw = zone.first_guess(zone.target.kva).real
    negative = (kw.min(axis=1) < 0) & (zone.target.kva.real.min(axis=1) > 0)
    if len(zone.groups) > 1 and negative.mean() <= _NEGATIVE_STEPS:
        return True
    log.warning(
        "The loads behind %s are scaled to its total alone, and not by phase, as too few of them are on one phase to "
        "give the unbalance that it reads. The lowest phase's voltage may then be lower than is found here.",
        zone.place.words,
    )
    return False
