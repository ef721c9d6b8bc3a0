"""These tables let one array operation serve many plans. Each ends with a row of filler, which an ABSENT site reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import ABSENT


def by_site(values: Sequence[float] | Array) -> Array:
    return np.append(values, 0.0)


def padded(rows: Sequence[Any], filler: float = 0.0) -> Array:
    """Return [site, entry] from a row for each site. The rows may differ in length."""
    table = np.full((len(rows) + 1, max(map(len, rows), default=1)), filler)
    for k, row in enumerate(rows):
        table[k, : len(row)] = row
    return table


def unit_numbers(sites: Sequence[Sequence[Any]]) -> Array:
    """Return [site, member] each unit's number, where a site is several units, such as three single-phase ones."""
    ends = np.cumsum([len(units) for units in sites])
    return padded([range(end - len(units), end) for units, end in zip(sites, ends, strict=True)], ABSENT)


def side_by_side(values: Array) -> Array:
    """Reshape [plan, slot, member, ...] to [plan, edit, ...]."""
    return values.reshape(len(values), values.shape[1] * values.shape[2], *values.shape[3:])


def listed(values: Sequence[Any], spec: str = "g") -> str:
    """Format the one value of a site's units, or a value for each if they differ."""
    texts = [format(value, spec) for value in values]
    return "/".join(texts[:1] if len(set(texts)) == 1 else texts)
