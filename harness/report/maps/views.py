"""What both maps show of the voltages at one time, and of the phases."""

from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.outcome.diagnosis import Diagnosis, Reach
from harness.report.maps.colours import excess_by_bus, grades
from harness.report.maps.drawing import Drawing
from harness.report.maps.phases import BASE_VOLTS, Phases


class Worst(NamedTuple):
    """This is the voltage that is farthest past one of the limits."""

    bus: int
    tag: str  # beside it on the map
    sentence: str


class View(NamedTuple):
    grades: Array  # [bus] its place in `GRADES`
    services: list[int]  # the worst bus behind each pole that has a secondary outside its limits, the worst first
    worst: list[Worst]


def view_of(found: Diagnosis, reach: Reach, drawing: Drawing, phases: Phases) -> View:
    outside = np.flatnonzero(found.buses_at(reach.outside) & (drawing.pole >= 0))
    by_pole: dict[int, int] = {}
    for bus in outside[np.argsort(-np.maximum(*excess_by_bus(found, reach))[outside], kind="stable")].tolist():
        by_pole.setdefault(drawing.pole[bus], bus)
    worst = []
    for word, past, v_pu, excess in (
        ("low", reach.under, reach.lowest_pu, found.limits.low_pu - reach.lowest_pu),
        ("high", reach.over, reach.highest_pu, reach.highest_pu - found.limits.high_pu),
    ):
        if past.any():
            point = int(np.where(past, excess, -np.inf).argmax())
            bus, pu, phase = int(found.network.points.bus[point]), v_pu[point], phases.of_point[point]
            where = f"at bus '{found.network.buses[bus].name}', {phase}"
            sentence = f"The worst {word} voltage is {pu:.3f} pu ({BASE_VOLTS * pu:.1f} V), {where}."
            worst.append(Worst(bus, f"{pu:.3f} pu, {phase.rpartition(' on ')[2]}", sentence))
    return View(grades(found, reach), list(by_pole.values()), worst)


def lateral_spans(found: Diagnosis, drawing: Drawing, phases: Phases) -> Array:
    """Return [lateral, 2] a span to letter, for each primary lateral with fewer phases than its tap, largest first.

    In a diagram it is the first span. On a map it is halfway out, where the letter cannot be taken for the trunk's.
    """
    tree, count = found.network.tree, np.array([len(letters) for letters in phases.of_bus])
    on_primary = (tree.parent >= 0) & ~drawing.secondary & (count > 0)
    heads = np.flatnonzero(on_primary & (count < count[tree.parent]))
    buses = heads[np.argsort(-tree.size[heads], kind="stable")]
    for k, head in enumerate([] if drawing.diagram else buses.tolist()):
        own = tree.downstream(head)
        own = own[on_primary[own] & (count[own] == count[head])]
        buses[k] = own[np.argsort(tree.depth[own], kind="stable")[len(own) // 2]]
    return np.column_stack([tree.parent[buses], buses])
