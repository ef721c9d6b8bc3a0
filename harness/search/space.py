"""Plans as rows of integers: for each device its site, then its settings."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.plan import MAX_TAP, Batch, Sites
from harness.model.tree import Tree

ABSENT = -1
NEAR = 12


@dataclass(frozen=True)
class Kind:
    """The regulators' or the capacitors' part of a row."""

    shunt: bool  # capacitors
    slots: int
    sites: int
    offset: int
    width: int  # settings for each device
    low: int
    high: int
    near: Array  # [site, NEAR] the nearest other sites along the tree
    weight: Array  # [site] how much of the feeder it serves, and so how closely it is worth probing

    def view(self, rows: Array) -> Array:
        """[row, slot, site and settings], sharing memory with `rows`."""
        part = rows[:, self.offset : self.offset + self.slots * (1 + self.width)]
        return part.reshape(len(rows), self.slots, 1 + self.width)

    def column(self, slot: int) -> int:
        return self.offset + slot * (1 + self.width)


@dataclass(frozen=True)
class Options:
    regulators: int
    capacitors: int
    bank_kvar: float
    max_banks: int
    may_omit: bool = False  # the counts are upper bounds
    targets_v: tuple[float, ...] = ()  # set points of automatic regulators; fixed taps if empty
    level_ranks: tuple[int, ...] = (0,)  # each level's place, heaviest first
    switched: bool = False


class Space:
    def __init__(self, tree: Tree, sites: Sites, options: Options) -> None:
        self.tree, self.sites, self.options = tree, sites, options
        automatic = bool(options.targets_v)
        lines, buses = [site.far_bus for site in sites.regulators], [site.bus for site in sites.capacitors]
        self.regulators = Kind(
            shunt=False,
            slots=options.regulators,
            sites=len(lines),
            offset=0,
            width=3 if sites.per_phase and not automatic else 1,
            low=0 if automatic else -MAX_TAP,
            high=len(options.targets_v) - 1 if automatic else MAX_TAP,
            near=_nearest(tree, lines),
            weight=np.sqrt(tree.size[lines]),
        )
        self.capacitors = Kind(
            shunt=True,
            slots=options.capacitors,
            sites=len(sites.capacitors),
            offset=self.regulators.column(options.regulators),
            width=len(options.level_ranks) if options.switched else 1,
            low=0,
            high=options.max_banks,
            near=_nearest(tree, buses),
            weight=np.sqrt(tree.size[buses]),
        )
        self.kinds = (self.regulators, self.capacitors)
        self.length = self.capacitors.column(options.capacitors)
        # The extra last entry is what site -1 reads.
        self.units = np.array([*(len(site.units) for site in sites.regulators), 0])
        self._kvar = np.array([*(site.share * options.bank_kvar for site in sites.capacitors), 0.0])

    def empty(self) -> Array:
        row = np.zeros((1, self.length), np.int64)
        for kind in self.kinds:
            kind.view(row)[:, :, 0] = ABSENT
        return row[0]

    def counts(self, rows: Array) -> Array:
        """[row, kind] devices present."""
        return np.column_stack([(kind.view(rows)[:, :, 0] >= 0).sum(axis=1) for kind in self.kinds])

    def admissible(self, rows: Array) -> Array:
        """Rows with too few devices are only steps on the way to a plan."""
        return self.options.may_omit | (self.counts(rows) == [kind.slots for kind in self.kinds]).all(axis=1)

    def canonical(self, rows: Array) -> Array:
        """One spelling for each plan: sites distinct and in order, absent devices last, settings in range."""
        rows = np.array(rows, np.int64, ndmin=2)
        for kind in (kind for kind in self.kinds if kind.slots):
            devices = kind.view(rows)
            order = np.argsort(np.where(devices[:, :, 0] < 0, kind.sites, devices[:, :, 0]), axis=1, kind="stable")
            devices[:] = devices[np.arange(len(rows))[:, None], order]
            site, settings = devices[:, :, 0], devices[:, :, 1:]
            present, slot = site >= 0, np.arange(kind.slots)
            pushed = np.maximum.accumulate(site - slot, axis=1) + slot  # a taken site gives way to the next
            site[:] = np.where(present, np.minimum(pushed, kind.sites - present.sum(axis=1)[:, None] + slot), ABSENT)
            np.clip(settings, kind.low, kind.high, out=settings)
            if kind.shunt:  # a control can only shed steps as the load falls
                settings[:, :, 0] = np.maximum(settings[:, :, 0], 1)
                settings[:] = np.minimum.accumulate(settings, axis=2)
            else:
                settings *= np.arange(kind.width) < self.units[site][:, :, None]
            settings *= present[:, :, None]
        return rows

    def batch(self, rows: Array, level: int) -> Batch:
        regulators, capacitors = self.regulators.view(rows), self.capacitors.view(rows)
        lines, buses, options = regulators[:, :, 0], capacitors[:, :, 0], self.options
        taps, targets = np.zeros((*lines.shape, 3), np.int64), np.zeros(lines.shape)
        if options.targets_v:
            targets = np.array(options.targets_v)[regulators[:, :, 1]] * (lines >= 0)
        else:
            taps[:] = regulators[:, :, 1:]
        steps = capacitors[:, :, 1 + options.level_ranks[level] * options.switched]
        return Batch(lines, taps, targets, buses, steps * self._kvar[buses])

    def banks(self, rows: Array) -> tuple[Array, Array]:
        """[row, slot] the kvar installed, and the number of switched stages."""
        capacitors = self.capacitors.view(rows)
        stages = (np.diff(capacitors[:, :, 1:], axis=2) != 0).sum(axis=2)
        return capacitors[:, :, 1] * self._kvar[capacitors[:, :, 0]], stages

    def site_sets(self, rows: Array) -> Array:
        """[row, device] sites, numbered across both kinds; -1 where absent."""
        lines, buses = (kind.view(rows)[:, :, 0] for kind in self.kinds)
        return np.hstack([lines, np.where(buses < 0, ABSENT, buses + self.regulators.sites)])

    def random(self, rng: np.random.Generator, count: int) -> Array:
        rows = np.zeros((count, self.length), np.int64)
        for kind in (kind for kind in self.kinds if kind.slots):
            devices = kind.view(rows)
            devices[:] = rng.integers(kind.low, kind.high + 1, devices.shape)
            devices[:, :, 0] = rng.integers(0, kind.sites, devices.shape[:2])
        return self.canonical(rows)

    def padded(self, row: Array) -> Array:
        """`row` with each absent device added at its mildest, on the first free site."""
        rows = row[None].copy()
        for kind in self.kinds:
            devices = kind.view(rows)[0]
            absent = devices[:, 0] < 0
            devices[absent, 0] = np.setdiff1d(np.arange(kind.sites), devices[:, 0])[: absent.sum()]
            devices[absent, 1:] = 0 if kind.shunt else (kind.low + kind.high) // 2
        return self.canonical(rows)

    def size(self) -> int:
        """How many distinct plans there are."""
        total, width = 1, self.capacitors.width
        values = self.regulators.high - self.regulators.low + 1
        by_line = [values ** min(int(units), self.regulators.width) for units in self.units[:-1]]
        by_bus = [math.comb(self.options.max_banks + width, width) - 1] * self.capacitors.sites
        for kind, choices in zip(self.kinds, (by_line, by_bus), strict=True):
            ways = [1] + [0] * kind.slots  # to place 0, 1, 2... devices on the sites so far
            for settings in choices:
                ways = [1, *(ways[k + 1] + ways[k] * settings for k in range(kind.slots))]
            total *= sum(ways) if self.options.may_omit else ways[-1]
        return total


def _nearest(tree: Tree, buses: Sequence[int]) -> Array:
    """Breadth first over the tree of sites, in which each hangs from the nearest site upstream."""
    root, site_at = len(buses), {bus: k for k, bus in enumerate(buses)}
    links: list[list[int]] = [[] for _ in range(root + 1)]
    above = {-1: root}
    for bus in tree.order.tolist():
        parent = above[int(tree.parent[bus])]
        above[bus] = site_at.get(bus, parent)
        if bus in site_at:
            links[parent].append(site_at[bus])
            links[site_at[bus]].append(parent)
    near = np.repeat(np.arange(root)[:, None], NEAR, axis=1)
    for site in range(root):
        seen, waiting = {site: None}, deque([site])
        while waiting and len(seen) <= NEAR + 1:
            fresh = [other for other in links[waiting.popleft()][: 2 * NEAR] if other not in seen]
            seen.update(dict.fromkeys(fresh))
            waiting.extend(fresh)
        found = [other for other in seen if other not in (site, root)][:NEAR]
        near[site, : len(found)] = found
    return near
