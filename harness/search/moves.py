"""The neighbours of a plan. Rows come back in any spelling; `Space.canonical` tidies them."""

import itertools

import numpy as np

from harness.model.arrays import Array
from harness.search.space import ABSENT, Kind, Space

Device = tuple[Kind, int]  # its kind, and the column of its site


def devices(space: Space, row: Array) -> list[Device]:
    return [(kind, kind.column(k)) for kind in space.kinds for k in range(kind.slots) if row[kind.column(k)] >= 0]


def vacancy(kind: Kind, row: Array) -> Device | None:
    last = kind.column(kind.slots - 1)
    return (kind, last) if kind.slots and row[last] == ABSENT else None


def _turns(length: int, device: Device) -> Array:
    """Unit changes of a device's settings: all of them together, then each alone, then each tail."""
    kind, column = device
    patterns = np.unique(np.vstack([np.eye(kind.width), np.triu(np.ones((kind.width, kind.width)))]), axis=0)[::-1]
    turns = np.zeros((len(patterns), length), np.int64)
    turns[:, column + 1 : column + 1 + kind.width] = patterns
    return turns


def retunings(space: Space, row: Array, wide: bool) -> Array:
    """Changes to add to `row`, or to any row with the same slots filled."""
    turns = [_turns(space.length, device) for device in devices(space, row)]
    changes = [turn * step for turn in turns for step in ((-1, 1, -2, 2, -4, 4) if wide else (-1, 1))]
    for first, second in itertools.combinations(turns, 2):
        steps = itertools.product((-1, 1, -2, 2), repeat=2) if wide else ((1, -1), (-1, 1))
        changes += [(first[0] * a + second[0] * b)[None] for a, b in steps]
    return np.vstack([np.zeros((0, space.length), np.int64), *changes])


def settings(kind: Kind, most: int, present: Array | None) -> Array:
    """[choice, width] all of a device's plain settings, or `most` of them spread evenly; and the present one."""
    values = np.arange(kind.low + kind.shunt, kind.high + 1)
    if len(values) > most:
        values = values[((np.arange(most) + (1.0 if kind.shunt else 0.5)) * len(values) / most - 0.01).astype(int)]
    choices = np.repeat(values[:, None], kind.width, axis=1)
    if kind.shunt and kind.width > 1:  # and the same banks in service at the heaviest level only
        choices = np.vstack([choices, choices * (np.arange(kind.width) == 0)])
    return choices if present is None else np.unique(np.vstack([present, choices]), axis=0)


def placements(row: Array, device: Device, sites: Array, choices: Array) -> Array:
    """[site, choice] `row` with the device at each site, with each choice of settings."""
    kind, column = device
    rows = np.tile(row, (len(sites), len(choices), 1))
    rows[:, :, column] = sites[:, None]
    rows[:, :, column + 1 : column + 1 + kind.width] = choices
    return rows


def slides(space: Space, row: Array, reach: int, wide: bool) -> Array:
    """One device to a nearby site, perhaps a step up or down; if `wide`, two devices at once as well."""
    present, moved = devices(space, row), [row[None]]
    for kind, column in present:
        own = row[column + 1 : column + 1 + kind.width]
        choices = own + np.array([0, -1, 1] if wide else [0])[:, None]
        moved.append(placements(row, (kind, column), kind.near[row[column], :reach], choices).reshape(-1, len(row)))
    for (first, i), (second, j) in itertools.combinations(present if wide else [], 2):
        pairs = np.tile(row, (4, 4, 1))
        pairs[:, :, i], pairs[:, :, j] = first.near[row[i], :4, None], second.near[row[j], :4]
        moved.append(pairs.reshape(-1, len(row)))
    return np.vstack(moved)


def without(row: Array, device: Device) -> Array:
    fewer = row.copy()
    fewer[device[1]] = ABSENT
    return fewer
