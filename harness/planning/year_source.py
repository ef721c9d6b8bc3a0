"""Which year a feeder is judged over: the study's own, the model's shapes, or an assumed range."""

import logging
import math

import numpy as np

from harness.model.arrays import Array
from harness.model.network import Network
from harness.model.profile import Profile
from harness.model.shapes import common_period
from harness.model.year import HOURS_PER_YEAR, Steps, Year
from harness.opendss.feeder import Feeder
from harness.planning.load_levels import study_levels, study_profile
from harness.study.schema import Study, YearSettings

log = logging.getLogger("harness")
_RANGE_STEP = 0.02  # of the model's load: a tenth of a tap, on a feeder that drops 3 %
_MOST_RANGE_STEPS = 200
# PV's output, and its share of the year's hours. Half of them are dark.
_SUN = ((0.0, 0.5), (0.25, 0.2), (0.5, 0.125), (0.75, 0.1), (1.0, 0.075))
_MOST_STEPS = 40_000  # a year of quarter hours. Finer shapes are run for whole periods, which stand for the year


def study_year(feeder: Feeder, study: Study) -> Year:
    if profile := study_profile(feeder, study):
        return profile_year(profile)
    if study.levels:
        return _levels_year(study)
    return model_year(feeder.network, study.year)


def model_year(network: Network, settings: YearSettings) -> Year:
    return _shapes_year(network, settings) if network.shape_uses else _range_year(network, settings)


def profile_year(profile: Profile, whole_year: bool = True) -> Year:
    """Without `whole_year`, each step stands only for its own length."""
    count, length_h = len(profile.load), float(profile.hours.sum())
    steps = Steps.made(count, load=profile.load, reactive=profile.reactive, generation=profile.generation, from_shape=1)
    hours = profile.hours * (HOURS_PER_YEAR / length_h if whole_year else 1.0)
    repeated = "" if math.isclose(length_h, hours.sum()) else ", repeated"
    return Year("profile", f"the study's profile of {length_h:,.6g} hours{repeated}", steps, hours, length_h / count)


def _levels_year(study: Study) -> Year:
    rising = sorted(study_levels(study, None), key=lambda level: level.load or 0.0)
    levels = [*rising, *reversed(rising)]
    hours, names = np.array([level.hours / 2 for level in levels]), tuple(level.name for level in levels)
    return Year("levels", "the study's load levels, rising and falling", Steps.of(levels), hours, names=names)


def _shapes_year(network: Network, settings: YearSettings) -> Year:
    uses = network.shape_uses
    step_h = settings.step_hours or min(1.0, *(use.step_h for use in uses))
    period_h, length_h = max(use.period_h for use in uses), settings.hours or HOURS_PER_YEAR
    if not settings.hours and length_h / step_h > _MOST_STEPS:
        length_h = min(period_h * max(_MOST_STEPS * step_h // period_h, 1), length_h)
    count = max(round(length_h / step_h), 1)
    hours = np.full(count, step_h if settings.hours else HOURS_PER_YEAR / count)
    text = f"the model's own shapes, in {count:,} steps of {_duration(step_h)}"
    if not math.isclose(hours[0], step_h, rel_tol=1e-3):
        text += ", which stand for the whole year"
    shaped = {use.kind for use in uses}
    if "load" not in shaped:
        log.warning("No load has a shape, so the load stays as modelled all year while the rest follow theirs.")
    if "pvsystem" not in shaped and _has_pv(network):
        log.warning("No PV system has a shape, so PV stays as modelled all year, at night too, as it does in OpenDSS.")
    period = common_period(uses, step_h)
    # By way of seconds, so that a step that ends on the half hour does so exactly, on every day.
    ends_h = round(step_h * 3600, 9) * np.arange(1, count + 1) / 3600
    return Year(
        "shapes", text, Steps.made(count, hour=ends_h), hours, step_h, period if period and period <= count else None
    )


def _duration(hours: float) -> str:
    return f"{hours:.4g} h" if hours >= 1 else f"{hours * 60:.4g} min"


def _has_pv(network: Network) -> bool:
    return any(unit.name.startswith("pvsystem.") for unit in network.equipment.generation)


def _range_year(network: Network, settings: YearSettings) -> Year:
    """The load rises through the range and falls back, once for each strength of the sun."""
    low, high = settings.lightest, settings.heaviest
    rising = np.linspace(low, high, min(math.ceil((high - low) / _RANGE_STEP - 1e-9), _MOST_RANGE_STEPS) + 1)
    sweep: Array = np.concatenate([rising, rising[::-1]]).round(9) * network.load_mult
    suns, shares = np.array(_SUN if _has_pv(network) else [(np.nan, 1.0)]).T
    steps = Steps.made(len(sweep) * len(suns), load=np.tile(sweep, len(suns)), sun=np.repeat(suns, len(sweep)))
    text = f"an assumed range, as the model has no shapes: the load from {100 * low:g} % to {100 * high:g} % of its own"
    if _has_pv(network):
        text += ", and PV from none to full"
    return Year("range", text, steps, np.repeat(shares, len(sweep)) * HOURS_PER_YEAR / len(sweep))
