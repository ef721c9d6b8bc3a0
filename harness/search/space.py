"""A plan is a row of integers: a block for each kind of measure, and in it each measure's site and settings."""

import copy
import math
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.tree import Tree
from harness.model.plans.candidate_set import CandidateSet
from harness.model.plans.commands import Commands
from harness.model.plans.edits import ABSENT, Edits
from harness.model.plans.measure import Measure
from harness.model.plans.plan import Plan, plan_of
from harness.model.power_flow.engine import Batch
from harness.search.tuning import NEAR


class Block:
    """A block is one kind's part of a row. `Genes` says what its attributes mean."""

    def __init__(self, kind: str, candidate_set: CandidateSet, offset: int, tree: Tree) -> None:
        candidates = candidate_set.in_use[kind]
        genes = candidates.genes
        self.kind, self.candidates, self.offset = kind, candidates, offset
        self.native = candidate_set.native_edits(kind)
        self.rules = candidate_set.building_rules(kind)
        self.slots, self.sites, self.width = genes.slots, len(genes.buses), genes.width
        self.columns = slice(offset, self.column(self.slots))  # of a row
        self.low, self.high = genes.low, genes.high
        self.schedule, self.neutral = genes.schedule, genes.neutral
        self.least = genes.low + 1 if genes.schedule else genes.low  # that its first setting may be
        # [width] the settings that are also stepped as one. Those of a schedule, or about a neutral, are all alike.
        self.together = np.isin(np.arange(self.width), genes.together) | genes.schedule | (genes.neutral is not None)
        self.buses = list(genes.buses)
        self.open = np.arange(self.sites)  # the sites that a row may have
        self.near = _nearest(tree, self.buses)  # [site, NEAR] the nearest other sites along the tree
        self.weight = np.sqrt(tree.size[self.buses])  # [site] how closely it is worth probing: by what it serves
        # [site] how many settings it has. The extra last entry is what an ABSENT site reads.
        self.used = np.minimum([*(genes.used or [genes.width] * self.sites), 0], genes.width)
        # [site, width] the highest value of each setting, with the same extra entry.
        self.tops = np.full((self.sites + 1, self.width), self.high)
        if genes.tops is not None:
            self.tops[:-1], self.tops[-1] = genes.tops, genes.tops.max(axis=0)

    def view(self, rows: Array) -> Array:
        """Return [row, slot, site and settings], sharing memory with `rows`."""
        return rows[:, self.columns].reshape(len(rows), self.slots, 1 + self.width)

    def split(self, rows: Array) -> tuple[Array, Array]:
        """Return [row, slot] sites and [row, slot, width] settings, sharing memory with `rows`."""
        view = self.view(rows)
        return view[:, :, 0], view[:, :, 1:]

    def column(self, slot: int) -> int:
        return self.offset + slot * (1 + self.width)

    def measures(self, row: Array, level: int | None) -> Sequence[Measure]:
        """Return the measures that this block of a row stands for."""
        by_slot = (
            self.candidates.measures(slot, int(genes[0]), genes[1:], level)
            for slot, genes in enumerate(self.view(row[None])[0])
            if genes[0] != ABSENT
        )
        return self.candidates.merged([measure for measures in by_slot for measure in measures])

    def tidy(self, rows: Array) -> None:
        """Put this block of each row in its canonical form."""
        view, slot = self.view(rows), np.arange(self.slots)
        sites, settings = self.split(rows)
        if sites.max(initial=ABSENT) == ABSENT:  # most plans use few of the kinds
            sites[:], settings[:] = ABSENT, 0
            return
        order = np.argsort(np.where(sites < 0, self.sites, sites), axis=1, kind="stable")
        view[:] = view[np.arange(len(rows))[:, None], order]
        present = sites >= 0
        places = sites if len(self.open) == self.sites else np.searchsorted(self.open, sites)
        pushed = np.maximum.accumulate(places - slot, axis=1) + slot  # a taken site gives way to the next
        last_possible = len(self.open) - present.sum(axis=1)[:, None] + slot  # that leaves room for those after it
        sites[:] = np.where(present, self.open.take(np.minimum(pushed, last_possible), mode="clip"), ABSENT)
        np.minimum(np.maximum(settings, self.low), self.high, out=settings)
        if self.candidates.genes.tops is not None:
            np.minimum(settings, self.tops[sites], out=settings)
        if self.schedule:
            settings[:, :, 0] = np.maximum(settings[:, :, 0], self.least)
            settings[:] = np.minimum.accumulate(settings, axis=2)
        settings *= np.arange(self.width) < self.used[sites][:, :, None]

    def choices(self, site: int) -> int:
        """Return how many different settings a measure at `site` can have."""
        values = self.high - self.low + 1
        if self.schedule:  # the sequences that never rise, less the one that is all off
            return math.comb(values - 1 + self.width, self.width) - 1
        return math.prod((self.tops[site, : self.used[site]] - self.low + 1).tolist())


