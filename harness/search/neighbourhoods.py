"""List the plans that lie one move away from a plan. Every method of search takes its moves from here."""

import itertools
from collections.abc import Collection

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import ABSENT
from harness.search import tuning
from harness.search.space import Block, Place, Space


class Neighbourhoods:
    """`breadth` is about how many plans one neighbourhood may have. Only measures of `kinds` are added."""

    def __init__(self, space: Space, kinds: Collection[str], breadth: int, rng: np.random.Generator) -> None:
        self._space, self._rng, self.breadth = space, rng, breadth
        self.blocks = [block for block in space.blocks if block.kind in kinds]
        self.wide = breadth >= tuning.WIDE_FROM
        self._steps = np.array(tuning.STEPS if self.wide else tuning.SHORT_STEPS)
        self._retunings: dict[tuple[Place, bool, bytes], tuple[Array, Array]] = {}

    def _joined(self, parts: list[Array]) -> Array:
        return self._space.canonical(np.concatenate([np.zeros((0, self._space.length), np.int64), *parts]))

    def of_measure(self, row: Array, place: Place, far: bool) -> Array:
        """Return rows with a setting of one measure stepped. `far` adds longer steps, usual settings and slides."""
        block, genes = place[0], genes_at(row, place)
        steps = self._steps if far else self._steps[:2]
        options = [genes + (steps[:, None, None] * _directions(block, genes[0])).reshape(-1, len(genes))]
        if far:
            options.append(np.array([(genes[0], *start) for start in _starts(block)]))
        if far and block.candidates.genes.movable:
            near = block.near[genes[0], : tuning.NEAR if self.wide else tuning.NEAR_IF_NARROW]
            options.append(np.array([(site, *genes[1:]) for site in (*near, *self._along(block, genes[0]))]))
        return with_genes(row, place, np.concatenate(options))

    def retunings(self, row: Array, place: Place, far: bool) -> tuple[Array, Array]:
        """Return what each move of `of_measure` adds to the measure's block, and the block that it leaves, tidied."""
        block, genes = place[0], row[place[0].columns]
        # The other blocks play no part, so a search asks for the same moves again and again.
        if (key := (place, far, genes.tobytes())) not in self._retunings:
            if len(self._retunings) == tuning.MOVES_REMEMBERED:
                del self._retunings[next(iter(self._retunings))]
            moved = self.of_measure(row, place, far)
            steps = moved[:, block.columns] - genes
            block.tidy(moved)
            self._retunings[key] = steps, moved[:, block.columns].copy()
        return self._retunings[key]

    def of_each_measure(self, row: Array) -> Array:
        """Return `row`, and every plan in which one of its measures is retuned or slid."""
        return self._joined([row[None], *(self.of_measure(row, place, far=True) for place in self._space.places(row))])

    def of_one_setting(self, row: Array, place: Place) -> Array:
        """Return the plans with every value of each setting of one measure, one setting at a time."""
        block, genes = place[0], genes_at(row, place)
        steps = np.arange(-block.high, block.high + 1)[:, None, None] * _directions(block, genes[0])
        return np.unique(self._joined([with_genes(row, place, genes + steps.reshape(-1, len(genes)))]), axis=0)

    def _along(self, block: Block, site: int) -> list[int]:
        """Return sites further along the same path, at growing distances upstream and downstream."""
        tree, buses = self._space.tree, np.array(block.buses)
        rank, size = tree.rank[buses], tree.size[buses]
        upstream = np.flatnonzero((rank < rank[site]) & (rank[site] < rank + size))[::-1]
        below = np.flatnonzero(tree.below(buses, buses[site]))
        downstream = below[np.argsort(-size[below], kind="stable")][1:]
        return [int(path[k]) for path in (upstream, downstream) for k in tuning.LONG_SLIDES if k < len(path)]

    def unit_moves(self, row: Array, slides: bool) -> Array:
        """Return what to add to `row` to step one setting by one or, with `slides`, to move a measure by one site."""
        moves = [np.zeros((0, len(row)), np.int64)]
        for place in self._space.places(row):
            block, genes = place[0], genes_at(row, place)
            if slides and block.candidates.genes.movable:
                moves.append(_slides(row, place))
            steps = _directions(block, genes[0])
            moves.append(with_genes(row, place, genes + np.vstack([steps, -steps])) - row)
        return np.concatenate(moves)

    def in_pairs(self, row: Array) -> Array:
        """Return plans with two unit moves made at once. Along a limit, neither move can be made alone."""
        single = self.unit_moves(row, slides=True)
        first, second = np.triu_indices(len(single), 1)
        chosen = self._rng.permutation(len(first))[: self.breadth]
        return self._joined([np.maximum(row + single[first[chosen]] + single[second[chosen]], ABSENT)])

    def slides_in_pairs(self, row: Array) -> Array:
        """Return the plans in which two measures have each moved by one site, with their settings as they were."""
        movable = [place for place in self._space.places(row) if place[0].candidates.genes.movable]
        slides = [_slides(row, place) for place in movable]
        pairs = itertools.combinations(slides, 2)
        rows = self._joined([row + (first[:, None] + second).reshape(-1, len(row)) for first, second in pairs])
        return rows[(self._space.counts(rows) == self._space.counts(row[None])).all(axis=1)]

    def additions(self, row: Array, share: float = 1.0) -> Array:
        """Return plans with one more measure of any kind, with its usual settings, at sites spread over the feeder."""
        parts = []
        for block, slot in self._space.vacancies(row):
            if block in self.blocks:
                starts = _starts(block)
                count = int(np.clip(share * self.breadth / 2 / len(starts), *tuning.PROBES_RANGE))
                count = count if block.candidates.genes.movable else tuning.PROBES_RANGE[1]
                sites = np.setdiff1d(self._probes(block, np.arange(block.sites), count), block.split(row[None])[0])
                parts.append(placements(row, (block, slot), sites, np.array(starts)))
        return self._joined(parts)

    def _probes(self, block: Block, sites: Array, count: int) -> Array:
        """Return about `count` of `sites`, from a random offset, and closer together where they serve more buses."""
        if len(sites) <= count:
            return sites
        weight = block.weight[sites]
        spread = (np.arange(count) + self._rng.random()) / count * weight.sum()
        return np.unique(sites.take(np.searchsorted(np.cumsum(weight), spread), mode="clip"))

    def relocation_grid(self, row: Array, place: Place) -> tuple[Array, Array, Array]:
        """Return the sites open to a measure, present or not; those to probe; and the settings to try at each."""
        block, genes = place[0], genes_at(row, place)
        free = np.setdiff1d(np.arange(block.sites), np.delete(block.split(row[None])[0][0], place[1]))
        fewest = tuning.FEWEST_SETTINGS_NEW if genes[0] == ABSENT else tuning.FEWEST_SETTINGS_MOVED
        settings = _spread_settings(block, max(self.breadth // len(free), fewest))
        if genes[0] != ABSENT:
            settings = np.unique(np.vstack([genes[1:], settings]), axis=0)
        return free, self._probes(block, free, max(self.breadth // len(settings), 2)), settings


def genes_at(row: Array, place: Place) -> Array:
    """Return one measure's site and settings, sharing memory with `row`."""
    return place[0].view(row[None])[0, place[1]]


def with_genes(row: Array, place: Place, genes: Array) -> Array:
    """Return a copy of `row` for each of [copy, site and settings] `genes`. The copies are not yet canonical."""
    rows = np.tile(row, (len(genes), 1))
    place[0].view(rows)[:, place[1]] = genes
    return rows


def placements(row: Array, place: Place, sites: Array, settings: Array) -> Array:
    """Return copies of `row` with one measure at each of `sites` in turn, and there with each of `settings`."""
    genes = np.column_stack([np.repeat(sites, len(settings)), np.tile(settings, (len(sites), 1))])
    return with_genes(row, place, genes)


def _slides(row: Array, place: Place) -> Array:
    """Return what to add to `row` to move one measure to each of the two nearest sites."""
    block, genes = place[0], genes_at(row, place)
    shifts = (block.near[genes[0], :2] - genes[0])[:, None] * np.eye(1, len(genes), dtype=np.int64)
    return with_genes(row, place, genes + shifts) - row


def _directions(block: Block, site: int) -> Array:
    """Return [direction, site and settings] a unit step of each setting, and of those that go together."""
    free = block.tops[site] > block.low
    steps = np.eye(block.width, dtype=np.int64)[free]
    together = block.together & free
    if together.sum() > 1:
        steps = np.vstack([together, steps])
    return np.pad(steps, ((0, 0), (1, 0)))


def random_neighbours(space: Space, rows: Array, rng: np.random.Generator) -> Array:
    """Return each of `rows` after one random move, or a few.

    A measure is drawn anew, copied from another of the rows, slid, retuned or, if the space allows, taken out.
    """
    moved, moving = rows.copy(), np.ones(len(rows), bool)
    places = [(block, slot) for block in space.searched for slot in range(block.slots)]
    while moving.any():
        chosen, move = rng.integers(len(places), size=len(rows)), rng.integers(4 + space.may_omit, size=len(rows))
        for k, (block, slot) in enumerate(places):
            genes = block.view(moved)[:, slot]
            possible = np.where(genes[:, 0] == ABSENT, move % 2, move)  # an empty slot can only be filled
            drawn, copied, slid, retuned, removed = (
                np.flatnonzero(moving & (chosen == k) & (possible == number)) for number in range(5)
            )
            genes[drawn] = random_measures(block, len(drawn), rng)
            genes[copied] = rng.choice(np.concatenate(block.view(rows)), len(copied))
            shifts = (tuning.NEAR ** rng.random(len(slid))).astype(int) * rng.choice((-1, 1), len(slid))
            genes[slid, 0] = block.open.take(np.searchsorted(block.open, genes[slid, 0]) + shifts, mode="clip")
            steps = rng.choice(tuning.SHORT_STEPS, (len(retuned), 1))
            if len(directions := _directions(block, ABSENT)):  # a layout has no settings
                genes[retuned] += steps * rng.choice(directions, len(retuned))
            genes[removed, 0] = ABSENT
        moving &= rng.random(len(rows)) < tuning.ANOTHER_MOVE
    return space.canonical(moved)


def random_measures(block: Block, count: int, rng: np.random.Generator) -> Array:
    """Return [count, site and settings]. Sites that serve more buses are likelier, and so are settings near neutral."""
    weight = block.weight[block.open]
    sites = rng.choice(block.open, count, p=weight / weight.sum())
    if block.neutral is None:
        settings = rng.integers(block.least, block.high + 1, count)
    else:
        spread = tuning.SPREAD_ABOUT_NEUTRAL * (block.high - block.low)
        settings = block.neutral + np.rint(rng.normal(0, spread, count)).astype(int)
    return np.column_stack([sites, *[settings] * block.width])


def _starts(block: Block) -> tuple[tuple[int, ...], ...]:
    return block.candidates.genes.starts or (((block.low + block.high) // 2,) * block.width,)


def _spread_settings(block: Block, most: int) -> Array:
    """Return [choice, width] settings that are all alike, at no more than `most` values spread over their range."""
    values = np.arange(block.least, block.high + 1)
    if len(values) > most:
        # The values are cut into `most` equal parts. Each gives its middle or, of a schedule, its largest.
        along = np.arange(most) + (1.0 if block.schedule else 0.5)
        values = values[(along * len(values) / most - 0.01).astype(int)]
    choices = np.repeat(values[:, None], block.width, axis=1)
    if block.schedule and block.width > 1:  # and the same units in service at the heaviest level only
        choices = np.vstack([choices, choices * (np.arange(block.width) == 0)])
    return choices
