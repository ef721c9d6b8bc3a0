"""A larger conductor or transformer as a current injection, one lane at a time, so that the factors never change.

The factors hold the old element y, and the new one y' draws j = (y' - y) u more, where u is the voltage at its
terminals. Injecting just that would diverge once y' is twice y. But the current through the element, y u + j, is set by
the loads beyond it and hardly changes, so j is taken as the share of that current which the old element leaves over:

    j <- A u + B j        B = (y' - y) pinv(y')        A = (1 - B) (y' - y)

That is a series voltage (Z - Z') I in Norton's form. Its fixed point is j = (y' - y) u, whatever B is.
"""

from typing import Any

from harness.model.plans.edits import Edits
from harness.solvers.jit import inner
from harness.solvers.zbus.anderson import RING, mix_one
from harness.solvers.zbus.devices import at, conductor_current, draw, magnitude, shifted_current
from harness.solvers.zbus.records import MAX_CONDUCTORS
from harness.solvers.zbus.tables import Tables, Work


@inner
def install_series(t: Tables, w: Work, plans: Edits, row: int, lane: int) -> None:
    """After the ratios."""
    count = 0
    for s in range(plans.series_site.shape[1]):
        if plans.series_site[row, s] < 0:
            continue
        site = t.series.sites[plans.series_site[row, s]]
        for k in range(site.branches):
            new, slot = (
                t.series.replacements[site.first + plans.series_option[row, s] * site.branches + k],
                w.replaced[lane, count],
            )
            slot.element, slot.matrices, slot.per_amp, slot.ratio = new.element, new.matrices, new.per_amp, -1
            for other in range(w.ratios.shape[1]):
                slot.ratio = other if w.ratios[lane, other].element == new.element else slot.ratio
            for c in range(MAX_CONDUCTORS):
                slot.j[c] = 0j
                for age in range(RING):
                    w.replaced_history[lane, count, c, age] = 0j
            count += 1
    w.progress[lane].replaced = count


@inner
def inject_replaced(t: Tables, w: Work, lane: int, k: int, turn: int) -> None:
    """After the ratios, which leave u as it was when these voltages were solved."""
    slot, scratch = w.replaced[lane, k], w.replaced_scratch
    element = t.elements[slot.element]
    size = element.size
    for c in range(size):
        scratch[c] = (
            w.ratios[lane, slot.ratio].u[c] if slot.ratio >= 0 else at(w.volts, t.nodes[element.first + c], lane)
        )
        scratch[size + c] = slot.j[c]
    for c in range(size):
        j, a, b = 0j, slot.matrices + c * size, slot.matrices + (size + c) * size
        for r in range(size):
            j += t.series.matrices[a + r] * scratch[r] + t.series.matrices[b + r] * scratch[size + r]
        slot.j[c] = mix_one(w.replaced_history, lane, k, c, turn, j, w.weights)
        draw(w.current, t.nodes[element.first + c], lane, slot.j[c])
    for other in range(w.ratios.shape[1] if slot.ratio >= 0 else 0):
        for c in range(size if w.ratios[lane, other].element == slot.element else 0):
            w.ratios[lane, other].j[c] = slot.j[c]


@inner
def extra_current(w: Work, lane: int, element: int, c: int) -> complex:
    """j[c], if the plan has replaced this element."""
    for k in range(w.progress[lane].replaced):
        if w.replaced[lane, k].element == element:
            return w.replaced[lane, k].j[c]
    return 0j


@inner
def replaced_loading(t: Tables, w: Work, lane: int, slot: Any) -> float:
    element, amps = t.elements[slot.element], 0.0
    for c in range(element.rated):
        if slot.ratio < 0:
            own = magnitude(conductor_current(t, w.volts, lane, element, c) + slot.j[c])
        else:
            ratio = w.ratios[lane, slot.ratio]
            own = magnitude(shifted_current(t, w.volts, lane, ratio, c)) * (ratio.ratio[c] if ratio.site < 0 else 1.0)
        amps = max(amps, own * t.amp_weights[element.first + c])
    return amps * slot.per_amp
