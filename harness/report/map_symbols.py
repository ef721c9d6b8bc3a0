"""What the still map and the one in a browser both mark: the devices, the overloads and the plan's measures."""

import itertools
import string
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.outcome.diagnosis import Diagnosis
from harness.model.plans.measure import Mark, Measure
from harness.model.plans.plan import Plan
from harness.report.equipment_words import generation_setting, regulator_setting
from harness.report.plots.canvas import GREEN

_MOST_TAGGED = 8  # marks of one kind of measure; more labels than this would hide the feeder
OVERLOADED_LINE = "overloaded line"


class Style(NamedTuple):
    label: str
    shape: str  # a matplotlib marker
    marker: str  # Bokeh's
    symbol: str  # in the page's legend
    colour: str
    size: float  # in pixels


STYLES = {  # where marks compete for a place, the earlier keeps it
    "source": Style("Source", "s", "square", "■", "black", 11),
    "measure": Style("The plan's measures", "o", "hex", "⬢", GREEN, 14),
    "open": Style("Open point", "x", "x", "✕", "black", 10),
    "regulator": Style("Existing regulator", "d", "diamond", "◇", "white", 15),
    "bank": Style("Existing capacitor bank", "o", "circle", "○", "white", 11),
    "overloaded": Style("Overloaded transformer or secondary", "s", "square", "□", "white", 9),
    "generation": Style("PV, storage or generator", "*", "star", "☆", "white", 13),
}


class Highlight(NamedTuple):
    """A highlight is a band of colour behind the lines that a kind of measure moves."""

    label: str
    colour: str
    width: float  # in pixels


HIGHLIGHTS = {  # by kind; the second is narrower, so that both show on a lateral that has both
    "switches": Highlight("Transferred by the switching", "#9ad4f5", 13),
    "phases": Highlight("Moved to another phase", "#f0d832", 7),
}


class Symbol(NamedTuple):
    style: str
    label: str
    buses: tuple[int, ...]  # it is drawn midway between these
    tag: str = ""  # of a measure, as in the work order


def existing(network: Network) -> Iterator[Symbol]:
    for bus in network.tree.order[network.tree.parent[network.tree.order] < 0].tolist():
        yield Symbol("source", "The source", (bus,))
    for control in network.equipment.regulators:
        yield Symbol("regulator", f"{control.name}, today: {regulator_setting(control)}", (control.bus,))
    for bank in network.equipment.banks:
        label = f"capacitor.{bank.name}, {bank.kvar:,g} kvar, today: {bank.setting_in_words()}"
        yield Symbol("bank", label, network.branches[bank.branch].buses[:1])
    for unit in network.equipment.generation:
        yield Symbol("generation", f"{unit.name}, {unit.kva:,.6g} kVA, today: {generation_setting(unit)}", (unit.bus,))


def open_switches(network: Network) -> Iterator[Symbol]:
    """One with a supply on one side alone counts too, since a tie to a feeder outside the model looks like that."""
    names = {network.branches[tie.branch].full_name: tie.name for tie in network.ties}
    for line in network.branches:
        if line.kind == "line" and not all(line.conducts) and network.tree.rank[list(line.buses)].max() >= 0:
            yield Symbol("open", f"{names.get(line.full_name, line.full_name)} is open", line.buses)


def overloads(found: Diagnosis) -> Iterator[Symbol]:
    """A transformer gets a mark. A line has the style `OVERLOADED_LINE`, and is outlined along its length."""
    for k in found.overloads.counted:
        branch = found.network.branches[k]
        label = f"{branch.full_name}: {100 * found.loading[k]:.0f} % of its rating at its peak"
        yield Symbol(
            OVERLOADED_LINE if branch.kind == "line" else "overloaded", label, (branch.buses[0], branch.buses[-1])
        )


def tags(network: Network, plan: Plan) -> list[str]:
    """By measure: R1, R2, C1 and so on."""
    numbers: dict[str, Iterator[int]] = defaultdict(lambda: itertools.count(1))
    letters = (measure.mark(network).letter for measure in plan.measures)
    return [f"{letter}{next(numbers[letter])}" for letter in letters]


class Placed(NamedTuple):
    """This is one of the places at which a measure has work."""

    measure: Measure
    mark: Mark
    symbol: Symbol


def measures(network: Network, plan: Plan) -> list[Placed]:
    """The marks of a measure that has several are lettered in the order of the work: S1a, S1b and so on."""
    marks, placed = [measure.marks(network) for measure in plan.measures], []
    counts = Counter(measure.kind for measure, own in zip(plan.measures, marks, strict=True) for _ in own)
    for measure, own, item in zip(plan.measures, marks, tags(network, plan), strict=True):
        tagged = counts[measure.kind] <= _MOST_TAGGED
        for k, mark in enumerate(own):
            tag = item + (string.ascii_lowercase[k] if tagged and len(own) > 1 else "")
            symbol = Symbol("measure", f"{tag}: {mark.label}", mark.buses, tag if tagged else "")
            placed.append(Placed(measure, mark, symbol))
    return placed


def highlights(after: Network, placed: Sequence[Placed]) -> Iterator[tuple[Highlight, Array]]:
    """Yield each highlight that the plan has, with [wire, 2] the buses that it moves, each after its new parent."""
    for kind, highlight in HIGHLIGHTS.items():
        if buses := sorted({bus for measure, mark, _ in placed if measure.kind == kind for bus in mark.moved}):
            yield highlight, np.column_stack([after.tree.parent[buses], buses])
