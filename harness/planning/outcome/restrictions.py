"""List the rules, counts and choices of measures that may keep a study from a plan, and lift some of them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from harness.measures import KINDS, phases
from harness.measures.capacitors import capacitor
from harness.measures.regulators import regulator
from harness.study.schema import Study, default_measures

_FURTHER_DEVICES = 2  # beyond the usual most, or the study's own if that is more

_WITH_SITES = ("regulators", "capacitors", "inverters", "phases")  # the tables whose `include` only narrows a search
# Each key, and a value at which it no longer stands in the way. These are a study's own choices.
_CHOICES: dict[str, Any] = {
    "limits.budget": None,
    "limits.no_new_overload": False,
    "rules.lock": (),
    "rules.bank_sizes_kvar": (),
    "rules.laterals": True,
    "rules.line_drop_compensation": True,
    "capacitors.switched": True,
    **{f"{table}.{key}": () for table in _WITH_SITES for key in ("include", "exclude")},
    **{f"{table}.exclude": () for table in ("conductors", "transformers", "switches")},
}
# These are the building rules that every study has.
_BUILDING_RULES: dict[str, Any] = {
    "rules.bank_step": 0.5,
    "rules.leading_kvar_share": 10.0,
    "rules.regulator_spacing_km": 0.0,
    "rules.regulator_headroom": 0.0,
    "rules.bank_operations_a_day": 10_000,
    "rules.overshoot_s": 1e6,
    "rules.serious_overload": 10.0,
}


class Restriction(NamedTuple):
    key: str  # of the study file
    lifted: Any  # the key's value without the restriction; for `measures`, the name that is added


def barred_measures(study: Study) -> list[Restriction]:
    names = dict.fromkeys(kind.study_name for kind in KINDS.values())
    return [Restriction("measures", name) for name in names if name not in study.measures]


def restrictions(study: Study) -> list[list[Restriction]]:
    """List them as a planner would give them up: the study's own choices, the rules, and then further measures."""
    choices, rules = (
        [Restriction(key, lifted) for key, lifted in values.items() if _value(study, key) != lifted]
        for values in (_CHOICES, _BUILDING_RULES)
    )
    for table, usual in (("regulators", regulator.MOST), ("capacitors", capacitor.MOST), ("phases", phases.MOST)):
        count = getattr(study, table).count
        group = choices if count is not None and count < usual else rules
        group.append(Restriction(f"{table}.count", usual if group is choices else (count or usual) + _FURTHER_DEVICES))
    barred = barred_measures(study)
    choices += [measure for measure in barred if measure.lifted in default_measures(study.format_version)]
    return [group for group in (choices, rules, [measure for measure in barred if measure not in choices]) if group]


def with_lifted(study: Study, lifted: Iterable[Restriction]) -> Study:
    for key, value in lifted:
        if key == "measures":
            study = study.model_copy(update={key: (*study.measures, value)})
        else:
            table, name = key.split(".")
            study = study.model_copy(update={table: getattr(study, table).model_copy(update={name: value})})
    return study


def _value(study: Study, key: str) -> Any:
    table, name = key.split(".")
    return getattr(getattr(study, table), name)
