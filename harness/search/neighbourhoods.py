"""The plans that lie one change away from a plan, in a planning study."""

import itertools
from collections.abc import Collection

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import ABSENT
from harness.search import tuning
from harness.search.space import Block, Place, Space


class Neighbourhoods:
    """`breadth` is about how many plans one neighbourhood may hold. Only `kinds` are added."""

    def __init__(self, space: Space, kinds: Collection[str], breadth: int, rng: np.random.Generator) -> None:
        self._space, self._rng, self._breadth = space, rng, breadth
        self.blocks = [block for block in space.blocks if block.kind in kinds]
        self.wide = breadth >= tuning.THOROUGH_FROM
        self._steps = np.array(tuning.STEPS if self.wide else tuning.STEPS[:4])

    def _with(self, row: Array, place: Place, genes: Array) -> Array:
        """A row for each of [row, site and settings] `genes`, not yet canonical."""
        rows = np.tile(row, (len(genes), 1))
        place[0].view(rows)[:, place[1]] = genes
        return rows

    def _genes(self, row: Array, place: Place) -> Array:
        return place[0].view(row[None])[0, place[1]]

    def _joined(self, parts: list[Array]) -> Array:
        return self._space.canonical(np.concatenate([np.zeros((0, self._space.length), np.int64), *parts]))

    def _directions(self, block: Block, site: int) -> Array:
        """[direction, site and settings] each setting that the site has, and those that go together."""
        free = block.tops[site] > block.low
        directions = np.eye(block.width, dtype=np.int64)[free]
        together = np.isin(np.arange(block.width), block.candidates.genes.together) & free
        if together.sum() > 1:
            directions = np.vstack([together, directions])
        return np.pad(directions, ((0, 0), (1, 0)))

    def of_measure(self, row: Array, place: Place, far: bool) -> Array:
        """Other settings, and other sites close by. With `far`, also its usual settings and larger steps."""
        block, genes = place[0], self._genes(row, place)
        steps = self._steps if far else self._steps[:2]
        options = [genes + (steps[:, None, None] * self._directions(block, genes[0])).reshape(-1, len(genes))]
        if far:
            options.append(np.array([(genes[0], *start) for start in _starts(block)]))
        if far and block.candidates.genes.movable:
            sites = [*block.near[genes[0], : tuning.NEAR if self.wide else 4], *self._along(block, genes[0])]
            options.append(np.array([(site, *genes[1:]) for site in sites]))
        return self._with(row, place, np.concatenate(options))

    def of_one_setting(self, row: Array, place: Place) -> Array:
        """Every value of each of its settings, one setting at a time."""
        block, genes = place[0], self._genes(row, place)
        steps = np.arange(-block.high, block.high + 1)[:, None, None] * self._directions(block, genes[0])
        return np.unique(self._joined([self._with(row, place, genes + steps.reshape(-1, len(genes)))]), axis=0)

    def _along(self, block: Block, site: int) -> list[int]:
        """Sites further along the same path, at growing distances upstream and downstream."""
        tree, buses = self._space.tree, np.array(block.buses)
        rank, size, own = tree.rank[buses], tree.size[buses], buses[site]
        upstream = np.flatnonzero((rank < rank[site]) & (rank[site] < rank + size))[::-1]
        below = np.flatnonzero(tree.below(buses, own))
        downstream = below[np.argsort(-size[below], kind="stable")][1:]
        return [int(path[k]) for path in (upstream, downstream) for k in (3, 8, 20, 50) if k < len(path)]

    def in_pairs(self, row: Array) -> Array:
        """One step of each of two settings, of the same measure or of two. Along a limit, neither can move alone."""
        moves = []
        for place in self._space.places(row):
            genes = self._genes(row, place)
            steps = self._directions(place[0], genes[0])
            if place[0].candidates.genes.movable:
                slides = (place[0].near[genes[0], :2] - genes[0])[:, None] * np.eye(1, len(genes), dtype=np.int64)
                moves.append(self._with(row, place, genes + slides) - row)
            moves.append(self._with(row, place, genes + np.vstack([steps, -steps])) - row)
        if not moves:
            return self._joined([])
        single = np.concatenate(moves)
        first, second = np.triu_indices(len(single), 1)
        chosen = self._rng.permutation(len(first))[: self._breadth]
        return self._joined([np.maximum(row + single[first[chosen]] + single[second[chosen]], ABSENT)])

    def additions(self, row: Array, share: float = 1.0) -> Array:
        """One more measure of any kind, with its usual settings, at sites spread over the feeder."""
        parts = []
        for block in self.blocks:
            taken = block.split(row[None])[0][0]
            if taken[-1] != ABSENT:
                continue
            starts = _starts(block)
            count = int(np.clip(share * self._breadth / 2 / len(starts), *tuning.PROBES_RANGE))
            count = count if block.candidates.genes.movable else tuning.PROBES_RANGE[1]
            sites = np.setdiff1d(self._probes(block, count), taken)
            genes = np.array([(site, *start) for site, start in itertools.product(sites.tolist(), starts)], np.int64)
            parts.append(self._with(row, (block, block.slots - 1), genes.reshape(-1, 1 + block.width)))
        return self._joined(parts)

    def _probes(self, block: Block, count: int) -> Array:
        if block.sites <= count:
            return np.arange(block.sites)
        spread = (np.arange(count) + self._rng.random()) / count * block.weight.sum()
        return np.minimum(np.searchsorted(np.cumsum(block.weight), spread), block.sites - 1)


def _starts(block: Block) -> tuple[tuple[int, ...], ...]:
    return block.candidates.genes.starts or (((block.low + block.high) // 2,) * block.width,)
