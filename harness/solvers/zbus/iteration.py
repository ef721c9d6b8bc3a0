"""The iteration: inject currents, solve with the factors, let the controls act; eight plans at a time."""

import math
from typing import NamedTuple

from harness.model.arrays import Array
from harness.model.plans.edits import Edits
from harness.model.power_flow.engine import LimitWeights, States
from harness.solvers.jit import entry, inner
from harness.solvers.lanes import WIDTH, any_at_most, get, if_at_most, lane, load, put, spread, store
from harness.solvers.zbus.anderson import RING
from harness.solvers.zbus.controls import MOVED, SETTLED, UNDECIDED, control_round, is_hunting
from harness.solvers.zbus.ders import regulate
from harness.solvers.zbus.devices import (
    inject_new_bank,
    inject_ratio,
    inject_switched_bank,
    share_with_siblings,
)
from harness.solvers.zbus.factors import recover_passive, substitute
from harness.solvers.zbus.install import install
from harness.solvers.zbus.loads import accelerate, inject_loads, inject_sources
from harness.solvers.zbus.moves import inject_move
from harness.solvers.zbus.results import (
    write_loading,
    write_powers,
    write_regulators,
    write_sums,
    write_unbalance,
    write_voltages,
)
from harness.solvers.zbus.series import inject_replaced
from harness.solvers.zbus.tables import Tables, Work
from harness.solvers.zbus.tap_controls import regulate_to_band_limit

MAX_ITERATIONS = 200  # since a control last moved
_FAILED, _HUNTING = -1, -2
_IDLE_BEFORE_REFILL = 16  # lane-iterations; reading results out costs about as much
_NEARLY_DONE = 100.0  # tolerances; lanes whose steps are all smaller finish within two iterations, and are waited for
_PATIENCE = 12  # iterations without a better step before a plan is given up
# Or before it is taken to be in a limit cycle. Anderson acceleration can stall for longer than a plain iteration, and
# then go on to a solution 0.001 pu away. So where the figures count, it gets all the patience that there is.
CYCLING, CYCLING_IF_ACCELERATED = 5, _PATIENCE - 1
_REAL_PROGRESS = 0.7  # a step counts as better if it is this share of the best so far
# With a looser tolerance than this, the currents of ratios must settle too: to that tolerance, over this weight.
_TIGHT_PU, _CURRENT_WEIGHT = 1e-6, 0.2
_LOOK_BELOW_PU = 6e-3  # controls are not worth asking while steps are larger


class Settings(NamedTuple):
    tolerance_pu: float
    acting: bool  # some control may move
    patient: bool  # go on to MAX_ITERATIONS, however slow the progress
    band_limit: float = 0.0  # as in `Level`
    limit_cycle_pu: float = 0.0  # voltages that stop improving count as converged if they move by less than this
    error_per_step: float = 0.3  # how far an iterate is taken to be off, against its last step
    cycling: int = CYCLING


class Wanted(NamedTuple):
    branches: Array  # whose loading is
    weights: LimitWeights  # of no points, unless its sums are


@inner
def _inject_devices(t: Tables, w: Work, plans: Edits, k: int, turn: int, settings: Settings) -> float:
    progress, own_banks, step, band_limit = w.progress[k], len(t.bank_controls), 0.0, settings.band_limit
    current_weight = _CURRENT_WEIGHT if settings.tolerance_pu > _TIGHT_PU else 0.0
    if band_limit != 0 and (progress.since_move > 0 or progress.rounds > 0):
        for place in range(w.ratios.shape[1]):
            if w.ratios[k, w.outwards[k, place]].reach:
                step = max(step, regulate_to_band_limit(t, w, k, w.outwards[k, place], band_limit))
    for s in range(w.ratios.shape[1]):
        if w.ratios[k, s].element >= 0:
            step = max(step, inject_ratio(t, w, k, s, turn, current_weight))
    for s in range(w.ratios.shape[1]):
        share_with_siblings(w, k, s)
    for s in range(progress.replaced):
        inject_replaced(t, w, k, s, turn)
    for s in range(progress.moves):
        step = max(step, inject_move(t, w, k, s, turn))
    for s in range(plans.kvar.shape[1]):
        site = plans.shunt_site[progress.row, s]
        if site >= 0:
            kvar = plans.kvar[progress.row, s] * w.bank_states[k, own_banks + s].closed
            step = max(step, inject_new_bank(w, k, s, t.banks[site], kvar, turn))
    for s in range(own_banks):
        inject_switched_bank(t, w, k, s, turn)
    return step


