"""Cross-check zbus against OpenDSS on trial plans, before a search relies on it."""

from collections.abc import Sequence

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.circuit import Circuit
from harness.model.plans.edits import ABSENT, Edit
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, Batch, Level, States
from harness.model.power_flow.metrics import LIMIT_CYCLE_PU
from harness.opendss.engine import OpenDSSEngine
from harness.planning.engines.crosscheck import TOLERANCE_PU, CrossCheck, cross_check
from harness.planning.engines.engines import Engines
from harness.planning.problem import Problem
from harness.search.space import Space

_TRIAL_PLANS = 3  # a fault in the model of a measure shows on any plan that holds one
_MILDER = 4  # times, so that trial taps are like those of a plan worth having
# Nothing is lost if zbus is off on a plan that no search would keep: one with a voltage this far from 1 pu, or with
# this many times the feeder's load at the source.
_ABSURD_PU, _ABSURD_TIMES_LOAD = 0.3, 3.0
_POWER_SHARE_PER_PU = 20.0  # of the source's kVA: a stiff source turns a tiny voltage error into this much power


class Disagreement(Exception):
    """zbus has a model of the feeder, but OpenDSS does not bear it out."""


def check_against_opendss(problem: Problem, engines: Engines, circuits: Sequence[Circuit]) -> float | None:
    """Return the largest voltage error, which is None if there was nothing to compare; or raise `Disagreement`."""
    space = problem.space
    # At a jump in a load law, or on the verge of hunting, one solver may settle where the other does not.
    controls = problem.network.controls or Edit.CONTROLLED_RATIO in space.candidate_set.edit_sites.needs
    fragile = bool(controls) or any(load.law.jumps for circuit in circuits for load in circuit.loads)
    if problem.year:
        return _check_at_peak(problem, engines) if space.length else None
    errors = []
    for k, level in enumerate(problem.levels):
        engine, reference = engines.at(level), OpenDSSEngine(problem.feeder, level, engines.frozen)
        base = cross_check(engine, reference, Batch.bare(), TOLERANCE_PU)
        if base.other_positions.any():
            raise Disagreement("their controls settle in different positions on the base case")
        errors.append(_require_agreement(base, np.ones(1, bool), "the base case", TOLERANCE_PU, fragile=False))
        errors.append(_check_plans(problem, engines, level, space.batch(_trial_rows(space, k), k), fragile))
    return max((error for error in errors if error is not None), default=None)


def _check_at_peak(problem: Problem, engines: Engines) -> float | None:
    """The base case has been checked over the year. Here each trial plan has one measure of every kind.

    Random settings can leave the controls more than one place to rest, so one plan that agrees is enough. A plan that
    changes nothing, such as a bank that stays off, would agree whatever its model, and is tried only if all are so.
    """
    assert problem.year
    verifier, space = problem.year.verifier, problem.space
    level = verifier.year.level(verifier.year.demand.peak_step, band_limit=LOWER_BAND_LIMIT, latched=verifier.latched)
    rows = _trial_rows(space, 0)
    for block in space.blocks:
        block.split(rows)[0][:, 1:] = ABSENT
    rows = np.vstack([space.empty(), space.canonical(rows)])
    v_pu = engines.at(level).solve(space.batch(rows, 0)).v_pu
    idle = np.abs(v_pu[1:] - v_pu[0]).max(axis=1) <= TOLERANCE_PU
    disagreements = []
    for row in rows[1:][~idle | idle.all()]:
        try:
            if (error_pu := _check_plans(problem, engines, level, space.batch(row[None], 0), True)) is not None:
                return error_pu
        except Disagreement as error:
            disagreements.append(error)
    if disagreements:
        raise disagreements[0]
    return None


def _trial_rows(space: Space, seed: int) -> Array:
    return space.softened(space.random(np.random.default_rng(seed), _TRIAL_PLANS if space.length else 0), _MILDER)


def _check_plans(problem: Problem, engines: Engines, level: Level, plans: Batch, fragile: bool) -> float | None:
    """At a dead-band limit the taps have no steps, so OpenDSS cannot start from zbus's, and is less exact."""
    tolerance_pu = LIMIT_CYCLE_PU if level.band_limit else TOLERANCE_PU
    reference = OpenDSSEngine(problem.feeder, level, engines.frozen)
    check = cross_check(engines.at(level), reference, plans, tolerance_pu, resume_only=not level.band_limit)
    usual_kva = max(problem.network.source_kva, *(float(_source_kva(base)[0]) for base in problem.before))
    sensible = ~(_absurd(check.reference, usual_kva) | _absurd(check.native, usual_kva))
    return _require_agreement(check, sensible, "a trial plan", tolerance_pu, fragile)


def _source_kva(states: States) -> Array:
    return np.hypot(states.source_kw, states.source_kvar)


def _absurd(states: States, usual_kva: float) -> Array:
    with np.errstate(all="ignore"):
        far_out = np.abs(states.v_pu - 1).max(axis=1) > _ABSURD_PU
        return states.converged & (far_out | (_source_kva(states) > _ABSURD_TIMES_LOAD * usual_kva))


def _require_agreement(
    check: CrossCheck, counted: Array, what: str, tolerance_pu: float, fragile: bool
) -> float | None:
    """Return the largest voltage error among the plans that count, or None if both engines solve none of those."""
    one_sided = check.one_sided & counted
    if one_sided.any() and (not fragile or one_sided.all()):
        raise Disagreement(f"only one of the two converges on {what}")
    error_pu = float(check.error_pu[counted].max(initial=0))
    if error_pu > tolerance_pu:
        raise Disagreement(f"the two differ by {error_pu:.1e} pu on {what}")
    allowed_kva = 1e-3 + _POWER_SHARE_PER_PU * tolerance_pu * _source_kva(check.reference)
    if (beyond := counted & (check.power_error_kva > allowed_kva)).any():
        worst_kva = check.power_error_kva[beyond].max()
        raise Disagreement(f"their losses or source power differ by {worst_kva:.3g} kVA on {what}")
    return error_pu if (counted & check.native.converged & check.reference.converged).any() else None
