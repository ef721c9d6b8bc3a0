"""A study's names and rules say which equipment a measure may use, and how many new devices a plan may have."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any, TypeVar

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError, suggestion
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import at_kv, require_kv
from harness.model.plans.context import Context
from harness.model.plans.edits import RatioSite, ShuntSite
from harness.model.text import counted

Site = TypeVar("Site", RatioSite, ShuntSite)
T = TypeVar("T")


def allowed_buses(context: Context, table: str) -> Array:
    """Return [bus] whether the `kv` key of the study's `table` lets a device go there."""
    network, kvs = context.network, getattr(context.study, table).kv
    for kv in kvs:
        require_kv(network, kv, f"{table}.kv")
    return at_kv(network, kvs) if kvs else context.site_buses


def fewest_phases(context: Context, table: str, bus: int) -> int:
    """Return how many phases a site must have, where it serves `bus`."""
    return 1 if getattr(context.study, table).single_phase or context.lateral_buses[bus] else 3


def locked(network: Network, study: Any) -> set[str]:
    """Return the full names of the transformers and capacitors that `rules.lock` names, or whose control it names."""
    devices = {b.full_name: b.full_name for b in network.branches if b.kind in ("transformer", "capacitor")}
    devices |= {c.name: f"{'transformer' if c.winding else 'capacitor'}.{c.device}" for c in network.controls}
    names = matching_elements(study.rules.lock, devices, "transformer, capacitor or control", "rules.lock")
    return {devices[name] for name in names}


def matching(pattern: str, known: Collection[str], noun: str, key: str) -> set[str]:
    """Return the names that a name or a pattern stands for, in any letter case. Raise `StudyError` if there is none."""
    wanted = pattern.strip().lower().removeprefix(f"{noun}.")
    names = {name for name in known if name.lower() == wanted}
    names = names or {name for name in known if fnmatchcase(name.lower(), wanted)}
    if not names:
        raise StudyError(f"{key}: the feeder has no {noun} '{pattern}'.{suggestion(wanted, known, 0.3)}")
    return names


def named_outright(patterns: Sequence[str], noun: str) -> set[str]:
    """Return a study's names as the feeder spells them. A planner who names a site knows that it can be built on."""
    return {pattern.strip().lower().removeprefix(f"{noun}.") for pattern in patterns}


def matching_any(patterns: Sequence[str], known: Collection[str], noun: str, key: str) -> set[str]:
    return {name for pattern in patterns for name in matching(pattern, known, noun, key)}


def matching_elements(patterns: Sequence[str], full_names: Iterable[str], noun: str, key: str) -> set[str]:
    """Return the full names of the elements that the patterns name, with their class or without."""
    spellings = [(text, name) for name in full_names for text in (name, name.partition(".")[2])]
    matched = matching_any(patterns, [text for text, _ in spellings], noun, key)
    return {name for text, name in spellings if text in matched}


def look_up(known: Mapping[str, T], name: str, noun: str) -> T:
    """Return the equipment that a measure names. A user's plan may name some that the feeder lacks."""
    if name not in known:
        raise StudyError(f"The feeder has no {noun} '{name}' to set.{suggestion(name, known)}")
    return known[name]


def chosen_sites(sites: list[Site], known: Collection[str], study: Any, table: str, noun: str, why: str) -> list[Site]:
    """Return the sites that the table's `include` and `exclude` leave. `why` says what else rules a place out."""
    rules, eligible = getattr(study, table), {site.name for site in sites}
    chosen = set() if rules.include else set(eligible)
    for pattern in rules.include:
        included = matching(pattern, known, noun, f"{table}.include") & eligible
        if not included:
            raise StudyError(
                f"{table}.include: {noun} '{pattern}' is no site: it is {why}, dead, not three-phase (see "
                f"{table}.single_phase) or on another voltage level (see {table}.kv)."
            )
        chosen |= included
    chosen -= matching_any(rules.exclude, known, noun, f"{table}.exclude")
    return [site for site in sites if site.name in chosen]


def slot_count(context: Context, asked: int | None, most: int, sites: int, noun: str, rule: str) -> int:
    """Return how many devices a plan may hold: as many as asked, or up to `most` if the study gives no count."""
    if not context.exact_counts:
        return min(most if asked is None else asked, sites)
    if asked and asked > sites:
        raise StudyError(
            f"{context.path}: asked for {counted(asked, noun)}, but the feeder has only "
            f"{counted(sites, f'{noun} site')}. By default a site is {rule}."
        )
    return asked or 0


def one_to_a_section(context: Context, sites: list[Site], buses: Sequence[int]) -> list[Site]:
    """Keep the site of each section that serves most. `buses` are the first that each serves.

    A short list, such as one that the study gives, is kept whole.
    """
    section, size = context.statistics.section, context.network.tree.size
    if len(sites) <= len(np.unique(section)):
        return sites
    by_size = sorted(range(len(sites)), key=lambda k: (size[buses[k]], -k))
    return [sites[k] for k in sorted({section[buses[k]]: k for k in by_size}.values())]
