"""The few primitive edits that engines know. A measure says which of them it amounts to.

| edit  | what the engine sees                                                       |
|-------|----------------------------------------------------------------------------|
| ratio | an ideal ratio at a line's source-side terminal, fixed or voltage-controlled |
| shunt | a susceptance at a bus, in kvar at nominal voltage                         |
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from harness.model.arrays import Array

# A standard step-voltage regulator: 32 steps of 5/8 %.
TAP_STEP = 0.00625
MAX_TAP = 16
PT_VOLTS = 120.0  # what a control sees at 1 pu
ABSENT = -1  # in place of a site


class Edit(Enum):
    """The value is what a message calls it."""

    FIXED_RATIO = "regulators with fixed taps"
    CONTROLLED_RATIO = "automatic regulators"
    SHUNT = "shunts"
    COMMANDS = "changes that only OpenDSS commands can express"


@dataclass(frozen=True)
class RatioSite:
    """A line that can take a ratio. Conductors are counted along its source-side terminal."""

    name: str  # of the line
    branch: int
    terminal: int  # the source-side one, from 0
    bus: int  # source side
    far_bus: int
    nodes: tuple[int, ...]
    units: tuple[int, ...]  # the conductors that are regulated
    common: int  # the conductor that the windings return to; -1 for ground
    judged: tuple[tuple[int, int], ...]  # conductor pairs at the output; -1 for ground
    unit_v: float  # nominal across a winding, and across a judged pair
    x_ohm: float
    per_phase: bool  # each unit has its own tap, or its own control
    band_v: float  # of its control, on a 120 V base
    max_amps: float  # the largest rating on offer

    def ganged(self, automatic: bool) -> bool:
        """Separate units (open delta, or on a neutral wire) cannot share one OpenDSS control."""
        separate = self.common >= 0 or len(self.units) == 2
        return not self.per_phase and not (automatic and separate)


@dataclass(frozen=True)
class ShuntSite:
    name: str  # of the bus
    bus: int
    nodes: tuple[int, ...]
    pairs: tuple[tuple[int, int], ...]  # the nodes that each unit lies between; 0 is ground
    unit_v: float

    @property
    def delta(self) -> bool:
        return self.pairs[0][1] in self.nodes


@dataclass(frozen=True)
class EditSites:
    """Where edits may be made, and which kinds an engine must know to make them."""

    ratios: tuple[RatioSite, ...] = ()
    shunts: tuple[ShuntSite, ...] = ()
    needs: frozenset[Edit] = frozenset()

    @staticmethod
    def join(parts: Sequence["EditSites"]) -> "EditSites":
        return EditSites(
            ratios=tuple(site for part in parts for site in part.ratios),
            shunts=tuple(site for part in parts for site in part.shunts),
            needs=frozenset(edit for part in parts for edit in part.needs),
        )


class Edits(NamedTuple):
    """Many plans at one load level. Sites index `EditSites`, or are ABSENT. Kernels read this as it is."""

    ratio_site: Array  # [plan, ratio]
    tap: Array  # [plan, ratio, 3] by unit; where a control starts from
    target_v: Array  # [plan, ratio] a control's set point on a 120 V base; 0 for a fixed tap
    delay_s: Array  # [plan, ratio] of the control
    shunt_site: Array  # [plan, shunt]
    kvar: Array  # [plan, shunt] capacitive if positive

    @staticmethod
    def none(plans: int) -> "Edits":
        """Plans that edit nothing. A measure fills in its own part with `_replace`."""
        sites, values = np.zeros((plans, 0), np.int64), np.zeros((plans, 0))
        return Edits(sites, np.zeros((plans, 0, 3), np.int64), values, values, sites, values)

    @staticmethod
    def side_by_side(plans: int, parts: Iterable[tuple["Edits", EditSites]]) -> "Edits":
        """The edits of several kinds of measure, with their sites numbered as `EditSites.join` has them."""
        columns, ratios_before, shunts_before = [Edits.none(plans)], 0, 0
        for edits, sites in parts:
            ratio_site = _renumbered(edits.ratio_site, ratios_before)
            shunt_site = _renumbered(edits.shunt_site, shunts_before)
            columns.append(edits._replace(ratio_site=ratio_site, shunt_site=shunt_site))
            ratios_before += len(sites.ratios)
            shunts_before += len(sites.shunts)
        return Edits(*(np.concatenate(arrays, axis=1) for arrays in zip(*columns, strict=True)))

    def take(self, plans: Any) -> "Edits":
        return Edits(*(np.ascontiguousarray(values[plans]) for values in self))


def _renumbered(sites: Array, before: int) -> Array:
    return np.where(sites == ABSENT, ABSENT, sites + before) if before else sites
