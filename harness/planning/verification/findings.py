"""Say which limits a plan does not meet, where and when: at load levels, or over the runs of a verification."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from harness.measures.shared.upgrades import loading_limits
from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.outcome.result import Finding
from harness.model.plans.rewiring import phases_with
from harness.model.power_flow import metrics
from harness.model.power_flow.engine import Batch, States
from harness.model.power_flow.metrics import Band, Limits
from harness.planning.verification.verifier import Run, Verification
from harness.report.maps.phases import phases_of
from harness.study.schema import Study


class Located(NamedTuple):
    finding: Finding
    bus: int | None = None  # whose voltage it is, if it is one


class _Observed(NamedTuple):
    """This holds one step or many, as an engine solved them."""

    lowest_pu: Array  # [point] over all the steps
    highest_pu: Array
    v_min: Array  # [step] over all the points
    v_max: Array
    source_kw: Array  # [step]
    source_kvar: Array
    unbalance: Array
    unbalanced_bus: Array
    solved: Array
    hunting: Array
    when: Callable[[int | None], str]  # names a step, or else all of them
    slack_pu: float


def _phase_namer(network: Network, plan: Batch | None) -> Callable[[int], str]:
    """Return a function from a point to its phase with the plan. It walks the feeder only if it is called."""

    @cache
    def names() -> list[str]:
        moved = phases_with(network, commands) if plan is not None and (commands := plan.commands()[0]).shifted else ()
        return phases_of(network, moved).of_point

    return lambda point: names()[point].rpartition(" ")[2]


def worst_first(located: Iterable[Located]) -> list[Located]:
    """Keep each place once for each limit, where it is worst."""
    worst: dict[tuple[str, str], Located] = {}
    for one in sorted(located, key=lambda one: -abs(one.finding.value - one.finding.bound)):
        worst.setdefault((one.finding.limit, one.finding.where), one)
    return list(worst.values())


def findings(located: Iterable[Located]) -> tuple[Finding, ...]:
    return tuple(one.finding for one in worst_first(located))


def at_level(
    network: Network, plan: Batch, states: States, name: str, limits: Limits, target: Limits
) -> Iterator[Located]:
    """Yield the findings of a batch of one plan, at the level of this `name`."""
    v_pu, ok = states.v_pu[0], states.converged
    extremes = (v_pu, v_pu, v_pu.min(keepdims=True), v_pu.max(keepdims=True))
    powers = (states.source_kw, states.source_kvar, states.unbalance, states.unbalanced_bus)
    observed = _Observed(*extremes, *powers, ok, states.hunting, lambda _: name, metrics.VOLTAGE_SLACK_PU)
    if ok[0]:
        yield from _voltages(network, observed, limits, target, _phase_namer(network, plan))
        yield from _new_regulators(plan, states, name, limits)
    yield from _unbalance(network, observed, limits)
    yield from _source_and_solution(observed, limits)
    if ok[0] and limits.loading is not None:
        rated = np.array([branch.rated for branch in network.branches])
        yield from _overloads(network, states.loading[0] * rated, limits.loading, limits.loading, name, slack=0.0)


def over_year(network: Network, study: Study, verification: Verification) -> Iterator[Located]:
    phase_of = _phase_namer(network, verification.runs[0].plan)
    for run in verification.runs:
        yield from in_run(network, run, phase_of)
    if (limits := loading_limits(network, study)) is not None:
        for run in verification.runs:
            loading, targets = run.year.extremes.branch_loading, run.spec.limits.loading
            yield from _overloads(network, loading, limits, targets, run.words(), metrics.LOADING_SLACK)


def in_run(network: Network, run: Run, phase_of: Callable[[int], str] | None = None) -> Iterator[Located]:
    """Yield the findings of one run, but for its overloads."""
    limits, at, seen = run.spec.limits, run.year.by_step, run.year.extremes
    by_step = (at.v_min, at.v_max, at.source_kw, at.source_kvar, at.unbalance, at.unbalanced_bus, at.solved)
    observed = _Observed(seen.point_min, seen.point_max, *by_step, at.hunting, run.words, metrics.YEAR_SLACK_PU)
    phase_of = phase_of or _phase_namer(network, run.plan)
    yield from (voltages := list(_voltages(network, observed, limits, run.spec.target, phase_of)))
    # A run keeps no voltages of the new regulators' outputs, so what no bus explains is put down to those.
    sides = (("v_min", -1, at.under_pu, limits.output_low_pu), ("v_max", 1, at.over_pu, limits.output_high_pu))
    for limit, side, excess, bounds in sides:
        if excess.any() and all(one.finding.limit != limit for one in voltages):
            bound, when = float(bounds[run.spec.ratio_sites.max()]), run.words(int(np.argmax(excess)))
            yield Located(Finding(limit, "a new regulator's output", when, float(bound + side * excess.max()), bound))
    yield from _unbalance(network, observed, limits)
    yield from _source_and_solution(observed, limits)


def _voltages(
    network: Network, observed: _Observed, limits: Limits, target: Band | Limits, phase_of: Callable[[int], str]
) -> Iterator[Located]:
    for limit, side, values, bounds, by_step in (
        ("v_min", -1, observed.lowest_pu, limits.low_pu, observed.v_min),
        ("v_max", 1, observed.highest_pu, limits.high_pu, observed.v_max),
    ):
        points = np.flatnonzero(side * (values - bounds) > observed.slack_pu)
        step = int(np.nanargmax(side * by_step)) if len(points) else 0
        for p in points.tolist():
            bus, reachable = int(network.points.bus[p]), bool(np.isfinite(target.low_pu[p]))
            where, when = f"bus {network.buses[bus].name}", observed.when(step if values[p] == by_step[step] else None)
            yield Located(Finding(limit, where, when, float(values[p]), float(bounds[p]), reachable, phase_of(p)), bus)


def _new_regulators(plan: Batch, states: States, when: str, limits: Limits) -> Iterator[Located]:
    for ratio in plan.commands()[0].ratios:
        column, site, number = ratio.column, ratio.site, plan.edits.ratio_site[0, ratio.column]
        where, amps = f"the regulator on line {site.name}", float(states.amps[0, column])
        low, high = float(limits.output_low_pu[number]), float(limits.output_high_pu[number])
        for v_pu in states.output_pu[0, column].tolist():
            if max(low - v_pu, v_pu - high) > metrics.VOLTAGE_SLACK_PU:
                limit, bound = ("v_min", low) if v_pu < low else ("v_max", high)
                yield Located(Finding(limit, where, when, v_pu, bound))
        if amps > site.max_amps:
            yield Located(Finding("rating", where, when, amps, site.max_amps))


def _unbalance(network: Network, observed: _Observed, limits: Limits) -> Iterator[Located]:
    if (excess := np.where(observed.solved, metrics.unbalance_excess(observed.unbalance, limits), 0.0)).any():
        step = int(np.argmax(excess))
        where, value = f"bus {network.buses[observed.unbalanced_bus[step]].name}", float(observed.unbalance[step])
        yield Located(Finding("unbalance", where, observed.when(step), value, limits.unbalance))


def _source_and_solution(observed: _Observed, limits: Limits) -> Iterator[Located]:
    kw, kvar, solved = observed.source_kw, observed.source_kvar, observed.solved
    if (shortfall := np.where(solved, metrics.shortfall(kw, kvar, limits), 0.0)).any():
        step = int(np.argmax(shortfall))
        value = float(metrics.power_factor_of(kw, kvar)[step])
        where = f"the source ({'lagging' if kvar[step] >= 0 else 'leading'})"
        yield Located(Finding("power_factor", where, observed.when(step), value, value + float(shortfall[step])))
    if not solved.all():
        step = int(np.argmin(solved))
        where = "the controls hunt" if observed.hunting[step] else "the power flow diverges"
        yield Located(Finding("unsolved", where, observed.when(step), float(np.count_nonzero(~solved)), 0.0))


def _overloads(
    network: Network, loading: Array, limits: Array, targets: Array | None, when: str, slack: float
) -> Iterator[Located]:
    """`targets` are the limits that the search had, which are infinite where no plan can reach one."""
    for k in np.flatnonzero(loading > limits + slack).tolist():
        name, reachable = network.branches[k].full_name, targets is not None and bool(np.isfinite(targets[k]))
        yield Located(Finding("overload", name, when, float(loading[k]), float(limits[k]), reachable))
