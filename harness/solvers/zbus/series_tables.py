"""Larger conductors and transformers as tables for the kernel; `series` has the equations."""

from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.solvers.zbus.problem import Problem
from harness.solvers.zbus.records import MAX_CONDUCTORS, REPLACEMENT, SERIES_SITE

# A way of driving an element that draws under this share of the most current goes through its shunts alone.
_SHUNT_SHARE = 1e-3


class SeriesTables(NamedTuple):
    sites: Array
    replacements: Array
    matrices: Array  # A and then B, for each replacement


def series_tables(problem: Problem) -> SeriesTables:
    sites, matrices, size = np.zeros(len(problem.series), SERIES_SITE), [np.zeros(0, complex)], 0
    replacements: list[tuple[int, int, float]] = []
    for k, (site, options) in enumerate(zip(problem.series, problem.replacements, strict=True)):
        if site.standing:
            continue
        sites[k] = (len(replacements), len(site.branches))
        for option in options:
            for branch, new in zip(site.branches, option, strict=True):
                old = problem.elements[branch]
                if len(old.y) > MAX_CONDUCTORS:
                    raise UnsupportedFeeder(f"{old.name} has more than {MAX_CONDUCTORS} conductors")
                replacements.append((branch, size, 1 / new.norm_amps if new.norm_amps > 0 else 0.0))
                matrices.append(_iteration_matrices(old.y, new.y).ravel())
                size += len(matrices[-1])
    return SeriesTables(sites, np.array(replacements, REPLACEMENT), np.concatenate(matrices))


def _iteration_matrices(old: Array, new: Array) -> Array:
    scale = 1 / np.sqrt(np.abs(np.diag(new)) + 1e-30)  # so that a transformer's two sides weigh alike
    impedance = scale[:, None] * np.linalg.pinv(scale[:, None] * new * scale, _SHUNT_SHARE) * scale
    b = (new - old) @ impedance
    return np.array([(np.eye(len(new)) - b) @ (new - old), b])
