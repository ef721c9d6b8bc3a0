"""Say which limits a plan does not meet over the year, where and when, and what would help."""

import logging
from collections.abc import Iterator

import numpy as np

from harness.measures.upgrades import UPGRADES, loading_limits
from harness.model import metrics
from harness.model.arrays import Array
from harness.model.network import Network
from harness.model.plan import Plan, of_kind
from harness.model.result import Finding
from harness.model.text import counted
from harness.model.voltage_levels import MEDIUM_KV, bus_kv, medium_kvs
from harness.planning.all_year.examination import Examination, Run
from harness.search.space import Space
from harness.study.schema import DEFAULT_MEASURES, Study

log = logging.getLogger("harness")


def findings(network: Network, study: Study, examination: Examination) -> tuple[Finding, ...]:
    """Worst first; each place appears once for each limit, where it is worst."""
    found = [finding for run in examination.runs for finding in _in_run(network, run)]
    if (limits := loading_limits(network, study)) is not None:
        found += [finding for run in examination.runs for finding in _overloads(network, run, limits)]
    worst: dict[tuple[str, str], Finding] = {}
    for finding in sorted(found, key=lambda f: -abs(f.value - f.bound)):
        worst.setdefault((finding.limit, finding.where), finding)
    return tuple(worst.values())


def _in_run(network: Network, run: Run) -> list[Finding]:
    limits, at, extremes, found = run.question.limits, run.year.by_step, run.year.extremes, []
    sides = (
        ("v_min", -1, extremes.point_min, limits.low_pu, at.v_min, at.under_pu),
        ("v_max", 1, extremes.point_max, limits.high_pu, at.v_max, at.over_pu),
    )
    for limit, side, values, bounds, by_step, excess in sides:
        points = np.flatnonzero(side * (values - bounds) > metrics.YEAR_SLACK_PU)
        row = int(np.nanargmax(side * by_step)) if len(points) else 0
        for p in points.tolist():
            where, when = f"bus {network.buses[network.points.bus[p]].name}", row if values[p] == by_step[row] else None
            reachable = bool(np.isfinite(run.question.target.low_pu[p]))
            found.append(Finding(limit, where, run.words(when), float(values[p]), float(bounds[p]), reachable))
        if excess.any() and not len(points):
            outputs = (limits.output_high_pu if side > 0 else limits.output_low_pu)[run.question.ratio_sites.max()]
            value, when = float(outputs + side * excess.max()), int(np.argmax(excess))
            found.append(Finding(limit, "a new regulator's output", run.words(when), value, float(outputs)))
    if run.pf_shortfall.any():
        row = int(np.argmax(run.pf_shortfall))
        value = float(metrics.power_factor_of(at.source_kw, at.source_kvar)[row])
        where = f"the source ({'lagging' if at.source_kvar[row] >= 0 else 'leading'})"
        found.append(Finding("power_factor", where, run.words(row), value, value + float(run.pf_shortfall[row])))
    if not at.solved.all():
        row = int(np.argmin(at.solved))
        where = "the controls hunt" if at.hunting[row] else "the power flow diverges"
        found.append(Finding("unsolved", where, run.words(row), float(np.count_nonzero(~at.solved)), 0.0))
    return found


def _overloads(network: Network, run: Run, limits: Array) -> Iterator[Finding]:
    loading, steering = run.year.extremes.branch_loading, run.question.limits.loading
    for k in np.flatnonzero(loading > limits + metrics.LOADING_SLACK).tolist():
        reachable = steering is not None and bool(np.isfinite(steering[k]))
        yield Finding(
            "overload", network.branches[k].full_name, run.words(), float(loading[k]), float(limits[k]), reachable
        )


def advice(network: Network, study: Study, space: Space, plan: Plan, unmet: tuple[Finding, ...]) -> tuple[str, ...]:
    """The measures and study keys that would help."""
    if not unmet:
        return ()
    buses = sorted({network.bus_index[f.where[4:]] for f in unmet if f.where.startswith("bus ")})
    kv, has_primary = bus_kv(network), bool(medium_kvs(network))
    served = int((kv[buses] < MEDIUM_KV[0]).sum()) if has_primary else 0
    apart = any(not finding.reachable and finding.limit != "overload" for finding in unmet)
    at_source = apart and any(network.tree.parent[bus] < 0 for bus in buses)
    said = []
    if at_source:
        said.append("The source itself is outside the limits: change its voltage, or its limits with limits.by_kv.")
    elif supply := [bus for bus in buses if has_primary and kv[bus] > MEDIUM_KV[1]]:
        said.append(
            f"Bus {network.buses[supply[0]].name} is on the {kv[supply[0]]:.4g} kV supply, ahead of the "
            "feeder itself: limits.by_kv can give that level limits of its own."
        )
    if not has_primary and not (study.regulators.kv or study.capacitors.kv):
        said.append("A low-voltage network gets no new device unless kv is given under [regulators] or [capacitors].")
    if served:
        barred = [name for name in UPGRADES if name not in study.measures]
        keys = [
            *([] if study.rules.service_taps else ["rules.service_taps = true"]),
            *(f"the measure {name}" for name in barred),
        ]
        more = f" With {' and '.join(keys)}, the plan would have those fixes." if keys else ""
        said.append(
            f"Behind service transformers, the limits are not met at {counted(served, 'bus')}, and services.csv gives each "
            f"service's own fix.{more} limits.primary_only leaves them out."
        )
    only_sizes_lack = all(finding.limit == "overload" and not finding.reachable for finding in unmet)
    if not only_sizes_lack and (lacking := [name for name in DEFAULT_MEASURES if name not in study.measures]):
        said.append(f"The study does not allow these measures: {', '.join(lacking)}.")
    has_inverters = any(not unit.name.startswith("generator") for unit in network.equipment.generation)
    if has_inverters and "inverters" not in study.measures and any(finding.limit == "v_max" for finding in unmet):
        said.append("The measure inverters would let PV and storage absorb kvar.")
    for block in space.blocks:
        if block.kind in ("regulators", "capacitors") and len(of_kind(plan, block.kind)) == block.slots < block.sites:
            said.append(f"The plan has as many new {block.kind} as it may: raise {block.kind}.count.")
        if block.kind in UPGRADES and block.slots < block.sites and len(of_kind(plan, block.kind)) >= block.slots:
            said.append(f"The plan may have as many larger {block.kind} as it can: raise {block.kind}.count.")
    if study.rules.lock:
        said.append("Some devices are locked by rules.lock.")
    if study.limits.budget is not None:
        said.append("A larger limits.budget may help.")
    if any(finding.reachable for finding in unmet):
        said.append("A larger rules.worth_of_a_cure buys more progress, and a smaller year.margin asks for less.")
    return tuple(said)


def warn_of_overloads(network: Network, before: Examination, after: Examination) -> None:
    old, new = (examination.runs[0].year.extremes.branch_loading for examination in (before, after))
    rises = new - np.maximum(old, 1.0)
    if rises.max(initial=0.0) > metrics.MATERIAL_LOADING:
        worst = int(np.argmax(rises))
        log.warning(
            "The plan starts or worsens an overload on %s; at its peak, %s goes from %.0f %% to %.0f %% of its normal "
            "rating. Set limits.no_new_overload in the study to forbid that.",
            counted(int(np.count_nonzero(rises > metrics.MATERIAL_LOADING)), "element"),
            network.branches[worst].full_name,
            100 * old[worst],
            100 * new[worst],
        )
