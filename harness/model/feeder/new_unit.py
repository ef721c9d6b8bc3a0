"""A new unit is a load or a PV system that a study adds to the model."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Wiring:
    """This is how a unit is connected to its bus."""

    pairs: tuple[tuple[int, int], ...]  # the two nodes that each of its phases lies between; 0 is ground
    volts: float  # across a pair, as rated
    properties: str  # that say so in OpenDSS


@dataclass(frozen=True)
class Unit:
    element: str  # its name in OpenDSS, with its class
    bus: int
    nodes: tuple[int, ...]  # its phases
    commands: tuple[str, ...]  # that add it, after any shape of its own
    assumption: str  # completes "It ...", with what it is taken to do through the year
    wiring: Wiring
    keeps_power_pu: tuple[float, float]  # outside these voltages, it is an impedance
    properties: str  # all that its own command gives it
