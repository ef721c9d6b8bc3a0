"""Recognise other conductors and larger transformers, whether they are edited or put in the old one's place."""

import math

from harness.measures.conductors.line_types import Conductor, available_conductors, conductor_of_the_model, length_km
from harness.measures.conductors.reconductoring import ConductorCatalogue, Reconductoring
from harness.measures.shared.upgrades import Larger, Option
from harness.measures.transformers import TransformerCatalogue, TransformerUpgrade
from harness.model.feeder.catalogue import UNITS, LineType, Span
from harness.model.feeder.changes import OPEN, TERMINALS, same
from harness.model.feeder.network import Branch
from harness.model.feeder.voltage_levels import bus_kv
from harness.planning.yours.differences import Differences

_NOT_OF_THE_TYPE = (TERMINALS, OPEN, "enabled", "phases", "switch")  # every other property comes with a conductor
_OF_A_SIZE = (
    "kva", "pctr", "xhl", "xht", "xlt", "xscarray", "pctloadloss", "pctnoloadloss", "pctimag", "normhkva", "emerghkva",
    "rdcohms", "ratings", "xfmrcode",
)  # fmt: skip
_SAME_CONDUCTOR = 0.02  # in ohms, as a geometry's resistance depends a little on the line's own earth
_SAME_LENGTH = 1e-3  # a length that is restated in another unit is rounded


def new_conductors(found: Differences) -> None:
    """A line whose length changes is a correction to the model, as is one that only gets another rating."""
    before, after = found.before, found.after
    spans, option = before.equipment.catalogue.spans, Option()
    edited = [k for change in found.edited("line") if (k := before.branch_index.get(change.name)) in spans]
    conductors, kv = available_conductors(before, found.study) if edited else [], bus_kv(before)
    for k in edited:
        line, span = before.branches[k], spans[k]
        if not (now := found.successor(line)) or now.phases != line.phases or line.switch or now.switch:
            continue
        new_span = after.equipment.catalogue.spans[after.branch_index[now.full_name]]
        if not math.isclose(length_km(now, new_span), length_km(line, span), rel_tol=_SAME_LENGTH):
            continue
        unchanged = same((span.ohms, line.reactance_ohm), (new_span.ohms, now.reactance_ohm))
        restated = now.name != line.name or found.has(line.full_name, "units") and same(line.norm_amps, now.norm_amps)
        if unchanged and _type_name(span) == _type_name(new_span) and not restated:
            continue
        _claim(found, line, now, set(found.changes[line.full_name].keys).difference(_NOT_OF_THE_TYPE))
        if unchanged and same(line.norm_amps, now.norm_amps):
            continue
        level_kv = float(kv[line.buses[0]])
        fitting = [one for one in conductors if one.fits(line.phases, span.cable, level_kv, bool(span.unit))]
        known = next((one for one in fitting if _is_the_conductor(one, line, span, now, new_span)), None)
        if not known and found.study.conductors.catalogue:
            found.leave_unpriced(line.full_name, "another conductor, which is not in conductors.catalogue")
            continue
        new = known or conductor_of_the_model(new_span.type or _own_type(now, new_span), ())
        price = new.price(line, span, level_kv, found.study.cost)
        option[k] = Larger(new.name, new.amps, new_span.ohms, price, new.edit(line, span))
    catalogue = ConductorCatalogue(before, found.study)
    for measure in catalogue.measures_of(option) if option else ():
        what = f"{measure.summary()}, {measure.length_km:.3g} km"
        found.price(Reconductoring, what, measure.price, catalogue.illustrative, measure)


def _type_name(span: Span) -> str:
    return span.type.name if span.type else ""


def _is_the_conductor(conductor: Conductor, line: Branch, span: Span, now: Branch, new_span: Span) -> bool:
    """One that the study gives by its impedances has no name in the model, and is known by its ohms and its rating."""
    if not conductor.properties.startswith("r1="):
        return conductor.name == _type_name(new_span)
    ohms = conductor.ohms * conductor.length_of(line, span)
    return math.isclose(ohms, new_span.ohms, rel_tol=_SAME_CONDUCTOR) and same(conductor.amps, now.norm_amps)


def _own_type(line: Branch, span: Span) -> LineType:
    """Return a type for a line that the script gives impedances of its own."""
    ohms, amps = span.ohms / line.length, line.norm_amps if line.stated_rating else 0.0
    name = f"{ohms:.3g} ohm a {UNITS[span.unit][0] if span.unit else 'unit of length'}"
    return LineType("linecode", name, line.phases, ohms, span.unit, bool(span.unit), amps, span.cable)


def larger_transformers(found: Differences) -> list[str]:
    """Return their full names. A transformer that gets other voltages or connections is more than a larger size."""
    before, after, replaced = found.before, found.after, []
    catalogue, types = TransformerCatalogue(before, found.study), before.equipment.catalogue.transformers
    for k in [k for change in found.edited("transformer") if (k := before.branch_index.get(change.name)) in types]:
        old = before.branches[k]
        if not (now := found.successor(old)):
            continue
        design = after.equipment.catalogue.transformers[after.branch_index[now.full_name]]
        if design.kvas[0] <= types[k].kvas[0] or not same(*((b.winding_kv, b.winding_delta) for b in (old, now))):
            continue
        _claim(found, old, now, set(_OF_A_SIZE))
        replaced.append(old.full_name)
        if new := catalogue.larger_like(k, design):
            (measure,) = catalogue.measures_of({k: new})
            found.price(TransformerUpgrade, measure.summary(), measure.price, catalogue.illustrative, measure)
        else:
            why = "is not in transformers.catalogue" if catalogue.rules.catalogue else "has no higher normal rating"
            found.leave_unpriced(old.full_name, f"a size of {design.kvas[0]:,.6g} kVA, which {why}")
    return replaced


def _claim(found: Differences, old: Branch, now: Branch, keys: set[str]) -> None:
    if now.name == old.name:
        found.claim(old.full_name, keys)
    else:
        found.claim(old.full_name)
        found.claim(now.full_name)
        found.replaced.add(old.full_name)
