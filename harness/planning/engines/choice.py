"""Choose the engine that searches."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.circuit import Circuit
from harness.model.plans.candidate_set import CandidateSet
from harness.model.plans.edits import Edit, EditSites
from harness.model.power_flow.engine import Batch, Engine, States
from harness.opendss.engine import OpenDSSEngine
from harness.opendss.feeder import Feeder
from harness.planning.engines.crosscheck import TOLERANCE_PU, CrossCheck, cross_check
from harness.planning.problem import Problem
from harness.solvers.gauss_seidel import ACCELERATION, GaussSeidelEngine
from harness.solvers.zbus import ZbusEngine

log = logging.getLogger("harness")
GUIDED = "zbus draws up a shortlist on the nearest model that it can solve, and OpenDSS chooses from that."
_NEAR_PU = 0.03  # a model that is further from the base case would only mislead
_CHECKED_PLANS = 3
_MILDER = 4  # times, so that trial taps are like those of a plan worth having
_ABSURD_PU = 0.3  # from 1
_ABSURD_TIMES_LOAD = 3.0  # at the source
_POWER_SHARE = 2e-5  # of the source's kVA: a stiff source turns a tiny voltage error into this much power


class _Disagreement(UnsupportedFeeder):
    """zbus has a model of the feeder, but OpenDSS does not bear it out."""


@dataclass(frozen=True)
class Choice:
    engines: list[Engine]  # by level
    checked_error_pu: float | None = None
    guides: Sequence[Engine] = ()  # zbus on the nearest model that it can solve, where OpenDSS must search


def sites_to_solve(candidate_set: CandidateSet) -> EditSites:
    """Return the sites that an engine must know, which no native one does if some kind only has commands."""
    sites = candidate_set.edit_sites
    return replace(sites, needs=sites.needs | {Edit.COMMANDS}) if candidate_set.commands_only else sites


def native_engine(
    name: str, feeder: Feeder, circuit: Circuit, sites: EditSites, frozen: bool, acceleration: float = ACCELERATION
) -> Engine:
    try:
        if name == "zbus":
            return ZbusEngine.of(feeder.network, circuit, sites, frozen)
        return GaussSeidelEngine(feeder.network, circuit, sites, frozen, acceleration)
    except UnsupportedFeeder as error:
        beyond_zbus = circuit.unmodelled or circuit.unmodelled_controls or sites.needs - ZbusEngine.supports
        other = "opendss" if name == "zbus" or beyond_zbus else "zbus"
        raise UnsupportedFeeder(
            f"{feeder.script.path}: the {name} engine cannot solve this feeder: {error}. Use --engine {other}."
        ) from error


def validate_advice(feeder: Feeder, acting: bool, engine: str = "zbus") -> str:
    flags = f"--engine {engine} --acting" if acting else f"--engine {engine}"
    return f'`harness validate "{feeder.script.path}" {flags}` has the details.'


def choose_engines(problem: Problem) -> Choice:
    feeder, study = problem.feeder, problem.study
    frozen, sites = study.search.freeze_controls, sites_to_solve(problem.space.candidate_set)
    references = [OpenDSSEngine(feeder, level, frozen) for level in problem.levels]
    if study.engine == "opendss":
        return Choice(list(references))
    if study.engine == "gauss-seidel" and Edit.CONTROLLED_RATIO in sites.needs:
        raise UnsupportedFeeder(
            "The gauss-seidel engine has no automatic regulators. "
            'Use --engine zbus, or set regulators.control = "fixed".'
        )
    circuits = [feeder.opendss.circuit(level) for level in problem.levels]
    if study.engine != "auto":
        return Choice(
            [native_engine(study.engine, feeder, c, sites, frozen, study.search.acceleration) for c in circuits]
        )
    try:
        engines: list[Engine] = [ZbusEngine.of(feeder.network, circuit, sites, frozen) for circuit in circuits]
        errors = [_check(problem, k, engines[k], references[k], circuits[k]) for k in range(len(engines))]
    except UnsupportedFeeder as error:
        advice = f" {validate_advice(feeder, acting=not frozen)}" if isinstance(error, _Disagreement) else ""
        guides = _guides(problem, circuits) if study.search.method == "default" else []
        advice += f" {GUIDED}" if guides else ""
        log.warning("Searching with OpenDSS, which is slower, and not with zbus: %s.%s", error, advice)
        return Choice(list(references), guides=guides)
    return Choice(engines, max(errors))


def _guides(problem: Problem, circuits: Sequence[Circuit]) -> Sequence[Engine]:
    """None, unless each is near OpenDSS on the base case."""
    network, sites, frozen = (
        problem.feeder.network,
        sites_to_solve(problem.space.candidate_set),
        problem.study.search.freeze_controls,
    )
    try:
        guides = [ZbusEngine.of(network, circuit.nearest(), sites, frozen) for circuit in circuits]
    except UnsupportedFeeder:
        return []
    return guides if all(is_near(guide, base) for guide, base in zip(guides, problem.before, strict=True)) else []


def is_near(guide: Engine, base: States) -> bool:
    ours = guide.solve(Batch.bare())
    return bool(ours.converged[0] and np.abs(ours.v_pu - base.v_pu).max() < _NEAR_PU)


def _check(problem: Problem, level: int, engine: Engine, reference: OpenDSSEngine, circuit: Circuit) -> float:
    space = problem.space
    rows = space.random(np.random.default_rng(level), _CHECKED_PLANS if space.length else 0)
    rows = space.softened(rows, _MILDER)
    # At a jump in a load law, or on the edge of hunting, one solver may settle where the other does not.
    controls = problem.feeder.network.controls or Edit.CONTROLLED_RATIO in space.candidate_set.edit_sites.needs
    fragile = bool(controls) or any(load.law.jumps for load in circuit.loads)
    base = cross_check(engine, reference, Batch.bare(), TOLERANCE_PU)
    if base.other_positions.any():
        raise _Disagreement("their controls settle in different positions on the base case")
    worst = _require_agreement(base, np.ones(1, bool), "the base case", fragile=False)
    trials = cross_check(engine, reference, space.batch(rows, level), TOLERANCE_PU, resume_only=True)
    # Nothing is lost if zbus is off on a plan that no search would keep.
    usual_kva = max(problem.feeder.network.source_kva, float(_source_kva(base.reference)[0]))
    sensible = ~(_absurd(trials.reference, usual_kva) | _absurd(trials.native, usual_kva))
    return max(worst, _require_agreement(trials, sensible, "a trial plan", fragile))


def _source_kva(states: States) -> Array:
    return np.hypot(states.source_kw, states.source_kvar)


def _absurd(states: States, usual_kva: float) -> Array:
    with np.errstate(all="ignore"):
        far_out = np.abs(states.v_pu - 1).max(axis=1) > _ABSURD_PU
        return states.converged & (far_out | (_source_kva(states) > _ABSURD_TIMES_LOAD * usual_kva))


def _require_agreement(check: CrossCheck, counted: Array, what: str, fragile: bool) -> float:
    """The largest voltage error among the plans that count."""
    one_sided = check.one_sided & counted
    if one_sided.any() and (not fragile or one_sided.all()):
        raise _Disagreement(f"only one of the two converges on {what}")
    error_pu = float(check.error_pu[counted].max(initial=0))
    if error_pu > TOLERANCE_PU:
        raise _Disagreement(f"the two differ by {error_pu:.1e} pu on {what}")
    beyond = counted & (check.power_error_kva > 1e-3 + _POWER_SHARE * _source_kva(check.reference))
    if beyond.any():
        worst_kva = check.power_error_kva[beyond].max()
        raise _Disagreement(f"their losses or source power differ by {worst_kva:.3g} kVA on {what}")
    return error_pu
