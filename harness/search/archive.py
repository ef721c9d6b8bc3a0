"""The plans that a search has solved, in bounded memory."""

import numpy as np

from harness.model.arrays import Array
from harness.search import tuning
from harness.search.scoring import COLUMNS, COST, DEVIATION, EQUIPMENT, LOSSES, VIOLATION, ranking
from harness.search.space import Space

_KEY_BYTES = 150  # what Python spends on a dictionary's entry, besides the row itself


class Archive:
    def __init__(self, space: Space, objective: int) -> None:
        self._space, self._objective = space, objective
        self.most = tuning.ARCHIVE_BYTES // (_KEY_BYTES + 8 * space.length + 8 * len(COLUMNS))
        self.added = 0  # forgotten ones included
        self._index: dict[bytes, int] = {}
        self._rows, self._scores = np.zeros((0, space.length), np.int32), np.zeros((0, len(COLUMNS)))
        self._serial = np.zeros(0, np.int64)
        self._kept = 0

    def __len__(self) -> int:
        return self._kept

    def unknown(self, rows: Array) -> Array:
        """The distinct ones among `rows` that are not here."""
        return rows[list({key: k for k, key in enumerate(_keys(rows)) if key not in self._index}.values())]

    def scores_of(self, rows: Array) -> Array:
        return self._scores[[self._index[key] for key in _keys(rows)]]

    def since(self, added: int) -> tuple[Array, Array]:
        """The rows and scores of those that came after the first `added`."""
        kept = slice(int(np.searchsorted(self._serial[: self._kept], added)), self._kept)
        return self._rows[kept].astype(np.int64), self._scores[kept]

    def add(self, rows: Array, scores: Array) -> None:
        new = slice(self._kept, self._kept + len(rows))
        if new.stop > len(self._rows):
            room = max(min(2 * new.stop, self.most), new.stop + new.stop // 8)
            self._rows = np.resize(self._rows, (room, self._space.length))
            self._scores = np.resize(self._scores, (room, len(COLUMNS)))
            self._serial = np.resize(self._serial, room)
        self._rows[new], self._scores[new], self._serial[new] = rows, scores, self.added + np.arange(len(rows))
        self._index.update(zip(_keys(rows), range(new.start, new.stop), strict=True))
        self._kept, self.added = new.stop, self.added + len(rows)

    def make_room(self) -> None:
        """Once it is full, it keeps the best, the newest, and every plan that some weighing of its scores could
        favour.
        """
        if self._kept <= self.most:
            return
        rows, scores, quarter = self._rows[: self._kept], self._scores[: self._kept], self.most // 4
        whole = np.flatnonzero(self._space.admissible(rows))
        chosen = [np.arange(self._kept - quarter, self._kept), whole[ranking(scores[whole], self._objective)[:quarter]]]
        counts = np.unique(self._space.counts(rows), axis=0, return_inverse=True)[1].ravel()
        for members in np.split(np.argsort(counts, kind="stable"), np.cumsum(np.bincount(counts))[:-1]):
            chosen += [members[_trade_offs(scores[members], *pair)] for pair in _WEIGHED]
        kept = np.unique(np.concatenate(chosen))
        self._rows, self._scores, self._serial = rows[kept], scores[kept], self._serial[kept]
        self._index, self._kept = dict(zip(_keys(self._rows), range(len(kept)), strict=True)), len(kept)


_WEIGHED = ((VIOLATION, COST), (VIOLATION, EQUIPMENT), (EQUIPMENT, LOSSES), (EQUIPMENT, DEVIATION), (LOSSES, DEVIATION))


def _trade_offs(scores: Array, first: int, second: int) -> Array:
    """The plans that no other beats in both columns; within the limits as far as any is, unless that is one of them."""
    among = np.arange(len(scores))
    if first != VIOLATION:
        among = among[scores[:, VIOLATION] == scores[:, VIOLATION].min()]
    order = among[np.lexsort((scores[among, second], scores[among, first]))]
    values = scores[order, second]
    return order[values < np.minimum.accumulate(np.concatenate([[np.inf], values[:-1]]))]


def _keys(rows: Array) -> list[bytes]:
    if not rows.shape[1]:
        return [b""] * len(rows)
    packed = np.ascontiguousarray(rows, np.int32)
    return packed.view(f"V{4 * rows.shape[1]}").ravel().tolist()
