"""What the rest of the project knows of a kind of measure. See docs/development.md for how to add one.

A `Measure` is one change in a plan. An `Candidates` is all the changes of one kind that a study allows on one feeder.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.services import Services
from harness.model.plans.commands import Commands
from harness.model.plans.edits import Edit, Edits, EditSites
from harness.model.power_flow.engine import Solved


class Mark(NamedTuple):
    """A measure on the map."""

    letter: str  # the marks of one kind are numbered after it
    shape: str  # a matplotlib marker
    label: str
    buses: tuple[int, ...]  # it is drawn midway between these


class Work(NamedTuple):
    """A measure in the work order."""

    action: str
    place: str
    size: str = ""
    settings: str = ""
    # Where the search's slots and the plan's measures are not one to one:
    replaces: tuple[str, ...] = ()  # the full names of the branches that it makes larger
    price: float = 0.0


class Measure(Protocol):
    """A frozen dataclass. Its fields are what result.json stores."""

    kind: ClassVar[str]
    noun: ClassVar[str] = "measure"  # by which several are counted

    def sentence(self) -> str:
        """What to do, in full."""

    def summary(self) -> str:
        """A few words, for a table."""

    def identity(self) -> str:
        """The same for two measures that would be built alike, whatever was derived from that."""
        return self.summary()

    def mark(self, network: Network) -> Mark: ...

    def work(self, network: Network) -> Work:
        return Work(self.sentence(), f"bus {network.buses[self.mark(network).buses[0]].name}")


@dataclass(frozen=True)
class BaseCaseStatistics:
    """What the year does to the feeder as it is."""

    peak_amps: Array  # [branch] at its first terminal; 0 where it has no rating to tell by
    feeds_trouble: Array  # [bus] it, or a bus downstream of it, is outside its limits at some time
    feeds_unregulated_trouble: Array  # [bus] the same, with no regulator between them that has range left
    loss_share: float  # of the power at the source, at the peak
    loading: Array  # [branch] the most, with the margin and at the edges too
    current: Array  # [branch] the same against `norm_amps` all year, whatever the season
    feeds_sag: Array  # [bus] it, or a bus downstream of it, is under its limit at some time
    section: Array  # [bus] the first bus of its section of the primary; on a long feeder, a section has one site
    services: Services  # which are mended one by one, and so have no sites in the search of the primary
    hunts: bool = False  # its controls do, at some step
    reverse_kw: Mapping[str, float] = field(default_factory=dict)  # as in `YearRun`


@dataclass(frozen=True)
class Context:
    """What an offer is made from."""

    path: str  # of the feeder, for messages
    network: Network
    study: Any  # a `Study`
    open_ended: bool  # the study gives no counts of devices
    low_pu: Array  # [bus] the voltage limits
    high_pu: Array
    level_ranks: tuple[int, ...] = (0,)  # each load level's place, heaviest first
    anywhere: bool = False  # for a user's own plan: every site that could physically take one
    statistics: BaseCaseStatistics | None = None  # in a planning study


@dataclass(frozen=True)
class Genes:
    """The integers that the search may choose: for each of `slots` measures, a site and then `width` settings."""

    slots: int
    buses: tuple[int, ...]  # by site, in the tree's depth-first order: the first bus that it serves
    low: int  # of each setting
    high: int
    width: int = 1
    used: tuple[int, ...] | None = None  # by site: how many of the settings it has, if not all
    # The settings count units in service at each load level, heaviest first: at least one, and never rising.
    schedule: bool = False
    neutral: int | None = None  # the setting that changes nothing, if there is one
    # For a planning study.
    tops: Array | None = None  # [site, width] the highest value of each setting there, if that is not `high`
    starts: tuple[tuple[int, ...], ...] = ()  # settings worth trying first; by default, the middle of the range
    together: tuple[int, ...] = ()  # settings that are also worth changing as one, such as those of three phases
    movable: bool = True  # a neighbouring site would serve nearly as well
    forced: tuple[int, ...] = ()  # sites that no plan holds without; the search starts with each at its lowest setting


class Sensor(NamedTuple):
    """What a CapControl watches."""

    mode: str  # "kvar" or "current"
    element: str
    terminal: int


# Given measures to put in place of an offer's own, with the rest of the plan as it is, and a level:
# [variant, sensor] what each sensor reads in OpenDSS; NaN where it does not solve.
Sense = Callable[[Sequence[Sequence[Any]], Sequence[Sensor], int], Array]


class Candidates(Protocol):
    """`sites` are [plan, slot] and `settings` [plan, slot, width]; `amps` are those of its own ratio edits.

    Subclass this to inherit the defaults, which suit a measure with no control and no rating.
    """

    genes: Genes
    illustrative: bool  # some price that it can use is an invented default
    limits_only: bool = False  # a planning study takes one only to meet a limit, never to cut losses
    # Where its edits go. With the default, only OpenDSS can search for it.
    edit_sites: EditSites = EditSites(needs=frozenset({Edit.COMMANDS}))

    def measure(self, slot: int, site: int, settings: Array, level: int | None) -> Any:
        """The measure that these genes stand for, or a list of them.

        Given a level, only what is in service at it, or None.
        """

    def capital(self, sites: Array, settings: Array, amps: Array) -> Array:
        """[plan, slot] what each costs to buy and install; 0 where the site is ABSENT."""

    def settled_capital(self, sites: Array) -> Array:
        """[plan] how much of that any plan has to spend, and so is no reason to prefer one plan to another."""
        return np.zeros(len(sites))

    def least_capital(self) -> float:
        """No measure of this kind costs less."""

    def write(self, measures: Sequence[Any], out: Commands, first_ratio: int) -> None:
        """Add their OpenDSS commands. `first_ratio` is the column of the first ratio edit that they make."""

    def edits(self, sites: Array, settings: Array, level: int) -> Edits:
        """What a native engine sees."""
        return Edits.of(len(sites))

    def faults(self, sites: Array, settings: Array) -> Array:
        """[plan] how many building rules its measures break among themselves."""
        return np.zeros(len(sites))

    def steps_pu(self, sites: Array, settings: Array) -> Array:
        """[plan, slot] an estimate of the voltage step that switching each makes."""
        return np.zeros(sites.shape)

    def complexity(self, sites: Array, settings: Array) -> Array:
        """[plan] how many refinements its settings have. Of two plans that cost the same, the plainer is taken."""
        return np.zeros(len(sites))

    def checked(self, measures: Sequence[Any]) -> Sequence[Any]:
        """A user's own measures, spelt as the feeder spells them. Raises `StudyError` for one that makes no sense."""
        return measures

    def with_controls(self, measures: Sequence[Any], sense: Sense) -> Sequence[Any]:
        """With the control settings that make them do at each level what the search wanted."""
        return measures

    def rated(self, measures: Sequence[Any], amps: Array) -> Sequence[Any]:
        """With ratings that carry `amps`."""
        return measures

    def with_reverse_flow(self, measures: Sequence[Any], kw: Array) -> Sequence[Any]:
        """With settings that suit the most kW which flow back through each of its ratio edits."""
        return measures

    def with_steps(self, measures: Sequence[Any], steps_pu: Mapping[str, float]) -> Sequence[Any]:
        """With the voltage steps that OpenDSS finds for `Commands.banks`, by bus."""
        return measures

    def as_solved(self, measures: Sequence[Any], levels: Sequence[Solved], first_ratio: int) -> Sequence[Any]:
        """With the positions that their controls really reach."""
        return measures

    def by_level(self, measures: Sequence[Any], levels: Sequence[Solved], first_ratio: int) -> list[list[str]]:
        """Rows for the report's table of load levels: a label, then a cell for each level."""
        return []

    def departures(self, wanted: Sequence[Any], reached: Sequence[Any], levels: Sequence[str]) -> list[str]:
        """Warnings, where the controls do not do what the search wanted."""
        return []


@dataclass(frozen=True)
class Kind:
    """One kind of measure, as `harness.measures` registers it."""

    measure: type[Measure]
    candidates: Callable[[Context], Candidates]
    group: str = ""  # its name in a study's `measures`, if that is not the measure's own `kind`
    buys: bool = True  # false if it only changes what the feeder already has

    @property
    def study_name(self) -> str:
        return self.group or self.measure.kind