@inner
def _outcome(t: Tables, w: Work, k: int, settings: Settings) -> int:
    progress = w.progress[k]
    if progress.since_move < 2:
        progress.best = math.inf
        return UNDECIDED
    size = math.sqrt(max(w.load_step[k], progress.device_step))
    done = size < settings.tolerance_pu or progress.since_best >= settings.cycling and size < settings.limit_cycle_pu
    outcome = UNDECIDED
    if not settings.acting:
        outcome = SETTLED if done else UNDECIDED
    elif size < _LOOK_BELOW_PU:
        outcome = control_round(t, w, k, 0.0 if done else size * settings.error_per_step, settings.band_limit)
    if outcome == MOVED:
        progress.since_move = 0
        return _HUNTING if is_hunting(t, w, k, settings.band_limit) else MOVED
    progress.since_best += 1
    if size < _REAL_PROGRESS * progress.best:
        progress.best, progress.since_best = size, 0
    stuck = progress.since_move >= MAX_ITERATIONS or progress.since_best >= _PATIENCE and not settings.patient
    return _FAILED if stuck and outcome != SETTLED else outcome


@inner
def _refill(t: Tables, w: Work, plans: Edits, start: Array, row: int, band_limit: float) -> int:
    """Give the plans from `row` on to the idle lanes. Returns the first row left waiting."""
    fresh = get(w.idle) * (1.0 - get(w.carry_on))
    for i in range(t.factors.passive, len(start)):
        store(w.volts, i, 0, if_at_most(fresh, 0.0, load(w.volts, i, 0), start[i].real))
        store(w.volts, i, 1, if_at_most(fresh, 0.0, load(w.volts, i, 1), start[i].imag))
    # A diverged plan leaves NaN behind, which a weight of 0 would not cancel.
    for history in (w.load_history, w.der_history, w.changes, w.gram):
        for i in range(len(history)):
            for part in range(2):
                store(history, i, part, if_at_most(fresh, 0.0, load(history, i, part), 0.0))
    for k in range(WIDTH):
        if w.idle[k] and row < len(plans.tap):
            install(t, w, plans, row, k, band_limit)
            w.idle[k] = 0.0
            row += 1
    return row


@inner
def _iterate(t: Tables, w: Work, plans: Edits, out: States, turn: int, settings: Settings) -> int:
    """One iteration. Returns how many lanes are still running."""
    running = 0
    accelerate(t, w, turn)
    watts = inject_loads(t, w, regulate(t, w, turn))
    inject_sources(t, w)
    for k in range(WIDTH):
        if w.idle[k]:
            continue
        progress = w.progress[k]
        outcome = _outcome(t, w, k, settings) if math.isfinite(lane(watts, k)) else _FAILED
        if outcome == SETTLED or outcome < 0:
            out.converged[progress.row] = outcome == SETTLED
            out.hunting[progress.row] = outcome == _HUNTING
            # A finished lane is idle, so that no plan's result depends on how long its neighbours take.
            w.idle[k] = 1.0
            progress.finished = 1
            write_powers(t, w, out, progress.row, k, lane(watts, k))
            write_regulators(t, w, out, progress.row, k)
        else:
            progress.device_step = _inject_devices(t, w, plans, k, turn, settings)
            progress.since_move += 1
            out.iterations[progress.row] += 1
            running += 1
    substitute(t.factors, w.current, w.volts, get(w.idle), running > 0)
    return running


@inner
def _nearly_done(w: Work, settings: Settings) -> bool:
    steps = if_at_most(get(w.idle), 0.0, get(w.load_step), 0.0)
    return not any_at_most((_NEARLY_DONE * settings.tolerance_pu) ** 2 - steps, 0.0)


@entry(large=True)
def solve_plans(
    t: Tables, w: Work, plans: Edits, out: States, wanted: Wanted, start: Array, settings: Settings
) -> None:
    """Solve every plan from the voltages `start`."""
    put(w.idle, spread(1.0))
    row = turn = running = 0
    while running or row < len(out.converged):
        row = _refill(t, w, plans, start, row, settings.band_limit)
        idle = 0
        while True:
            running = _iterate(t, w, plans, out, turn, settings)
            turn = (turn + 1) % RING
            idle += WIDTH - running if row < len(out.converged) else 0
            if not running or idle >= _IDLE_BEFORE_REFILL * (2 if _nearly_done(w, settings) else 1):
                break
        recover_passive(t.factors, w.volts)
        write_voltages(t, w, out)
        write_sums(t, w, out, wanted.weights)
        write_unbalance(t, w, out)
        write_loading(t, w, out, wanted.branches)
        for k in range(WIDTH):
            w.progress[k].finished = 0
