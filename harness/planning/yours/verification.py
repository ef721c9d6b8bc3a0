"""Verify the feeder with the user's plan, by the same runs and the same checks in OpenDSS as one of our plans gets."""

from dataclasses import replace

import numpy as np

from harness.model.plans.commands import Commands
from harness.model.plans.edits import EditSites
from harness.model.power_flow.engine import Batch
from harness.model.power_flow.metrics import Band
from harness.model.time.year_run import RunSpec
from harness.opendss.feeder import Feeder
from harness.planning.confirmation.over_year import failures_at_band_limits
from harness.planning.engines.year_runner import Extent, YearRunner
from harness.planning.inputs.limits import resolve_limits
from harness.planning.job import Job
from harness.planning.problem import Problem
from harness.planning.verification.target import without
from harness.planning.verification.verifier import Run, Verification, Verifier


def verify(problem: Problem, opened: Feeder, reset_banks: set[str], job: Job) -> tuple[Verifier, Verification]:
    """The plan is a part of `opened`, which is therefore run with no further plan.

    The year, the walk and the banks that are taken never to move are the base case's, as they are for our plans.
    """
    assert problem.year
    study, base, plan = problem.study, problem.year.verifier, Batch.bare()
    runner = YearRunner.of(opened, "auto" if base.runner.native else "opendss", base.year, job, study.seed)
    spec = RunSpec.plain(base.year, resolve_limits(opened.network, EditSites(), study.limits))
    extent: Extent = "all" if study.year.confirm == "all" else "quick"
    year = runner.start_confirming(Commands(), spec, runner.run(plan, spec), extent)()
    banks = {bank.name for bank in opened.network.equipment.banks}
    verifier = replace(
        Verifier.of(runner.in_opendss_only() if year.overruled else runner, year.run, study.year.margin),
        target=_target(problem, opened, spec.target),
        latched=tuple((name, steps) for name, steps in base.latched if name in banks - reset_banks),
        walk=base.walk,
    )
    verification = verifier.whole(plan, year.run)
    if verifier.runner.native and (overruling := _overruling(verifier, verification)):
        verifier = verifier.in_opendss_only()
        verification = verifier.whole(plan, year.run if year.run.engine == "opendss" else None).with_runs(*overruling)
    return verifier, verification


def _target(problem: Problem, opened: Feeder, limits: Band) -> Band:
    """Leave out the weak services, as the search does, so that the findings tell them from the primary's."""
    assert problem.year
    today, planned = problem.network, opened.network
    weak = {today.buses[bus].name for bus in today.points.bus[problem.year.behind_weak_services].tolist()}
    return without(limits, np.array([bus.name in weak for bus in planned.buses])[planned.points.bus])


def _overruling(verifier: Verifier, verification: Verification) -> list[Run]:
    """Return the runs in which OpenDSS finds a limit passed that zbus does not: at an edge, or in the snapshot."""
    runs = failures_at_band_limits(verifier, Commands(), verification) if verification.feasible else []
    if (ours := verification.snapshot) and not ours.year.by_step.buses_outside[0]:
        theirs = Run(ours.spec, verifier.runner.in_opendss(Commands(), ours.spec, ours.year.steps))
        runs += [theirs] if theirs.year.by_step.buses_outside[0] or not theirs.year.by_step.solved[0] else []
    return runs
