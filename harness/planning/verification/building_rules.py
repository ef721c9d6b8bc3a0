"""These building rules take a power flow to judge. docs/planning.md gives the reason for each.

To add one, write a function from a `Subject` to a `Breach` or None, and put it in `RULES`. The search is then barred
from any plan that breaks it. A rule that needs no power flow belongs to its kind of measure.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.commands import Commands
from harness.model.power_flow.engine import Batch, Level, Sequencing
from harness.model.power_flow.metrics import allowed_loading
from harness.model.time.year import Outlook
from harness.model.time.year_run import Totals
from harness.planning.verification.verifier import Verification, Verifier
from harness.study.schema import Study

_EXPORT_SLACK = 0.01  # of the peak kVA, since any plan moves the kvar at the source a little


class Breach(NamedTuple):
    rule: str  # completes "it breaks the rule on ..."
    bank_bus: str | None = None  # of the capacitor bank that is to blame, if one is
    step_pu: float | None = None  # that bank's voltage step, if that is what is wrong
    harms: bool = False  # the plan puts more outside the limits than doing nothing does
    by_switching: bool = False  # its layout is to blame
    hunts: bool = False  # its controls do not come to rest at some step


@dataclass(frozen=True)
class Inspection:
    """An inspection gives the first rule that a plan breaks, or what was measured to show that it breaks none."""

    breach: Breach | None = None
    steps_pu: Mapping[str, float] = field(default_factory=dict)  # of each new or newly switched bank, by bus
    sequencing: Sequencing | None = None


@dataclass(frozen=True)
class Standards:
    """Standards say what the rules allow on one feeder. A base case that is already past a rule may stay so."""

    study: Study
    verifier: Verifier
    bare: Verification
    switched_paths: Array  # [branch] switching may change its current
    # What the rule on leading kvar allows in any other year for which the plan stands.
    most_leading_kvar: float = field(default=np.inf, kw_only=True)

    @property
    def stated(self) -> Array:
        return self.verifier.runner.feeder.network.stated_ratings

    @property
    def switched_today(self) -> set[str]:
        return {bank.name for bank in self.verifier.runner.feeder.network.equipment.banks if bank.control}

    @cached_property
    def peak_kva(self) -> float:
        at = self.bare.year.by_step
        return max(float(np.hypot(at.source_kw, at.source_kvar).max()), 1e-3)

    @cached_property
    def leading_kvar(self) -> float:
        by_rule = self.study.rules.leading_kvar_share * self.peak_kva
        return min(max(by_rule, self.bare.leading_kvar + _EXPORT_SLACK * self.peak_kva), self.most_leading_kvar)

    @cached_property
    def loading(self) -> Array:
        today = self.bare.extremes.branch_loading
        if self.study.limits.no_new_overload:
            return allowed_loading(today)
        # A transfer of load is no reason to hold a line to OpenDSS's default rating.
        unrated = self.switched_paths & ~self.stated
        return np.where(unrated, np.inf, np.maximum(today, 1.0) + self.study.rules.serious_overload)

    @cached_property
    def sequencing_today(self) -> Sequencing:
        sequencing = self.field_checks(Commands(), timed=True).sequencing
        assert sequencing
        return sequencing

    def field_checks(self, commands: Commands, timed: bool) -> Inspection:
        """Have OpenDSS measure each bank's voltage step at the peak and, if `timed`, the order of the controls."""
        feeder, demand = self.verifier.runner.feeder, self.verifier.year.demand
        outlook = self.verifier.year.outlook or Outlook()
        peak = feeder.network.load_mult * outlook.grown
        if not demand.snapshot_judged and demand.snapshot_kw:
            peak *= demand.peak_kw / demand.snapshot_kw
        loads = (self.study.year.lightest * peak, self.study.year.heaviest * peak)
        at_peak = Level(load=peak, connected=outlook.connected)
        checks = feeder.opendss.field_checks(commands, self.verifier.limits, at_peak, loads if timed else None)
        return Inspection(None, *checks)


@dataclass(frozen=True)
class Subject:
    """A subject is one plan under inspection. What takes OpenDSS to measure is measured only if a rule asks."""

    standards: Standards
    batch: Batch
    verification: Verification
    capital: float

    @cached_property
    def commands(self) -> Commands:
        return self.batch.commands()[0]

    @cached_property
    def operations_a_day(self) -> dict[str, int]:
        """Return the most that each switched capacitor makes, by its name."""
        year = self.verification.year
        by_device = zip(year.devices, year.most_moves_a_day().tolist(), strict=True)
        return {device.name: most for device, most in by_device if not device.winding}

    @cached_property
    def switched_buses(self) -> list[str]:
        """List the buses of the banks to which the plan gives a control."""
        return [bus for bus, names in self.commands.banks.items() if names[0] in self.operations_a_day]

    @cached_property
    def measured(self) -> Inspection:
        commands, network = self.commands, self.standards.verifier.runner.feeder.network
        # Controls at one place alone have no order to get wrong.
        places = {*self.switched_buses, *(network.buses[control.bus].name for control in network.controls)}
        alone = len(places) + len(commands.ratios) + commands.inverter_controls <= 1
        timed = bool(self.switched_buses or commands.controlled) and not (alone and network.large)
        return self.standards.field_checks(commands, timed) if commands.banks or timed else Inspection()


