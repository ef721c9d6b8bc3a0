"""Lay a study over a feeder: its levels, its base case, its sites and the space to search."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from harness.model.engine import Level, States
from harness.model.errors import NotConverged, StudyError
from harness.model.metrics import Limits, allowed_loading
from harness.model.network import SQRT3
from harness.model.plan import PT_VOLTS, Plan, Sites
from harness.model.profile import HOURS_PER_YEAR, Profile, derive_levels
from harness.model.text import counted
from harness.opendss.feeder import Feeder
from harness.search.sites import Rules, capacitor_sites, regulator_sites
from harness.search.space import Options, Space
from harness.studies.limits import resolve_limits
from harness.studies.study import Study

log = logging.getLogger("harness")
MOST_REGULATORS, MOST_CAPACITORS = 3, 4  # where a study gives no counts
MAX_DEVICES = 50
_TARGET_STEP_V = 0.5


@dataclass(frozen=True)
class Setup:
    feeder: Feeder
    study: Study
    profile: Profile | None
    levels: tuple[Level, ...]
    before: tuple[States, ...]
    limits: tuple[Limits, ...]
    space: Space


def set_up(feeder: Feeder, study: Study) -> Setup:
    network, profile = feeder.network, _profile(feeder, study)
    levels = _levels(study, profile)
    if levels[0].load is not None and network.load_mult != 1:
        log.warning("The levels' load multipliers replace the model's own loadmult=%g.", network.load_mult)
    sites, counts = _sites(feeder, study)
    limits = resolve_limits(network, sites, study.limits)
    feeder.sites = sites
    before = tuple(_base_case(feeder, level) for level in levels)
    by_level = tuple(
        replace(limits, loading=allowed_loading(base.loading[0])) if study.limits.no_new_overload else limits
        for base in before
    )
    paper = study.search.method == "paper"
    automatic = (
        study.regulators.control == "automatic" or study.regulators.control is None and len(levels) > 1 and not paper
    )
    options = Options(
        *counts,
        study.capacitors.bank_kvar,
        study.capacitors.max_banks,
        study._goal in ("cost", "pareto"),
        _targets(limits, sites.band_v) if automatic and counts[0] else (),
        tuple(np.argsort(np.argsort([-base.source_kw[0] for base in before], kind="stable")).tolist()),
        study.capacitors.switched and len(levels) > 1 and not paper,
    )
    return Setup(
        feeder=feeder,
        study=study,
        profile=profile,
        levels=levels,
        before=before,
        limits=by_level,
        space=Space(network.tree, sites, options),
    )


def _profile(feeder: Feeder, study: Study) -> Profile | None:
    asked = study.profile
    if asked is None:
        return None
    if asked.loadshape:
        load, hours = feeder.load_shape(asked.loadshape)
        generation = feeder.load_shape(asked.generation_loadshape)[0] if asked.generation_loadshape else None
        if generation is not None and len(generation) != len(load):
            raise StudyError(
                f"profile: the two LoadShapes have {len(load)} and {len(generation)} points; they must match."
            )
        hours = hours if asked.step_hours is None else np.full(len(load), asked.step_hours)
    else:
        load, generation = (np.array(asked.load), None if asked.generation is None else np.array(asked.generation))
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


def _levels(study: Study, profile: Profile | None) -> tuple[Level, ...]:
    if study.levels:
        even = HOURS_PER_YEAR / len(study.levels)
        return tuple(
            Level(x.name, x.load, x.generation, even if x.hours is None else x.hours, x.source_pu) for x in study.levels
        )
    if profile and study.profile:
        return derive_levels(profile, study.profile.levels)
    return (Level(hours=study.cost.peak_loss_hours),)


def _base_case(feeder: Feeder, level: Level) -> States:
    solved = feeder.verify(Plan(), level)
    if solved.status != "converged":
        cause = f", because of hunting by {', '.join(solved.hunters) or 'its controls'}" * (solved.status == "hunting")
        raise NotConverged(f"{feeder.script.path}: the base case does not converge at level '{level.name}'{cause}.")
    return solved.states


def _sites(feeder: Feeder, study: Study) -> tuple[Sites, tuple[int, int]]:
    lines, buses = (Rules(d.kv, d.single_phase, d.include, d.exclude) for d in (study.regulators, study.capacitors))
    network = feeder.network
    regulators, capacitors = regulator_sites(network, lines), capacitor_sites(network, buses)
    counts = min(MOST_REGULATORS, len(regulators)), min(MOST_CAPACITORS, len(capacitors))
    if study._has_counts:
        counts = study.regulators.count or 0, study.capacitors.count or 0
    rules = (
        "a three-phase, energised line on the primary level that is not a switch, open or inside a loop",
        "a three-phase, energised bus on the primary level, beyond the substation",
    )
    for count, found, noun, rule in zip(
        counts, (regulators, capacitors), ("regulator", "capacitor"), rules, strict=True
    ):
        if count > len(found):
            raise StudyError(
                f"{feeder.script.path}: asked for {counted(count, noun)}, but the feeder has only "
                f"{counted(len(found), f'{noun} site')}. By default a site is {rule}."
            )
    if sum(counts) > MAX_DEVICES:
        raise StudyError(f"{sum(counts)} devices are past the limit of {MAX_DEVICES} in one plan.")
    if not study._has_counts and not any(counts):
        levels = ", ".join(sorted({f"{bus.kv_ln * SQRT3:.4g}" for bus in network.buses if bus.live}))
        log.warning("No site can take a device. See kv and single_phase in the study; the levels are %s kV.", levels)
    sites = Sites(
        regulators * bool(counts[0]), capacitors * bool(counts[1]), study.regulators.per_phase, study.regulators.band_v
    )
    return sites, counts


def _targets(limits: Limits, band_v: float) -> tuple[float, ...]:
    """Set points whose whole band lies within the limits, since a tap may rest anywhere in its band."""
    highest = min(limits.output_high_pu[:-1].max(), 1.1) * PT_VOLTS - band_v / 2
    lowest = max(limits.output_low_pu[:-1].min(), 0.9) * PT_VOLTS + band_v / 2
    if highest < lowest:
        raise StudyError(f"regulators.band_v: a band of {band_v:g} V on 120 does not fit between the voltage limits.")
    return tuple(np.arange(highest, lowest - 1e-9, -_TARGET_STEP_V)[::-1].round(6).tolist())
