"""A study's rules for where new devices may go, and how many."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError, suggestion
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import at_kv, require_kv
from harness.model.plans.context import Context
from harness.model.text import counted


def allowed_buses(context: Context, table: str) -> Array:
    """[bus] whether the `kv` key of the study's `table` lets a device go there."""
    network, kvs = context.network, getattr(context.study, table).kv
    for kv in kvs:
        require_kv(network, kv, f"{table}.kv")
    return at_kv(network, kvs) if kvs else context.site_buses


def fewest_phases(context: Context, table: str, bus: int) -> int:
    """That a site must have, where it serves `bus`."""
    return 1 if getattr(context.study, table).single_phase or context.lateral_buses[bus] else 3


def locked(network: Network, study: Any) -> set[str]:
    """The full names of the transformers and capacitors that `rules.lock` names, itself or by its control."""
    devices = {b.full_name: b.full_name for b in network.branches if b.kind in ("transformer", "capacitor")}
    devices |= {c.name: f"{'transformer' if c.winding else 'capacitor'}.{c.device}" for c in network.controls}
    found = set()
    for pattern in study.rules.lock:
        wanted = pattern.strip().lower()
        spellings = [
            (text.lower(), device) for name, device in devices.items() for text in (name, name.partition(".")[2])
        ]
        named = {device for text, device in spellings if text == wanted or fnmatchcase(text, wanted)}
        if not named:
            hint = suggestion(wanted, devices, 0.3)
            raise StudyError(f"rules.lock: the feeder has no transformer, capacitor or control '{pattern}'.{hint}")
        found |= named
    return found


def matching(pattern: str, known: Sequence[str], noun: str, key: str) -> set[str]:
    """The names that a name or a pattern stands for, in any letter case; there must be one."""
    wanted = pattern.strip().lower().removeprefix(f"{noun}.")
    found = {name for name in known if name.lower() == wanted}
    found = found or {name for name in known if fnmatchcase(name.lower(), wanted)}
    if not found:
        raise StudyError(f"{key}: the feeder has no {noun} '{pattern}'.{suggestion(wanted, known, 0.3)}")
    return found


def chosen_names(
    eligible: Sequence[str], known: Sequence[str], rules: Any, table: str, noun: str, why: str
) -> set[str]:
    """Those of `eligible` that `rules.include` and `rules.exclude` leave. `why` says what else rules one out."""
    chosen = set() if rules.include else set(eligible)
    for pattern in rules.include:
        found = matching(pattern, known, noun, f"{table}.include").intersection(eligible)
        if not found:
            raise StudyError(
                f"{table}.include: {noun} '{pattern}' is no site: it is {why}, dead, not three-phase (see "
                f"{table}.single_phase) or on another voltage level (see {table}.kv)."
            )
        chosen |= found
    for pattern in rules.exclude:
        chosen -= matching(pattern, known, noun, f"{table}.exclude")
    return chosen


def slot_count(context: Context, asked: int | None, most: int, sites: int, noun: str, rule: str) -> int:
    """How many devices a plan may hold: as asked, or up to `most` in a study that gives no counts."""
    if not context.exact_counts:
        return min(most if asked is None else asked, sites)
    if asked and asked > sites:
        raise StudyError(
            f"{context.path}: asked for {counted(asked, noun)}, but the feeder has only "
            f"{counted(sites, f'{noun} site')}. By default a site is {rule}."
        )
    return asked or 0


def one_to_a_section(context: Context, buses: Sequence[int]) -> list[int]:
    """Which of the sites that serve these buses a planning study tries: in each section, the one that serves most.

    A short list, such as one that the study gives, is tried whole.
    """
    section, size = context.statistics.section, context.network.tree.size
    if len(buses) <= len(np.unique(section)):
        return list(range(len(buses)))
    by_size = sorted(range(len(buses)), key=lambda k: (size[buses[k]], -k))
    return sorted({section[buses[k]]: k for k in by_size}.values())
