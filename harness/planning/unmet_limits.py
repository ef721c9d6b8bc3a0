"""Say which limits a confirmed plan does not meet, and where."""

import logging

import numpy as np

from harness.model import metrics
from harness.model.result import Finding
from harness.model.text import counted
from harness.planning.confirm import Confirmed, Judge
from harness.search.scoring import CAPITAL

log = logging.getLogger("harness")


def findings(judge: Judge, confirmed: Confirmed) -> tuple[Finding, ...]:
    """Worst first; each place appears once for each limit, at the level where it is worst."""
    found = [finding for k in range(len(confirmed.solved)) for finding in _at_level(judge, confirmed, k)]
    budget = judge.scorer.budget
    if budget is not None and confirmed.score[CAPITAL] > budget:
        found.append(Finding("budget", "the plan", "", float(confirmed.score[CAPITAL]), budget))
    worst: dict[tuple[str, str], Finding] = {}
    for finding in sorted(found, key=lambda f: -abs(f.value - f.bound)):
        worst.setdefault((finding.limit, finding.where), finding)
    return tuple(worst.values())


def _at_level(judge: Judge, confirmed: Confirmed, k: int) -> list[Finding]:
    network, limits, level = judge.problem.feeder.network, judge.problem.limits[k], judge.problem.levels[k].name
    states, steering, found = confirmed.solved[k].states, judge.scorer.limits[k], []

    def voltage(where: str, value: float, low: float, high: float, reachable: bool = True) -> Finding:
        limit, bound = ("v_min", low) if value < low else ("v_max", high)
        return Finding(limit, where, level, float(value), float(bound), reachable)

    for p in np.flatnonzero(metrics.voltage_excess(states, limits)[0]):
        where = f"bus {network.buses[network.points.bus[p]].name}"
        reachable = bool(np.isfinite(steering.low_pu[p]))
        found.append(voltage(where, states.v_pu[0, p], limits.low_pu[p], limits.high_pu[p], reachable))
    output_excess = metrics.output_excess(states, limits, confirmed.ratio_sites)[0]
    for column in np.flatnonzero(confirmed.ratio_sites[0] >= 0):
        index = confirmed.ratio_sites[0, column]
        site = judge.problem.space.offers.edit_sites.ratios[index]
        where = f"the regulator on line {site.name}"
        low, high = limits.output_low_pu[index], limits.output_high_pu[index]
        if output_excess[column]:
            found += [voltage(where, v, low, high) for v in states.output_pu[0, column] if v < low or v > high]
        if states.amps[0, column] > site.max_amps:
            found.append(Finding("rating", where, level, float(states.amps[0, column]), site.max_amps))
    if shortfall := float(metrics.power_factor_shortfall(states, limits)[0]):
        value = float(metrics.power_factor(states)[0])
        side = "lagging" if states.source_kvar[0] >= 0 else "leading"
        found.append(Finding("power_factor", f"the source ({side})", level, value, value + shortfall))
    allowed = metrics.allowed_loading(judge.problem.before[k].loading[0])
    overloaded = [b for b in np.flatnonzero(states.loading[0] > allowed) if network.branches[b].rated]
    if limits.loading is not None:
        found += [
            Finding("overload", network.branches[b].full_name, level, float(states.loading[0, b]), float(allowed[b]))
            for b in overloaded
        ]
    elif overloaded := [b for b in overloaded if states.loading[0, b] > allowed[b] + metrics.MATERIAL_LOADING]:
        b = max(overloaded, key=lambda b: states.loading[0, b] - allowed[b])
        log.warning(
            "At level '%s' the plan starts or worsens an overload on %s; %s goes from %.0f %% to %.0f %% of its "
            "normal rating. Set limits.no_new_overload in the study to forbid that.",
            level,
            counted(len(overloaded), "element"),
            network.branches[b].full_name,
            100 * judge.problem.before[k].loading[0, b],
            100 * states.loading[0, b],
        )
    return found
