"""Say which measures and study keys would help, where a plan does not meet the limits."""

from harness.measures.shared.upgrades import UPGRADES
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import MEDIUM_KV, bus_kv, medium_kvs
from harness.model.outcome.result import Finding
from harness.model.plans.plan import Plan, of_kind
from harness.planning.problem import Problem
from harness.planning.verification.findings import Located, over_year, worst_first
from harness.planning.verification.verifier import Verification
from harness.search.space import Space
from harness.study.schema import Study, default_measures


def advice(problem: Problem, plan: Plan, verification: Verification, tried: bool) -> tuple[str, ...]:
    """Advise on the primary alone, since each service has its own fix in the list of those.

    Guesses at what blocks a plan are left out once that has been `tried`.
    """
    assert problem.year
    network, study, space, services = problem.network, problem.study, problem.space, problem.year.services.services
    located, branches = worst_first(over_year(network, study, verification)), services.branch_names(network)
    served = any(bus is not None and services.of_bus[bus] >= 0 for _, bus in located)
    # The voltage of a sound service is reachable: it is for the primary to fix, and so counts here.
    located = [
        Located(finding, bus)
        for finding, bus in located
        if finding.reachable or not (finding.where in branches if bus is None else services.of_bus[bus] >= 0)
    ]
    unmet, buses = [finding for finding, _ in located], sorted({bus for _, bus in located if bus is not None})
    said = _for_the_primary(network, study, unmet, buses) if unmet else []
    if any(finding.reachable for finding in unmet):
        if lacking := [name for name in default_measures(study.format_version) if name not in study.measures]:
            said.append(f"The study does not allow these measures: {', '.join(lacking)}.")
        if study.rules.lock:
            said.append("Some devices are locked by rules.lock.")
        said += [] if tried else _guesses(study, space, plan)
        if all(run.feasible for run in verification.runs if run.spec.growth == 1):
            said.append("It fails only with the margin: a smaller year.margin asks for less.")
        elif verification.totals.customer_hours_outside:
            said.append("Short of meeting the limits, a larger rules.worth_of_a_cure buys more progress.")
    if served:
        said.append(
            "Each service needs a fix of its own. To plan for the primary alone instead, set limits.primary_only."
        )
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
            f"Bus '{network.buses[supply[0]].name}' is on the {kv[supply[0]]:.4g} kV supply, ahead of the "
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
        if block.kind == "phases" and len(of_kind(plan, block.kind)) == block.slots < block.sites:
            said.append("The plan has as many phase moves as it may: raise phases.count.")
        if block.kind in UPGRADES and block.slots < block.sites and len(of_kind(plan, block.kind)) >= block.slots:
            said.append(f"The plan may have as many larger {block.kind} as it can: raise {block.kind}.count.")
    if study.limits.budget is not None:
        said.append("A larger limits.budget may help.")
    return said
