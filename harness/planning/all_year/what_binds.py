"""Say which limits a plan does not meet over the year, where and when, and what would help."""

from collections.abc import Iterator

import numpy as np

from harness.measures.shared.upgrades import UPGRADES, loading_limits
from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.services import Services
from harness.model.feeder.voltage_levels import MEDIUM_KV, bus_kv, medium_kvs
from harness.model.outcome.result import Finding
from harness.model.plans.plan import Plan, of_kind
from harness.model.power_flow import metrics
from harness.planning.verification.verifier import Run, Verification
from harness.search.space import Space
from harness.study.schema import DEFAULT_MEASURES, Study

Located = tuple[Finding, int | None]  # with the bus whose voltage it is, if it is one


def findings(network: Network, study: Study, verification: Verification) -> tuple[Finding, ...]:
    """Worst first; each place appears once for each limit, where it is worst."""
    return tuple(finding for finding, _ in located(network, study, verification))


def located(network: Network, study: Study, verification: Verification) -> list[Located]:
    """The findings, each with its bus."""
    found = [own for run in verification.runs for own in _in_run(network, run)]
    if (limits := loading_limits(network, study)) is not None:
        found += [(finding, None) for run in verification.runs for finding in _overloads(network, run, limits)]
    worst: dict[tuple[str, str], Located] = {}
    for finding, bus in sorted(found, key=lambda own: -abs(own[0].value - own[0].bound)):
        worst.setdefault((finding.limit, finding.where), (finding, bus))
    return list(worst.values())


def voltage_findings(network: Network, run: Run) -> list[Finding]:
    """Of one run. With the voltages are its power factor and its steps with no solution, and no overload."""
    return [finding for finding, _ in _in_run(network, run)]


def _in_run(network: Network, run: Run) -> Iterator[Located]:
    limits, at, extremes = run.spec.limits, run.year.by_step, run.year.extremes
    sides = (
        ("v_min", -1, extremes.point_min, limits.low_pu, at.v_min, at.under_pu),
        ("v_max", 1, extremes.point_max, limits.high_pu, at.v_max, at.over_pu),
    )
    for limit, side, values, bounds, by_step, excess in sides:
        points = np.flatnonzero(side * (values - bounds) > metrics.YEAR_SLACK_PU)
        row = int(np.nanargmax(side * by_step)) if len(points) else 0
        for p in points.tolist():
            bus = int(network.points.bus[p])
            where, when = f"bus {network.buses[bus].name}", row if values[p] == by_step[row] else None
            reachable = bool(np.isfinite(run.spec.target.low_pu[p]))
            yield Finding(limit, where, run.words(when), float(values[p]), float(bounds[p]), reachable), bus
        if excess.any() and not len(points):
            outputs = (limits.output_high_pu if side > 0 else limits.output_low_pu)[run.spec.ratio_sites.max()]
            value, when = float(outputs + side * excess.max()), int(np.argmax(excess))
            yield Finding(limit, "a new regulator's output", run.words(when), value, float(outputs)), None
    if run.pf_shortfall.any():
        row = int(np.argmax(run.pf_shortfall))
        value = float(metrics.power_factor_of(at.source_kw, at.source_kvar)[row])
        where = f"the source ({'lagging' if at.source_kvar[row] >= 0 else 'leading'})"
        yield Finding("power_factor", where, run.words(row), value, value + float(run.pf_shortfall[row])), None
    if not at.solved.all():
        row = int(np.argmin(at.solved))
        where = "the controls hunt" if at.hunting[row] else "the power flow diverges"
        yield Finding("unsolved", where, run.words(row), float(np.count_nonzero(~at.solved)), 0.0), None


def _overloads(network: Network, run: Run, limits: Array) -> Iterator[Finding]:
    loading, steering = run.year.extremes.branch_loading, run.spec.limits.loading
    for k in np.flatnonzero(loading > limits + metrics.LOADING_SLACK).tolist():
        reachable = steering is not None and bool(np.isfinite(steering[k]))
        yield Finding(
            "overload", network.branches[k].full_name, run.words(), float(loading[k]), float(limits[k]), reachable
        )


def advice(
    network: Network,
    study: Study,
    space: Space,
    plan: Plan,
    verification: Verification,
    services: Services,
    tried: bool,
) -> tuple[str, ...]:
    """The measures and study keys that would help the primary. Each service has its own fix in the list of those.

    Guesses at what blocks a plan are left out once that has been `tried`.
    """
    found = located(network, study, verification)
    served = any(bus is not None and services.of_bus[bus] >= 0 for _, bus in found)
    branches = services.branch_names(network)
    # The voltage of a sound service is reachable: it is for the primary to mend, and so counts here.
    found = [
        (f, bus)
        for f, bus in found
        if f.reachable or not (f.where in branches if bus is None else services.of_bus[bus] >= 0)
    ]
    unmet, buses = [finding for finding, _ in found], sorted({bus for _, bus in found if bus is not None})
    said = _for_the_primary(network, study, unmet, buses) if unmet else []
    if any(finding.reachable for finding in unmet):
        if lacking := [name for name in DEFAULT_MEASURES if name not in study.measures]:
            said.append(f"The study does not allow these measures: {', '.join(lacking)}.")
        if study.rules.lock:
            said.append("Some devices are locked by rules.lock.")
        said += [] if tried else _guesses(study, space, plan)
        if all(run.holds for run in verification.runs if run.spec.growth == 1):
            said.append("It fails only with the margin: a smaller year.margin asks for less.")
        elif verification.totals.customer_hours_outside:
            said.append("Short of meeting the limits, a larger rules.worth_of_a_cure buys more progress.")
    if served:
        said.append("To leave out the voltages behind service transformers, set limits.primary_only.")
    return tuple(said)


def _for_the_primary(network: Network, study: Study, unmet: list[Finding], buses: list[int]) -> list[str]:
    """`buses` are those whose voltages are among the `unmet`."""
    kv, has_primary = bus_kv(network), bool(medium_kvs(network))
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
    has_inverters = any(not unit.name.startswith("generator") for unit in network.equipment.generation)
    if has_inverters and "inverters" not in study.measures and any(finding.limit == "v_max" for finding in unmet):
        said.append("The measure inverters would let PV and storage absorb kvar.")
    if not has_primary and not (study.regulators.kv or study.capacitors.kv):
        said.append("A low-voltage network gets no new device unless kv is given under [regulators] or [capacitors].")
    return said


def _guesses(study: Study, space: Space, plan: Plan) -> list[str]:
    said = []
    for block in space.blocks:
        if block.kind in ("regulators", "capacitors") and len(of_kind(plan, block.kind)) == block.slots < block.sites:
            said.append(f"The plan has as many new {block.kind} as it may: raise {block.kind}.count.")
        if block.kind in UPGRADES and block.slots < block.sites and len(of_kind(plan, block.kind)) >= block.slots:
            said.append(f"The plan may have as many larger {block.kind} as it can: raise {block.kind}.count.")
    if study.limits.budget is not None:
        said.append("A larger limits.budget may help.")
    return said
