"""Read what lines and transformers are rated for: by winding, by season, and whether the model states it."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.model.feeder.network import Branch, Network
from harness.model.text import counted
from harness.model.time.seasons import Seasons
from harness.model.time.shapes import step_ends_h
from harness.model.time.year import HOURS_PER_LEAP_YEAR, HOURS_PER_YEAR
from harness.opendss.compiled import Compiled

DEFAULT_AMPS = 400.0  # OpenDSS's rating of a line that is given none
_SEASONAL_OVERLOAD = 1.1  # OpenDSS lets a transformer carry this times the kVA that it lists for a season
_AS_HIGH_AS_THE_PEAK = 0.99  # a season whose load comes this near to the year's peak has that peak too

_SUBJECT = re.compile(r"""(new|edit|batchedit|select)\s+(?:object\s*=\s*)?["'(\[{]?(\w+)\.([^\s"')\]}]*)""")
_SETS_A_RATING = re.compile(r"""\b(no\w*|linec\w*|lik\w*)\s*=\s*["'(\[{]?([^\s,"')\]}]+)""")


def lines_rated_as_default(commands: Sequence[str]) -> set[str]:
    """The lines, by full name, that the script gives 400 A, itself or through a line code or `like`.

    Only the script can tell: OpenDSS lists `normamps` as set on every line that has a line code.
    """
    mentions = (_SETS_A_RATING.findall(command.lower()) for command in commands if "400" in command)
    if not any(_gives_the_default(*setting) for settings in mentions for setting in settings):
        return set()  # which spares most large feeders the reading of every command
    stated: dict[str, bool] = {}
    subjects: list[str] = []
    for command in map(str.lower, commands):
        if found := _SUBJECT.match(command):
            verb, kind, name = found.groups()
            subjects = [f"{kind}.{name}"] if kind in ("line", "linecode") else []
            if subjects and verb == "batchedit":
                subjects = [own for own in stated if own.startswith(f"{kind}.") and _matches(name, own)]
            elif subjects and verb == "new":
                stated[subjects[0]] = False
        elif not command.startswith(("~", "m ", "more ")):
            continue
        for key, value in _SETS_A_RATING.findall(command) if subjects else ():
            for subject in subjects:
                if "normamps".startswith(key):
                    stated[subject] = _gives_the_default(key, value)
                elif "linecode".startswith(key):
                    stated[subject] = stated.get(subject, False) or stated.get(f"linecode.{value}", False)
                elif "like".startswith(key):
                    stated[subject] = stated.get(f"{subject.partition('.')[0]}.{value}", False)
    return {name for name, given in stated.items() if given}


def _gives_the_default(key: str, value: str) -> bool:
    return "normamps".startswith(key) and bool(re.fullmatch(r"400(\.0*)?", value))


def _matches(pattern: str, full_name: str) -> bool:
    try:
        return bool(re.search(pattern, full_name.partition(".")[2]))
    except re.error:  # a pattern of OpenDSS's own dialect: the ratings that it sets count as defaults, and are shown so
        return False


def winding_weights(branch: Branch, kvas: Sequence[float]) -> tuple[float, ...]:
    """A transformer's `Branch.winding_weights`, from the kVA of its windings."""
    kvs, kvas = list(branch.winding_kv), list(kvas)
    if min(*kvas, *kvs) <= 0:
        return ()
    wound_alike = branch.phases == 1 or len(set(branch.winding_delta)) == 1
    if len(kvas) == 2 and kvas[1] >= kvas[0] and wound_alike:
        return ()  # the second winding carries only what the first does, phase by phase
    if _centre_tapped(branch):
        # By OpenDSS's convention each half is given the kVA of the whole unit, but it is wound for half of that.
        kvas[1:] = [min(kva, kvas[0] / 2) for kva in kvas[1:]]
    weights = [kvas[0] / kva * kv / kvs[0] for kva, kv in zip(kvas, kvs, strict=True)]
    if branch.kind == "autotrans" and kvs[0] > kvs[1]:  # its first kVA is the series winding's, across the difference
        weights[2:] = [weight * kvs[0] / (kvs[0] - kvs[1]) for weight in weights[2:]]
    return tuple(weights)


def _centre_tapped(branch: Branch) -> bool:
    if branch.phases != 1 or len(branch.buses) != 3:
        return False
    in_series = branch.buses[1] == branch.buses[2] and len(set(branch.nodes[1]) & set(branch.nodes[2])) == 1
    return in_series and branch.winding_kv[1] == branch.winding_kv[2]


def with_seasons(compiled: Compiled, network: Network) -> Network:
    """`network` with its seasonal ratings, if the script switches them on."""
    if not _option(compiled, "seasonrating").startswith(("y", "t")):
        return network
    signal = _option(compiled, "seasonsignal")
    if f"xycurve.{signal}" not in compiled.names("xycurve"):
        cause = f"there is no XYCurve '{signal}'" if signal else "it sets no seasonsignal"
        note = f"The model sets seasonrating, but {cause}. So the normal ratings hold all year, as in OpenDSS."
        return replace(network, warnings=(*network.warnings, note))
    seasons = _read_signal(compiled, signal)
    dated = any(use.period_h > HOURS_PER_YEAR / 2 for use in network.shape_uses)  # shorter ones come in every season
    undated = _seasons_of_the_peak(network, seasons) if dated else range(len(seasons.numbers))
    branches, factors = list(network.branches), np.ones((len(seasons.numbers), len(network.branches)))
    for k, branch in enumerate(branches):
        if amps := seasonal_amps(compiled, branch, seasons):
            rating = min(amps[season] for season in undated)
            branches[k] = replace(
                branch, norm_amps=rating, stated_rating=True, seasonal_amps=amps, nameplate_amps=branch.norm_amps
            )
            factors[:, k] = rating / np.array(amps)
    notes = []
    if not dated and (count := int((factors != 1).any(axis=0).sum())):
        notes.append(
            f"The model has seasonal ratings for {counted(count, 'element')}, but no shape that spans the year. "
            "As its load may come in any season, each is judged by its lowest rating."
        )
    seasons = replace(seasons, factors=factors if dated else None)
    return replace(network, branches=tuple(branches), seasons=seasons, warnings=(*network.warnings, *notes))


def _option(compiled: Compiled, name: str) -> str:
    compiled.run([f"get {name}"])
    return str(compiled.dss.Text.Result()).strip().lower()


def _read_signal(compiled: Compiled, name: str) -> Seasons:
    """OpenDSS takes the whole part of the curve at the whole hour, unscaled, and carries its end segments on."""
    curve = compiled.dss.XYCurves
    curve.Name(name)
    x, y = np.array(curve.XArray(), float), np.array(curve.YArray(), float)
    hours = np.arange(HOURS_PER_YEAR if x[-1] <= HOURS_PER_YEAR else max(x[-1], HOURS_PER_LEAP_YEAR))
    values = np.interp(hours, x, y)
    for beyond, end, inner in ((hours < x[0], 0, 1), (hours > x[-1], -1, -2)) if len(x) > 1 else ():
        if x[end] != x[inner]:
            values[beyond] += (hours[beyond] - x[end]) * (y[end] - y[inner]) / (x[end] - x[inner])
    numbers, by_hour = np.unique(np.trunc(values).astype(np.int64), return_inverse=True)
    return Seasons(tuple(numbers.tolist()), by_hour)


def _seasons_of_the_peak(network: Network, seasons: Seasons) -> Sequence[int]:
    """The base case and a study's load levels have no date. They are taken to come when the loads peak."""
    curves = network.own_load.curves
    if not any(curve.period_h > HOURS_PER_YEAR / 2 for curve in curves):
        return range(len(seasons.numbers))
    hours = step_ends_h(curves, 1.0)
    kw = np.abs(network.own_load.kw_at(hours))
    return list(np.unique(seasons.at(hours[kw >= _AS_HIGH_AS_THE_PEAK * kw.max()])))


def seasonal_amps(compiled: Compiled, branch: Branch, seasons: Seasons) -> tuple[float, ...]:
    """Empty unless it has a rating for every season, and lists more than one."""
    name = branch.full_name
    if branch.kind not in ("line", "transformer") or compiled.number(name, "seasons") < 2:
        return ()
    listed = compiled.numbers(name, "ratings")
    if branch.kind == "transformer":
        amps_per_kva = branch.norm_amps / (compiled.number(name, "normhkva") or np.inf)
        listed = [_SEASONAL_OVERLOAD * kva * amps_per_kva for kva in listed]
    amps = seasons.ratings(listed, branch.norm_amps)
    return amps if min(amps) > 0 else ()
