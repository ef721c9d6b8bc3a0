"""Weigh the years of a horizon, and find the sequence of plans with the least present value."""

from collections.abc import Sequence

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.cost import Terms


def weights(terms: Terms, first_years: Sequence[int], last_year: int) -> Array:
    """Return the present value of 1 a year through each period, which lasts until the next one begins.

    The horizon's last year stands for a whole lifetime of the equipment. Otherwise whatever is bought late would look
    nearly free, and would hardly count in the choice.
    """
    discounts = (1 + terms.discount_rate) ** -np.arange(last_year + terms.lifetime_years, dtype=float)
    return np.add.reduceat(discounts, first_years)


def cheapest_sequence(costs: Sequence[Array], steps: Sequence[Array]) -> list[int]:
    """Choose a plan for each period, by dynamic programming.

    `costs[k]` are those of the plans of period k. `steps[k]` is [plan of period k, plan of period k + 1] the cost of
    going from the one to the other.
    """
    so_far, came_from = costs[0], []
    for own, step in zip(costs[1:], steps, strict=True):
        totals = so_far[:, None] + step
        came_from.append(totals.argmin(axis=0))
        so_far = totals.min(axis=0) + own
    chosen = [int(so_far.argmin())]
    for best in reversed(came_from):
        chosen.append(int(best[chosen[-1]]))
    return chosen[::-1]
