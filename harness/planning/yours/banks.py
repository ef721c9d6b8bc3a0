"""Recognise new capacitor banks, and new settings of existing ones. The capacitors at one bus are one site."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from harness.measures.bank_settings import BankSetting, setting_price
from harness.measures.capacitors.capacitor import Capacitor, CapacitorCandidates
from harness.measures.shared.local_controls import LocalControl
from harness.model.feeder.changes import OPEN
from harness.model.feeder.equipment import Bank
from harness.model.feeder.network import PHASES, Network
from harness.model.text import counted
from harness.planning.yours.differences import Differences
from harness.planning.yours.settings import controls_differ

_POSITION_KEYS = ("states", OPEN, "enabled")


@dataclass(frozen=True)
class BankSite:
    bus: str
    names: tuple[str, ...]  # of its capacitors, with their class
    units: tuple[Bank, ...]  # those that the feeder with the plan has enabled
    is_new: bool


def new_banks(found: Differences, candidates: CapacitorCandidates) -> list[BankSite]:
    """Three single-phase units, each with its control, are one switched bank; a second on any phase is a stage."""
    after, by_bus = found.after, defaultdict[str, list[Bank]](list)
    added = {change.name for change in found.added("capacitor")}
    for bank in after.equipment.banks:
        if f"capacitor.{bank.name}" in added:
            by_bus[_bus(after, bank)].append(bank)
            found.claim(f"capacitor.{bank.name}")
            found.claim(bank.control)
    for bus, units in by_bus.items():
        by_phase = Counter[int]()
        for unit in (unit for unit in units if unit.control):
            nodes = [node for node in after.branches[unit.branch].nodes[0] if node in PHASES]
            by_phase.update(dict.fromkeys(nodes[: after.branches[unit.branch].phases], len(unit.states)))
        kvar, switches = round(sum(unit.kvar for unit in units), 6), max(by_phase.values(), default=0)
        how = "fixed" if not switches else "switched" if switches == 1 else f"in {counted(switches, 'switched stage')}"
        measure = Capacitor(bus, kvar, control=next(iter(_local_controls(units)), None))
        illustrative = candidates.illustrative or bool(switches) and found.study.cost.illustrative(["switching"])
        found.price(
            Capacitor, f"bus {bus}: {kvar:g} kvar, {how}", candidates.price(kvar, switches), illustrative, measure
        )
    return [
        BankSite(bus, _full_names(u.name for u in units), tuple(units), is_new=True) for bus, units in by_bus.items()
    ]


def reset_banks(found: Differences) -> list[BankSite]:
    """A site takes one visit, and a switch too if it gets a control for a unit that has none."""
    before, after = ({bank.name: bank for bank in side.equipment.banks} for side in (found.before, found.after))
    by_bus, sites = defaultdict[str, list[str]](list), []
    for name in before | after:
        if name in before:
            by_bus[_bus(found.before, before[name])].append(name)
        elif found.changes[f"capacitor.{name}"].before:  # the model has it, disabled
            by_bus[_bus(found.after, after[name])].append(name)
    for bus, names in by_bus.items():
        changed = any(_is_reset(found, before.get(name), after.get(name)) for name in names)
        old, new = ([side[name] for name in names if name in side] for side in (before, after))
        for name in names:
            found.claim(f"capacitor.{name}", _POSITION_KEYS)
        for bank in (*old, *new):
            found.claim(bank.control)
        if not changed:
            continue
        switched_today = {bank.name for bank in old if bank.control}
        new_switch = any(bank.control and bank.name not in switched_today for bank in new)
        today, planned = (
            " or ".join(dict.fromkeys(bank.setting_in_words() for bank in side)) or "out of service"
            for side in (old, new)
        )
        in_service = any(bank.control or bank.in_service_kvar for bank in new)
        measure = BankSetting(bus, tuple(names), today, in_service, _local_controls(new))
        what = f"{', '.join(_full_names(names))}: {planned}{', with a new switch' * new_switch}"
        illustrative = found.study.cost.illustrative(["bank_visit", "switching"] if new_switch else ["bank_visit"])
        found.price(BankSetting, what, setting_price(found.study.cost, new_switch), illustrative, measure)
        sites.append(BankSite(bus, _full_names(names), tuple(new), is_new=False))
    return sites


def _is_reset(found: Differences, old: Bank | None, new: Bank | None) -> bool:
    """Where a control acts, the position in which a script leaves its bank is no setting."""
    acted, acts = (
        bank.control if bank and network.controls_on else ""
        for bank, network in ((old, found.before), (new, found.after))
    )
    if acted or acts:
        return not (old and new) or controls_differ(found, old.control, new.control)
    return _steps(old) != _steps(new)


def _full_names(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(f"capacitor.{name}" for name in names)


def _steps(bank: Bank | None) -> int:
    return sum(bank.states) if bank and bank.closed else 0


def _bus(network: Network, bank: Bank) -> str:
    return network.buses[network.branches[bank.branch].buses[0]].name


def _local_controls(units: Sequence[Bank]) -> tuple[LocalControl, ...]:
    """Return their controls, if all are by voltage or by kvar, as ours are."""
    controls = []
    for settings in (dict(unit.settings) for unit in units if unit.control):
        if (mode := settings["type"].lower()) not in ("voltage", "kvar"):
            return ()
        on, off, low_v, high_v, delay_s = (
            float(settings[key]) for key in ("onsetting", "offsetting", "vmin", "vmax", "delay")
        )
        sensor = (settings["element"].lower(), int(settings["terminal"])) if mode == "kvar" else ("", 1)
        controls.append(LocalControl(mode, on, off, low_v, high_v, delay_s, *sensor))
    return tuple(controls)
