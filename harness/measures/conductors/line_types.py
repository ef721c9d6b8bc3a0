"""The conductors that a plan may use are those of the study's catalogue, or else those of the model."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from harness.model.errors import StudyError, suggestion
from harness.model.feeder.catalogue import UNITS, LineType, Span
from harness.model.feeder.network import Branch, Network
from harness.model.feeder.voltage_levels import MEDIUM_KV, bus_kv
from harness.model.plans.commands import quoted

_KM = 3  # OpenDSS's code for that unit
# Models have types that stand for busbars, fuses and jumpers. No distribution conductor has so little resistance, or
# is used only for so short a way.
_LEAST_OHMS_PER_KM, _SHORTEST_KM = 0.025, 0.01
# A utility's export may give every service drop a token length. Such a type is still a real conductor if the heat that
# it makes at its rating, in watts a metre, is a conductor's: from about 5 for a thin drop to 80 for a bare heavy one.
_HEAT_AT_RATING = (2.0, 150.0)
_LOW_VOLTAGE_SHARE = 0.4  # of the price for each km, as a secondary has lighter poles and insulation
_UNSTATED_AMPS = 400.0  # OpenDSS's default rating, which serves for the price alone


@dataclass(frozen=True)
class Conductor:
    name: str
    phases: int | None  # None for any
    kvs: tuple[float, ...]  # empty for any
    cable: bool | None
    amps: float  # 0 if it is not stated
    ohms: float  # for each unit of length
    reactance: float | None  # likewise; None for a geometry
    unit: int
    states_unit: bool  # the type itself has that unit, and not only the lines that use it
    properties: str
    price_per_km: float | None  # None to price it by the study's [cost] table

    def fits(self, phases: int, cable: bool | None, kv: float, has_unit: bool) -> bool:
        """Tell whether this conductor can replace a line of that sort."""
        same_kind = self.cable is None or cable is None or self.cable == cable
        same_kv = not self.kvs or any(abs(kv / other - 1) < 0.1 for other in self.kvs)
        return self.phases in (None, phases) and same_kind and same_kv and bool(self.unit) == has_unit

    def length_of(self, branch: Branch, span: Span) -> float:
        """Return the line's length in this conductor's unit."""
        return length_km(branch, span) / (UNITS[self.unit][1] or 1.0)

    def edit(self, branch: Branch, span: Span) -> str:
        """Return the properties that give a line this conductor. They restate the length, lest its unit change."""
        converts = self.states_unit and not self.properties.startswith("r1=")
        length, unit = (branch.length, span.unit) if converts else (self.length_of(branch, span), self.unit)
        rating = f" normamps={self.amps:.9g}" if self.amps else ""
        return f"{self.properties} length={length:.9g} units={UNITS[unit][0]}{rating}"

    def price(self, branch: Branch, span: Span, kv: float, costs: Any) -> float:
        per_km = self.price_per_km
        if per_km is None:
            per_km = costs.conductor_per_km + costs.conductor_per_amp_km * (self.amps or _UNSTATED_AMPS)
            per_km *= (3 + min(branch.phases, 3)) / 6  # the poles or the trench cost as much as three conductors
            per_km *= costs.cable_factor if self.cable or span.cable else 1.0
            per_km *= _LOW_VOLTAGE_SHARE if kv < MEDIUM_KV[0] else 1.0
        return per_km * length_km(branch, span) + costs.price_of(span_item(kv))


def span_item(kv: float) -> str:
    """Return the priced item that is added for each span at this voltage."""
    return "secondary_per_span" if kv < MEDIUM_KV[0] else "conductor_per_span"


def length_km(branch: Branch, span: Span) -> float:
    """Return a line's length in km. One that has no unit is taken to be in km."""
    return branch.length * (UNITS[span.unit][1] or 1.0)


def _rated_as_a_conductor(code: LineType) -> bool:
    km = UNITS[code.unit][1]
    return bool(km and _HEAT_AT_RATING[0] <= code.amps**2 * code.ohms / (1e3 * km) <= _HEAT_AT_RATING[1])


def stands_for_a_jumper(network: Network) -> set[LineType]:
    longest_km: dict[LineType, float] = defaultdict(float)
    low_voltage = bus_kv(network) < MEDIUM_KV[0]
    for k, span in network.equipment.catalogue.spans.items():
        if span.type:
            line = network.branches[k]
            any_length = not span.unit or low_voltage[line.buses[0]] and _rated_as_a_conductor(span.type)
            km = 0.0 if line.switch else 1.0 if any_length else length_km(line, span)
            longest_km[span.type] = max(longest_km[span.type], km)
    busbars = {c for c in longest_km if c.unit and c.ohms / (UNITS[c.unit][1] or 1.0) < _LEAST_OHMS_PER_KM}
    return busbars | {code for code, km in longest_km.items() if km < _SHORTEST_KM}


def available_conductors(network: Network, study: Any) -> list[Conductor]:
    if study.conductors.catalogue:
        return [_of_the_study(network, entry) for entry in study.conductors.catalogue]
    kvs, kv = defaultdict(set), bus_kv(network)
    for k, span in network.equipment.catalogue.spans.items():
        kvs[span.type].add(round(float(kv[network.branches[k].buses[0]]), 3))
    real = kvs.keys() - stands_for_a_jumper(network)
    types = network.equipment.catalogue.line_types.values()
    return [conductor_of_the_model(code, tuple(kvs[code])) for code in types if code in real]


def conductor_of_the_model(code: LineType, kvs: tuple[float, ...], entry: Any = None) -> Conductor:
    cable = entry.kind == "cable" if entry and entry.kind else code.cable
    amps, price = (entry.amps or code.amps, entry.price_per_km) if entry else (code.amps, None)
    properties = f"{code.key}={quoted(code.name)}"
    return Conductor(
        code.name, code.phases, kvs, cable, amps, code.ohms, code.reactance, code.unit, code.own_unit, properties, price
    )


def _of_the_study(network: Network, entry: Any) -> Conductor:
    if entry.r1 is not None:
        properties = " ".join(f"{key}={getattr(entry, key)!r}" for key in ("r1", "x1", "r0", "x0", "c1", "c0"))
        cable = entry.kind == "cable" if entry.kind else None
        price = entry.price_per_km
        return Conductor(
            entry.name, entry.phases, entry.kv, cable, entry.amps, entry.r1, entry.x1, _KM, True, properties, price
        )
    types, name = network.equipment.catalogue.line_types, entry.name.lower()
    for key in (name, f"linecode.{name}", f"geometry.{name}"):
        if key in types:
            return conductor_of_the_model(types[key], entry.kv, entry)
    hint = suggestion(name, [code.name for code in types.values()])
    raise StudyError(
        f"conductors.catalogue: the model has no line code '{entry.name}', and no line uses such a geometry.{hint} "
        "For a conductor of your own, give r1, x1, r0, x0 and amps."
    )
