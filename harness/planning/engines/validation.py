"""Solve one feeder, and random plans on it, with each native engine and with OpenDSS."""

import logging
import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.circuit import Circuit
from harness.model.plans.candidate_set import CandidateSet
from harness.model.plans.edits import EditSites
from harness.model.power_flow.engine import Batch, Level
from harness.opendss.engine import OpenDSSEngine
from harness.opendss.feeder import Feeder
from harness.planning.engines.choice import native_engine
from harness.planning.engines.crosscheck import CrossCheck, cross_check
from harness.planning.inputs.candidates import make_candidates
from harness.planning.outcome.bus_table import bus_table
from harness.search.space import Space
from harness.solvers.balance import Unbalanced, require_balanced_sites
from harness.study.loading import resolve

log = logging.getLogger("harness")
_NATIVE = ("zbus", "gauss-seidel")
_OF_EACH_KIND = 2  # enough for two measures to act on each other
_PLANS_AT_ONCE = 50
_MOST_ONE_SIDED = 0.25  # of the plans, on a feeder whose loads jump

Check = tuple[dict[str, Any], pd.DataFrame]  # a row of the outcome's table, and its rows of voltages


@dataclass(frozen=True)
class Trial:
    tolerance: float
    samples: int
    seed: int
    acting: bool  # the controls act; otherwise they are held where OpenDSS settled them


def validate_feeder(name: str, feeder: Feeder, engine: str, trial: Trial) -> list[Check]:
    circuit = feeder.opendss.circuit(Level())
    checks, refusals = [], []
    for native in _NATIVE if engine == "auto" else (engine,):
        try:
            row, table = _compare(feeder, circuit, trial_space(feeder, balanced=native != "zbus"), native, trial)
        except UnsupportedFeeder as error:
            refusals.append(error)
            log.info("%s does not apply to %s: %s.", native, name, error.__cause__)
            continue
        labels = {"feeder": name, "engine": native}
        checks.append((labels | row, pd.concat([pd.DataFrame(labels, index=table.index), table], axis=1)))
    if not checks:
        raise UnsupportedFeeder(
            f"{feeder.script.path}: there is nothing to validate, as no native engine asked for can solve this feeder: "
            f"{refusals[0].__cause__}. {_instead(circuit, engine, trial)}"
        )
    return checks


def _instead(circuit: Circuit, engine: str, trial: Trial) -> str:
    if circuit.unmodelled or trial.acting and circuit.unmodelled_controls:
        frozen = "" if circuit.unmodelled else " Without --acting, the rest of it can be checked."
        return f"The other commands solve it with OpenDSS itself.{frozen}"
    return "Use --engine zbus." if engine == "gauss-seidel" else "The other commands solve it with OpenDSS itself."


def trial_space(feeder: Feeder, balanced: bool = False, study: dict[str, Any] | None = None) -> Space:
    """Allow two measures of each kind: regulators at any tap, and banks that together carry half the feeder's kVA.

    With `balanced`, kinds that would unbalance the feeder, such as open-delta regulators, are left out.
    """
    sized = {"capacitors": {"bank_kvar": min(feeder.network.source_kva / 32 + 1e-3, 1e6), "max_banks": 8}}
    tables = {key: sized.get(key, {}) | (study or {}).get(key, {}) for key in {*sized, *(study or {})}}
    kept = {}
    candidate_set = make_candidates(feeder, resolve(tables))
    for kind, candidates in candidate_set.in_use.items():
        try:
            if balanced:
                require_balanced_sites(candidate_set.native_edits(kind).edit_sites)
        except Unbalanced:
            continue
        if kind not in candidate_set.commands_only:
            kept[kind] = candidates.with_at_most(_OF_EACH_KIND)
    return Space(feeder.network.tree, CandidateSet(kept), may_omit=False)


