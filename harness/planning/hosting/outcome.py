"""Run a hosting study on an open feeder, and give its outcome and the scripts with which to repeat it."""

import logging

from harness.model.outcome.hosting import Hosting, HostingDetails
from harness.model.plans.edits import EditSites
from harness.opendss.feeder import Feeder
from harness.opendss.plan_script import encode
from harness.planning.hosting.capacity import find_capacities
from harness.planning.hosting.host import Question, opened_host
from harness.planning.hosting.larger_sizes import larger_sizes
from harness.planning.hosting.sites import Site, hosting_sites
from harness.planning.inputs.limits import resolve_limits
from harness.planning.inputs.new_units import UnitWriter
from harness.planning.job import Job
from harness.results.folder import Files, slug
from harness.study.schema import Study

log = logging.getLogger("harness")


def hosting_study(name: str, feeder: Feeder, study: Study, job: Job) -> tuple[Hosting, Files]:
    """`name` is the feeder's. The outcome has no warnings yet."""
    asked, network = study.hosting, feeder.network
    assert asked
    assert asked.kind
    _warn_of_what_is_set_aside(feeder, study)
    study = study.model_copy(update={"growth": None, "connections": ()})
    sites, question = hosting_sites(network, asked), Question(UnitWriter(feeder, study), asked.kind, asked)
    job.progress.stage("Preparing the engine")
    with opened_host(question, sites[0], job) as host:
        found = find_capacities(host, sites, asked.max_kw, named=bool(asked.buses))
    sizes = larger_sizes(question, sites[0], found.each[0], job) if len(asked.buses) == 1 else ()
    details = HostingDetails(
        network=network,
        power_factor=asked.pf,
        margin=study.year.margin,
        has_controls=found.has_controls,
        max_voltage_step=asked.max_voltage_step,
        material_pu=asked.material_pu,
        allowance=found.allowance,
        left_out=len(sites) - len(found.each),
        currency=study.cost.currency,
        crs=study.map.crs,
    )
    year, assumption = host.year.description, host.pilot.assumption
    outcome = Hosting(
        name, asked.kind, found.engine, year, assumption, found.each, found.outside_today, sizes, (), details
    )
    files: Files = {}
    for site, capacity in zip(sites, found.each, strict=True) if asked.buses else ():
        stem = slug(capacity.bus + "_" * (len(site.nodes) < 3) + capacity.phases.lower() * (len(site.nodes) < 3))
        while f"units/{stem}.dss" in files:  # two names may differ only in what no file's name can hold
            stem += "_"
        if capacity.kw:
            files[f"units/{stem}.dss"] = _unit_script(question, site, capacity.kw)
    for size in (size for size in sizes if size.plan):
        folder = f"larger_sizes/{slug(f'{size.kw:g}')}_kw"
        files |= {f"{folder}/plan.dss": size.script, f"{folder}/unit.dss": _unit_script(question, sites[0], size.kw)}
    return outcome, files


def _unit_script(question: Question, site: Site, kw: float) -> bytes:
    unit = question.unit(site, kw)
    lines = [
        "! Written by opendss-harness. Compile the master, redirect any plan, and then redirect this file.",
        f"! The unit has {kw:g} kW. It {unit.assumption}.",
        *unit.commands,
    ]
    return encode(lines, question.writer.feeder.script.spellings)


def _warn_of_what_is_set_aside(feeder: Feeder, study: Study) -> None:
    limits = resolve_limits(feeder.network, EditSites(), study.limits)
    if limits.pf_lagging or limits.pf_leading:
        log.warning("The limit on the source's power factor is set aside, as it does not bind hosting capacity.")
    if study.limits.max_unbalance and not len(feeder.network.three_phase_customers[0]):
        log.warning("limits.max_unbalance has no effect, as no bus has loads on all three phases.")
