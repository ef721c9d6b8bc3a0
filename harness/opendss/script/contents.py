"""A whole model in memory, so that it can be sent to another process or machine."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from harness.model.feeder.new_unit import Unit
from harness.model.time.allocation import Allocation

DATA = "\x01"  # stands, in a command, for the folder that data files are staged in


@dataclass(frozen=True)
class Script:
    path: str
    commands: tuple[str, ...]  # empty where all of a line was skipped
    places: tuple[tuple[str, int], ...]  # the user's file and line for each command
    unskipped: dict[int, str]  # by command: what it is in plain OpenDSS, where a simulation was taken out of it
    simulations: tuple[str, ...]  # those that are skipped, each with its place
    data: dict[str, bytes]  # compressed, as a year of shapes can be hundreds of megabytes
    spellings: dict[str, bytes]
    folders: tuple[str, ...]
    sha256: str
    size: int
    sets_bases: bool
    harmless: bool  # plain OpenDSS can read the files as they are, and would then write and open nothing
    warnings: tuple[str, ...]
    shape_faults: dict[str, list[str]] = field(default_factory=dict)  # of its files, by a shape's full name
    options: dict[str, str] = field(default_factory=dict)  # as it last sets each, less those that are withheld
    time_mode: str = ""  # yearly, daily or duty: the last of them that it sets
    control_mode: str = ""  # the last that it sets, if that is one in which controls wait out their delays
    allocation: Allocation | None = None  # whose commands follow those of the user's own files
    units: tuple[Unit, ...] = ()  # the study's connections, whose commands follow those

    @property
    def added(self) -> tuple[str, ...]:
        """Return the commands that the study has added to the user's own."""
        allocation = self.allocation.commands if self.allocation else ()
        return (*allocation, *(command for unit in self.units for command in unit.commands))

    @property
    def leaves_snapshot_mode(self) -> bool:
        """Whether plain OpenDSS would, at some point, be in another mode or run a simulation."""
        return bool(self.unskipped)

    def place(self, index: int) -> str:
        return "{}, line {}".format(*self.places[index]) if 0 <= index < len(self.places) else self.path

    def with_simulations(self) -> "Script":
        commands = tuple(self.unskipped.get(k, command) for k, command in enumerate(self.commands))
        return replace(self, commands=commands, simulations=())

    def with_allocation(self, allocation: Allocation, at: int | None = None) -> "Script":
        """Its commands go last, or ahead of command `at`, where those of a plan begin."""
        added, count = allocation.commands, len(self.commands)
        at = count if at is None else at
        places = (("the allocation", k) for k in range(1, len(added) + 1))
        return replace(
            self,
            commands=(*self.commands[:at], *added, *self.commands[at:]),
            places=(*self.places[:at], *places, *self.places[at:]),
            unskipped={k + len(added) * (k >= at): command for k, command in self.unskipped.items()},
            size=self.size + sum(map(len, added)),
            harmless=self.harmless and at == count,
            allocation=allocation,
        )

    def with_units(self, units: Sequence[Unit]) -> "Script":
        script = self
        for unit in units:
            script = script.followed_by(unit.commands, f"the connection {unit.element}")
        size = self.size + sum(len(command) for unit in units for command in unit.commands)
        return replace(script, units=(*self.units, *units), size=size, harmless=self.harmless)

    def followed_by(self, commands: Sequence[str], origin: str) -> "Script":
        places = ((origin, k) for k in range(1, len(commands) + 1))
        return replace(self, commands=(*self.commands, *commands), places=(*self.places, *places), harmless=False)
