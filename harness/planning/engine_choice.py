"""Choose the engine that searches."""

import logging
from dataclasses import dataclass

import numpy as np

from harness.model.circuit import Circuit
from harness.model.edits import Edit, EditSites
from harness.model.engine import Batch, Engine
from harness.model.errors import UnsupportedFeeder
from harness.opendss.engine import OpenDSSEngine
from harness.opendss.feeder import Feeder
from harness.planning.crosscheck import TOLERANCE_PU, cross_check
from harness.planning.problem import Problem
from harness.solvers.gauss_seidel import ACCELERATION, GaussSeidelEngine
from harness.solvers.zbus import ZbusEngine

log = logging.getLogger("harness")
_CHECKED_PLANS = 3
_MILDER = 4  # times, so that trial taps are like those of a plan worth having
_ABSURD_PU = 0.3  # from 1


@dataclass(frozen=True)
class Choice:
    engines: list[Engine]  # by level
    checked_error_pu: float | None = None


def native_engine(
    name: str, feeder: Feeder, circuit: Circuit, sites: EditSites, held: bool, acceleration: float = ACCELERATION
) -> Engine:
    try:
        if name == "zbus":
            return ZbusEngine(feeder.network, circuit, sites, held)
        return GaussSeidelEngine(feeder.network, circuit, sites, held, acceleration)
    except UnsupportedFeeder as error:
        beyond_zbus = circuit.unmodelled or circuit.unmodelled_controls or sites.needs - ZbusEngine.supports
        other = "opendss" if name == "zbus" or beyond_zbus else "zbus"
        raise UnsupportedFeeder(
            f"{feeder.script.path}: the {name} engine cannot solve this feeder: {error}. Use --engine {other}."
        ) from error


def choose_engines(problem: Problem) -> Choice:
    feeder, study = problem.feeder, problem.study
    held, sites = study.search.freeze_controls, problem.space.offers.edit_sites
    references = [OpenDSSEngine(feeder, level, held) for level in problem.levels]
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
            [native_engine(study.engine, feeder, c, sites, held, study.search.acceleration) for c in circuits]
        )
    try:
        engines: list[Engine] = [ZbusEngine(feeder.network, circuit, sites, held) for circuit in circuits]
        errors = [_check(problem, k, engines[k], references[k], circuits[k]) for k in range(len(engines))]
    except UnsupportedFeeder as error:
        log.warning("Searching with OpenDSS, which is slower, and not with zbus: %s.", error)
        return Choice(list(references))
    return Choice(engines, max(errors))


def _check(problem: Problem, level: int, engine: Engine, reference: OpenDSSEngine, circuit: Circuit) -> float:
    space = problem.space
    rows = space.random(np.random.default_rng(level), _CHECKED_PLANS if space.length else 0)
    rows = space.softened(rows, _MILDER)
    # At a jump in a load law, or on the edge of hunting, one solver may settle where the other does not.
    controls = problem.feeder.network.controls or Edit.CONTROLLED_RATIO in space.offers.edit_sites.needs
    fragile = bool(controls) or any(load.law.jumps for load in circuit.loads)
    worst = 0.0
    for batch, what in ((Batch.bare(), "the base case"), (space.batch(rows, level), "a trial plan")):
        check = cross_check(engine, reference, batch, TOLERANCE_PU, resume_only=True)
        # Nothing is lost if zbus gives up on a plan that drives voltages far beyond any limit.
        absurd = check.reference.converged & (np.abs(check.reference.v_pu - 1).max(axis=1) > _ABSURD_PU)
        one_sided = check.one_sided & ~(absurd & (what != "the base case"))
        if one_sided.any() and (not fragile or one_sided.all()):
            raise UnsupportedFeeder(f"only one of the two converges on {what}")
        if check.error_pu.max(initial=0) > TOLERANCE_PU:
            raise UnsupportedFeeder(f"the two differ by {check.error_pu.max():.1e} pu on {what}")
        if check.power_error_kva.max(initial=0) > 1e-3 + 2e-5 * problem.feeder.network.source_kva:
            raise UnsupportedFeeder(
                f"their losses or source power differ by {check.power_error_kva.max():.3g} kVA on {what}"
            )
        worst = max(worst, check.error_pu.max(initial=0))
    return float(worst)
