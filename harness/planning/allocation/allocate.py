"""Give a model the loads that its meters have read."""

import logging
from dataclasses import replace

from harness.model.arrays import Array
from harness.model.errors import NotConverged
from harness.model.time.allocation import Allocation, MeterFit
from harness.opendss.feeder import Feeder
from harness.opendss.plan_script import allocation_lines, encode
from harness.opendss.script.contents import Script
from harness.planning.allocation.doubts import doubts_of_a_zone, doubts_of_the_year, repairs_made
from harness.planning.allocation.shapes import allocation_commands, scaled_classes
from harness.planning.allocation.zones import Zone
from harness.planning.allocation.zoning import find_zones
from harness.planning.inputs.feeder_files import Model
from harness.planning.job import Job
from harness.planning.runtime import Deadline
from harness.planning.thread_pools import thread_pool
from harness.report.progress import Progress
from harness.study.meter.schema import Metered
from harness.study.schema import Study

log = logging.getLogger("harness")
_LIGHTLY = "set loadmult=0.1"


def allocated(model: Model, study: Study, threads: int, progress: Progress) -> Script:
    """Return the model's script, with the loads allocated if the study has meters. `model` has their readings."""
    if not study.metered:
        return model.script
    return model.script.with_allocation(_allocation(model, study, study.metered, threads, progress))


def _allocation(model: Model, study: Study, metered: Metered, threads: int, progress: Progress) -> Allocation:
    from harness.planning.allocation.matching import heaviest_step, match  # loads numba

    axis = model.meters[0].cleaned.axis
    for message in (message for cleaning in model.meters for message in repairs_made(cleaning)):
        log.warning("%s", message)
    with _opened(model, threads) as feeder, thread_pool(threads) as pool:
        network, table = feeder.network, feeder.opendss.load_table()
        zones = find_zones(network, table, metered, model.meters, axis)
        found = match(feeder, zones, axis, table.mode, study, Job(pool, threads, Deadline(study.search), progress))
    doubts = [*doubts_of_the_year(network, axis)]
    for zone, loads, wanted, solved in zip(zones, *found, strict=True):
        doubts += [*zone.target.power.warnings, *doubts_of_a_zone(zone, loads, wanted, solved, axis)]
    for message in doubts:
        log.warning("%s", message)
    scaled, meters = scaled_classes(network, zones, found.loads), tuple(map(_fit, zones, *found))
    commands = tuple(allocation_commands(network, scaled, axis, table.mode, heaviest_step(found.loads)))
    script = encode(allocation_lines(commands, axis), model.script.spellings)
    return Allocation(commands, axis, meters, len(network.customers) - sum(fit.loads for fit in meters), script)


def _opened(model: Model, threads: int) -> Feeder:
    """With every load at its connected kVA a feeder may have no solution, so it is then read at a light load."""
    try:
        return Feeder(model.script, threads)
    except NotConverged:
        light = Feeder(model.script.followed_by([_LIGHTLY], "the allocation"), threads)
    own = f"set loadmult={model.script.options.get('loadmult', 1)}"
    light.network = replace(light.network, preamble=(*light.network.preamble, own))
    return light


def _fit(zone: Zone, loads: Array, wanted: Array, solved: Array) -> MeterFit:
    target = zone.target
    return MeterFit(
        place=zone.place.words,
        cleaning=target.cleaning,
        raw_kva=target.raw_kva,
        cleaned_kva=target.power.kw + 1j * target.power.kvar,
        metered_kva=wanted.sum(axis=1),
        solved_kva=solved.sum(axis=1),
        has_kvar=target.has_angle,
        matched=target.matched + ", by phase" * target.by_phase,
        loads=sum(len(one.loads) for group in zone.groups for one in group.classes),
        model_kw=float(zone.model_kva.real.sum(axis=1).max()),
        allocated_kw=float(loads.real.sum(axis=1).max()),
        notes=(*target.cleaning.raw.notes, *target.notes),
    )
