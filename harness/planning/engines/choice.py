"""Choose the engine that searches: zbus, if it can solve the feeder and OpenDSS bears it out on trial plans."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.circuit import Circuit
from harness.model.plans.edits import Edit, EditSites
from harness.model.power_flow.engine import Batch, Engine, Level, States
from harness.opendss.feeder import Feeder
from harness.planning.engines.engines import Engines, natively, year_solver
from harness.planning.engines.trial_plans import Disagreement, check_against_opendss
from harness.planning.problem import Problem
from harness.solvers.gauss_seidel import ACCELERATION, GaussSeidelEngine
from harness.solvers.zbus import ZbusEngine

log = logging.getLogger("harness")
_NEAR_PU = 0.03  # a model that is further from the base case would only mislead


def choose_engines(problem: Problem, cross_checked: bool = True) -> Engines:
    """An engine that the study names is used without a cross-check."""
    feeder, study, sites = problem.feeder, problem.study, problem.space.candidate_set.edit_sites
    engines = Engines(feeder, study.search.freeze_controls)
    if study.engine == "opendss":
        return engines
    if study.engine == "gauss-seidel" and Edit.CONTROLLED_RATIO in sites.needs:
        raise UnsupportedFeeder(
            "The gauss-seidel engine has no automatic regulators. "
            'Use --engine zbus, or set regulators.control = "fixed".'
        )
    for_the_year = problem.year and problem.year.verifier.runner.circuit
    circuits = [for_the_year] if for_the_year else [_circuit_at(feeder, level, sites) for level in problem.levels]

    def factor_and_check() -> Engines:
        native = _factored(problem, circuits)
        if study.engine != "auto" or not cross_checked:
            return native
        try:
            return replace(native, checked_error_pu=check_against_opendss(problem, native, circuits))
        except Disagreement as error:
            advice = "" if problem.year else f". {validate_advice(feeder, acting=not engines.frozen)[:-1]}"
            raise UnsupportedFeeder(f"{error}{advice}") from error

    if not problem.zbus_ruled_out:
        warning = "Searching with OpenDSS, which is slower, and not with zbus: {}."
        engines = natively(engines, study.engine, factor_and_check, _refusal(study.engine, circuits), warning)
    return engines if engines.native or study.search.method != "default" else _guided(problem, engines, circuits)


def _circuit_at(feeder: Feeder, level: Level, sites: EditSites) -> Circuit:
    circuit = feeder.opendss.circuit(level, bool(sites.banks or sites.inverters))
    return replace(circuit, replacements=feeder.opendss.replacements(sites.series, level)) if sites.series else circuit


def native_engine(name: str, feeder: Feeder, circuit: Circuit, sites: EditSites, frozen: bool) -> Engine:
    """Factor one circuit for the engine of this name, or raise `UnsupportedFeeder` with the reason."""
    try:
        return _engine(name, feeder, circuit, sites, frozen, ACCELERATION)
    except UnsupportedFeeder as error:
        raise UnsupportedFeeder(f"{feeder.script.path}: {_refusal(name, [circuit]).format(error)}") from error


def validate_advice(feeder: Feeder, acting: bool, engine: str = "zbus") -> str:
    flags = f"--engine {engine} --acting" if acting else f"--engine {engine}"
    return f'`harness validate "{feeder.script.path}" {flags}` has the details.'


def _refusal(name: str, circuits: Sequence[Circuit]) -> str:
    unmodelled = any(circuit.unmodelled or circuit.unmodelled_controls for circuit in circuits)
    other = "opendss" if name == "zbus" or unmodelled else "zbus"
    return f"the {name} engine cannot solve this feeder: {{}}. Use --engine {other}."


def _engine(name: str, feeder: Feeder, circuit: Circuit, sites: EditSites, frozen: bool, acceleration: float) -> Engine:
    if name == "gauss-seidel":
        return GaussSeidelEngine(feeder.network, circuit, sites, frozen, acceleration)
    return ZbusEngine.of(feeder.network, circuit, sites, frozen)


def _factored(problem: Problem, circuits: Sequence[Circuit]) -> Engines:
    """`circuits` are one for each level, or a single one for the whole year."""
    feeder, search, candidate_set = problem.feeder, problem.study.search, problem.space.candidate_set
    sites, frozen = candidate_set.edit_sites, search.freeze_controls
    engines = Engines(feeder, frozen, split=bool(candidate_set.commands_only))
    if problem.year:
        return replace(engines, solver=year_solver(feeder, circuits[0], problem.year.verifier.year, sites))
    each = (_engine(problem.study.engine, feeder, circuit, sites, frozen, search.acceleration) for circuit in circuits)
    return replace(engines, by_level=dict(zip(problem.levels, each, strict=True)))


def _guided(problem: Problem, opendss: Engines, circuits: Sequence[Circuit]) -> Engines:
    """Add zbus on the nearest model that it can solve, if that is near OpenDSS on the base case."""
    with suppress(UnsupportedFeeder):
        guide = _factored(problem, [circuit.nearest() for circuit in circuits])
        if all(_is_near(guide, level, base) for level, base in zip(problem.levels, problem.before, strict=True)):
            log.warning(
                "zbus draws up a shortlist on the nearest model that it can solve, and OpenDSS chooses from that."
            )
            return replace(opendss, guide=guide)
    return opendss


def _is_near(guide: Engines, level: Level, base: States) -> bool:
    states = guide.at(level).solve(Batch.bare())
    return bool(states.converged[0] and np.abs(states.v_pu - base.v_pu).max() < _NEAR_PU)
