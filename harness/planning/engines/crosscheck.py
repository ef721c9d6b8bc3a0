"""Compare a native engine with OpenDSS on the same plans."""

import time
from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import Batch, Engine, States
from harness.opendss.engine import OpenDSSEngine

TOLERANCE_PU = 1e-6
_SAME_POSITION = 1e-6  # of a tap's ratio, or a bank's steps


@dataclass(frozen=True)
class CrossCheck:
    native: States
    reference: States
    error_pu: Array  # [plan] the largest distance between phasors; 0 unless both converged
    power_error_kva: Array  # [plan]
    one_sided: Array  # [plan] only one converged
    other_positions: Array  # [plan] from the same start, the controls settle elsewhere than in OpenDSS
    second_solution_pu: Array  # [plan] the gap between two solutions that OpenDSS itself accepts; else 0
    seconds: float  # of the native engine


def cross_check(
    engine: Engine, opendss: OpenDSSEngine, batch: Batch, tolerance_pu: float, resume_only: bool = False
) -> CrossCheck:
    """Where they differ, OpenDSS is started again from the native voltages, and its answer from there counts.

    CVR and motor loads jump at vminpu and vmaxpu, and controls have dead bands, so a feeder can have several
    solutions. OpenDSS stays on a true one, and moves away from a wrong one.
    """
    began = time.perf_counter()
    native = engine.solve(batch, detail=True)
    seconds = time.perf_counter() - began
    reference = States.blank(len(batch), native.v_pu.shape[1], batch.ratios, 0, native.own_controls.shape[1])
    cold = np.flatnonzero(~native.converged | (not resume_only))
    if len(cold):
        reference.put(cold, opendss.solve(batch[cold], detail=True))
    gap = _distance(native, reference)
    moved = (np.abs(native.own_controls - reference.own_controls) > _SAME_POSITION).any(axis=1)
    other_positions = (
        native.converged & reference.converged & (moved | (native.taps != reference.taps).any(axis=(1, 2)))
    )
    again = np.flatnonzero(native.converged & (~reference.converged | (gap > tolerance_pu)))
    second = np.zeros(len(batch))
    if len(again):
        start = native.take(again)
        resumed = opendss.resume(batch[again], start)
        stayed = resumed.converged & (_distance(start, resumed) <= tolerance_pu)
        second[again[stayed]] = gap[again[stayed]]
        keep = stayed | ~reference.converged[again]
        reference.put(again[keep], resumed.take(keep))
    both = native.converged & reference.converged
    powers = [abs(getattr(native, n) - getattr(reference, n)) for n in ("losses_kw", "source_kw", "source_kvar")]
    return CrossCheck(
        native=native,
        reference=reference,
        error_pu=_distance(native, reference),
        power_error_kva=np.where(both, np.max(powers, axis=0), 0.0),
        one_sided=native.converged != reference.converged,
        other_positions=other_positions,
        second_solution_pu=second,
        seconds=seconds,
    )


def _distance(a: States, b: States) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(a.converged & b.converged, np.abs(a.phasors_pu - b.phasors_pu).max(axis=1), 0.0)
