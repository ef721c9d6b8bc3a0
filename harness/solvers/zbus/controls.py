"""RegControls and CapControls as OpenDSS runs them in a snapshot (its static control mode).

Each round, every control looks at the solved circuit; of those that want to move, the ones with the
shortest delay do. Each look also gives a margin: how far, in pu, the voltages could be off without changing
the decision. That lets a round be decided long before its power flow has fully converged.
"""

from typing import Any

import numpy as np

from harness.solvers.jit import inner
from harness.solvers.zbus.bank_controls import look_bank
from harness.solvers.zbus.records import FORWARD, NEVER
from harness.solvers.zbus.tables import Tables, Work
from harness.solvers.zbus.tap_controls import look_at_flow, look_new_tap, look_own_tap, move_taps, moves_in_steps

UNDECIDED, SETTLED, MOVED = 0, 1, 2


@inner
def _wants(slot: Any) -> bool:
    return slot.wanted[0] != 0 or slot.wanted[1] != 0 or slot.wanted[2] != 0


@inner
def _look_at_taps(t: Tables, w: Work, lane: int, band_limit: float) -> float:
    """Returns the shortest delay of those that want to move, or to turn round."""
    soonest = np.inf
    for k in range(w.ratios.shape[1]):
        slot, own = w.ratios[lane, k], k < len(t.tap_controls)
        slot.margin, slot.wanted[0] = np.inf, 0.0
        if moves_in_steps(t, w, lane, k, band_limit):
            if own:
                slot.margin = look_own_tap(t, w, lane, k)
            elif slot.element >= 0 and slot.target_v > 0:
                slot.margin = look_new_tap(t, w, lane, slot)
        if _wants(slot):
            soonest = min(soonest, slot.delay_s)
        if own and w.tap_controls[lane, k].on_reversal != FORWARD:
            slot.margin = min(slot.margin, look_at_flow(t, w, lane, k))
            soonest = min(soonest, w.tap_controls[lane, k].reverse_delay_s if slot.turning else np.inf)
    return soonest


@inner
def control_round(t: Tables, w: Work, lane: int, step_pu: float, band_limit: float) -> int:
    """`step_pu` is how far the voltages may still be off, or 0 if the power flow has converged."""
    soonest = _look_at_taps(t, w, lane, band_limit)
    for k in range(w.bank_states.shape[1]):
        control, state = w.bank_controls[lane, k], w.bank_states[lane, k]
        state.wanted, state.delay_s = 0, min(control.on_delay_s, control.off_delay_s)
        if control.kind == NEVER:
            state.delay_s = state.margin = np.inf
        elif state.delay_s <= soonest:
            state.margin = look_bank(t, w, lane, control, state)
            soonest = min(soonest, state.delay_s if state.wanted else np.inf)
    if soonest == np.inf:
        return SETTLED if step_pu == 0 else UNDECIDED
    for k in range(w.ratios.shape[1]):
        slot = w.ratios[lane, k]
        if (slot.delay_s <= soonest or slot.turning) and slot.margin < step_pu:
            return UNDECIDED
    for k in range(w.bank_states.shape[1]):
        if w.bank_states[lane, k].delay_s <= soonest and w.bank_states[lane, k].margin < step_pu:
            return UNDECIDED
    for k in range(w.ratios.shape[1]):
        slot = w.ratios[lane, k]
        if _wants(slot) and slot.delay_s == soonest:
            move_taps(t, w, lane, k)
        if slot.turning and w.tap_controls[lane, k].reverse_delay_s == soonest:
            slot.facing = w.tap_controls[lane, k].on_reversal if slot.facing == FORWARD else FORWARD
    for k in range(w.bank_states.shape[1]):
        state = w.bank_states[lane, k]
        if state.wanted and state.delay_s == soonest:
            state.steps = min(max(state.steps + state.wanted, 0), w.bank_controls[lane, k].steps)
            state.closed = int(state.steps > 0)
            state.opened |= 1 - state.closed
    return MOVED


@inner
def _mixed(digest: int, value: int) -> int:
    return digest * 1_000_003 + value  # which wraps round at 64 bits


@inner
def is_hunting(t: Tables, w: Work, lane: int, band_limit: float) -> bool:
    """Count a round; true if the rounds are used up, or the devices stand where they stood before."""
    digest, rounds = 0, w.progress[lane].rounds
    for k in range(w.ratios.shape[1]):
        digest = _mixed(digest, w.ratios[lane, k].facing)
        for unit in range(3 if moves_in_steps(t, w, lane, k, band_limit) else 0):
            digest = _mixed(digest, int(w.ratios[lane, k].tap[unit] * 1e6 + 0.5))
    for k in range(w.bank_states.shape[1]):
        state = w.bank_states[lane, k]
        digest = _mixed(digest, 4 * state.steps + 2 * state.closed + state.opened)
    repeats = 0
    for k in range(rounds - 1):  # the last round may only have closed a round-off gap to a tap limit
        repeats += w.visited[lane, k] == digest
    w.visited[lane, rounds] = digest
    w.progress[lane].rounds = rounds + 1
    return repeats > 0 or rounds + 1 == w.visited.shape[1]
