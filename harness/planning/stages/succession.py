"""Say which plan may follow which, and what the step from one to the next costs in changes of settings."""

from collections.abc import Callable, Hashable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from harness.measures import KINDS
from harness.model.arrays import Array
from harness.model.plans.edits import ABSENT
from harness.search.space import Block, Space
from harness.study.prices import Costs

Site = tuple[str, int]  # a kind of measure, and the number of one of its sites


class Device(NamedTuple):
    """A device is what one slot of a plan holds."""

    slot: int
    genes: tuple[int, ...]  # its site, and then its settings
    measures: tuple[Any, ...]  # which differ wherever a crew would set it differently, its delay included
    kept: frozenset[Hashable]  # what every later stage must have too
    change_price: float


class Succession:
    """Nothing that is built is taken away again, and each later change to a device costs a crew's visit."""

    def __init__(self, space: Space, costs: Costs) -> None:
        self._space, self._costs = space, costs
        self._device, self._by_row = cache(self._new_device), dict[bytes, dict[Site, Device]]()

    def devices(self, row: Array) -> dict[Site, Device]:
        if (key := row.tobytes()) not in self._by_row:
            placed = ((block, slot, block.view(row[None])[0, slot].tolist()) for block, slot in self._space.places(row))
            self._by_row[key] = {
                (block.kind, genes[0]): self._device(block, slot, tuple(genes)) for block, slot, genes in placed
            }
        return self._by_row[key]

    def _new_device(self, block: Block, slot: int, genes: tuple[int, ...]) -> Device:
        site, settings, candidates = genes[0], np.array(genes[1:]), block.candidates
        if block.native.edit_sites.banks or block.native.edit_sites.shunts:
            price = self._costs.price_of("bank_visit")
        elif KINDS[block.kind].buys:
            price = self._costs.visit
        else:  # it is a change of settings itself, and costs as much the second time
            price = float(candidates.capital(np.array([[site]]), settings[None, None], np.zeros((1, 0)))[0, 0])
        kept = frozenset((block.kind, site, part) for part in (None, *candidates.lasting(site, genes[1:])))
        return Device(slot, genes, tuple(candidates.measures(slot, site, settings, None)), kept, price)

    def kept(self, row: Array) -> frozenset[Hashable]:
        return frozenset().union(*(device.kept for device in self.devices(row).values()))

    def change_prices(self, earlier: Array, later: Array) -> Array:
        """Return [earlier row, later row] the price of the changes; infinite where the one cannot follow the other."""

        def lacking(parts: Callable[[Array], dict[Hashable, float]]) -> Array:
            """Sum the weights of the parts that an earlier row has and a later one does not."""
            numbers: dict[Hashable, int] = {}
            listed = [[parts(row) for row in rows] for rows in (earlier, later)]
            columns = [[numbers.setdefault(part, len(numbers)) for own in side for part in own] for side in listed]
            weights = ([weight for own in listed[0] for weight in own.values()], np.ones(len(columns[1])))
            had, has = (
                sparse.csr_array((data, own, np.cumsum([0, *map(len, side)])), (len(side), len(numbers) + 1), float)
                for data, own, side in zip(weights, columns, listed, strict=True)
            )
            return (had.sum(axis=1)[:, None] - (had @ has.T).toarray()).round(6)

        prices = lacking(lambda row: {one.measures: one.change_price for one in self.devices(row).values()})
        return np.where(lacking(lambda row: dict.fromkeys(self.kept(row), 1.0)) > 0, np.inf, prices)

    def between(self, earlier: Array, later: Array | None) -> Callable[[Array], Array]:
        """Return a function that marks the rows which may come after `earlier`, and before `later` if it is given."""
        least, most = self.kept(earlier), None if later is None else self.kept(later)

        def allows(rows: Array) -> Array:
            fits, held = np.ones(len(rows), bool), np.zeros(len(rows), int)
            for parts, with_them in self._parts(rows):
                fits &= ~with_them | (most is None or parts <= most)
                held += with_them * len(parts & least)
            return fits & (held == len(least))

        return allows

    def _parts(self, rows: Array) -> Iterator[tuple[frozenset[Hashable], Array]]:
        """Yield what each distinct device among the rows keeps, and mark the rows that have it."""
        for block in self._space.blocks:
            for slot in range(block.slots):
                distinct, which = np.unique(block.view(rows)[:, slot], axis=0, return_inverse=True)
                for number, genes in enumerate(distinct.tolist()):
                    if genes[0] != ABSENT:
                        yield self._device(block, slot, tuple(genes)).kept, which.ravel() == number

    def block(self, site: Site) -> Block:
        return next(block for block in self._space.blocks if block.kind == site[0])

    def with_genes(self, row: Array, site: Site, genes: Array) -> Array:
        """Return the plans in which the device at `site` has each of these [choice, site and settings] instead."""
        rows = np.tile(row, (len(genes), 1))
        self.block(site).view(rows)[:, self.devices(row)[site].slot] = genes
        return self._space.canonical(rows)

    def without(self, row: Array, site: Site) -> Array:
        return self._space.without(row, (self.block(site), self.devices(row)[site].slot))
