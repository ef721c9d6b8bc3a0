"""Solve the feeder with no plan at one load level, in OpenDSS."""

import logging

from harness.model.errors import NotConverged
from harness.model.power_flow.engine import Level, States
from harness.model.time.year import Year
from harness.opendss.feeder import Feeder

log = logging.getLogger("harness")


def base_case(feeder: Feeder, level: Level) -> States:
    solved = feeder.bare(level)
    if not solved.converged:
        cause = f", because of hunting by {', '.join(solved.hunters) or 'its controls'}" if solved.hunting else ""
        cause = f": {solved.error}" if solved.error else cause
        at = "" if level.name == Level().name else f" at level '{level.name}'"
        raise NotConverged(f"{feeder.script.path}: the base case does not converge{at}{cause}.")
    return solved.states


def shown_case(feeder: Feeder, year: Year) -> tuple[Level, States]:
    """Solve the snapshot. If it does not converge and is not judged, the year's peak takes its place."""
    try:
        return Level(), base_case(feeder, Level())
    except NotConverged:
        if year.demand.snapshot_judged:
            raise
    level = year.level(year.demand.peak_step)
    states = base_case(feeder, level)
    log.warning(
        "The base case, with %s kW of load, does not converge. The year's peak of %s kW (%s) is shown in its place.",
        f"{year.demand.snapshot_kw:,.0f}",
        f"{year.demand.peak_kw:,.0f}",
        level.name,
    )
    return level, states
