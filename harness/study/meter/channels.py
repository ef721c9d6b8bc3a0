"""List the series that a table holds, and choose those of one meter."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from harness.model.arrays import Array
from harness.model.errors import StudyError, suggestion
from harness.model.time.readings import MAGNITUDES, NAMES, QUANTITIES, Quantity
from harness.study.meter.dates import is_dated
from harness.study.meter.names import QUALITY_WORDS, Meaning, meaning, vocabulary, words
from harness.study.meter.numbers import is_number
from harness.study.meter.options import Column, MeterOptions, listed
from harness.study.meter.quality import quality_columns
from harness.study.meter.table import Table

_TAG_WORDS = vocabulary(
    "tag tagname point channel name meter feeder circuit device id unit units uom phase measurement quantity variable "
    "signal parameter medidor alimentador"
)
_MOST_TAGS = 2000  # a substation has some hundreds of points; a column with more values does not hold tags
_MOST_LISTED = 8  # names in one message


@dataclass(frozen=True, eq=False)
class Channel:
    """One series: a column, or in a file with tags, the rows of a column that have one tag."""

    label: str
    aliases: frozenset[str]  # by which a key may name it, in lower case
    column: int
    rows: Array
    meaning: Meaning
    quality: tuple[int, ...]  # the columns whose flags apply to it


# Each quantity has one entry for its total or three for its phases. An entry is a channel, and any of received power.
Choice = dict[Quantity, list[list[Channel]]]


def list_channels(table: Table, time: Sequence[int], options: MeterOptions) -> list[Channel]:
    """Return every series that has a number in it."""
    flags = quality_columns(table, options)
    rest = [k for k in range(len(table.columns)) if k not in time and k not in flags]
    tags = [k for k in rest if _holds_tags(table, k)]
    if options.tag is not None:
        tags = [table.find(column, "tag") for column in listed(options.tag)]
    row_sets = {(): np.arange(len(table.lines))}
    if tags:
        frame = pd.DataFrame({k: table.columns[k] for k in tags})
        indices = frame.groupby(tags, sort=False).indices
        row_sets = {key if isinstance(key, tuple) else (key,): rows for key, rows in indices.items()}
    values = [k for k in rest if k not in tags and not table.mostly(k, is_dated)]
    channels = []
    for tag, rows in row_sets.items():
        for k in values:
            if not any(map(is_number, table.columns[k][rows])):
                continue
            name, unit, group = table.names[k], table.units[k], table.groups[k]
            label = " ".join(filter(None, (*tag, group, table.label(k))))
            aliases = (label, name, f"{name} {unit}", group, " ".join(tag), *tag)
            quality = _flags_for(table, k, flags)
            said = _meaning([*tag], group, name, unit)
            channels.append(Channel(label, frozenset(map(str.lower, aliases)), k, rows, said, quality))
    return channels


def choose(table: Table, channels: list[Channel], options: MeterOptions) -> tuple[Choice, list[str]]:
    """Return the channels that the keys name, and those of the same meter that their own names show; and notes."""
    if options.meter is not None:
        wanted = f" {' '.join(words(options.meter))} "
        matching = [channel for channel in channels if wanted in f" {' '.join(words(channel.label))} "]
        if not matching:
            raise StudyError(f"{table.path}: metered.meter is '{options.meter}', but the file has {_list(channels)}.")
        channels = matching
    choice: Choice = {}
    for quantity in QUANTITIES:
        named = listed(getattr(options, quantity))
        if len(named) not in (0, 1, 3):
            raise StudyError(f"{table.path}: metered.{quantity} takes one column, or three for phases A, B and C.")
        if named:
            choice[quantity] = [[_named(table, channels, column, quantity)] for column in named]
    taken = [channel for entries in choice.values() for (channel,) in entries]
    free = [channel for channel in channels if channel not in taken]
    # Where a key picks one meter's column from among several, the other meters' columns must not join it.
    if any(
        other.meaning.quantity == one.meaning.quantity and not _same_meter(one, other)
        for one in taken
        for other in free
    ):
        free = [other for other in free if any(_same_meter(one, other) for one in taken)]
    notes = []
    for quantity in QUANTITIES:
        if getattr(options, quantity) is None:
            candidates = [channel for channel in free if channel.meaning.quantity == quantity]
            if entries := _found(table, quantity, candidates, sized=bool(choice.keys() & set(MAGNITUDES))):
                choice[quantity] = entries
    if not choice.keys() & set(MAGNITUDES):
        has = f"The file has {_list(channels)}" if channels else "No column has readings"
        raise StudyError(
            f"{table.path}: no kW, kVA or amps were found. {has}. Name one column, or three for the phases, in "
            "metered.kw, metered.kva or metered.amps."
        )
    used = [channel for entries in choice.values() for entry in entries for channel in entry]
    if unused := [channel for channel in channels if channel not in used and channel.meaning.quantity]:
        notes.append(f"These are not used: {_list(unused)}.")
    return {quantity: choice[quantity] for quantity in QUANTITIES if quantity in choice}, notes


def _holds_tags(table: Table, column: int) -> bool:
    name = table.names[column]
    named = bool(_TAG_WORDS & set(words(name))) and not meaning(name).quantity and "value" not in words(name)
    if table.mostly(column, is_number):  # a meter's number is a tag, but the readings under "Feeder 12" are not
        named &= set(words(name)) <= _TAG_WORDS | {"no", "number"} and table.mostly(column, str.isdigit)
        named &= len(set(table.sample(column))) < len(table.sample(column)) / 2
    elif not named:
        named = table.mostly(column, lambda cell: meaning(cell).unit)
    return named and len(pd.unique(table.columns[column])) <= _MOST_TAGS


def _meaning(tag: list[str], group: str, name: str, unit: str) -> Meaning:
    """Read a series' own name and unit; and its tag and the group above it too, for whatever those leave unsaid."""
    unit = f"({unit})" if unit in ("A", "VA") else unit
    own = meaning(f"{name} {unit}")
    if len(tag) > 1 and tag[-1] == "A" and not own.quantity and meaning(" ".join(tag[:-1])).quantity in ("amps", None):
        tag = [*tag[:-1], "(A)"]
    whole = meaning(" ".join([*tag, group, name, unit]))
    if own.unit or own.quantity == "pf" or (own.quantity and not whole.unit):
        return replace(own, phase=whole.phase if own.phase is None else own.phase, owner=whole.owner or own.owner)
    return whole if whole.quantity or name != "A" else meaning("(A)")


