"""Keep the marks and labels of the still map from burying each other. templates/map_spacing.js does so in a browser."""

import math
from collections.abc import Iterable

import numpy as np

from harness.model.arrays import Array

_RINGS = 6  # of places that are tried round a mark; from farther away, its leader would be hard to follow
_FIRST_RING = 1.3  # times the size of the mark, which leaves a leader long enough to be seen
_GAP_PX = 2
_PAST_A_MARK_PX = 5  # the largest mark reaches this much farther than the dot of a bus


class Space:
    """This is a panel, in pixels, that remembers which of them are taken."""

    def __init__(self, width: float, height: float) -> None:
        self._taken = np.zeros((int(width), int(height)), bool)

    def _box(self, at: Array, width: float, height: float) -> Array | None:
        left, bottom = round(at[0] - width / 2), round(at[1] - height / 2)
        right, top = left + math.ceil(width), bottom + math.ceil(height)
        inside = min(left, bottom) >= 0 and right <= self._taken.shape[0] and top <= self._taken.shape[1]
        return self._taken[left:right, bottom:top] if inside else None

    def take(self, at: Array, width: float, height: float) -> None:
        """Take the box round `at`, whether or not it is free."""
        if (box := self._box(at, width, height)) is not None:
            box[:] = True

    def take_lines(self, starts: Array, ends: Array) -> None:
        """Take the pixels along straight lines, whose ends are [line, 2]."""
        steps = np.abs(ends - starts).max(axis=1).astype(int) + 2
        line = np.repeat(np.arange(len(steps)), steps)
        share = (np.arange(len(line)) - (np.cumsum(steps) - steps)[line]) / (steps[line] - 1)
        pixels = (starts[line] + share[:, None] * (ends - starts)[line]).astype(int)
        x, y = np.clip(pixels, 0, np.subtract(self._taken.shape, 1)).T
        self._taken[x, y] = True

    def first_free(self, places: Iterable[Array], width: float, height: float) -> Array | None:
        """Take the box round the first of `places` at which it is free, and return that place."""
        for at in places:
            if (box := self._box(at, width, height)) is not None and not box.any():
                box[:] = True
                return at
        return None

    def near(self, at: Array, width: float, height: float) -> Array:
        """Take the nearest free place for what must be shown, and a leader to it. With none, it stays where it is."""
        angles = np.radians([90, 270, 0, 180, 45, 225, 135, 315])
        ring = np.column_stack([np.cos(angles) * (width + height) / 2, np.sin(angles) * height])
        places = np.vstack([at, *(at + ring * (_FIRST_RING + k) for k in range(_RINGS))])
        edge = width / 2 + _GAP_PX  # a wide box that would cross the panel's edge slides inside it
        places[:, 0] = np.clip(places[:, 0], edge, self._taken.shape[0] - edge)
        if (free := self.first_free(places, width + _GAP_PX, height + _GAP_PX)) is None:
            return at
        self.take_lines(at[None], free[None])
        return free

    def beside(self, at: Array, clear: float, width: float, height: float) -> Array | None:
        """Take a place for a label that is `clear` pixels from `at`, or else clear of a mark there, if there is one."""
        offsets = []
        for away, aside in ((clear, _GAP_PX), (clear + _PAST_A_MARK_PX, clear + 2 * _PAST_A_MARK_PX)):
            x, y = width / 2 + aside, height / 2 + away
            offsets += [(0, y), (0, -y), (x, y), (x, -y), (-x, y), (-x, -y), (x + clear, 0), (-x - clear, 0)]
        return self.first_free(at + np.array(offsets), width, height)


def gathered(places: Array, reach: float) -> dict[int, int]:
    """Let each mark stand for the later ones within `reach` of it. Return the count of each that is left, by number."""
    counts, left = {}, np.arange(len(places))
    while len(left):
        close = np.abs(places[left] - places[left[0]]).max(axis=1) < reach
        counts[int(left[0])], left = int(close.sum()), left[~close]
    return counts
