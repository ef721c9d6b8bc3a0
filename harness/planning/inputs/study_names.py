"""Refuse a wrong name in a study as soon as the feeder is loaded, and so before any long work."""

from harness.measures import KINDS
from harness.measures.conductors.line_types import available_conductors
from harness.measures.inverters.settings import named_units
from harness.measures.phases import named_elements
from harness.measures.shared.site_rules import locked, matching
from harness.model.errors import StudyError, suggestion
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import require_kv
from harness.planning.inputs.layouts import named_lines
from harness.report.maps.coordinates import require_fitting_system
from harness.study.schema import Study


def require_known_measures(study: Study) -> None:
    """This needs no feeder."""
    known = list(dict.fromkeys(kind.study_name for kind in KINDS.values()))
    for name in study.measures:
        if name not in known:
            raise StudyError(f"measures: '{name}' is none of {', '.join(known)}.{suggestion(name, known)}")


def require_known_names(network: Network, study: Study) -> None:
    """Each is looked up as the measure that uses it will, whether or not this command gets as far as that."""
    if study.rules.lock:
        locked(network, study)
    for table in ("regulators", "capacitors"):
        for kv in getattr(study, table).kv:
            require_kv(network, kv, f"{table}.kv")
    for key, noun, patterns in (
        ("regulators.include", "line", study.regulators.include),
        ("regulators.exclude", "line", study.regulators.exclude),
        ("capacitors.include", "bus", study.capacitors.include),
        ("capacitors.exclude", "bus", study.capacitors.exclude),
        ("conductors.exclude", "line", study.conductors.exclude),
        ("transformers.exclude", "transformer", study.transformers.exclude),
    ):
        known = _names(network, noun) if patterns else []
        for pattern in patterns:
            matching(pattern, known, noun, key)
    for key in ("include", "exclude"):
        named_elements(network, getattr(study.phases, key), f"phases.{key}")
        named_lines(network, getattr(study.switches, key), f"switches.{key}")
    generation = network.equipment.generation
    inverters = [unit for unit in generation if not unit.name.startswith("generator.")]
    named_units(study.inverters.include, inverters, "inverters.include")
    named_units(study.inverters.exclude, inverters, "inverters.exclude")
    for group in study.inverters.groups:
        named_units(group.units, generation, "inverters.groups")
    if study.conductors.catalogue:
        available_conductors(network, study)
    if study.map.crs:
        require_fitting_system(network, study.map.crs)


def _names(network: Network, noun: str) -> list[str]:
    if noun == "bus":
        return list(network.bus_index)
    return [branch.name for branch in network.branches if branch.kind == noun]
