"""The report of `hosting`."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from harness.model.outcome.hosting import Capacity, Hosting
from harness.model.power_flow.metrics import MATERIAL_LOADING
from harness.model.text import counted
from harness.report.binding_words import LIMITS, binding_figure, binding_place, binding_words
from harness.report.blocks import Bullets, Document, Part, Plot, Section, Table, warning_parts
from harness.report.plots.hosting import hosting_map
from harness.report.trade_words import time_words
from harness.report.words import ILLUSTRATIVE, feeder_name, plan_sentences

_ON_SCREEN, _ON_PAGE = 12, 300  # rows; hosting.csv has them all


def document(outcome: Hosting) -> Document:
    today, larger = Section("The feeder today", _today(outcome)), Section("Larger units", _larger_sizes(outcome))
    unit, checks = _unit_words(outcome), _checks(outcome)
    the_map = Plot("map", "Each bus's capacity is for one new unit, with no other.", partial(hosting_map, outcome))
    sections = [
        Section("", warning_parts(outcome.warnings, outcome.details.network.checks)),
        Section("", [*outcome.details.subject, unit, the_map]),
        today,
        larger,
        Section("What each bus can take", _buses(outcome, _ON_PAGE)),
        Section("How it was checked", checks),
    ]
    screen = [Section("", [unit]), today, Section("", _buses(outcome, _ON_SCREEN)), larger, Section("", checks[-1:])]
    title = f"Hosting capacity of {feeder_name(outcome.details.network, outcome.feeder)} for {_noun(outcome)}"
    return Document(title, _verdict(outcome), not outcome.outside_today, [s for s in sections if s.parts], screen)


def _noun(outcome: Hosting) -> str:
    return "PV" if outcome.kind == "pv" else "load"


def _kw(capacity: Capacity) -> str:
    return f"{'at least ' * (capacity.binding.limit == 'max_kw')}{capacity.kw:,.10g}"


def _verdict(outcome: Hosting) -> str:
    ranked = sorted(outcome.capacities, key=lambda capacity: capacity.kw)
    least, binding = ranked[0], ranked[0].binding
    if len(ranked) == 1:
        verdict = f"Bus '{least.bus}' can take {_kw(least)} kW of {_noun(outcome)}."
        if binding.limit != "max_kw":
            verdict += f" More is limited by {binding_words(binding)} ({time_words(binding.when)})."
    else:
        limit, count = Counter(capacity.binding.limit for capacity in ranked).most_common(1)[0]
        verdict = (
            f"Of {counted(len(ranked), 'bus')}, bus '{least.bus}' can take the least {_noun(outcome)}: "
            f"{_kw(least)} kW. Half of them can take {ranked[len(ranked) // 2].kw:,.10g} kW or more. "
            f"At {count:,} of them, what binds is {LIMITS[limit]}."
        )
    if left_out := outcome.details.left_out:
        verdict += f" The time limit left out {counted(left_out, 'other bus')}, which may take less."
    if outcome.outside_today:
        verdict += " The feeder is already outside its limits, so this is the most that makes nothing materially worse."
    return verdict


def _unit_words(outcome: Hosting) -> str:
    pf, name = outcome.details.power_factor, "PV system" if outcome.kind == "pv" else "load"
    factor = "unity power factor"
    if abs(pf) != 1:
        absorbs = (pf > 0) == (outcome.kind == "load")
        factor = f"a power factor of {abs(pf):g}, {'absorbing' if absorbs else 'supplying'} kvar"
    return f"The new {name} runs at {factor}. It {outcome.assumption}. The year is {outcome.year}."


def _today(outcome: Hosting) -> list[Part]:
    if not outcome.outside_today:
        return []
    worst = [
        f"{'Overload' if one.limit == 'rating' else LIMITS[one.limit].capitalize()} at {binding_place(one)} "
        f"({time_words(one.when)}): {binding_figure(one, one.value)}, "
        f"against a limit of {binding_figure(one, one.bound)}."
        for one in outcome.outside_today
    ]
    rule = (
        f"Against these limits alone, a new unit may take a voltage {outcome.details.material_pu:g} pu further than "
        f"it goes today at the same time, or add {100 * MATERIAL_LOADING:g} % of the rating to an element that is "
        "overloaded today. Every other limit must be met. With --plan, the capacity is that after a plan."
    )
    return ["With no new unit, the feeder is outside these limits:", Bullets(worst), rule]


def _buses(outcome: Hosting, most: int) -> list[Part]:
    ranked = sorted(outcome.capacities, key=lambda capacity: capacity.kw)
    header = ["Bus", "kW", "Limited by", "When", "Step on a trip"]
    parts: list[Part] = [Table(header, [_row(capacity) for capacity in ranked[:most]], left=(0, 2, 3))]
    if len(ranked) > most:
        parts.append(f"These are the {most} that can take least. --json, and hosting.csv with --out, list them all.")
    return parts


def _row(capacity: Capacity) -> Sequence[str]:
    step, words = capacity.voltage_step, binding_words(capacity.binding)
    bus = capacity.bus + f" (phase {capacity.phases})" * (len(capacity.phases) < 3)
    step_words = f"{100 * step.pu:.1f} %" if step else "no solution"
    return [bus, _kw(capacity), words[0].upper() + words[1:], time_words(capacity.binding.when), step_words]


def _larger_sizes(outcome: Hosting) -> list[Part]:
    rows = [
        [f"{size.kw:,.10g}", f"{size.capital:,.0f}", " ".join(plan_sentences(size.plan))]
        if size.plan
        else [f"{size.kw:,.10g}", "", "No plan was found that meets the limits with it."]
        for size in outcome.larger_sizes
    ]
    note = (
        "Each plan is the one of least capital that a short search found, at the study's prices, and OpenDSS confirms "
        "that it hosts the unit. `harness optimize` searches further, with the unit among the study's [[connections]]."
    )
    note += f" {ILLUSTRATIVE}" * any(size.illustrative for size in outcome.larger_sizes)
    return [Table(["kW", f"Capital ({outcome.details.currency})", "Plan"], rows, left=(2,)), note] if rows else []


def _checks(outcome: Hosting) -> list[Part]:
    details, count = outcome.details, len(outcome.capacities)
    tests = "Each size meets the limits through the year"
    tests += f", and with {100 * details.margin:g} % more load" * bool(details.margin)
    tests += ", with the controls at either edge of their dead bands" * details.has_controls
    step = "is no limit unless the study sets hosting.max_voltage_step"
    if details.max_voltage_step:
        step = f"is limited to {100 * details.max_voltage_step:g} %"
    tests += (
        ". Only the ratings that the model states are limits. The step on a trip is the most that any voltage moves "
        f"when the unit is lost, before any control acts. It {step}. Protection and harmonics are not assessed."
    )
    confirmed = sum(capacity.confirmed for capacity in outcome.capacities)
    extent = "OpenDSS solved every trial."
    if outcome.engine != "opendss":
        extent = f"OpenDSS confirmed {'each size' if confirmed == count else f'{confirmed:,} of the {count:,} sizes'}."
    if unchecked := sum(not capacity.every_step for capacity in outcome.capacities):
        extent += (
            f" {counted(unchecked, 'bus')} had only the year's critical steps tried, and "
            f"{100 * details.allowance:.2g} % is taken off for that. Name a --bus to have it tried at every step."
        )
    return [tests, extent]
