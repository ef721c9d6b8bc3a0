"""A new unit is a load or a PV system that a study adds to the model."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Unit:
    element: str  # its name in OpenDSS, with its class
    bus: int
    nodes: tuple[int, ...]  # its phases
    commands: tuple[str, ...]  # that add it, after any shape of its own
    assumption: str  # completes "It ...", with what it is taken to do through the year
