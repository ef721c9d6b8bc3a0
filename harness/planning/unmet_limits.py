"""Say which limits a fixed study's plan does not meet, and where."""

from collections.abc import Sequence

import numpy as np

from harness.model.arrays import Array
from harness.model.outcome.result import Finding
from harness.model.power_flow import metrics
from harness.model.power_flow.engine import States
from harness.planning.confirm import Judge


def findings(judge: Judge, row: Array, by_level: Sequence[States], capital: float = 0.0) -> tuple[Finding, ...]:
    """Worst first; each place appears once for each limit, at the level where it is worst."""
    sites = judge.problem.space.batch(row[None], 0).edits.ratio_site
    found = [finding for k, states in enumerate(by_level) for finding in _at_level(judge, sites, states, k)]
    budget = judge.scorer.budget
    if budget is not None and capital > budget:
        found.append(Finding("budget", "the plan", "", capital, budget))
    worst: dict[tuple[str, str], Finding] = {}
    for finding in sorted(found, key=lambda f: -abs(f.value - f.bound)):
        worst.setdefault((finding.limit, finding.where), finding)
    return tuple(worst.values())


def _at_level(judge: Judge, sites: Array, states: States, k: int) -> list[Finding]:
    network, limits, level = judge.problem.feeder.network, judge.problem.limits[k], judge.problem.levels[k].name
    steering, found = judge.scorer.limits[k], []
    if not states.converged[0]:
        return [
            Finding(
                "unsolved", "the controls hunt" if states.hunting[0] else "the power flow diverges", level, 1.0, 0.0
            )
        ]

    def voltage(where: str, value: float, low: float, high: float, reachable: bool = True) -> Finding:
        limit, bound = ("v_min", low) if value < low else ("v_max", high)
        return Finding(limit, where, level, float(value), float(bound), reachable)

    for p in np.flatnonzero(metrics.voltage_excess(states, limits)[0]):
        where = f"bus {network.buses[network.points.bus[p]].name}"
        reachable = bool(np.isfinite(steering.low_pu[p]))
        found.append(voltage(where, states.v_pu[0, p], limits.low_pu[p], limits.high_pu[p], reachable))
    for column in np.flatnonzero(sites[0] >= 0):
        index = sites[0, column]
        site = judge.problem.space.candidate_set.edit_sites.ratios[index]
        where = f"the regulator on line {site.name}"
        low, high = limits.output_low_pu[index], limits.output_high_pu[index]
        if metrics.output_excess(states, limits, sites)[0, column]:
            found += [voltage(where, v, low, high) for v in states.output_pu[0, column] if v < low or v > high]
        if states.amps[0, column] > site.max_amps:
            found.append(Finding("rating", where, level, float(states.amps[0, column]), site.max_amps))
    if shortfall := float(metrics.power_factor_shortfall(states, limits)[0]):
        value = float(metrics.power_factor(states)[0])
        side = "lagging" if states.source_kvar[0] >= 0 else "leading"
        found.append(Finding("power_factor", f"the source ({side})", level, value, value + shortfall))
    if limits.loading is not None:
        found += [
            Finding(
                "overload", network.branches[b].full_name, level, float(states.loading[0, b]), float(limits.loading[b])
            )
            for b in np.flatnonzero(states.loading[0] > limits.loading)
            if network.branches[b].rated
        ]
    return found
