"""Many descents side by side, by random changes. This is for a score with many local optima.

Where a feeder has many controls, a small change to a plan can leave dozens of taps and banks elsewhere, and a single
descent soon sticks. Here each plan of a population takes the best of a few random changes, if that is better, and the
worse plans are dropped as the work is used up.
"""

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import ABSENT
from harness.search import tuning
from harness.search.evaluator import Evaluator
from harness.search.moves import turn_patterns
from harness.search.scoring import VIOLATION
from harness.search.space import Block, Space

_STEPS = (-1, 1, -1, 1, -2, 2)  # of a setting
_MOST_IDLE_ROUNDS = 20  # that find no plan which is new: the space is then used up


def merits(scores: Array, objective: int, price: float) -> Array:
    return scores[:, objective] + price * np.sqrt(scores[:, VIOLATION])


def descend_together(
    evaluate: Evaluator,
    objective: int,
    rows: Array,
    plans: int,
    sizes: tuple[int, int],
    prices: tuple[float, float],
    rng: np.random.Generator,
) -> None:
    """Until it has solved `plans` more. The population's size and the price of a violation go from first to last."""
    began, idle = evaluate.evaluations, 0
    while (done := (evaluate.evaluations - began) / plans) < 1 and idle < _MOST_IDLE_ROUNDS:
        size, price = (first * (last / first) ** done for first, last in (sizes, prices))
        rows = np.unique(rows, axis=0)
        own = merits(evaluate(rows), objective, price)
        best = np.argsort(own, kind="stable")[: int(size)]
        rows, own, before = rows[best], own[best], evaluate.evaluations
        parents = np.arange(tuning.CHANGES_AT_ONCE) % len(rows)
        changed = _changed(evaluate.space, rows[parents], rng)
        found = merits(evaluate(changed), objective, price)
        order = np.argsort(-found, kind="stable")  # so that each parent's best comes last
        gaining = order[found[order] < own[parents[order]]]
        for k in gaining.tolist():
            rows[parents[k]] = changed[k]
        idle = idle + 1 if evaluate.evaluations == before else 0


def _changed(space: Space, rows: Array, rng: np.random.Generator) -> Array:
    changed, going_on = rows.copy(), np.ones(len(rows), bool)
    slots = [(block, slot) for block in space.blocks for slot in range(block.slots)]
    ways = np.array([tuning.ANYWHERE, tuning.BORROW, tuning.SLIDE, tuning.RETUNE, tuning.TOGGLE * space.may_omit])
    for _ in range(tuning.MOST_CHANGES):
        which, how = rng.integers(len(slots), size=len(rows)), rng.choice(len(ways), len(rows), p=ways / ways.sum())
        for k, (block, slot) in enumerate(slots):
            genes = block.view(changed)[:, slot]
            how_here = np.where(genes[:, 0] == ABSENT, np.minimum(how, 1), how)  # an empty slot can only be filled
            anywhere, borrow, slide, retune, toggle = (
                np.flatnonzero(going_on & (which == k) & (how_here == way)) for way in range(len(ways))
            )
            fresh = _anywhere(block, len(anywhere), rng)
            keeps = (genes[anywhere, 0] != ABSENT) & (rng.random(len(anywhere)) < tuning.KEEPS_SETTINGS)
            fresh[keeps, 1:] = genes[anywhere[keeps], 1:]
            genes[anywhere] = fresh
            lenders = rng.integers(len(rows), size=len(borrow)), rng.integers(block.slots, size=len(borrow))
            genes[borrow] = block.view(rows)[lenders]
            genes[slide, 0] = _along(block, genes[slide, 0], rng)
            genes[retune, 1:] += rng.choice(turn_patterns(block.width), len(retune)) * rng.choice(
                _STEPS, (len(retune), 1)
            )
            genes[toggle, 0] = ABSENT
        going_on &= rng.random(len(rows)) < tuning.ANOTHER_CHANGE
    return space.canonical(changed)


def _anywhere(block: Block, count: int, rng: np.random.Generator) -> Array:
    """[count, site and settings]. Sites that serve more are likelier, and so are taps near neutral."""
    weight = block.weight[block.open]
    sites = rng.choice(block.open, count, p=weight / weight.sum())
    if block.neutral is None:
        settings = rng.integers(block.least, block.high + 1, count)
    else:
        settings = block.neutral + np.rint(rng.normal(0, (block.high - block.low) / 8, count)).astype(int)
    return np.column_stack([sites, *[settings] * block.width])


def _along(block: Block, sites: Array, rng: np.random.Generator) -> Array:
    distance = (tuning.FARTHEST_SLIDE ** rng.random(len(sites))).astype(int) * rng.choice((-1, 1), len(sites))
    return block.open.take(np.searchsorted(block.open, sites) + distance, mode="clip")


def random_plans(space: Space, count: int, rng: np.random.Generator) -> Array:
    rows = np.zeros((count, space.length), np.int64)
    for block in space.blocks:
        genes = _anywhere(block, count * block.slots, rng)
        if space.may_omit:
            genes[rng.random(len(genes)) < 0.5, 0] = ABSENT
        block.view(rows)[:] = genes.reshape(count, block.slots, -1)
    return space.canonical(rows)
