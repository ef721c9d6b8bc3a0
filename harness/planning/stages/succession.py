"""Say which plan may follow which, and what the step from one to the next costs in changes of settings."""

from collections.abc import Callable, Hashable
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
    measures: tuple[Any, ...]
    setting: int  # a number, which differs wherever a crew would set it differently, its delay included
    kept: frozenset[int]  # the numbers of what every later stage must have too
    change_price: float


class _Parts(NamedTuple):
    """These are the devices of one plan, with what they keep and how they are set."""

    devices: dict[Site, Device]
    kept: frozenset[int]
    settings: dict[int, float]  # and the price of changing each
    sites: dict[int, float]  # the same by site alone, since a plan that undoes a setting has paid for it too


class Succession:
    """Nothing that is built is taken away again, and each later change to a device costs a crew's visit."""

    def __init__(self, space: Space, costs: Costs) -> None:
        self._space, self._costs, self._device = space, costs, cache(self._new_device)
        self._by_row: dict[bytes, _Parts] = {}
        self._numbers: dict[Hashable, int] = {}

    def _parts(self, row: Array) -> _Parts:
        if (key := row.tobytes()) not in self._by_row:
            placed = ((block, slot, block.view(row[None])[0, slot].tolist()) for block, slot in self._space.places(row))
            own = {(block.kind, genes[0]): self._device(block, slot, tuple(genes)) for block, slot, genes in placed}
            kept = frozenset(number for device in own.values() for number in device.kept)
            settings = {device.setting: device.change_price for device in own.values()}
            sites = {self._number(site): device.change_price for site, device in own.items()}
            self._by_row[key] = _Parts(own, kept, settings, sites)
        return self._by_row[key]

    def _new_device(self, block: Block, slot: int, genes: tuple[int, ...]) -> Device:
        site, settings, candidates = genes[0], np.array(genes[1:]), block.candidates
        if block.native.edit_sites.banks or block.native.edit_sites.shunts:
            price = self._costs.price_of("bank_visit")
        elif KINDS[block.kind].buys:
            price = self._costs.visit
        else:  # it is a change of settings itself, and costs as much the second time
            price = float(candidates.capital(np.array([[site]]), settings[None, None], np.zeros((1, 0)))[0, 0])
        measures = tuple(candidates.measures(slot, site, settings, None))
        # A change of settings that leaves nothing in place may be undone. Anything else keeps its site.
        lasting = candidates.lasting(site, genes[1:])
        parts = (None, *lasting) if lasting or KINDS[block.kind].buys else ()
        kept = (self._number((block.kind, site, part)) for part in parts)
        return Device(slot, genes, measures, self._number(measures), frozenset(kept), price)

    def _number(self, thing: Hashable) -> int:
        return self._numbers.setdefault(thing, len(self._numbers))

    def devices(self, row: Array) -> dict[Site, Device]:
        return self._parts(row).devices

    def kept(self, row: Array) -> frozenset[int]:
        return self._parts(row).kept

    def change_prices(self, earlier: Array, later: Array) -> Array:
        """Return [earlier row, later row] the price of the changes; infinite where the one cannot follow the other."""
        sides = [list(map(self._parts, rows)) for rows in (earlier, later)]
        prices = self._lacking(*([parts.settings for parts in side] for side in sides))
        prices += self._lacking(*([parts.sites for parts in side] for side in sides))
        taken_away = self._lacking(*([dict.fromkeys(parts.kept, 1.0) for parts in side] for side in sides))
        return np.where(taken_away > 0, np.inf, prices)

    def _lacking(self, earlier: list[dict[int, float]], later: list[dict[int, float]]) -> Array:
        """Return [earlier, later] the sum of the weights of the numbers that the one has and the other does not."""

        def matrix(side: list[dict[int, float]]) -> Any:
            weights, numbers = [w for own in side for w in own.values()], [n for own in side for n in own]
            shape = (len(side), len(self._numbers) + 1)
            return sparse.csr_array((weights, numbers, np.cumsum([0, *map(len, side)])), shape, float)

        had, has = matrix(earlier), matrix(later)
        has.data[:] = 1.0
        return (had.sum(axis=1)[:, None] - (had @ has.T).toarray()).round(6)

    def between(self, earlier: Array, later: Array | None) -> Callable[[Array], Array]:
        """Return a function that marks the rows which may come after `earlier`, and before `later` if it is given."""
        least, most = self.kept(earlier), None if later is None else self.kept(later)

        @cache
        def share(block: Block, key: bytes) -> float:
            """Count what this device has of the earlier plan. It is NaN for one that the later plan does not keep."""
            genes = tuple(np.frombuffer(key, np.int64).tolist())
            kept = self._device(block, 0, genes).kept
            return len(kept & least) if most is None or kept <= most else np.nan

        def allows(rows: Array) -> Array:
            held = np.zeros(len(rows))
            for block in self._space.blocks if least or most is not None else ():
                view = block.view(rows)
                owners, slots = np.nonzero(view[:, :, 0] != ABSENT)
                keys = np.ascontiguousarray(view[owners, slots], np.int64).view(f"V{8 * view.shape[2]}").ravel()
                held += np.bincount(owners, [share(block, key) for key in keys.tolist()], len(rows))
            return held == len(least)

        return allows

    def block(self, site: Site) -> Block:
        return next(block for block in self._space.blocks if block.kind == site[0])

    def with_genes(self, row: Array, site: Site, genes: Array) -> Array:
        """Return the plans in which the device at `site` has each of these [choice, site and settings] instead."""
        rows = np.tile(row, (len(genes), 1))
        self.block(site).view(rows)[:, self.devices(row)[site].slot] = genes
        return self._space.canonical(rows)

    def without(self, row: Array, site: Site) -> Array:
        return self._space.without(row, (self.block(site), self.devices(row)[site].slot))
