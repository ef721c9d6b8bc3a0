"""A move to another phase as a current injection, one lane at a time, so that the factors never change.

Whatever may be moved hangs from nodes of its own, which a jumper with the admittance g joins to its bus; see
`move_sites`. Turning every voltage and current of a lateral by one angle changes nothing in it. So when it goes from
phase a to phase b it stays in a's frame, and sees t V_b, where the turn t takes b's angle to a's:

    (1) i = g (V_a + e - V_inner)       the jumper's current, with the e that produced these voltages
    (2) e = t V_b - V_a                 a series voltage, which is small
    (3) draw conj(t) i from b, and give i back to a
    (4) draw g e through the jumper

A neutral conductor stays on its node, and is turned with the rest.
"""

from harness.model.plans.edits import Edits
from harness.solvers.jit import inner
from harness.solvers.zbus.anderson import RING, mix_one
from harness.solvers.zbus.devices import at, draw, squared
from harness.solvers.zbus.records import MAX_MOVED
from harness.solvers.zbus.tables import Tables, Work


@inner
def install_moves(w: Work, plans: Edits, row: int, lane: int) -> None:
    count = 0
    for s in range(plans.phase_site.shape[1]):
        if plans.phase_site[row, s] < 0:
            continue
        move = w.moves[lane, count]
        move.site, move.shift = plans.phase_site[row, s], plans.phase_shift[row, s]
        for c in range(MAX_MOVED):
            move.e[c] = 0j
            for age in range(RING):
                w.move_current_history[lane, count, c, age] = w.move_voltage_history[lane, count, c, age] = 0j
        count += 1
    w.progress[lane].moves = count


@inner
def inject_move(t: Tables, w: Work, lane: int, k: int, turn: int) -> float:
    """Take steps (1) to (4) above for move k, and return the squared change of e, in pu."""
    move, step = w.moves[lane, k], 0.0
    site = t.phase_sites[move.site]
    turned = site.turn[move.shift]
    for c in range(site.count):
        old, new, own = site.outer[0, c], site.outer[move.shift, c], site.inner[c]
        amps = site.siemens * (at(w.volts, old, lane) - at(w.volts, own, lane) + move.e[c])
        amps = mix_one(w.move_current_history, lane, k, c, turn, amps, w.weights)
        e = turned * at(w.volts, new, lane) - at(w.volts, old, lane)
        e = mix_one(w.move_voltage_history, lane, k, c, turn, e, w.weights)
        step = max(step, squared(e - move.e[c]))
        move.e[c] = e
        draw(w.current, new, lane, turned.conjugate() * amps)
        draw(w.current, old, lane, site.siemens * e - amps)
        draw(w.current, own, lane, -site.siemens * e)
    return step * site.per_square
