"""A measure is one change in a plan. This is what a report, a result file and a map need of one."""

from typing import ClassVar, NamedTuple, Protocol

from harness.model.feeder.network import Network


class Mark(NamedTuple):
    """A mark shows a measure on the map."""

    letter: str  # the marks of one kind are numbered after it
    shape: str  # a matplotlib marker
    label: str
    buses: tuple[int, ...]  # it is drawn midway between these
    moved: tuple[int, ...] = ()  # the buses that it puts on another phase, or on another path of supply


class Work(NamedTuple):
    """This is a measure's entry in the work order."""

    action: str
    place: str
    size: str = ""
    settings: str = ""
    # Where the search's slots and the plan's measures are not one to one:
    replaces: tuple[str, ...] = ()  # the full names of the branches that it makes larger
    price: float = 0.0


class Measure(Protocol):
    """A measure is a frozen dataclass, whose fields are what result.json stores."""

    kind: ClassVar[str]
    noun: ClassVar[str] = "measure"  # by which several are counted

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

    def work(self, network: Network) -> Work:
        """Return the measure's entry in the work order."""
        return Work(self.sentence(), f"bus {network.buses[self.mark(network).buses[0]].name}")


class Sensor(NamedTuple):
    """A sensor is what a CapControl watches."""

    mode: str  # "kvar" or "current"
    element: str
    terminal: int
