"""Make the load levels and the profile that a study asks for."""

import logging

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.feeder.network import Network
from harness.model.power_flow.engine import Level
from harness.model.time.own_load import NEAR_THE_PEAK
from harness.model.time.profile import Profile, derive_levels
from harness.model.time.shapes import Shape, step_ends_h
from harness.model.time.year import HOURS_PER_YEAR
from harness.opendss.feeder import Feeder
from harness.study.schema import Study

log = logging.getLogger("harness")
_MOST_PERCENT = 150  # a profile that peaks above this is in kW, and not in per cent


def study_profile(feeder: Feeder, study: Study) -> Profile | None:
    asked = study.profile
    if asked is None:
        return None
    reactive = None
    if asked.loadshape:
        shapes = feeder.opendss.load_shapes([name for name in (asked.loadshape, asked.generation_loadshape) if name])
        if not all(len(shape.p) and shape.period_h > 0 for shape in shapes):
            raise StudyError("profile: a LoadShape that it names has no points.")
        irregular = any(shape.hours is not None for shape in shapes)
        ends_h = step_ends_h(shapes, asked.step_hours if irregular else None)
        hours = np.full(len(ends_h), asked.step_hours or ends_h[0])
        load = _multipliers(shapes[0], ends_h)
        reactive = None if shapes[0].q is None else _multipliers(shapes[0], ends_h, reactive=True)
        generation = _multipliers(shapes[1], ends_h) if asked.generation_loadshape else None
    else:
        load = np.array(asked.load)
        generation = None if asked.generation is None else np.array(asked.generation)
        hours = np.full(len(load), asked.step_hours or 1.0)
    _warn_if_metered(feeder.network, float(load.max()) if asked.normalize else asked.csv_peak)
    if asked.normalize:
        load = load / (load.max() or 1)
        reactive = None if reactive is None else reactive / (np.abs(reactive).max() or 1)
        generation = None if generation is None else generation / (generation.max() or 1)
    if not (hours.sum() > 0 and hours.min() >= 0 and 0 <= load.min() <= load.max() <= 100):
        raise StudyError(
            f"profile: its load runs from {load.min():g} to {load.max():g} over {hours.sum():g} hours, which are no "
            "multipliers. If it is in kW, set profile.normalize = true."
        )
    return Profile(load, generation, hours, reactive)


def _warn_if_metered(network: Network, peak: float) -> None:
    """Normalising takes the model's load for the peak, and throws away the size that the readings gave."""
    model_kw = network.own_load.snapshot_kw(1.0)
    if peak > _MOST_PERCENT and abs(peak - model_kw) > NEAR_THE_PEAK * peak:
        log.warning(
            "The profile peaks at %s, and is normalised to the model's %s kW of load. If it is in kW from a meter, "
            "give it under [metered], which scales the loads to the readings.",
            f"{peak:,.0f}",
            f"{model_kw:,.0f}",
        )


def _multipliers(shape: Shape, hours: Array, reactive: bool = False) -> Array:
    """A shape in kW and kvar is scaled to its peak, since every load is to follow it."""
    values = shape.at(hours, reactive)
    return values / (np.abs(values).max() or 1) if shape.actual else values


def study_levels(study: Study, profile: Profile | None) -> tuple[Level, ...]:
    if study.levels:
        even = HOURS_PER_YEAR / len(study.levels)
        return tuple(
            Level(x.name, x.load, x.generation, even if x.hours is None else x.hours, x.source_pu) for x in study.levels
        )
    if profile and study.profile:
        return derive_levels(profile, study.profile.levels)
    return (Level(hours=study.cost.peak_loss_hours),)
