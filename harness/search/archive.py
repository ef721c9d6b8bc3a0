"""The archive keeps the plans that a search has solved, in bounded memory."""

import itertools

import numpy as np

from harness.model.arrays import Array
from harness.search import tuning
from harness.search.scoring import COLUMNS, COST, DEVIATION, EQUIPMENT, LOSSES, VIOLATION, ranking
from harness.search.space import Space

_ENTRY_BYTES = 150  # what Python spends on each, besides its row and its scores


class Archive:
    """Each row is kept once, as the bytes of its key."""

    def __init__(self, space: Space, objective: int) -> None:
        self._space, self._objective = space, objective
        largest = max((max(block.sites, block.high) for block in space.blocks), default=0)
        self._gene = np.dtype(np.int16 if largest < 2**15 else np.int32)
        self.most = tuning.ARCHIVE_BYTES // (_ENTRY_BYTES + self._gene.itemsize * space.length + 8 * len(COLUMNS))
        self.added = 0  # forgotten ones included
        self._index: dict[bytes, int] = {}  # in the order that they came
        self._scores, self._serial = np.zeros((0, len(COLUMNS))), np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self._index)

    def _keys(self, rows: Array) -> list[bytes]:
        if not rows.shape[1]:
            return [b""] * len(rows)
        packed = np.ascontiguousarray(rows, self._gene)
        return packed.view(f"V{self._gene.itemsize * rows.shape[1]}").ravel().tolist()

    def known_scores(self, rows: Array) -> Array | None:
        """Return the scores of `rows` if all of them are here, as they are in most of a search's calls."""
        try:
            return self.scores_of(rows)
        except KeyError:
            return None

    def unknown(self, rows: Array) -> Array:
        """Return the distinct ones among `rows` that are not here."""
        return rows[list({key: k for k, key in enumerate(self._keys(rows)) if key not in self._index}.values())]

    def scores_of(self, rows: Array) -> Array:
        return self._scores.take(np.fromiter(map(self._index.__getitem__, self._keys(rows)), np.intp, len(rows)), 0)

    def since(self, added: int) -> tuple[Array, Array]:
        """Return the rows and scores of the plans that came after the first `added`."""
        first = int(np.searchsorted(self._serial[: len(self)], added))
        rows = np.frombuffer(b"".join(itertools.islice(self._index, first, None)), self._gene)
        return rows.reshape(len(self) - first, self._space.length), self._scores[first : len(self)]

    def add(self, rows: Array, scores: Array) -> None:
        first = len(self)
        places = [self._index.setdefault(key, len(self._index)) for key in self._keys(rows)]
        if len(self) > len(self._scores):
            self._scores = np.resize(self._scores, (2 * len(self), len(COLUMNS)))
            self._serial = np.resize(self._serial, 2 * len(self))
        self._scores[places] = scores
        self._serial[first : len(self)] = self.added + np.arange(len(self) - first)
        self.added += len(self) - first

    def make_room(self) -> None:
        """Once full, it keeps the best, the newest, and every plan that some weighing of its scores could favour."""
        if len(self) <= self.most:
            return
        (rows, scores), quarter = self.since(0), self.most // 4
        whole = np.flatnonzero(self._space.admissible(rows))
        chosen = [np.arange(len(self) - quarter, len(self)), whole[ranking(scores[whole], self._objective)[:quarter]]]
        counts = np.unique(self._space.counts(rows), axis=0, return_inverse=True)[1].ravel()
        for members in np.split(np.argsort(counts, kind="stable"), np.cumsum(np.bincount(counts))[:-1]):
            chosen += [members[_trade_offs(scores[members], *pair)] for pair in _WEIGHED]
        kept = np.unique(np.concatenate(chosen))
        self._scores, self._serial = scores[kept], self._serial[kept]
        self._index = dict(zip(self._keys(rows[kept]), range(len(kept)), strict=True))


_WEIGHED = ((VIOLATION, COST), (VIOLATION, EQUIPMENT), (EQUIPMENT, LOSSES), (EQUIPMENT, DEVIATION), (LOSSES, DEVIATION))


def _trade_offs(scores: Array, first: int, second: int) -> Array:
    """Return the plans that no other beats in both columns. Unless one is the violation, only the least violating."""
    among = np.arange(len(scores))
    if first != VIOLATION:
        among = among[scores[:, VIOLATION] == scores[:, VIOLATION].min()]
    order = among[np.lexsort((scores[among, second], scores[among, first]))]
    values = scores[order, second]
    return order[values < np.minimum.accumulate(np.concatenate([[np.inf], values[:-1]]))]
