"""What the still map and the one in a browser both show: how each bus stands, and the devices."""

import itertools
import string
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.outcome.diagnosis import Diagnosis, Reach
from harness.model.plans.measure import Mark, Measure
from harness.model.plans.plan import Plan
from harness.report.equipment_words import generation_setting, regulator_setting
from harness.report.map_layout import open_points
from harness.report.plots.canvas import GREEN, VERMILION

UNJUDGED, WITHIN, UNDER, OVER, UNDER_AND_OVER = range(5)  # how a bus stands; the worse, the higher
_CROWDED = 300  # buses that are drawn alike; from so many on, each is smaller
_MOST_TAGGED = 8  # marks of one kind of measure; more labels than this would hide the feeder
_MAGENTA = "#a0009b"


class Style(NamedTuple):
    label: str
    shape: str  # a matplotlib marker
    marker: str  # Bokeh's
    symbol: str  # in the page's legend
    colour: str | None
    edge: str | None
    size: float  # in pixels
    standings: tuple[int, ...] = ()  # of the buses that have it; none for a device


STYLES = {
    "within": Style("Within the limits", "o", "circle", "●", "#9fb0bd", None, 7, (WITHIN,)),
    "overloaded": Style("Overloaded at its peak", "s", "square", "□", None, "#c00000", 17),
    "under": Style(
        "Under the lower limit", "v", "inverted_triangle", "▼", VERMILION, None, 12, (UNDER, UNDER_AND_OVER)
    ),
    "over": Style("Over the upper limit", "^", "triangle", "▲", _MAGENTA, None, 12, (OVER, UNDER_AND_OVER)),
    "generation": Style("PV, storage or generator", "*", "star", "☆", "white", "black", 13),
    "bank": Style("Existing bank", "o", "circle", "○", "white", "black", 10),
    "regulator": Style("Existing regulator", "d", "diamond", "◇", "white", "black", 16),
    "source": Style("Source", "s", "square", "■", "black", "black", 9),
    "measure": Style("The plan's measures", "o", "hex", "⬢", GREEN, "black", 14),
    "open": Style("Open point", "x", "x", "✕", None, "black", 11),
}
_ON_TOP = ("measure", "open")  # in this order, so that a switch which the plan opens is seen to be open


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


def standings(found: Diagnosis, reach: Reach) -> Array:
    """[bus]"""
    under, over = found.buses_at(reach.under), found.buses_at(reach.over)
    judged = found.buses_at(np.isfinite(found.limits.low_pu))
    return np.select([under & over, over, under, judged], [UNDER_AND_OVER, OVER, UNDER, WITHIN], UNJUDGED)


def styles_for(sides: Iterable[Diagnosis]) -> dict[str, Style]:
    """In the order to draw them. What is common is drawn smaller and lower; a rare fault goes over the devices."""
    by_side = [standings(found, found.ever) for found in sides]
    counts = {name: max(np.isin(own, style.standings).sum() for own in by_side) for name, style in STYLES.items()}
    swap = {"under": "over", "over": "under"} if counts["under"] < counts["over"] else {}
    names = [swap.get(name, name) for name in STYLES]
    names.sort(key=lambda name: (name in _ON_TOP, name in ("under", "over") and counts[name] < _CROWDED))
    return {
        name: STYLES[name]._replace(size=STYLES[name].size / (2 if counts[name] >= _CROWDED else 1)) for name in names
    }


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
    names = {network.branches[tie.branch].full_name: tie.name for tie in network.ties}
    for line in open_points(network):
        yield Symbol("open", f"{names.get(line.full_name, line.full_name)} is open", line.buses)


def overloads(found: Diagnosis) -> Iterator[Symbol]:
    for k in sorted(found.overloads.counted):
        branch = found.network.branches[k]
        label = f"{branch.full_name}: {100 * found.loading[k]:.0f} % of its rating at its peak"
        yield Symbol("overloaded", label, (branch.buses[0], branch.buses[-1]))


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
