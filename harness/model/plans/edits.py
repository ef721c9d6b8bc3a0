"""Engines know only a few primitive edits. A measure says which of them it amounts to.

ratio            an ideal ratio at a line's source-side terminal, fixed or voltage-controlled
winding tap      another tap on a winding of an existing transformer
shunt            a susceptance at a bus, in kvar at nominal voltage, fixed or with a local control
control setting  other values for an existing regulator's control, or a local control for an existing bank
var control      another power factor, or a volt-var curve, for a group of inverters
series element   other impedances and ratings for some lines or transformers
phase move       a lateral or a load on other phases of the bus that it hangs from
layout           some ties closed, and as many switches opened
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.der import VarControl

# A standard step-voltage regulator: 32 steps of 5/8 %.
TAP_STEP = 0.00625
MAX_TAP = 16
PT_VOLTS = 120.0  # what a control sees at 1 pu
ABSENT = -1  # in place of a site

# A bank's local control is a row of six numbers. Volts are on a 120 V base.
MODE, ON, OFF, LOW_V, HIGH_V, DELAY_S = range(6)
ALWAYS_ON, ALWAYS_OFF, BY_VOLTAGE, BY_KVAR = range(4)  # its MODE. LOW_V and HIGH_V override BY_KVAR
# A regulator's settings are a row of seven, in the volts of its own control. A REVERSE_V other than 0 puts it in
# cogeneration mode: past REVERSE_W backwards it holds that set point, with its forward band and compensation.
TARGET_V, BAND_V, LDC_R, LDC_X, REVERSE_V, REVERSE_W, REVERSE_DELAY_S = range(7)


class Edit(Enum):
    """These are the kinds of edit. Each value is what a message calls that kind."""

    FIXED_RATIO = "regulators with fixed taps"
    CONTROLLED_RATIO = "automatic regulators"
    WINDING_TAP = "de-energised taps"
    SHUNT = "shunts"
    CONTROLLED_SHUNT = "switched capacitor banks"
    CONTROL_SETTING = "settings of existing controls"
    VAR_CONTROL = "settings of inverters"
    SERIES = "larger conductors or transformers"
    PHASE_MOVE = "moves to another phase"
    LAYOUT = "switching"


@dataclass(frozen=True)
class RatioSite:
    """This is a line that can take a ratio. Conductors are counted along its source-side terminal."""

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
    max_amps: float  # the largest rating in the price list

    def ganged(self, automatic: bool) -> bool:
        """Tell whether the units move as one. Those in open delta, or on a neutral wire, cannot share a control."""
        separate = self.common >= 0 or len(self.units) == 2
        return not self.per_phase and not (automatic and separate)


@dataclass(frozen=True)
class ShuntSite:
    name: str  # of the bus
    bus: int
    nodes: tuple[int, ...]
    pairs: tuple[tuple[int, int], ...]  # the nodes that each unit lies between; 0 is ground
    unit_v: float
    feeding: tuple[int, int] | None = None  # for a kvar sensor: the line that feeds it, and that line's source terminal
    capacitor: int = -1  # the branch, if this is an existing bank

    @property
    def delta(self) -> bool:
        return self.pairs[0][1] in self.nodes


@dataclass(frozen=True)
class WindingSite:
    branch: int
    winding: int  # from 0
    tap: float  # as the model has it
    volts: float  # across it, at nominal


@dataclass(frozen=True)
class InverterSite:
    units: tuple[str, ...]  # by full name
    controls: tuple[VarControl, ...]  # that they may be given


@dataclass(frozen=True)
class SeriesSite:
    """These branches are replaced together. A native engine gets what each option makes of them from OpenDSS."""

    branches: tuple[int, ...]
    options: tuple[tuple[str, ...], ...]  # the commands of each
    standing: bool = False  # nearly every plan has it, so it is worth factors of its own


@dataclass(frozen=True)
class PhaseSite:
    """These elements are moved together. What lies beyond them is joined to the rest of the feeder by nothing else."""

    bus: int  # that they hang from
    nodes: tuple[int, ...]  # of that bus, which they are on today; ground is not among them
    branches: tuple[int, ...]
    load: str  # by full name, if there are no branches
    downstream: range  # the places, in the tree's order, of the buses that go with them
    rank: int  # the place of `bus` in that order


@dataclass(frozen=True)
class Layout:
    closed: tuple[int, ...]  # ties, by branch
    opened: tuple[tuple[int, int], ...]  # branches, each with the terminal that is opened
    reversed: tuple[int, ...]  # the branches that are then fed from their other end


@dataclass(frozen=True)
class EditSites:
    """This lists where edits may be made, and which kinds an engine must know to make them."""

    ratios: tuple[RatioSite, ...] = ()
    windings: tuple[WindingSite, ...] = ()
    shunts: tuple[ShuntSite, ...] = ()
    tap_controls: tuple[str, ...] = ()  # by full name
    banks: tuple[ShuntSite, ...] = ()
    inverters: tuple[InverterSite, ...] = ()
    series: tuple[SeriesSite, ...] = ()
    phases: tuple[PhaseSite, ...] = ()
    layouts: tuple[Layout, ...] = ()
    needs: frozenset[Edit] = frozenset()

    @staticmethod
    def join(parts: Sequence["EditSites"]) -> "EditSites":
        sites: dict[str, Any] = {
            name: tuple(site for part in parts for site in getattr(part, name)) for name in _SITES.values()
        }
        return EditSites(**sites, needs=frozenset(edit for part in parts for edit in part.needs))


# Each field of `Edits` that holds sites, and the field of `EditSites` that they index.
_SITES = {
    "ratio_site": "ratios",
    "winding_site": "windings",
    "shunt_site": "shunts",
    "tap_control": "tap_controls",
    "bank_site": "banks",
    "inverter_site": "inverters",
    "series_site": "series",
    "phase_site": "phases",
    "layout": "layouts",
}


class Edits(NamedTuple):
    """These arrays hold many plans at one load level, as kernels read them. Sites index `EditSites`, or are ABSENT."""

    ratio_site: Array  # [plan, ratio]
    tap: Array  # [plan, ratio, 3] by unit; where a control starts from
    target_v: Array  # [plan, ratio] a control's set point on a 120 V base; 0 for a fixed tap
    delay_s: Array  # [plan, ratio] of the control
    ldc_ohm: Array  # [plan, ratio] the resistance that it compensates for
    winding_site: Array  # [plan, winding]
    winding_tap: Array  # [plan, winding] in pu
    shunt_site: Array  # [plan, shunt]
    kvar: Array  # [plan, shunt] capacitive if positive
    shunt_control: Array  # [plan, shunt, 6]
    tap_control: Array  # [plan, control]
    tap_settings: Array  # [plan, control, 7]
    bank_site: Array  # [plan, bank]
    bank_control: Array  # [plan, bank, 6]
    inverter_site: Array  # [plan, group]
    var_control: Array  # [plan, group] among those of its site
    series_site: Array  # [plan, group]
    series_option: Array  # [plan, group]
    phase_site: Array  # [plan, move]
    phase_shift: Array  # [plan, move] as `shifted` takes it
    layout: Array  # [plan, at most one]

    @staticmethod
    def of(plans: int, **given: Array) -> "Edits":
        """Make edits of the kinds whose sites are given. Any other field that goes with those is zero."""
        arrays, width = [], 0
        for name in Edits._fields:
            if name in _SITES:
                width = given[name].shape[1] if name in given else 0
            shape = (plans, width, *_TRAILING.get(name, ()))
            arrays.append(given[name] if name in given else np.zeros(shape, np.int64 if name in _WHOLE else float))
        return Edits(*arrays)

    @staticmethod
    def side_by_side(plans: int, parts: Sequence[tuple["Edits", EditSites]]) -> "Edits":
        """Join the edits of several kinds of measure, with their sites numbered as `EditSites.join` has them."""
        if len(parts) < 2:
            return parts[0][0] if parts else Edits.of(plans)
        arrays = []
        for k, name in enumerate(Edits._fields):
            columns, before = [], 0
            for edits, sites in parts:
                if edits[k].shape[1]:
                    columns.append(np.where(edits[k] == ABSENT, ABSENT, edits[k] + before) if before else edits[k])
                before += len(getattr(sites, _SITES[name])) if name in _SITES else 0
            arrays.append(np.concatenate(columns, axis=1) if len(columns) > 1 else (columns or [parts[0][0][k]])[0])
        return Edits(*arrays)

    def take(self, plans: Any) -> "Edits":
        rows = np.arange(len(self.tap))[plans]
        # Most kinds of edit have no columns, and indexing those is as slow as any other.
        return Edits(*(a.take(rows, 0) if a.size else np.empty((len(rows), *a.shape[1:]), a.dtype) for a in self))


_WHOLE = {*_SITES, "tap", "var_control", "series_option", "phase_shift"}
_TRAILING = {"tap": (3,), "shunt_control": (6,), "tap_settings": (7,), "bank_control": (6,)}
