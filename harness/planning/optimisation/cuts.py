"""Cuts are the constraints that verification adds to the master problem, besides further scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.edits import Edits
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, UPPER_BAND_LIMIT, Level
from harness.model.power_flow.metrics import YEAR_SLACK_PU, Band
from harness.model.time.year_run import Extremes
from harness.planning.optimisation.scenarios import level_of
from harness.planning.optimisation.scoring import Barred, is_switched
from harness.planning.verification.building_rules import Breach
from harness.planning.verification.verifier import Run, Verification
from harness.search.space import Space

_CLEARANCE_PU = 2e-4  # beyond what a verification found, so that the next plan clears it; a thirtieth of a tap
_UNSOLVED_PU = 1e-3  # what a step with no solution ranks as, among the failures


class Failure(NamedTuple):
    """A failure is the worst step of one sort in a plan's verification."""

    excess: float
    run: Run
    level: Level
    side: int  # -1 for a voltage that is too low, 1 for one that is too high, and 0 for any other failure


def failures(verification: Verification) -> list[Failure]:
    """List them with the worst first. A failure between the dead-band limits is put down to the nearer one."""
    worst: dict[tuple[int, bool], Failure] = {}
    for run in verification.runs:
        at = run.year.by_step
        sorts = (
            (at.under_target_pu * at.solved, LOWER_BAND_LIMIT, -1),
            (at.over_target_pu * at.solved, UPPER_BAND_LIMIT, 1),
            (run.pf_shortfall * (at.source_kvar >= 0), LOWER_BAND_LIMIT, 0),
            (run.pf_shortfall * (at.source_kvar < 0), UPPER_BAND_LIMIT, 0),
            (run.unbalance_excess, LOWER_BAND_LIMIT, 0),
            (_UNSOLVED_PU * ~at.solved, 0, 0),
        )
        for sort, (excess, band_limit, side) in enumerate(sorts):
            key = (sort, run.spec.year.is_snapshot)
            if excess.max() > (worst[key].excess if key in worst else 0.0):
                level = level_of(run, int(np.argmax(excess)), run.spec.band_limit or band_limit)
                worst[key] = Failure(float(excess.max()), run, level, side)
    return sorted(worst.values(), key=lambda failure: -failure.excess)


@dataclass(frozen=True)
class Cuts:
    """Cuts are never changed. Each method whose name begins with `on_` returns a copy with one more."""

    barred: Barred
    voltages: Mapping[Level, Band] = field(default_factory=dict)  # further limits, each for one scenario
    leading_kvar: float = 0.0  # by which the rule on leading kvar is stricter in the scenarios
    unbalance: float = 0.0  # and the limit on unbalance
    hunted: frozenset[tuple[int, float]] = frozenset()  # the site and kvar of each new bank that has been blamed once

    def band_at(self, level: Level, target: Band) -> Band:
        cut = self.voltages.get(level, target)
        return Band(np.fmax(target.low_pu, cut.low_pu), np.fmin(target.high_pu, cut.high_pu))

    def on_voltages(self, failure: Failure, v_pu: Array) -> "Cuts":
        """Ask each voltage that failed to move from `v_pu`, in that step's scenario, by as much as it failed by."""
        under_pu, over_pu = _clearances_pu(failure.run.year.extremes, failure.run.spec.target)
        low_pu, high_pu = self.voltages.get(failure.level, Band(-np.inf + 0 * v_pu, np.inf + 0 * v_pu))
        if failure.side < 0:
            low_pu = np.where(under_pu > 0, np.fmax(low_pu, v_pu + under_pu), low_pu)
        else:
            high_pu = np.where(over_pu > 0, np.fmin(high_pu, v_pu - over_pu), high_pu)
        return replace(self, voltages={**self.voltages, failure.level: Band(low_pu, high_pu)})

    def on_plan(self, row: Array) -> "Cuts":
        return replace(self, barred=replace(self.barred, rows=(*self.barred.rows, row)))

    def on_bank(self, space: Space, row: Array, bus: int, breach: Breach, most_step_pu: float) -> "Cuts":
        """Bar the bank that broke a rule. If its step was underestimated, every other bank's is taken to be too."""
        barred = self.barred
        for block, slot in space.places(row):
            genes, sites = block.view(row[None])[0, slot], block.native.edit_sites
            if (sites.shunts or sites.banks) and block.buses[genes[0]] == bus:
                barred = replace(barred, measures=(*barred.measures, (space.blocks.index(block), genes.copy())))
                if breach.step_pu:
                    estimate = float(block.rules.steps_pu(genes[None, :1], genes[None, None, 1:])[0, 0])
                    barred = replace(barred, step_pu=min(barred.step_pu, most_step_pu * estimate / breach.step_pu))
        return replace(self, barred=barred)

    def on_hunting(self, edits: Edits) -> "Cuts":
        """Blame the largest new switched bank of a plan that hunts. Other thresholds get one more chance.

        A bank whose own step trips its voltage override hunts with any thresholds, which only move the load at which it
        does. So at its second time, no bank as large may be switched at that site.
        """
        switched = is_switched(edits.shunt_site, edits.shunt_control)[0]
        if not switched.any():
            return self
        slot = int(np.argmax(edits.kvar[0] * switched))
        if (bank := (int(edits.shunt_site[0, slot]), float(edits.kvar[0, slot]))) not in self.hunted:
            return replace(self, hunted=self.hunted | {bank})
        return replace(self, barred=replace(self.barred, hunting_banks=(*self.barred.hunting_banks, bank)))

    def on_layout(self, space: Space, row: Array) -> "Cuts":
        """Bar the plan's switching, whatever else goes with it."""
        blocks = (k for k, block in enumerate(space.blocks) if block.native.edit_sites.layouts)
        layouts = tuple((k, space.blocks[k].view(row[None])[0, 0].copy()) for k in blocks)
        return replace(self, barred=replace(self.barred, measures=(*self.barred.measures, *layouts)))

    def on_switched_banks(self, most: int) -> "Cuts":
        """The cuts on voltages and kvar were made for plans with more switched banks, and so are dropped."""
        return Cuts(replace(self.barred, switched_banks=most))


def _clearances_pu(seen: Extremes, target: Band) -> tuple[Array, Array]:
    """Return [point] how far each voltage has to rise, and to fall, to clear the target; 0 where it meets it."""
    under_pu, over_pu = target.low_pu - seen.point_min, seen.point_max - target.high_pu
    return (
        np.where(under_pu > YEAR_SLACK_PU, under_pu + _CLEARANCE_PU, 0.0),
        np.where(over_pu > YEAR_SLACK_PU, over_pu + _CLEARANCE_PU, 0.0),
    )
