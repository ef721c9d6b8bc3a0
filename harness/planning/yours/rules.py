"""Inspect the user's plan under the building rules, and name every one that it breaks.

The rules that take a power flow are the very functions that inspect our plans. The others are kept by our candidates
as they are made, so here they are checked on what was recognised.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness.measures.capacitors.by_rule import sizes_kvar
from harness.measures.regulators.by_rule import Nearness
from harness.measures.shared.site_rules import locked
from harness.model.arrays import Array
from harness.model.feeder.links import find_links
from harness.model.feeder.network import Network
from harness.model.outcome.yours import BrokenRule
from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import Batch, Sequencing
from harness.model.power_flow.metrics import allowed_loading
from harness.planning.inputs.layouts import on_paths_to
from harness.planning.problem import Problem
from harness.planning.verification.building_rules import RULES, Breach, Standards, Subject
from harness.planning.verification.harm import MORE_OUTSIDE
from harness.planning.verification.verifier import Run, Verification, Verifier
from harness.planning.yours.new_regulators import RegulatorSite
from harness.planning.yours.recognition import Recognised

_SAME_AMPS = 1e-3  # between the current in a regulator's winding and that in its line, by which ours are sized
_SAME_KVAR = 0.01  # a bank of three 33.3 kvar units is one of 100


@dataclass(frozen=True)
class _Standards(Standards):
    """The branches are numbered as on the feeder with the plan, but what is so today comes from the one without."""

    today: Standards

    @cached_property
    def sequencing_today(self) -> Sequencing:
        return self.today.sequencing_today

    @property
    def switched_today(self) -> set[str]:
        return self.today.switched_today


def broken_rules(
    problem: Problem, plan: Recognised, verifier: Verifier, verification: Verification, capital: float
) -> tuple[BrokenRule, ...]:
    subject = _subject(problem, plan, verifier, verification, capital)
    by_power_flow = [BrokenRule(b.rule, _detail(b, subject)) for rule in RULES if (b := rule(subject))]
    by_site = (*_of_regulators(plan, verification), *_of_banks(problem, plan), *_of_settings(problem, plan))
    return (*by_power_flow, *by_site, *_of_layout(plan))


def peak_amps(network: Network, site: RegulatorSite, verification: Verification) -> float:
    units = [network.branch_index[name] for name in site.units]
    return max(float(verification.extremes.branch_current[k] * network.branches[k].norm_amps) for k in units)


def _subject(
    problem: Problem, plan: Recognised, verifier: Verifier, verification: Verification, capital: float
) -> Subject:
    assert problem.year
    before, after, bare = problem.network, plan.found.after, problem.year.verification
    was = np.array([before.branch_index.get(branch.full_name, -1) for branch in after.branches])
    # A new regulator has a rule of its own for its rating, and its jumpers are no equipment.
    own_rule = [after.branch_index[name] for site in plan.regulators for name in (*site.units, *site.wiring)]

    def renumbered(run: Run) -> Run:
        seen = run.year.extremes
        loading, current = (np.append(values, 0.0)[was] for values in (seen.branch_loading, seen.branch_current))
        loading[own_rule] = np.inf
        return replace(
            run, year=replace(run.year, extremes=replace(seen, branch_loading=loading, branch_current=current))
        )

    today = Standards(problem.study, problem.year.verifier, bare, problem.switched_paths)
    paths = np.append(problem.switched_paths | _paths_to_ties(before, plan), False)[was]
    standards = _Standards(problem.study, verifier, replace(bare, runs=tuple(map(renumbered, bare.runs))), paths, today)
    new_controls = {control.name for control in after.controls} - {control.name for control in before.controls}
    inverter_controls = any(change.kind == "invcontrol" and not change.before for change in plan.found.changes.values())
    banks = {
        site.bus: tuple(unit.name for unit in sorted(site.units, key=lambda unit: not unit.control))
        for site in plan.banks
        if site.is_new or any(unit.control for unit in site.units)
    }
    # These hold no command, since the feeder has the plan already. They tell the rules what in it is new.
    controlled = after.controls_on and bool(new_controls or inverter_controls)
    commands = Commands(banks=banks, switched=plan.switched, controlled=controlled, inverter_controls=inverter_controls)
    return Subject(standards, replace(Batch.bare(), write=lambda _: commands), verification, capital)


def _paths_to_ties(network: Network, plan: Recognised) -> Array:
    """Mark the branches that lead to a tie which the plan closes, and those ties."""
    after = plan.found.after
    ties = (after.branches[after.branch_index[name]] for name, closed in plan.switched.items() if closed)
    ends = (after.buses[bus].name for tie in ties for bus in tie.buses)
    return on_paths_to(network, [network.bus_index[name] for name in ends if name in network.bus_index])


def _detail(breach: Breach, plan: Subject) -> str:
    standards, rules, loading = plan.standards, plan.standards.study.rules, plan.verification.extremes.branch_loading
    if breach.step_pu is not None:
        step, most = 100 * breach.step_pu, 100 * rules.bank_step
        return f"the capacitor bank at bus '{breach.bank_bus}' moves a voltage by {step:.1f} %, over {most:g} %"
    if breach.by_switching or breach.rule == "serious overloads":
        allowed = allowed_loading(standards.bare.extremes.branch_loading) if breach.by_switching else standards.loading
        counted = standards.switched_paths & standards.stated if breach.by_switching else True
        k = int(np.argmax(np.where(counted, loading - allowed, -np.inf)))
        name = standards.verifier.runner.feeder.network.branches[k].full_name
        return f"{name} carries {100 * loading[k]:.0f} % of its rating, over the {100 * allowed[k]:.0f} % allowed"
    if breach.harms:
        return MORE_OUTSIDE
    if breach.rule == "leading kvar":
        return f"the source takes back {plan.verification.leading_kvar:,.0f} kvar, over {standards.leading_kvar:,.0f}"
    if breach.rule == "the budget":
        return f"it takes {plan.capital:,.0f}, over {standards.study.limits.budget:,.0f}"
    if breach.rule == "the order of controls" and (timed := plan.measured.sequencing):
        overshoot = f"the controls take a voltage past its limit for {timed.overshoot_s:,.0f} s"
        return f"after a step of the load, {'the controls do not come to rest' if timed.rest_s is None else overshoot}"
    return f"the capacitor bank at bus '{breach.bank_bus}'" if breach.bank_bus else ""


def _of_regulators(plan: Recognised, verification: Verification) -> Iterator[BrokenRule]:
    before, after, rules = plan.found.before, plan.found.after, plan.found.study.rules
    near = Nearness(before, rules.regulator_spacing_km) if plan.regulators else None
    regulated = (before.branch_index.get(f"transformer.{c.device}") for c in before.controls if c.winding)
    others = [(before.branches[k].full_name, before.branches[k].buses) for k in regulated if k is not None]
    for site in plan.regulators:
        amps, where = peak_amps(after, site, verification), f"the regulator {site.place}"
        if (needed := amps * (1 + rules.regulator_headroom)) > site.amps * (1 + _SAME_AMPS):
            detail = f"{where} carries {amps:,.0f} A, so it needs a rating of {needed:,.0f} A, and has {site.amps:,.0f}"
            yield BrokenRule("regulators' ratings", detail)
        if near and (bus := before.bus_index.get(site.bus)) is not None:
            crowded = near.of([bus])
            if other := next((name for name, buses in others if not crowded.isdisjoint(buses)), None):
                detail = f"{where} is within one span or {rules.regulator_spacing_km:g} km of {other}"
                yield BrokenRule("the spacing of regulators", detail)
            others.append((where, (bus,)))


def _of_banks(problem: Problem, plan: Recognised) -> Iterator[BrokenRule]:
    assert problem.year
    before, after, study = problem.network, plan.found.after, problem.study
    taken = {before.buses[before.branches[bank.branch].buses[0]].name for bank in before.equipment.banks}
    for site in plan.banks:
        bus, where = after.bus_index[site.bus], f"the capacitor bank at bus '{site.bus}'"
        if site.is_new and site.bus in taken:
            yield BrokenRule("one bank to a bus", f"bus '{site.bus}' has a capacitor bank already")
        if site.is_new:
            phases = min(sum(after.branches[unit.branch].phases for unit in site.units), len(after.buses[bus].judged))
            (sizes,), kvar = sizes_kvar(after, study, [(bus, phases)]), sum(unit.kvar for unit in site.units)
            if not np.isclose(sizes, kvar, rtol=_SAME_KVAR).any():
                listed = ", ".join(f"{size:g}" for size in sizes)
                yield BrokenRule("bank sizes", f"{where} has {kvar:g} kvar, and the sizes there are {listed}")
        for unit in site.units:
            settings = dict(unit.settings)
            line = before.branch_index.get(settings.get("element", "").lower())
            if line is not None and settings["type"].lower() == "kvar":
                amps = problem.year.verification.extremes.branch_current[line] * before.branches[line].norm_amps
                kva = amps * after.buses[bus].kv_ln * after.branches[unit.branch].phases
                if before.branches[line].kind == "line" and kva < study.rules.sensor_share * unit.kvar * (
                    1 - _SAME_KVAR
                ):
                    yield BrokenRule("a kvar sensor's signal", f"the sensor of {where} sees at most {kva:,.0f} kVA")
                    break


def _of_settings(problem: Problem, plan: Recognised) -> Iterator[BrokenRule]:
    assert problem.year
    before, after, rules = problem.network, plan.found.after, problem.study.rules
    if barred := sorted(locked(before, problem.study).intersection(plan.altered)):
        yield BrokenRule("locked equipment", f"rules.lock leaves {', '.join(barred)} alone")
    in_services = problem.year.services.services.branch_names(before).intersection(plan.moved_taps)
    if in_services and not rules.service_taps:
        yield BrokenRule("service transformers' taps", f"rules.service_taps is off, and {min(in_services)} is moved")
    controlled = {(control.device, control.winding) for control in before.controls}
    hasty = [c for c in after.controls if (c.device, c.winding) not in controlled and c.delay_s < rules.least_delay_s]
    if hasty:
        detail = f"{hasty[0].name} waits {hasty[0].delay_s:g} s, under {rules.least_delay_s:g} s"
        yield BrokenRule("the least delay of a new control", detail)
    today = {before.branches[unit.branch].name: (unit.ldc_r, unit.ldc_x) for unit in before.equipment.regulators}
    for unit in () if rules.line_drop_compensation else after.equipment.regulators:
        if (unit.ldc_r, unit.ldc_x) not in ((0, 0), today.get(after.branches[unit.branch].name)):
            yield BrokenRule("line-drop compensation", f"the study does not allow it, and {unit.name} is given it")
            break


def _of_layout(plan: Recognised) -> Iterator[BrokenRule]:
    before, after = plan.found.before, plan.found.after
    if len(loops := set(find_links(after).loops)) > len(set(find_links(before).loops)):
        first, second = (after.buses[bus].name for bus in min(loops))
        yield BrokenRule("radial operation", f"it closes a loop; one runs through buses {first} and {second}")
