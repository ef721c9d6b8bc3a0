"""Some edits get factors of their own: switching, and the larger conductors or transformers that most plans have."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.circuit import Element
from harness.model.feeder.network import Network
from harness.model.plans.edits import ABSENT, Edits
from harness.solvers.zbus.problem import Problem


class Standing(NamedTuple):
    layout: int = ABSENT
    replacements: tuple[tuple[int, int], ...] = ()  # series sites, and the option of each


def by_standing(problem: Problem, edits: Edits) -> dict[Standing, Array]:
    """Group the plans by the edits that are in their factors."""
    standing = np.array([*(site.standing for site in problem.series), False])[edits.series_site]
    layouts = edits.layout.max(axis=1, initial=ABSENT)
    if not standing.any() and layouts.max(initial=ABSENT) == ABSENT:
        return {Standing(): np.arange(len(standing))}
    pairs = np.where(standing[..., None], np.stack([edits.series_site, edits.series_option], axis=-1), ABSENT)
    groups: dict[Standing, list[int]] = {}
    for plan, (layout, own) in enumerate(zip(layouts.tolist(), pairs.tolist(), strict=True)):
        replacements = tuple((site, option) for site, option in own if site >= 0)
        groups.setdefault(Standing(layout, replacements), []).append(plan)
    return {key: np.array(plans) for key, plans in groups.items()}


def with_standing(problem: Problem, network: Network, standing: Standing) -> tuple[Problem, dict[int, float]]:
    """Return the problem with those edits made, and the new ratings by branch."""
    elements, ratings = list(problem.elements), {}
    for site, option in standing.replacements:
        for branch, new in zip(problem.series[site].branches, problem.replacements[site][option], strict=True):
            elements[branch], ratings[branch] = replace(elements[branch], y=new.y), new.norm_amps
    if standing.layout != ABSENT:
        layout = problem.layouts[standing.layout]
        for tie in (tie for tie in network.ties if tie.branch in layout.closed):
            elements[tie.branch] = replace(elements[tie.branch], y=tie.y)
        for branch, terminal in layout.opened:
            elements[branch] = _opened(elements[branch], terminal)
    return replace(problem, elements=tuple(elements)), ratings


def _opened(line: Element, terminal: int) -> Element:
    """Kron's reduction takes out the open terminal. What is left is the line's charging, fed from its other end."""
    y, is_open = np.zeros_like(line.y), np.arange(len(line.y)) // line.conductors == terminal
    (y_cc, y_co), (y_oc, y_oo) = ([line.y[np.ix_(a, b)] for b in (~is_open, is_open)] for a in (~is_open, is_open))
    y[np.ix_(~is_open, ~is_open)] = y_cc - y_co @ np.linalg.solve(y_oo, y_oc)
    return replace(line, y=y)
