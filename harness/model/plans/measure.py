"""A measure is one change in a plan. This is what a report, a result file and a map need of one."""

from enum import IntEnum
from typing import ClassVar, NamedTuple, Protocol

from harness.model.feeder.network import Network
from harness.model.plans.commands import Commands


class Mark(NamedTuple):
    """A mark shows a measure on the map."""

    letter: str  # the marks of one kind are numbered after it
    shape: str  # a matplotlib marker
    label: str
    buses: tuple[int, ...]  # it is drawn midway between these
    moved: tuple[int, ...] = ()  # the buses that it puts on another phase, or on another path of supply


class Turn(IntEnum):
    """The kinds of measure are carried out in this order."""

    SWITCHING = 0  # every size and setting assumes the flows that the switching and the phase moves leave
    PHASE_MOVES = 1
    UPGRADES = 2  # a new control must not be commissioned on an impedance that is about to change
    NEW_DEVICES = 3
    TAPS = 4  # a tap shifts every voltage beyond it, so the controls are set after it
    SETTINGS = 5  # they assume that everything else is in service


class Terminal(NamedTuple):
    """A terminal is where one unit of a measure is connected, in the feeder as it is today."""

    bus: int
    nodes: tuple[int, ...]
    serves: int  # it changes phase when this bus does: its own, or the one that its branch feeds


class Site(NamedTuple):
    """A site is a place to which a crew goes."""

    bus: int
    label: str = ""  # tells it from the measure's other sites, and is followed by "bus" and its name


class Outage(NamedTuple):
    """This says whom the work interrupts. With no branch and no customer, nobody need be."""

    assumption: str  # how the work is taken to be done, as a clause
    branches: tuple[str, ...] = ()  # that are de-energised with all that they feed, by full name
    customers: int = 0  # who are interrupted though no branch is


class Work(NamedTuple):
    """This is a measure's entry in the work order."""

    action: str
    place: str
    size: str = ""
    settings: str = ""
    # Where the search's slots and the plan's measures are not one to one:
    replaces: tuple[str, ...] = ()  # the full names of the branches that it makes larger
    price: float = 0.0
    sites: tuple[Site, ...] = ()  # the main one first; if there is none, the measure's mark stands for it
    equipment: tuple[str, ...] = ()  # the existing devices that are worked on, by full name
    sensor: str = ""  # where its control measures, and through what ratios
    outage: Outage | None = None  # None if the kind of measure does not say


class Measure(Protocol):
    """A measure is a frozen dataclass, whose fields are what result.json stores."""

    kind: ClassVar[str]
    noun: ClassVar[str] = "measure"  # by which several are counted
    turn: ClassVar[Turn] = Turn.NEW_DEVICES

    def sentence(self) -> str:
        """Say in full what to do."""

    def summary(self) -> str:
        """Say what to do in a few words, for a table."""

    def identity(self) -> str:
        """Return a text that is the same for two measures that would be built alike."""
        return self.summary()

    def mark(self, network: Network) -> Mark:
        """Return the measure's mark on the map."""

    def marks(self, network: Network) -> tuple[Mark, ...]:
        """Return a mark for each place at which a crew has work, which for most measures is one."""
        return (self.mark(network),)

    def terminals(self, network: Network) -> tuple[Terminal, ...]:
        """Return where each of its units is connected, from which its phases are named."""
        return ()

    def phase_shift(self) -> int:
        """Return by how many places it moves on the phases of the buses that its mark has as `moved`."""
        return 0

    def switch(self, network: Network, out: Commands) -> None:
        """Write the switches that it opens and closes, after which distances and outages follow other paths."""
        return

    def work(self, network: Network) -> Work:
        """Return the measure's entry in the work order."""
        return Work(self.sentence(), f"bus {network.buses[self.mark(network).buses[0]].name}")


def branch_terminal(network: Network, full_name: str) -> Terminal:
    """Return the terminal at which a line or a transformer is supplied."""
    branch, depth = network.branches[network.branch_index[full_name]], network.tree.depth.item
    supply = min(branch.buses, key=depth)
    return Terminal(supply, branch.nodes[branch.buses.index(supply)], max(branch.buses, key=depth))


class Sensor(NamedTuple):
    """A sensor is what a CapControl watches."""

    mode: str  # "kvar" or "current"
    element: str
    terminal: int
