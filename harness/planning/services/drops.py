"""Find how much each service drops by itself, even where its load peaks at another hour than the feeder's."""

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.services import Services, lowest_by_service, own_drops_pu, supply_pu
from harness.model.power_flow.engine import Batch
from harness.model.power_flow.metrics import YEAR_SLACK_PU
from harness.model.time.year_run import RunSpec, YearRun
from harness.planning.engines.year_runner import YearRunner

_GROUPS = 8  # of steps, by load. Where the primary swings by 5 %, it moves by about one tap within each
_MOST_STEPS_IN_OPENDSS = 96  # a day of quarter hours; OpenDSS is given an even sample of a longer year


def simultaneous_drops_pu(runner: YearRunner, services: Services, run: YearRun, most_pu: float) -> Array:
    """Return [service] the most by which each is under its supply at one time, in `run` of the feeder as it is.

    The lowest voltages of the whole year give too little if they fall at different hours. Where that could hide a drop
    of more than `most_pu`, the steps are solved again in groups of like load, in each of which the supply is steady.
    """
    network, seen = runner.feeder.network, run.extremes
    least_supply_pu, most_supply_pu = supply_pu(network, services, seen)
    lowest_pu = lowest_by_service(network, services, seen.point_min)
    drops_pu = least_supply_pu - lowest_pu
    under = lowest_by_service(network, services, seen.point_min - run.limits.low_pu) < -YEAR_SLACK_PU
    if not (under & (drops_pu <= most_pu) & (most_supply_pu - lowest_pu > most_pu)).any():
        return drops_pu
    steps = run.year.distinct_steps
    steps = steps[run.by_step.solved[steps]]
    steps = steps[np.argsort(run.by_step.source_kw[steps], kind="stable")]
    if not runner.native and len(steps) > _MOST_STEPS_IN_OPENDSS:
        steps = steps[np.linspace(0, len(steps) - 1, _MOST_STEPS_IN_OPENDSS).astype(int)]
    for group in filter(len, np.array_split(steps, _GROUPS)):
        part = runner.run(Batch.bare(), RunSpec.plain(run.year, run.limits), np.sort(group))
        if part.by_step.solved.any():
            drops_pu = np.maximum(drops_pu, own_drops_pu(network, services, part.extremes))
    return drops_pu
