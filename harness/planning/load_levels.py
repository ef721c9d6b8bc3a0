"""The load levels and the profile that a study asks for."""

import numpy as np

from harness.model.engine import Level
from harness.model.errors import StudyError
from harness.model.profile import HOURS_PER_YEAR, Profile, derive_levels
from harness.opendss.feeder import Feeder
from harness.study.schema import Study


def study_profile(feeder: Feeder, study: Study) -> Profile | None:
    asked = study.profile
    if asked is None:
        return None
    if asked.loadshape:
        load, hours = feeder.opendss.load_shape(asked.loadshape)
        generation = feeder.opendss.load_shape(asked.generation_loadshape)[0] if asked.generation_loadshape else None
        if generation is not None and len(generation) != len(load):
            raise StudyError(
                f"profile: the two LoadShapes have {len(load)} and {len(generation)} points; they must match."
            )
        hours = hours if asked.step_hours is None else np.full(len(load), asked.step_hours)
    else:
        load = np.array(asked.load)
        generation = None if asked.generation is None else np.array(asked.generation)
        hours = np.full(len(load), asked.step_hours or 1.0)
    if asked.normalize:
        load = load / (load.max() or 1)
        generation = None if generation is None else generation / (generation.max() or 1)
    if not (hours.sum() > 0 and hours.min() >= 0 and 0 <= load.min() <= load.max() <= 100):
        raise StudyError(
            f"profile: its load runs from {load.min():g} to {load.max():g} over {hours.sum():g} hours, which are no "
            "multipliers. If it is in kW, set profile.normalize = true."
        )
    return Profile(load, generation, hours)


def study_levels(study: Study, profile: Profile | None) -> tuple[Level, ...]:
    if study.levels:
        even = HOURS_PER_YEAR / len(study.levels)
        return tuple(
            Level(x.name, x.load, x.generation, even if x.hours is None else x.hours, x.source_pu) for x in study.levels
        )
    if profile and study.profile:
        return derive_levels(profile, study.profile.levels)
    return (Level(hours=study.cost.peak_loss_hours),)
