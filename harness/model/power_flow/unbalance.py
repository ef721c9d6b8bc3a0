"""Say how unequal the three phases are: in their currents at the source, and in their voltages at the customers."""

from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array

UNBALANCE_SLACK = 1e-5  # as that of a voltage in the year, since the two are worked out as closely
TURN = complex(np.exp(2j * np.pi / 3))  # the operator a of symmetrical components


@dataclass(frozen=True)
class PhaseCurrents:
    """These are the currents that leave a source, or the substation transformer that feeds the primary."""

    element: str  # the full names, joined by commas
    bus: str
    amps: tuple[float, float, float]  # on phases 1, 2 and 3
    neutral_amps: float  # their phasor sum, which returns through the neutral and the earth


@dataclass(frozen=True)
class Balance:
    currents: tuple[PhaseCurrents, ...]
    currents_when: str  # the heaviest load that is judged
    unbalance: float | None  # the worst at any three-phase customer, at any time that is judged; None if there is none
    unbalance_bus: str = ""
    unbalance_when: str = ""


def voltage_unbalance(phasors: Array) -> Array:
    """Return the negative-sequence voltage over the positive, from [..., phase] voltages to any common point."""
    # Whichever way the phases rotate, the larger of the two is the positive sequence.
    sequences = np.abs(phasors @ np.array([[1, 1], [TURN, TURN**2], [TURN**2, TURN]]))
    return sequences.min(axis=-1) / np.maximum(sequences.max(axis=-1), 1e-30)