def _compare(feeder: Feeder, circuit: Circuit, space: Space, name: str, trial: Trial) -> Check:
    tolerance, samples = trial.tolerance, trial.samples
    engine = native_engine(name, feeder, circuit, space.candidate_set.edit_sites, frozen=not trial.acting)
    opendss = OpenDSSEngine(feeder, Level(), frozen=not trial.acting)
    base = cross_check(engine, opendss, Batch.bare(), tolerance)
    began = time.perf_counter()
    opendss.solve(Batch.bare())
    opendss_seconds = time.perf_counter() - began
    plans = space.batch(space.random(np.random.default_rng(trial.seed), samples), 0)
    checks = [base]
    for first in range(0, samples, _PLANS_AT_ONCE):
        checks.append(cross_check(engine, opendss, plans[first : first + _PLANS_AT_ONCE], tolerance))

    def over_all(field: str) -> np.ndarray:
        return np.concatenate([getattr(check, field) for check in checks])

    solved = np.concatenate([check.native.converged & check.reference.converged for check in checks])
    # Where a load sits on a jump in its law there may be no solution, or one that only one solver finds.
    odd = over_all("one_sided") | over_all("other_positions")
    excused = any(load.law.jumps for load in circuit.loads) and odd.mean() <= _MOST_ONE_SIDED
    worst = float(over_all("error_pu").max()) if solved[0] else math.nan
    controls_agree = name != "zbus" or _controls_agree(feeder, circuit, tolerance)
    table = _errors(feeder, base)
    ranked = table.assign(size=table["error_pu"].abs()).sort_values("size", ascending=False, kind="stable")
    row = {
        "passed": bool(solved[0] and worst <= tolerance and controls_agree and (excused or not odd.any())),
        "controls": "acting" if trial.acting else "held",
        "controls_agree": bool(controls_agree),
        "tolerance_pu": tolerance,
        "max_voltage_error_pu": worst,
        "converged": bool(base.native.converged[0]),
        "max_magnitude_error_pu": float(table["error_pu"].abs().max()),
        "rms_magnitude_error_pu": float(np.sqrt((table["error_pu"] ** 2).mean())),
        "max_angle_error_deg": float(table["angle_error_deg"].abs().max()),
        "rms_angle_error_deg": float(np.sqrt((table["angle_error_deg"] ** 2).mean())),
        "worst_buses": list(ranked["bus"].drop_duplicates()[:3]),
    }
    for field in ("losses_kw", "source_kw", "source_kvar", "iterations"):
        row |= {
            field: getattr(base.native, field)[0].item(),
            f"opendss_{field}": getattr(base.reference, field)[0].item(),
        }
    return row | {
        "seconds": base.seconds,
        "opendss_seconds": opendss_seconds,
        "random_plans": samples,
        "random_plans_compared": int(solved[1:].sum()),
        "solved_by_one_side_only": int(over_all("one_sided").sum()),
        "other_control_positions": int(over_all("other_positions").sum()),
        "second_solutions": int(np.count_nonzero(over_all("second_solution_pu"))),
        "second_solution_gap_pu": float(over_all("second_solution_pu").max()),
    }, table


def _controls_agree(feeder: Feeder, circuit: Circuit, tolerance: float) -> bool:
    """Even where the random plans are solved with the controls held, the feeder itself is solved with them acting."""
    if circuit.unmodelled_controls or not (circuit.tap_controls or circuit.bank_controls):
        return True
    engine = native_engine("zbus", feeder, circuit, EditSites(), frozen=False)
    check = cross_check(engine, OpenDSSEngine(feeder, Level(), frozen=False), Batch.bare(), tolerance)
    return not (check.other_positions[0] or check.one_sided[0] or check.error_pu[0] > tolerance)


def _errors(feeder: Feeder, check: CrossCheck) -> pd.DataFrame:
    ours, theirs = check.native.phasors_pu[0], check.reference.phasors_pu[0]
    ours = ours if check.native.converged[0] else np.full_like(ours, np.nan)
    return bus_table(
        feeder.network,
        native_pu=np.abs(ours),
        opendss_pu=np.abs(theirs),
        error_pu=np.abs(ours) - np.abs(theirs),
        angle_error_deg=np.degrees(np.angle(ours * theirs.conj())),
    )
