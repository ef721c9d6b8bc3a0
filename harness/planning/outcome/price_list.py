"""List the prices that a study could use, each with its source."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from harness.model.feeder.services import ServiceProblem
from harness.model.outcome.result import Choices
from harness.model.plans.cost import Price
from harness.planning.problem import Problem
from harness.study.presets import PRESETS
from harness.study.prices import Costs
from harness.study.schema import Study

# The name of each priced item, in the order of the list.
_ITEMS = {
    "regulators": "Regulator, each single-phase unit",
    "regulator_installation": "Regulator, for each site",
    "capacitors": "Capacitor bank",
    "capacitors.larger": "Capacitor bank above the largest size",
    "capacitor_installation": "Capacitor bank, for each site",
    "switching": "Switch and control of a capacitor bank",
    "visit": "Setting change of a regulator",
    "bank_visit": "Setting change of a capacitor bank",
    "visit.tap": "Change of a de-energised tap",
    "visit.inverter": "Setting change of inverters, for each site",
    "inverter": "Setting change of inverters, for each unit",
    "phase_move": "Phase move",
    "open_point": "Move of an open point",
    "conductor_per_km": "Reconductoring, a km",
    "conductor_per_amp_km": "Reconductoring, a km for each amp of rating",
    "cable_factor": "Reconductoring, the factor for cable",
    "conductor_per_span": "Reconductoring, for each span of the primary",
    "secondary_per_span": "Reconductoring, for each low-voltage span",
    "transformers": "Transformer",
    "transformer_per_kva": "Transformer, a kVA",
    "transformer_installation": "Transformer, to install each",
    "energy_per_kwh": "Losses, a kWh",
    "demand_per_kw": "Losses at the peak, a kW for a year",
    "curtailment_per_kwh": "Curtailed PV, a kWh",
}
_ONLY_LISTED = "Only for the fixes to services that are listed and not planned."


def price_list(problem: Problem, choices: Choices, services: Sequence[ServiceProblem]) -> tuple[Price, ...]:
    """These are the prices of every measure that the search weighed, and of every plan and fix that is shown."""
    study, candidate_set = problem.study, problem.space.candidate_set
    shown = [choices.chosen, *choices.options, *choices.runners_up]
    kinds = {*candidate_set.in_use, *(measure.kind for option in shown for measure in option.plan.measures)}
    listed_kinds = {measure.kind for service in services for measure in service.fix}

    def items_of(some: Iterable[str]) -> set[str]:
        return {item for kind in some for item in candidate_set.by_kind[kind].priced_items}

    used, listed = items_of(kinds) | {"energy_per_kwh"}, items_of(listed_kinds)
    if study.cost.demand_per_kw:
        used.add("demand_per_kw")
    if any(option.cost.annual_curtailment_before or option.cost.annual_curtailment_after for option in shown):
        used.add("curtailment_per_kwh")
    prices = [
        price if item in used else replace(price, note=f"{price.note} {_ONLY_LISTED}".strip())
        for item in _ITEMS
        if item in used | listed
        for price in _prices(study.cost, item)
    ]
    return (*prices, *_catalogues(study, kinds | listed_kinds))


def _prices(costs: Costs, item: str) -> Iterator[Price]:
    key, words = costs.key_of(item), _in_words(item, costs.price_of(item))
    if not (bases := costs.bases(item)):
        yield Price(_ITEMS[item], f"cost.{key}", words, costs.sources(item)[0])
    for basis in bases:
        credit = PRESETS[costs.preset].credit if costs.preset and basis.source == "published" else ""
        yield Price(basis.what or _ITEMS[item], f"cost.{key}", basis.price or words, basis.source, basis.note, credit)


def _catalogues(study: Study, kinds: set[str]) -> Iterator[Price]:
    if "conductors" in kinds:
        for conductor in study.conductors.catalogue:
            price = _amount(conductor.price_per_km)
            yield Price(f"Conductor {conductor.name}, a km", "conductors.catalogue", price, "study")
    if "transformers" in kinds:
        for size in study.transformers.catalogue:
            yield Price(f"Transformer of {size.kva:,g} kVA", "transformers.catalogue", _amount(size.price), "study")


def _in_words(item: str, value: Any) -> str:
    if item == "regulators":
        return _sizes(((entry.amps, entry.price) for entry in value), "A")
    if item == "capacitors":
        return _sizes(((entry.kvar, entry.price) for entry in value), "kvar")
    if item == "capacitors.larger":
        largest = max(value, key=lambda entry: entry.kvar)
        return f"{_amount(largest.price / largest.kvar)} a kvar"
    if item == "transformers":
        by_phases = groupby(sorted(value, key=lambda entry: entry.phases), lambda entry: entry.phases)
        return ". ".join(
            f"{phases}-phase: {_sizes(((entry.kva, entry.price) for entry in entries), 'kVA')}"
            for phases, entries in by_phases
        )
    return _amount(value)


def _sizes(priced: Iterable[tuple[float, float]], unit: str) -> str:
    sizes = sorted(priced)
    if len(sizes) > 1 and len({price for _, price in sizes}) == 1:
        return f"{sizes[0][0]:,g} to {sizes[-1][0]:,g} {unit} at {_amount(sizes[0][1])}"
    return "; ".join(f"{size:,g} {unit} at {_amount(price)}" for size, price in sizes)


def _amount(value: float) -> str:
    """Six figures are shown, and a large sum in full."""
    return f"{value:,.0f}" if value >= 1e5 else f"{value:,g}"
