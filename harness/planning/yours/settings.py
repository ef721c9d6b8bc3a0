"""Recognise new settings of existing regulators and inverters, and moves of de-energised taps."""

from collections import defaultdict
from typing import Any

from harness.measures.inverters.commands import by_kvar_limit
from harness.measures.inverters.settings import CURVES, InverterSetting, find_groups, setting_price
from harness.measures.regulator_settings import RegulatorSetting, forward_settings
from harness.measures.shared.tables import listed
from harness.measures.taps import TapSetting
from harness.model.feeder.changes import differing, same
from harness.model.feeder.equipment import COGENERATION, Generation, RegulatorControl
from harness.planning.runtime import muted_warnings
from harness.planning.yours.differences import Differences

_ONLY_REPORTING = ("eventlog", "debugtrace")
_INVERTER_KEYS = ("pf", "kvar", "pfpriority", "wattpriority")


def controls_differ(found: Differences, old: str, new: str) -> bool:
    """Compare a device's control today with the one that it has with the plan, which may be a copy. "" is none."""
    if not (old and new):
        return old != new
    if old != new:
        keys = differing(found.changes[old].before, found.changes[new].after) if old in found.changes else ["enabled"]
    else:
        keys = found.unclaimed.get(old, [])
    return bool(set(keys).difference(_ONLY_REPORTING))


def reset_regulators(found: Differences) -> list[str]:
    """The controls that regulate one bus take one visit, three at a time. Return their transformers' full names."""
    before, after, costs = found.before, found.after, found.study.cost
    now = {after.branches[control.branch].full_name: control for control in after.equipment.regulators}
    by_bus, reset = defaultdict[int, list[tuple[RegulatorControl, RegulatorControl | None]]](list), []
    for old in before.equipment.regulators:
        device = before.branches[old.branch].full_name
        if before.controls_on or after.controls_on and device in now:
            by_bus[old.bus].append((old, now.get(device)))
    for site in (units[k : k + 3] for units in by_bus.values() for k in range(0, len(units), 3)):
        changed = [(old, new) for old, new in site if controls_differ(found, old.name, new.name if new else "")]
        for old, new in site:
            found.claim(old.name)
            found.claim(new.name if new else "")
        if changed:
            reset += [before.branches[old.branch].full_name for old, _ in changed]
            measure = _regulator_setting(site)
            how = "other settings" if all(new for _, new in changed) else "switched off, with the tap fixed"
            what = measure.summary() if measure else f"{', '.join(old.name for old, _ in changed)}: {how}"
            found.price(RegulatorSetting, what, costs.visit, costs.illustrative(["visit"]), measure)
    return reset


def _regulator_setting(site: list[tuple[RegulatorControl, RegulatorControl | None]]) -> RegulatorSetting | None:
    """Return None unless some setting changes that our own measure has too."""
    olds, news = [old for old, _ in site], [new for _, new in site if new]
    if len(news) < len(olds):
        return None
    names, today, planned = tuple(old.name for old in olds), *(tuple(map(forward_settings, s)) for s in (olds, news))
    reverse_today, reverse = (tuple(unit.reverse.values for unit in side) for side in (olds, news))
    modes = tuple(old.reverse.mode for old in olds)
    if all(new.reverse.mode == COGENERATION for new in news) and (
        set(modes) != {COGENERATION} or reverse != reverse_today
    ):
        return RegulatorSetting(names, today, planned, modes, reverse_today, reverse)
    return RegulatorSetting(names, today, planned) if today != planned else None


def moved_taps(found: Differences) -> list[str]:
    """The transformers that feed one bus take one visit. Return their full names.

    A tap that a control moves, today or with the plan, has only been given another place to start from.
    """
    before, costs = found.before, found.study.cost
    automatic = {
        (f"transformer.{control.device}", control.winding)
        for network in (before, found.after)
        for control in network.controls
        if network.controls_on
    }
    by_bus = defaultdict[int, list[tuple[str, int, float, float]]](list)
    for change in found.edited("transformer"):
        if change.name in before.branch_index and same(*(len(side["tap"]) for side in (change.before, change.after))):
            found.claim(change.name, ["tap"])
            fed = max(before.branches[before.branch_index[change.name]].buses, key=before.tree.depth.item)
            for winding, (old, new) in enumerate(zip(change.before["tap"], change.after["tap"], strict=True), 1):
                if not same(old, new) and (change.name, winding) not in automatic:
                    by_bus[fed].append((change.name, winding, old, new))
    for moves in by_bus.values():
        names, windings, today, planned = zip(*moves, strict=True)
        measure = TapSetting(tuple(name.partition(".")[2] for name in names), windings[0], today, planned[0])
        what = f"{', '.join(dict.fromkeys(names))}: tap {listed(planned)}"
        alike = len(set(planned)) == len(set(windings)) == 1
        found.price(TapSetting, what, costs.visit, costs.illustrative(["visit.tap"]), measure if alike else None)
    return list(dict.fromkeys(move[0] for moves in by_bus.values() for move in moves))


def reset_inverters(found: Differences) -> None:
    """Each of the study's groups takes one visit, as does each unit that is in none."""
    before, after = (
        {unit.name: unit for unit in side.equipment.generation if not unit.name.startswith("generator")}
        for side in (found.before, found.after)
    )
    changed = [name for name, old in before.items() if name in after and not same(_setting(old), _setting(after[name]))]
    for name in before.keys() & after.keys():
        raised = name in changed and max(after[name].most_kvar) <= max(before[name].most_kvar)
        found.claim(name, (*_INVERTER_KEYS, *(("kvarmax", "kvarmaxabs") if raised else ())))
    if not changed:
        return
    for unit in (side[name] for side in (before, after) for name in changed):
        found.claim(unit.control.name if unit.control else "")
    with muted_warnings():
        groups = find_groups(found.before, found.study)
    grouped = {unit.name for _, units in groups for unit in units}
    for group, units in [*groups, *(("", [before[name]]) for name in changed if name not in grouped)]:
        if names := tuple(unit.name for unit in units if unit.name in changed):
            measures = {_inverter_setting(names, group, after[name]) for name in names}
            measure, costs = measures.pop() if len(measures) == 1 else None, found.study.cost
            what = measure.summary() if measure else f"{group or names[0]}: other settings"
            illustrative = costs.illustrative(["visit.inverter", "inverter"])
            found.price(InverterSetting, what, setting_price(costs, len(names)), illustrative, measure)


def _setting(unit: Generation) -> tuple[Any, ...]:
    """Under a volt-var curve, the unit's own power factor no longer counts."""
    control = unit.control
    by_watts = (control.volt_watt, control.watt_axis) if control and control.volt_watt[0] else None
    unread = control.beyond_us if control else ""
    if control and control.volt_var[0]:
        return control.volt_var, control.reference, unit.priorities[0], by_watts, unread
    return unit.power_factor, unit.set_kvar if unit.power_factor is None else 0, unit.priorities, by_watts, unread


def _inverter_setting(names: tuple[str, ...], group: str, unit: Generation) -> InverterSetting | None:
    if unit.control and unit.control.volt_var[0]:
        known = (name for name, curve in CURVES.items() if same(by_kvar_limit(curve, unit), unit.control.volt_var))
        return next((InverterSetting(names, group, curve=name) for name in known), None)
    return None if unit.power_factor is None else InverterSetting(names, group, power_factor=unit.power_factor)
