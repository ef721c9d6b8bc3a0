"""A plan is the measures to take."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from harness.model.plans.measure import Measure

NAMED_KINDS = ("regulators", "capacitors")  # the kinds that `Plan` and result.json always have a place for


@dataclass(frozen=True)
class Plan:
    """A plan holds the measures to take.

    Args:
        regulators: The `Regulator`s to install.
        capacitors: The `Capacitor`s to install.
        others: Measures of any other kind.
    """

    regulators: tuple[Any, ...] = ()
    capacitors: tuple[Any, ...] = ()
    others: tuple[Any, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        for name in (*NAMED_KINDS, "others"):
            object.__setattr__(self, name, tuple(getattr(self, name)))

    @property
    def measures(self) -> tuple[Measure, ...]:
        """Return the measures of every kind."""
        return (*self.regulators, *self.capacitors, *self.others)


def plan_of(measures: Iterable[Measure]) -> Plan:
    measures = tuple(measures)
    named = {name: tuple(m for m in measures if m.kind == name) for name in NAMED_KINDS}
    return Plan(**named, others=tuple(m for m in measures if m.kind not in NAMED_KINDS))


def of_kind(plan: Plan, kind: str) -> Sequence[Measure]:
    return [measure for measure in plan.measures if measure.kind == kind]


def plan_summary(plan: Plan) -> str:
    return "; ".join(measure.summary() for measure in plan.measures) or "none"


def plan_identity(plan: Plan) -> str:
    """Describe the measures as they would be built, without the settings that are derived from them."""
    kinds = dict.fromkeys(measure.kind for measure in plan.measures)
    return "; ".join(text for kind in kinds for text in sorted(m.identity() for m in of_kind(plan, kind))) or "none"
