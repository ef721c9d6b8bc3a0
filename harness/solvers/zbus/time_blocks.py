"""Where the controls stand in each time block of a year, and which blocks have to be run again from elsewhere."""

from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.time.year_run import Extremes
from harness.solvers.lanes import WIDTH
from harness.solvers.zbus.records import BANK_STATE, RATIO
from harness.solvers.zbus.tables import Work

# Each leg ends this many times as far into its time block as the one before. Most blocks rejoin their earlier run
# within days, and every leg keeps figures of its own for each node.
_LEG_GROWTH = 3


@dataclass(frozen=True)
class Positions:
    """Of eight lanes, in the kernel's own records."""

    ratios: Array
    banks: Array

    @staticmethod
    def of(work: Work) -> "Positions":
        return Positions(work.ratios, work.bank_states).take(np.arange(WIDTH))

    @staticmethod
    def join(parts: list["Positions"]) -> "Positions":
        ratios, banks = [p.ratios for p in parts], [p.banks for p in parts]
        return Positions(np.concatenate(ratios, dtype=RATIO), np.concatenate(banks, dtype=BANK_STATE))

    def take(self, lanes: Array) -> "Positions":
        """Return a copy of those lanes. numpy's other ways to copy records go field by field, and are slow."""
        return Positions(self.ratios.take(lanes, 0), self.banks.take(lanes, 0))

    def state(self, lane: int) -> Array:
        ratios, banks = self.ratios[lane], self.banks[lane]
        return np.concatenate([ratios["tap"].ravel(), ratios["facing"], banks["steps"] * banks["closed"]])

    def differ(self, other: "Positions") -> tuple[Array, Array]:
        """[lane, ratio] and [lane, bank]"""
        taps = np.abs(self.ratios["tap"] - other.ratios["tap"]).max(axis=2, initial=0.0) > 1e-6
        taps |= self.ratios["facing"] != other.ratios["facing"]
        mine, theirs = self.banks, other.banks
        return taps, mine["steps"] * mine["closed"] != theirs["steps"] * theirs["closed"]


@dataclass(frozen=True)
class Leg:
    """A leg is the same stretch of each of eight time blocks."""

    extremes: Extremes
    left: Positions


@dataclass(frozen=True)
class Group:
    """A group is the eight time blocks that the lanes solve together."""

    entered: Positions
    legs: tuple[Leg, ...]

    @property
    def left(self) -> Positions:
        return self.legs[-1].left

    def moved(self) -> tuple[Array, Array]:
        """Mark [lane, ratio] and [lane, bank] those that ended some leg away from where they entered."""
        taps, banks = zip(*(self.entered.differ(leg.left) for leg in self.legs), strict=True)
        return np.any(taps, axis=0), np.any(banks, axis=0)


def legs_of(length: int, first: int) -> list[Array]:
    """Split the offsets of a time block into legs, of which the first has this many steps."""
    ends = []
    while first < length:
        ends.append(first)
        first *= _LEG_GROWTH
    return np.split(np.arange(length), ends)


def corrected_starts(groups: list[Group], time_blocks: int) -> dict[int, Positions]:
    """Return new starts for each group in which some time block did not start where the one before it ended."""
    entered, left = Positions.join([g.entered for g in groups]), Positions.join([g.left for g in groups])
    both, lanes = Positions.join([entered, left]), np.arange(len(entered.ratios))[:, None]

    def corrected(records: Array, moved: Array) -> Array:
        # A device that stood still in the time block before will likely do so from its corrected start too.
        # So it starts where the last block that moved it left it, or else where the first block began.
        last_moved = np.maximum.accumulate(np.where(moved, len(lanes) + lanes, 0), axis=0)
        origins = np.where((lanes > 0) & (lanes < time_blocks), np.roll(last_moved, 1, axis=0), lanes)
        return records.take(origins * records.shape[1] + np.arange(records.shape[1]))

    moved = map(np.concatenate, zip(*(group.moved() for group in groups), strict=True))
    starts = Positions(*map(corrected, (both.ratios, both.banks), moved))
    wrong = np.flatnonzero(np.hstack(starts.differ(entered))[1:time_blocks].any(axis=1)) + 1
    return {group: starts.take(lanes_of(group)) for group in np.unique(wrong // WIDTH).tolist()}


def lanes_of(group: int) -> Array:
    return group * WIDTH + np.arange(WIDTH)