Place = tuple[Block, int]  # a measure: its block, and its slot


class Space:
    """With `may_omit`, a plan may leave slots empty; without, it fills them all."""

    def __init__(self, tree: Tree, candidate_set: CandidateSet, may_omit: bool) -> None:
        self.tree, self.candidate_set, self.may_omit = tree, candidate_set, may_omit
        self.blocks: list[Block] = []
        self.length = 0
        for kind, candidates in candidate_set.in_use.items():
            self.blocks.append(Block(kind, candidate_set, self.length, tree))
            self.length = self.blocks[-1].column(candidates.genes.slots)
        self.slots = tuple(block.slots for block in self.blocks)
        self._site_columns = np.array([b.column(slot) for b in self.blocks for slot in range(b.slots)], np.intp)
        # [slot of any block, block] 1 where it is that block's. numpy multiplies such matrices quickest as floats.
        self._in_block = np.repeat(np.eye(len(self.blocks), dtype=np.float32), self.slots, axis=0)
        self.searched = self.blocks  # whose measures a move may add, change or take out

    def confined_to(self, blocks: list[Block]) -> "Space":
        """Return this space with the measures of every other block held as each row has them."""
        space = copy.copy(self)
        space.searched = blocks
        return space

    def thinned(self, buses: Array) -> "Space | None":
        """Return this space with new devices only where they serve one of `buses`, or None if too few sites remain."""
        space = copy.copy(self)
        space.blocks = space.searched = [copy.copy(block) for block in self.blocks]
        for block in space.blocks:
            if block.native.edit_sites.ratios or block.native.edit_sites.shunts:
                block.open = np.flatnonzero(np.isin(block.buses, buses))
        return space if all(len(block.open) >= block.slots for block in space.blocks) else None

    def empty(self) -> Array:
        rows = np.zeros((1, self.length), np.int64)
        for block in self.blocks:
            block.view(rows)[:, :, 0] = ABSENT
        return rows[0]

    def least(self) -> Array:
        """Return the row that has only what is forced."""
        rows = self.empty()[None]
        for block in self.blocks:
            forced = block.candidates.genes.forced
            block.split(rows)[0][0, : len(forced)] = forced
        return self.canonical(rows)[0]

    def nearest_to(self, other: "Space", row: Array) -> Array:
        """Return another space's plan, less the measures that have no site here, with its settings in range."""
        rows, theirs = self.empty()[None], {block.kind: block for block in other.blocks}
        for block in self.blocks:
            if (same := theirs.get(block.kind)) and same.width == block.width:
                placed = [genes for genes in same.view(row[None])[0] if genes[0] != ABSENT]
                kept = [(site, *genes[1:]) for genes in placed for site in _same_site(same, block, int(genes[0]))]
                block.view(rows)[0, : len(kept)] = np.reshape(kept[: block.slots], (-1, 1 + block.width))
        return self.canonical(rows)[0]

    def counts(self, rows: Array) -> Array:
        """Return [row, block] how many measures are present."""
        return ((rows[:, self._site_columns] >= 0) @ self._in_block).astype(np.int64)

    def admissible(self, rows: Array) -> Array:
        """Return [row] whether it is a plan. A row with too few measures is only a step on the way to one."""
        return self.may_omit | (self.counts(rows) == self.slots).all(axis=1)

    def canonical(self, rows: Array) -> Array:
        """Return the one form of each plan: sites distinct and in order, empty slots last, settings in range."""
        rows = np.array(rows, np.int64, ndmin=2)
        for block in self.blocks:
            block.tidy(rows)
        return rows

    def places(self, row: Array) -> Iterator[Place]:
        for block in self.searched:
            for slot, site in enumerate(row[block.columns][:: 1 + block.width].tolist()):
                if site != ABSENT:
                    yield block, slot

    def vacancies(self, row: Array) -> list[Place]:
        """Return an empty slot of each kind that has one."""
        return [(block, block.slots - 1) for block in self.searched if row[block.column(block.slots - 1)] == ABSENT]

    def without(self, row: Array, place: Place) -> Array:
        rows = row[None].copy()
        place[0].view(rows)[:, place[1]] = ABSENT
        return self.canonical(rows)[0]

    def removals(self, row: Array) -> Array:
        """Return `row` without each of its measures in turn."""
        lesser = [self.without(row, place) for place in self.places(row)]
        return np.array(lesser, np.int64).reshape(len(lesser), self.length)

    def batch(self, rows: Array, level: int) -> Batch:
        parts = [(block.native.edits(*block.split(rows), level), block.native.edit_sites) for block in self.blocks]
        needs_opendss = np.zeros(len(rows), bool)
        for block in self.blocks:
            if block.kind in self.candidate_set.commands_only:
                needs_opendss |= (block.split(rows)[0] != ABSENT).any(axis=1)
        return Batch(Edits.side_by_side(len(rows), parts), rows, partial(self._commands, level), needs_opendss)

    def plan(self, row: Array, level: int | None = None) -> Plan:
        """Return the plan that a row stands for. Given a load level, it has only what is in service then."""
        return plan_of(measure for block in self.blocks for measure in block.measures(row, level))

    def _commands(self, level: int, row: Array) -> Commands:
        return self.candidate_set.commands(self.plan(row, level))

    def capital(self, rows: Array, amps: Array) -> Array:
        """Return [row] the installed cost. `amps` are those of the rows' ratio edits."""
        capital = np.zeros(len(rows))
        for block in self.blocks:
            block_amps = amps[:, self.candidate_set.ratio_columns[block.kind]]
            capital += block.candidates.capital(*block.split(rows), block_amps).sum(axis=1)
        return capital

    def least_capital(self, counts: Array | Sequence[int]) -> Array:
        """Return what [..., block] so many measures cost at the least, beyond what any plan must spend."""
        each = [0.0 if block.candidates.genes.forced else block.candidates.least_capital() for block in self.blocks]
        return np.asarray(counts) @ np.array(each)

    def rule_violations(self, rows: Array) -> Array:
        """Return [row] how many building rules the measures of each kind break among themselves."""
        return sum((block.rules.rule_violations(*block.split(rows)) for block in self.blocks), np.zeros(len(rows)))

    def complexity(self, rows: Array) -> Array:
        """Return [row] how many refinements the settings have."""
        return sum((block.rules.complexity(*block.split(rows)) for block in self.blocks), np.zeros(len(rows)))

    def settled_capital(self, rows: Array) -> Array:
        """Return [row] the part of the capital that any plan must spend."""
        return sum((block.rules.settled_capital(*block.split(rows)) for block in self.blocks), np.zeros(len(rows)))

    def site_sets(self, rows: Array) -> Array:
        """Return [row, slot] the sites, numbered across all blocks."""
        parts, before = [rows[:, :0]], 0
        for block in self.blocks:
            sites = block.split(rows)[0]
            parts.append(np.where(sites == ABSENT, ABSENT, sites + before))
            before += block.sites
        return np.hstack(parts)

    def first_on_each_set_of_sites(self, rows: Array) -> Array:
        """Return the indices, in order, of the rows whose set of sites no earlier row has."""
        first: dict[bytes, int] = {}
        for k, sites in enumerate(self.site_sets(rows)):
            first.setdefault(sites.tobytes(), k)
        return np.array(list(first.values()), np.intp)

    def random(self, rng: np.random.Generator, count: int) -> Array:
        rows = np.zeros((count, self.length), np.int64)
        for block in self.blocks:
            view = block.view(rows)
            view[:] = rng.integers(block.low, block.high + 1, view.shape)
            view[:, :, 0] = rng.integers(0, block.sites, view.shape[:2])
        return self.canonical(rows)

    def softened(self, rows: Array, divisor: int) -> Array:
        """Return `rows` with each setting that has a neutral value brought `divisor` times nearer to it."""
        rows = rows.copy()
        for block in self.blocks:
            if block.neutral is not None:
                settings = block.split(rows)[1]
                settings[:] = block.neutral + (settings - block.neutral) // divisor
        return self.canonical(rows)

    def size(self) -> int:
        """Return how many distinct plans there are."""
        total = 1
        for block in self.blocks:
            ways = [1] + [0] * block.slots  # to place 0, 1, 2... measures on the sites so far
            for choices in map(block.choices, range(block.sites)):
                ways = [1, *(ways[k + 1] + ways[k] * choices for k in range(block.slots))]
            total *= sum(ways) if self.may_omit else ways[-1]
        return total


def _nearest(tree: Tree, buses: Sequence[int]) -> Array:
    """Return [site, NEAR] the nearest sites, breadth first over a tree in which each hangs from the next upstream."""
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
        nearest = [other for other in seen if other not in (site, root)][:NEAR]
        near[site, : len(nearest)] = nearest
    return near


def _same_site(block: Block, other: Block, site: int) -> list[int]:
    """Return the site of `other` in the same place, if any. Several sites at one bus are matched in their order."""
    bus = block.buses[site]
    return [k for k, there in enumerate(other.buses) if there == bus][block.buses[:site].count(bus) :][:1]
