"""Sort what a script changes into measures, which are priced as ours are, and the rest, which is listed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from harness.model.feeder.changes import OPEN, OPTIONS, TERMINALS, Change
from harness.model.feeder.network import Network
from harness.model.outcome.yours import UnpricedItem
from harness.model.plans.candidate_set import CandidateSet
from harness.planning.yours.banks import BankSite, new_banks, reset_banks
from harness.planning.yours.differences import Differences
from harness.planning.yours.new_regulators import RegulatorSite, find_regulators
from harness.planning.yours.rewiring import moved_phases, switched_lines
from harness.planning.yours.settings import moved_taps, reset_inverters, reset_regulators
from harness.planning.yours.upgrades import larger_transformers, new_conductors
from harness.study.schema import Study

# New objects of these classes are only data, or only record, so they cost nothing by themselves.
_DEFINITIONS = (
    "linecode", "linegeometry", "linespacing", "wiredata", "cndata", "tsdata", "xfmrcode", "xycurve", "tcc_curve",
    "spectrum", "loadshape", "tshape", "priceshape", "growthshape",
)  # fmt: skip
_RECORDERS = ("monitor", "energymeter", "sensor")
# These say what the feeder has to carry, and what it is given.
_THE_QUESTION = (
    OPTIONS, "load", "vsource", "isource", "generator", "pvsystem", "storage", "fault", "indmach012", "loadshape",
    "tshape", "growthshape",
)  # fmt: skip
_WIRING_KEYS = (TERMINALS, OPEN, "enabled")
_MOST_KEYS = 3  # of one object that are named; OpenDSS derives many more from the one that a script sets


@dataclass(frozen=True)
class Recognised:
    """The regulators are not priced yet, as some may be sized by the current that they turn out to carry."""

    found: Differences
    regulators: Sequence[RegulatorSite]
    banks: Sequence[BankSite]
    switched: dict[str, bool]  # by line: whether it is now closed
    moved_taps: Sequence[str]  # by the transformers' full names
    altered: Sequence[str]  # the existing transformers and capacitors that get another size or other settings


def recognise(
    study: Study, before: Network, after: Network, changes: Sequence[Change], candidate_set: CandidateSet
) -> Recognised:
    """The order matters: a regulator moves the end of a line, and a replacement disables what it replaces."""
    found = Differences(study, before, after, changes)
    regulators = find_regulators(found)
    moved_phases(found)
    new_conductors(found)
    replaced, switched = larger_transformers(found), switched_lines(found)
    capacitors: Any = candidate_set.by_kind["capacitors"]
    reset, banks = reset_regulators(found), [*new_banks(found, capacitors), *reset_banks(found)]
    taps = moved_taps(found)
    reset_inverters(found)
    found.unpriced += [*_control_mode(found), *_the_rest(found)]
    altered = [*replaced, *reset, *taps, *(name for site in banks if not site.is_new for name in site.names)]
    return Recognised(found, regulators, banks, switched, taps, altered)


def _control_mode(found: Differences) -> Iterator[UnpricedItem]:
    """Where the model has its controls off, a plan that adds one disables them and sets the control mode on."""
    before, after = found.before, found.after
    if before.controls_on and not after.controls_on:
        yield UnpricedItem(OPTIONS, "controlmode is set off", changes_the_question=True)
    if not before.controls_on:
        for change in found.changes.values():
            if change.before and TERMINALS not in change.after and not change.after.get("enabled", True):
                found.claim(change.name, ["enabled"])
        if after.controls_on and {c.name for c in before.controls} & {c.name for c in after.controls}:
            yield UnpricedItem(OPTIONS, "controlmode is set on, so the model's own controls act", True)


def _the_rest(found: Differences) -> Iterator[UnpricedItem]:
    for name, keys in found.unclaimed.items():
        change = found.changes[name]
        is_idle = not change.after.get("enabled", True) and not change.before.get("enabled", False)
        if not keys or is_idle or change.kind in _RECORDERS or not change.before and change.kind in _DEFINITIONS:
            continue
        corrects_data = bool(change.before) and change.kind in ("line", "transformer", "reactor")
        asks_another = change.kind in _THE_QUESTION or corrects_data and not set(keys).issubset(_WIRING_KEYS)
        yield UnpricedItem(name, _in_words(change, keys) if change.before else "new", asks_another)


def _in_words(change: Change, keys: Sequence[str]) -> str:
    def one(key: str) -> str:
        old, new = change.before.get(key), change.after.get(key)
        if key == "enabled":
            return "enabled" if new else "disabled"
        if key == TERMINALS:
            return "connected to " + " and ".join(".".join([bus, *map(str, nodes)]) for bus, nodes in new or ())
        if key == OPEN:
            return "some conductors opened" if new else "closed"
        shown = [_shown(value) for value in (old, new)]
        return f"{key} from {shown[0]} to {shown[1]}" if all(shown) else f"{key} changed"

    more = len(keys) - _MOST_KEYS
    return ", ".join(map(one, keys[:_MOST_KEYS])) + (f", and {more} more" if more > 0 else "")


def _shown(value: Any) -> str:
    """Return nothing for a matrix or a long list."""
    if isinstance(value, list):
        return (
            "/".join(map(_shown, value))
            if len(value) <= _MOST_KEYS and not any(isinstance(v, list) for v in value)
            else ""
        )
    return f"{value:.6g}" if isinstance(value, float) else str(value or "none") if value != 0 else str(value).lower()
