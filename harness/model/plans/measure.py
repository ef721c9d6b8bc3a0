"""A measure is one change in a plan. This is what a report, a result file and a map need of one."""

from typing import ClassVar, NamedTuple, Protocol

from harness.model.feeder.network import Network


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


class Sensor(NamedTuple):
    """What a CapControl watches."""

    mode: str  # "kvar" or "current"
    element: str
    terminal: int
