"""Random histories of load and sun, which leave switched banks and taps in mixes of states that a year may lack."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.time.year import Steps, Year
from harness.model.time.year_run import YearRun

# Of the whole range, as standard deviations. Small strides creep up to a control's threshold, and large ones take
# several controls past theirs at once. Clouds move the sun much faster than customers move the load.
_LOAD_STRIDES, _SUN_STRIDE = (0.03, 0.15, 0.3), 0.3


class Walk(NamedTuple):
    year: Year
    steps: Array  # of that year, in the order that they are solved


def random_walk(bare: YearRun, growth: float, count: int, seed: int) -> Walk:
    """Wander over an assumed range, up to `growth` times its top; or else among the year's own steps, by their load."""
    year, rng = bare.year, np.random.default_rng(seed)
    load = _wandering(rng.normal(0, rng.choice(_LOAD_STRIDES, count)))
    if year.source != "range":
        distinct = year.distinct_steps
        by_load = distinct[np.argsort(bare.by_step.source_kw[distinct], kind="stable")]
        return Walk(year, by_load[np.rint(load[: 2 * len(distinct)] * (len(distinct) - 1)).astype(int)])
    lightest, heaviest = year.steps.load.min(), year.steps.load.max() * growth
    steps: Steps = year.steps.take(np.zeros(count, int))._replace(load=lightest + load * (heaviest - lightest))
    if np.isfinite(steps.sun[0]):
        steps = steps._replace(sun=_wandering(rng.normal(0, _SUN_STRIDE, count)))
    return Walk(replace(year, steps=steps, hours=np.full(count, year.hours.sum() / count)), np.arange(count))


def _wandering(strides: Array) -> Array:
    """Wander from 0 to 1. The walk is stopped at either end, and so spends some of its steps at the extremes."""
    places, at = [], 0.5
    for stride in strides.tolist():
        places.append(at := min(max(at + stride, 0.0), 1.0))
    return np.array(places)
