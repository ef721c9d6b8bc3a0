"""Metrics and limits, computed here for every engine."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Points
from harness.model.plans.edits import TAP_STEP
from harness.model.power_flow.engine import LimitWeights, States
from harness.model.power_flow.unbalance import UNBALANCE_SLACK

VOLTAGE_SLACK_PU = 1e-6  # the engines' accuracy: a source held at exactly 1.05 pu is within a 1.05 limit
YEAR_SLACK_PU = 1e-5  # the same in a year, whose steps are solved less tightly
INVERTER_ERROR_PU = 5e-4  # with its default tolerances, OpenDSS stops an InvControl up to this far short of its curve
LOADING_SLACK = 1e-3
MATERIAL_LOADING = 0.02  # a smaller rise of an overload is not worth a warning
# A CVR load that sits on the jump in its law flips for ever between two powers. In a year, a step whose voltages
# then move by less than this counts as solved.
LIMIT_CYCLE_PU = 2e-3


@dataclass(frozen=True)
class Metrics:
    """A solved feeder in six numbers. `v_min` and `v_max` are in pu, over its original buses."""

    deviation: float
    losses_kw: float
    v_min: float
    v_max: float
    power_factor: float
    violations: int


class Band(NamedTuple):
    """The lowest and the highest voltage allowed at each point."""

    low_pu: Array
    high_pu: Array


@dataclass(frozen=True)
class Limits:
    """Limits resolved onto one network; infinite where a voltage is not held to any."""

    low_pu: Array  # [point]
    high_pu: Array
    output_low_pu: Array  # [ratio site + 1]; the last entry is what an absent edit reads
    output_high_pu: Array
    output_amps: Array
    pf_lagging: float = 0.0
    pf_leading: float = 0.0
    loading: Array | None = None  # [branch] the most allowed
    unbalance: float = np.inf


def deviation(states: States, points: Points) -> Array:
    error = states.v_pu - 1.0
    error *= error
    return np.einsum("pk,k->p", error, points.weight)


def power_factor(states: States) -> Array:
    return power_factor_of(states.source_kw, states.source_kvar)


def power_factor_of(kw: Array, kvar: Array) -> Array:
    apparent = np.hypot(kw, kvar)
    return np.divide(np.abs(kw), apparent, out=np.ones_like(apparent), where=apparent > 0)


def voltage_excess(states: States, limits: Limits, slack_pu: float = VOLTAGE_SLACK_PU) -> Array:
    """[plan, point] pu outside the limits."""
    excess = np.maximum(states.v_pu, limits.low_pu - slack_pu)
    np.minimum(excess, limits.high_pu + slack_pu, out=excess)
    excess -= states.v_pu
    return np.abs(excess, out=excess)


def limit_weights_of(points: Points, limits: Limits) -> LimitWeights:
    weight = np.ones(len(points.bus))
    return LimitWeights(limits.low_pu - VOLTAGE_SLACK_PU, limits.high_pu + VOLTAGE_SLACK_PU, points.weight, weight)


def voltage_sums(states: States, weights: LimitWeights) -> Array:
    """[plan, SUMS] the deviation, the weighted sum of the pu outside the limits, and the most that one is outside."""
    if states.sums.shape[1]:
        return states.sums
    excess = np.abs(np.clip(states.v_pu, weights.low_pu, weights.high_pu) - states.v_pu)
    squares = (states.v_pu - 1.0) ** 2
    sums = (
        np.einsum("pk,k->p", squares, weights.deviation_weight),
        np.einsum("pk,k->p", excess, weights.excess_weight),
    )
    return np.column_stack([*sums, excess.max(axis=1)])


def output_excess(states: States, limits: Limits, sites: Array) -> Array:
    """[plan, ratio] pu outside the limits, on the worst phase of each ratio edit's output."""
    low, high = limits.output_low_pu[sites][..., None], limits.output_high_pu[sites][..., None]
    beyond = np.fmax(np.fmax(low - states.output_pu, states.output_pu - high) - VOLTAGE_SLACK_PU, 0.0)
    return np.maximum(np.maximum(beyond[..., 0], beyond[..., 1]), beyond[..., 2])


def output_under_and_over(states: States, limits: Limits, sites: Array) -> tuple[Array, Array]:
    """[plan] pu under, and over, the limits at the worst output of any ratio edit."""
    low, high = limits.output_low_pu[sites][..., None], limits.output_high_pu[sites][..., None]
    under, over = low - YEAR_SLACK_PU - states.output_pu, states.output_pu - high - YEAR_SLACK_PU
    return np.fmax.reduce(under, axis=(1, 2), initial=0.0), np.fmax.reduce(over, axis=(1, 2), initial=0.0)


def larger_current(states: States) -> Array:
    """[plan, ratio] a regulator that raises the voltage takes in more current than it puts out."""
    a, b, c = np.moveaxis(states.taps, 2, 0)  # numpy is slow to reduce so short an axis
    return states.amps * np.maximum(1 + TAP_STEP * np.maximum(np.maximum(a, b), c), 1.0)


def power_factor_shortfall(states: States, limits: Limits) -> Array:
    return shortfall(states.source_kw, states.source_kvar, limits)


def shortfall(kw: Array, kvar: Array, limits: Limits) -> Array:
    """Of the power factor."""
    floor = np.where(kvar >= 0, limits.pf_lagging, limits.pf_leading)
    return np.maximum(floor - power_factor_of(kw, kvar), 0.0)


def unbalance_excess(unbalance: Array, limits: Limits) -> Array:
    return np.maximum(unbalance - limits.unbalance - UNBALANCE_SLACK, 0.0)


def allowed_loading(before: Array) -> Array:
    """No new overload, and no worse one."""
    return np.maximum(before, 1.0) + LOADING_SLACK


def overload(states: States, limits: Limits) -> Array:
    if limits.loading is None:
        return np.zeros(len(states.converged))
    return np.maximum(states.loading - limits.loading, 0.0).sum(axis=1)


def summarise(states: States, points: Points, limits: Limits, sites: Array | None = None) -> Metrics:
    """The metrics of the first plan; `sites` are those of its ratio edits, shaped [1, ratio]."""
    original = states.v_pu[0, points.weight > 0]
    violations = len(np.unique(points.bus[voltage_excess(states, limits)[0] > 0]))
    if sites is not None:
        violations += int(np.count_nonzero(output_excess(states, limits, sites)[0]))
    return Metrics(
        deviation=float(deviation(states, points)[0]),
        losses_kw=float(states.losses_kw[0]),
        v_min=float(original.min()),
        v_max=float(original.max()),
        power_factor=float(power_factor(states)[0]),
        violations=violations,
    )