def _flags_for(table: Table, column: int, flags: list[int]) -> tuple[int, ...]:
    """Return a column's flags: those that name it, or else the nearest to its right, or the only ones."""
    applying = []
    for flag in flags:
        subject = meaning(" ".join(word for word in words(table.names[flag]) if word not in QUALITY_WORDS))
        own = meaning(table.names[column])
        if subject.unit or subject.quantity == "pf":
            applies = subject.quantity == own.quantity and subject.phase in (None, own.phase)
            applies &= not (subject.owner and own.owner) or subject.owner == own.owner
        else:
            applies = len(flags) == 1 or flag == min((k for k in flags if k > column), default=flags[-1])
        if applies:
            applying.append(flag)
    return tuple(applying)


def _same_meter(one: Channel, other: Channel) -> bool:
    return one.meaning.owner == other.meaning.owner


def _list(channels: Sequence[Channel]) -> str:
    more = f" and {len(channels) - _MOST_LISTED} more" if len(channels) > _MOST_LISTED else ""
    return ", ".join(f"'{channel.label}'" for channel in channels[:_MOST_LISTED]) + more


def _named(table: Table, channels: list[Channel], asked: Column, quantity: Quantity) -> Channel:
    if isinstance(asked, int):
        column = table.find(asked, quantity)
        matching = [channel for channel in channels if channel.column == column]
    else:
        matching = [channel for channel in channels if asked.strip().lower() in channel.aliases]
    if len(matching) > 1:
        matching = [channel for channel in matching if channel.meaning.quantity == quantity] or matching
    if len(matching) > 1:
        raise StudyError(
            f"{table.path}: metered.{quantity} = {asked!r} fits {_list(matching)}. Give the whole name or the column's "
            "number, or set metered.meter."
        )
    if not matching:
        near = suggestion(str(asked), [channel.label.lower() for channel in channels])
        raise StudyError(f"{table.path}: there are no readings under {asked!r} for metered.{quantity}.{near}")
    return matching[0]


def _found(table: Table, quantity: Quantity, candidates: list[Channel], sized: bool) -> list[list[Channel]]:
    """Choose among the channels of one quantity. `sized` says that another quantity gives the size of the load."""
    if quantity == "kva" and sized and not any(channel.meaning.unit for channel in candidates):
        return []
    # A stated unit is better than none, a mean than an extreme, and power than energy.
    for worse in (lambda m: not m.unit, lambda m: m.extreme, lambda m: m.unit and m.unit.energy):
        candidates = [channel for channel in candidates if not worse(channel.meaning)] or candidates
    entries = {}
    for phase in (None, 0, 1, 2):
        entry = [channel for channel in candidates if channel.meaning.phase == phase]
        entry.sort(key=lambda channel: channel.meaning.received)
        if len(entry) > 1 and [channel.meaning.received for channel in entry] != [False, True]:
            raise StudyError(
                f"{table.path}: {_list(entry)} may each be the {NAMES[quantity]}. Name the one to use in "
                f"metered.{quantity}, or its meter in metered.meter."
            )
        if entry:
            entries[phase] = entry
    if entries.keys() >= {0, 1, 2}:
        return [entries[phase] for phase in range(3)]
    return [entries[None]] if None in entries else []
