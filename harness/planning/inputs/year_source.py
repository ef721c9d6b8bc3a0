"""Choose the year that a feeder is judged over: the study's, the meters', the model's shapes, or a range."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.text import counted
from harness.model.time.own_load import ANY_HOUR, NEAR_THE_PEAK
from harness.model.time.profile import Profile
from harness.model.time.readings import TimeAxis
from harness.model.time.shapes import MOST_STEPS
from harness.model.time.year import HOURS_PER_YEAR, Demand, Steps, Year
from harness.opendss.feeder import Feeder
from harness.planning.inputs.load_levels import study_levels, study_profile
from harness.planning.inputs.year_length import duration, run_length
from harness.study.load_tables import YearSettings
from harness.study.schema import Study

log = logging.getLogger("harness")
_RANGE_STEP = 0.02  # of the model's load: a tenth of a tap, on a feeder that drops 3 %
_MOST_RANGE_STEPS = 200
# PV's output, and its share of the year's hours. Half of them are dark.
_SUN = ((0.0, 0.5), (0.25, 0.2), (0.5, 0.125), (0.75, 0.1), (1.0, 0.075))
# Of the peak load. Less than the first moves no voltage by much; from the second, the shapes do not tell the year.
_UNSHAPED_TO_SAY, _UNSHAPED_TO_RANGE = 0.1, 0.5
_LEAST_RANGE_POINTS = 3  # the lightest, the middle and the heaviest


def study_year(feeder: Feeder, study: Study) -> Year:
    if profile := study_profile(feeder, study):
        return _with_demand(profile_year(profile), feeder.network, study.year)
    if study.levels and not feeder.network.allocation:
        return _with_demand(_levels_year(study), feeder.network, study.year)
    return warned_of(model_year(feeder.network, study.year))


def model_year(network: Network, settings: YearSettings) -> Year:
    """Return the year that the model has of its own. Whoever runs it passes it through `warned_of`."""
    if network.allocation:
        year = _with_demand(metered_year(network.allocation.axis), network, settings)
    elif network.shape_uses:
        year = _shapes_year(network, settings)
    else:
        year = _with_demand(_range_year(network, settings), network, settings)
    return replace(year, notes=(*network.year_notes, *year.notes))


def metered_year(axis: TimeAxis) -> Year:
    text = f"the metered load from {axis.span}, in {axis.count:,} steps of {duration(axis.step_hours)}"
    steps, hours = Steps.made(axis.count, hour=axis.ends_h()), np.full(axis.count, axis.step_hours)
    return Year("metered", text, steps, hours, axis.step_hours, clock=axis)


def warned_of(year: Year) -> Year:
    for note in year.notes:
        log.warning("%s", note)
    return year


def _with_demand(year: Year, network: Network, settings: YearSettings) -> Year:
    loads, steps = network.own_load, year.steps
    load = np.nan_to_num(steps.load, nan=network.load_mult)
    if np.isfinite(steps.hour).all():
        kw = loads.kw_at(steps.hour) + loads.unshaped_kw * (load / network.load_mult - 1 if network.load_mult else 0)
    else:
        kw = loads.variable_kw * load + loads.exempt_kw * np.where(steps.from_shape, load, 1.0) + loads.fixed_kw
    snapshot_kw, peak_kw = loads.snapshot_kw(network.load_mult), float(kw.max())
    judged = settings.snapshot == "judge"
    if settings.snapshot == "auto":
        judged = not network.has_shapes or abs(snapshot_kw - peak_kw) <= NEAR_THE_PEAK * abs(peak_kw)
    demand = Demand(snapshot_kw, peak_kw, int(kw.argmax()), judged)
    return replace(year, demand=demand, load_mult=network.load_mult)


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
    year = _with_demand(_as_shaped(network, settings), network, settings)
    peak_kw = year.demand.peak_kw
    share, notes = min(network.own_load.unshaped_kw / peak_kw, 1.0) if peak_kw > 0 else 0.0, []
    shaped, ranged = {use.kind for use in network.shape_uses}, share >= _UNSHAPED_TO_RANGE
    if ranged:
        year = _with_demand(_ranged(network, settings), network, settings)
    if share >= _UNSHAPED_TO_SAY:
        done = f"go through an assumed range, {_range_words(settings)}" if ranged else "are kept constant all year"
        notes.append(f"Loads with no shape are {100 * share:.0f} % of the peak load. They {done}.")
        year = replace(year, demand=replace(year.demand, unshaped_share=share, unshaped_ranged=ranged))
    elif "load" not in shaped:
        notes.append("No load has a shape, so the load stays at its base case all year while the rest follow theirs.")
    if "pvsystem" not in shaped and _has_pv(network):
        notes.append("No PV system has a shape, so PV stays at its base case all year, at night too, as in OpenDSS.")
    if late := {use.name: use.first_hour for use in network.shape_uses if use.first_hour}:
        name, hour = next(iter(late.items()))
        more = f" The same holds for {counted(len(late) - 1, 'other shape')}." if len(late) > 1 else ""
        notes.append(
            f"{name} has no point before hour {hour:g}. OpenDSS reads outside the shape there, and in effect takes it "
            f"to be 0 at hour 0, as is done here. Give it a point at hour 0.{more}"
        )
    return replace(year, notes=(*year.notes, *notes))


def _as_shaped(network: Network, settings: YearSettings) -> Year:
    """Each element follows its own shape, and those with none stay as they are."""
    length = run_length(network.shape_uses, settings)
    count, step_h = length.count, length.step_h
    text = f"the model's own shapes, in {count:,} steps of {duration(step_h)}"
    if length.sampled:
        text += ", which stand for the whole year"
    steps, hours = Steps.made(count, hour=_ends_h(count, step_h)), np.full(count, length.hours / count)
    return Year("shapes", text, steps, hours, step_h, length.period, notes=length.notes)


def _ranged(network: Network, settings: YearSettings) -> Year:
    """One period of the shapes is run at each point of the assumed range, which scales the loads that have none."""
    length = run_length(network.shape_uses, settings)
    if (length.period or length.count) * _LEAST_RANGE_POINTS > MOST_STEPS:
        length = run_length(network.shape_uses, settings, _LEAST_RANGE_POINTS)
    count, step_h = length.period or length.count, length.step_h
    points = min(_range_points(settings), max(MOST_STEPS // count, _LEAST_RANGE_POINTS))
    load = np.repeat(np.linspace(settings.lightest, settings.heaviest, points).round(9), count) * network.load_mult
    steps = Steps.made(len(load), load=load, hour=np.tile(_ends_h(count, step_h), points), unshaped_only=1)
    text = (
        f"the model's own shapes, in {count:,} steps of {duration(step_h)}, at each of {points} points of an assumed "
        f"range for the loads that have none: {_range_words(settings)}"
    )
    notes = () if length.sampled and length.period else length.notes  # one period is all that is needed of them
    return Year("shapes", text, steps, np.full(len(load), length.hours / len(load)), step_h, notes=notes)


def _ends_h(count: int, step_h: float) -> Array:
    """Go by way of seconds, so that a step that ends on the half hour does so exactly, on every day."""
    return round(step_h * 3600, 9) * np.arange(1, count + 1) / 3600


def _range_points(settings: YearSettings) -> int:
    return min(math.ceil((settings.heaviest - settings.lightest) / _RANGE_STEP - 1e-9), _MOST_RANGE_STEPS) + 1


def _range_words(settings: YearSettings) -> str:
    return f"from {100 * settings.lightest:g} % to {100 * settings.heaviest:g} % of their size"


def _has_pv(network: Network) -> bool:
    return any(unit.name.startswith("pvsystem.") for unit in network.equipment.generation)


def _range_year(network: Network, settings: YearSettings) -> Year:
    """The load rises through the range and falls back, once for each strength of the sun."""
    low, high = settings.lightest, settings.heaviest
    rising = np.linspace(low, high, _range_points(settings))
    sweep: Array = np.concatenate([rising, rising[::-1]]).round(9) * network.load_mult
    suns, shares = np.array(_SUN if _has_pv(network) else [(np.nan, 1.0)]).T
    given: dict[str, Any] = {"load": np.tile(sweep, len(suns)), "sun": np.repeat(suns, len(sweep))}
    text = f"an assumed range, as the model has no shapes: the load from {100 * low:g} % to {100 * high:g} % of its own"
    if network.own_load.resized:
        given |= {"hour": ANY_HOUR, "unshaped_only": 1}
        text = f"an assumed range, as the model's shapes are flat and only size its loads: {_range_words(settings)}"
    steps = Steps.made(len(sweep) * len(suns), **given)
    if _has_pv(network):
        text += ", and PV from none to full"
    return Year("range", text, steps, np.repeat(shares, len(sweep)) * HOURS_PER_YEAR / len(sweep))
