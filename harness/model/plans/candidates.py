"""The rest of the project sees a kind of measure through these protocols. docs/development.md says how to add one.

Every kind has `Candidates`. It subclasses `NativeEdits`, `Controls`, `Ratings` and `BuildingRules` only as it needs
them, and inherits any method of theirs that has a body. Throughout, `sites` are [plan, slot], with ABSENT in an empty
slot, and `settings` are [plan, slot, width].
"""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.commands import Commands
from harness.model.plans.context import Context
from harness.model.plans.edits import Edits, EditSites
from harness.model.plans.measure import Measure, Sensor
from harness.model.power_flow.engine import Solved

# Takes variants of one kind's measures, some sensors and a load level. Returns [variant, sensor]: what each sensor
# reads in OpenDSS with the rest of the plan as it is, or NaN where the variant does not solve.
Sense = Callable[[Sequence[Sequence[Any]], Sequence[Sensor], int], Array]


@dataclass(frozen=True)
class Genes:
    """Genes are the integers that the search may choose: for each of `slots` measures, a site and `width` settings."""

    slots: int
    buses: tuple[int, ...]  # by site, in the tree's depth-first order: the first bus that it serves
    low: int  # of each setting
    high: int
    width: int = 1
    used: tuple[int, ...] | None = None  # by site: how many of the settings it has, if not all
    # The settings count units in service at each load level, heaviest first: at least one, and never rising.
    schedule: bool = False
    neutral: int | None = None  # the setting that changes nothing, if there is one
    tops: Array | None = None  # [site, width] the highest value of each setting there, if that is not `high`
    starts: tuple[tuple[int, ...], ...] = ()  # settings worth trying first; by default, the middle of the range
    together: tuple[int, ...] = ()  # settings that are also worth changing as one, such as those of three phases
    movable: bool = True  # a neighbouring site would serve nearly as well
    # Each measure shifts load from one of a few shared phases to another, so that many pay only in pairs.
    assignment: bool = False
    forced: tuple[int, ...] = ()  # sites that every feasible plan has; the search starts with their lowest settings


class Candidates(Protocol):
    """These are all the measures of one kind that a study allows on one feeder."""

    genes: Genes
    priced_items: tuple[str, ...] = ()  # what it can buy, as the study's [cost] table names it
    illustrative: bool  # some price that it can use is invented or filled in
    limits_only: bool = False  # such a measure is taken only to meet a limit, and never to cut losses

    def measures(self, slot: int, site: int, settings: Array, level: int | None) -> Sequence[Any]:
        """Return the measures that one slot stands for, usually one. Given a load level, only those in service."""

    def capital(self, sites: Array, settings: Array, amps: Array) -> Array:
        """Return [plan, slot] the installed cost, which is 0 for an empty slot. `amps` are those of its ratio edits."""

    def least_capital(self) -> float:
        """Return a cost that no measure of this kind is below."""

    def write(self, measures: Sequence[Any], out: Commands, first_ratio: int) -> None:
        """Add the measures' OpenDSS commands. `first_ratio` is the column of the first ratio edit that they make.

        Raise `StudyError` for a measure that names equipment which the feeder lacks.
        """

    def merged(self, measures: Sequence[Any]) -> Sequence[Any]:
        """Return the measures of all the slots as a plan lists them, which may join several into one."""
        return measures

    def checked(self, measures: Sequence[Any]) -> Sequence[Any]:
        """Return a user's measures as the feeder spells them. Raise `StudyError` for one that makes no sense."""
        return measures

    def lasting(self, site: int, settings: tuple[int, ...]) -> tuple[Hashable, ...]:
        """Name what a measure leaves in place, besides its site. A later stage keeps that, and may change the rest."""
        return (settings,)

    def with_at_most(self, slots: int) -> Self:
        """Return the same candidates, of which a plan may hold no more than this many."""
        fewer = copy.copy(self)
        fewer.genes = replace(self.genes, slots=min(self.genes.slots, slots))
        return fewer


@runtime_checkable
class NativeEdits(Protocol):
    """Such a kind amounts to primitive edits, which the native engines solve. Any other is solved by OpenDSS."""

    edit_sites: EditSites

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        """Return the primitive edits of many plans at one load level."""


@runtime_checkable
class Controls(Protocol):
    """Such a kind has devices with controls. `levels` are the plan as OpenDSS solves it, by load level."""

    def with_controls(self, measures: Sequence[Any], sense: Sense) -> Sequence[Any]:
        """Return the measures with control settings that do at each load level what the search wanted."""
        return measures

    def with_reverse_flow(self, measures: Sequence[Any], kw: Array) -> Sequence[Any]:
        """Return the measures with settings that suit the peak reverse flow through each of their ratio edits."""
        return measures

    def as_solved(
        self, measures: Sequence[Any], levels: Sequence[Solved], first_ratio: int, steps_pu: Mapping[str, float]
    ) -> Sequence[Any]:
        """Return the measures with the positions that they reach, and the voltage steps measured at their buses."""
        return measures

    def by_level(self, measures: Sequence[Any], levels: Sequence[Solved], first_ratio: int) -> list[list[str]]:
        """Return rows for the report's table of load levels: a label, and then a cell for each level."""
        return []

    def departures(self, wanted: Sequence[Any], reached: Sequence[Any], level_names: Sequence[str]) -> list[str]:
        """Return a warning for each place where a control does not do what the search wanted."""
        return []


@runtime_checkable
class Ratings(Protocol):
    """Such a kind has devices that are sized for the current that they carry."""

    def rated(self, measures: Sequence[Any], amps: Array) -> Sequence[Any]:
        """Return the measures with ratings that carry `amps`, which are those of their ratio edits."""


@runtime_checkable
class BuildingRules(Protocol):
    """Of such a kind, a planner would build some plans sooner than others, whatever the power flow says."""

    def rule_violations(self, sites: Array, settings: Array) -> Array:
        """Return [plan] how many building rules its measures break among themselves."""
        return np.zeros(len(sites))

    def steps_pu(self, sites: Array, settings: Array) -> Array:
        """Return [plan, slot] an estimate of the voltage step that switching each measure makes."""
        return np.zeros(sites.shape)

    def complexity(self, sites: Array, settings: Array) -> Array:
        """Return [plan] how many refinements its settings have. Of two plans that cost the same, the plainer wins."""
        return np.zeros(len(sites))

    def settled_capital(self, sites: Array, settings: Array) -> Array:
        """Return [plan] the part of its capital that any plan must spend, which is no reason to prefer another."""
        return np.zeros(len(sites))


@dataclass(frozen=True)
class Kind:
    """This is one kind of measure, as `harness.measures` registers it."""

    measure: type[Measure]
    candidates: Callable[[Context], Candidates]
    by_rule: Callable[[Context], Candidates] | None = None  # its candidates under building rules, if those differ
    group: str = ""  # its name in a study's `measures`, if that is not the measure's own `kind`
    buys: bool = True  # false if it only changes what the feeder already has
    needs_statistics: bool = False  # it is searched only where the base case's year has been run

    @property
    def study_name(self) -> str:
        return self.group or self.measure.kind