def controls_come_to_rest(plan: Subject) -> Breach | None:
    newly_hunts = _hunts(plan.verification) and not _hunts(plan.standards.bare)
    if not (newly_hunts and plan.switched_buses):
        return None
    return Breach("controls coming to rest", plan.switched_buses[-1], hunts=True)


def leading_kvar(plan: Subject) -> Breach | None:
    return Breach("leading kvar") if plan.verification.leading_kvar > plan.standards.leading_kvar else None


def serious_overloads(plan: Subject) -> Breach | None:
    overloaded = plan.verification.extremes.branch_loading > plan.standards.loading
    return Breach("serious overloads") if overloaded.any() else None


def ratings_after_switching(plan: Subject) -> Breach | None:
    """Switching passes no stated rating that is kept today, and takes no branch further past one."""
    standards = plan.standards
    passed = plan.verification.extremes.branch_loading > allowed_loading(standards.bare.extremes.branch_loading)
    if plan.commands.switched and (passed & standards.switched_paths & standards.stated).any():
        return Breach("ratings after switching", by_switching=True)
    return None


def regulator_ratings(plan: Subject) -> Breach | None:
    largest_amps = plan.standards.verifier.limits.output_amps[plan.batch.edits.ratio_site[0]]
    return Breach("regulators' ratings") if (plan.verification.extremes.ratio_amps > largest_amps).any() else None


def no_harm(plan: Subject) -> Breach | None:
    harms = (_outside(plan.verification) > _outside(plan.standards.bare)).any()
    return Breach("doing no harm", harms=True) if harms else None


def budget(plan: Subject) -> Breach | None:
    most = plan.standards.study.limits.budget
    return Breach("the budget") if most is not None and plan.capital > most else None


def bank_operations(plan: Subject) -> Breach | None:
    for bus, names in plan.commands.banks.items():
        if max(plan.operations_a_day.get(name, 0) for name in names) > plan.standards.study.rules.bank_operations_a_day:
            return Breach("a bank's operations a day", bus)
    return None


def bank_voltage_step(plan: Subject) -> Breach | None:
    switched_today = plan.standards.switched_today
    for bus, step_pu in plan.measured.steps_pu.items():
        if step_pu > plan.standards.study.rules.bank_step and not switched_today.issuperset(plan.commands.banks[bus]):
            return Breach("a bank's voltage step", bus, step_pu)
    return None


def order_of_controls(plan: Subject) -> Breach | None:
    """The controls may overshoot a limit only a little longer than they do today."""
    timed, most_s = plan.measured.sequencing, plan.standards.study.rules.overshoot_s
    if not timed or timed.rest_s is not None and timed.overshoot_s <= most_s:
        return None
    today = plan.standards.sequencing_today
    if timed.overshoot_s - today.overshoot_s > most_s or timed.rest_s is None and today.rest_s is not None:
        return Breach("the order of controls", plan.switched_buses[-1] if plan.switched_buses else None)
    return None


# Those that take a further run of OpenDSS come last.
RULES: list[Callable[[Subject], Breach | None]] = [
    controls_come_to_rest,
    leading_kvar,
    ratings_after_switching,
    serious_overloads,
    regulator_ratings,
    no_harm,
    budget,
    bank_operations,
    bank_voltage_step,
    order_of_controls,
]


def inspect(plan: Subject) -> Inspection:
    breach = next(filter(None, (rule(plan) for rule in RULES)), None)
    return Inspection(breach) if breach else plan.measured


def customer_figures(totals: Totals) -> tuple[float, float]:
    """Return the customer-hours outside the limits, and the same weighted by how far outside."""
    customer_hours = totals.customer_hours_outside or 0.0
    return customer_hours, customer_hours * (totals.customer_mean_excess_pu or 0.0)


def _outside(verification: Verification) -> Array:
    """Return the figures of the rule of no harm: customers, hours and buses outside the limits, and how far."""
    totals = verification.totals
    figures = [totals.customers_outside, *customer_figures(totals), totals.hours_outside, totals.hours_unsolved]
    figures.append(totals.buses_outside)
    if verification.snapshot:
        at = verification.snapshot.year.by_step
        figures += [at.customers_outside[0], at.buses_outside[0], not at.solved[0]]
    return np.array(figures, float).round(6)


def _hunts(verification: Verification) -> bool:
    return any(run.year.by_step.hunting.any() for run in verification.runs if not run.spec.band_limit)
