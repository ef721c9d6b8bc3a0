"""Find how much more load a feasible plan can take, which limits that figure covers, and which one binds."""

from dataclasses import replace

import numpy as np

from harness.measures.shared.upgrades import loading_limits, stated_limits
from harness.model.outcome.result import Finding, Headroom
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, UPPER_BAND_LIMIT, Batch
from harness.model.power_flow.metrics import LOADING_SLACK, Band
from harness.planning.verification.findings import findings, in_run
from harness.planning.verification.verified_plan import VerifiedPlan
from harness.planning.verification.verifier import Run, Verifier
from harness.study.schema import Study

_MOST_PERCENT = 100
_STEPS_IN_ZBUS, _STEPS_IN_OPENDSS = 8, 2  # of each sort: the lowest voltages, the most load and the highest loading


def least_headroom(study: Study, plan: VerifiedPlan) -> Headroom:
    """Return the margin, which is verified. Stated ratings are covered, unless one is passed already."""
    network, verification = plan.verifier.runner.feeder.network, plan.verification
    ratings = stated_limits(network, study)
    within = np.isfinite(ratings).any() and (verification.extremes.branch_loading <= ratings + LOADING_SLACK).all()
    covered = {
        "voltage": True,
        "loading": within or loading_limits(network, study) is not None,
        "power factor": study.limits.pf_min or study.limits.pf_min_leading,
        "unbalance": study.limits.max_unbalance,
    }
    return Headroom(study.year.margin, tuple(name for name in covered if covered[name]))


def headroom(study: Study, plan: VerifiedPlan, batch: Batch) -> Headroom:
    """Find it to the whole per cent, by doubling and then bisection. It is at most as much load again.

    Doubling tries no load far past the headroom, where a power flow can take many seconds to fail.
    """
    verifier, verification = plan.verifier, plan.verification
    least, limits = least_headroom(study, plan), verifier.limits
    loading = stated_limits(verifier.runner.feeder.network, study) if "loading" in least.covers else None
    verifier = replace(verifier, limits=replace(limits, loading=loading), target=Band(limits.low_pu, limits.high_pu))
    at_lower = next(run.year for run in verification.runs if run.spec.band_limit == LOWER_BAND_LIMIT)
    count, at = _STEPS_IN_ZBUS if verifier.runner.native else _STEPS_IN_OPENDSS, at_lower.by_step
    steps = np.unique([at_lower.steps[np.argsort(worst)[:count]] for worst in (at.v_min, -at.source_kw, -at.loading)])
    years = [*[(verifier.year.snapshot, None)] * bool(verification.snapshot), (verifier.year, steps)]

    passes, fails, failed = int(100 * least.share + 1e-9), _MOST_PERCENT + 1, None
    while fails - passes > 1:
        percent = min(2 * passes + 1, (passes + fails) // 2)
        runs = (
            verifier.run(batch, year, 1 + percent / 100, band_limit, chosen)
            for band_limit in (LOWER_BAND_LIMIT, UPPER_BAND_LIMIT)
            for year, chosen in years
        )
        if failing := next((run for run in runs if not run.feasible), None):
            fails, failed = percent, failing
        else:
            passes = percent
    share = round(max(passes / 100, least.share), 9)
    return Headroom(share, least.covers, _first_missed(verifier, failed) if failed else None)


def _first_missed(verifier: Verifier, run: Run) -> Finding:
    network, limits, loading = verifier.runner.feeder.network, verifier.limits.loading, run.year.extremes.branch_loading
    if limits is not None and loading[k := int(np.argmax(loading - limits))] > limits[k] + LOADING_SLACK:
        return Finding("overload", network.branches[k].full_name, run.words(), float(loading[k]), float(limits[k]))
    return findings(in_run(network, run))[0]
