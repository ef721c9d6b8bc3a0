"""The map's colour scales: voltage, graded by how far it is from its limits, and phase."""

from typing import NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.outcome.diagnosis import Diagnosis, Reach
from harness.model.power_flow.metrics import Limits
from harness.report.plots.canvas import BLUE, GREEN, ORANGE, PURPLE

# The steps past a limit widen, so that one scale serves a marginal feeder and a collapsed service alike. It is the
# same for every feeder, and before and after a plan. The first step is about three taps of a regulator.
_UNDER_PU, _OVER_PU = (0.02, 0.05, 0.10, 0.20), (0.02, 0.05)
_NEAR_PU = 0.02  # inside a limit by less than this, a voltage is near it


class Grade(NamedTuple):
    label: str
    colour: str
    severity: int  # the higher is drawn on top


# From the lowest voltage to the highest. Low is warm and high is blue, which no common colour blindness confuses, and
# each side darkens as it worsens, which also survives printing in grey.
GRADES = (
    Grade(f"Under the lower limit by more than {_UNDER_PU[-1]:.2f} pu", "#1f0505", 7),
    *(
        Grade(f"Under the lower limit by {_UNDER_PU[k]:.2f} to {_UNDER_PU[k + 1]:.2f} pu", colour, 4 + k)
        for k, colour in ((2, "#7a1018"), (1, "#c4261d"), (0, "#ec6a1a"))
    ),
    Grade(f"Under the lower limit by up to {_UNDER_PU[0]:.2f} pu", "#fbab18", 3),
    Grade("Within the limits, and near the lower one", "#c4ba8f", 2),
    Grade("Within the limits", "#969ea4", 1),
    Grade("Within the limits, and near the upper one", "#9dc0d8", 2),
    Grade(f"Over the upper limit by up to {_OVER_PU[0]:.2f} pu", "#2f93ea", 3),
    Grade(f"Over the upper limit by {_OVER_PU[0]:.2f} to {_OVER_PU[1]:.2f} pu", "#145abd", 4),
    Grade(f"Over the upper limit by more than {_OVER_PU[1]:.2f} pu", "#0b2a8a", 5),
    Grade("Not judged, or not energised", "#dcdcdc", 0),
)
WITHIN, UNJUDGED = len(_UNDER_PU) + 2, len(GRADES) - 1
SEVERITY = np.array([grade.severity for grade in GRADES])
# The three phases have the colours that the voltage profiles give them.
PHASE_COLOURS = {"Phase A": BLUE, "Phase B": ORANGE, "Phase C": GREEN, "Two phases": PURPLE, "Three phases": "#333333"}


def excess_by_bus(found: Diagnosis, reach: Reach) -> tuple[Array, Array]:
    """Return [bus] how far its worst phase is under the lower limit, and over the upper. Inside, that is negative."""
    under, over = np.full((2, len(found.network.buses)), -np.inf)
    np.fmax.at(under, found.network.points.bus, found.limits.low_pu - reach.lowest_pu)
    np.fmax.at(over, found.network.points.bus, reach.highest_pu - found.limits.high_pu)
    return under, over


def grades(found: Diagnosis, reach: Reach) -> Array:
    """Return [bus] its place in `GRADES`. A bus that passes both limits goes by the one that it passes farther."""
    under, over = excess_by_bus(found, reach)
    low, outside, worst = under >= over, found.buses_at(reach.outside), np.maximum(under, over)
    steps = np.where(low, np.searchsorted(_UNDER_PU, under), np.searchsorted(_OVER_PU, over))
    from_within = np.where(outside, 2 + steps, worst > -_NEAR_PU)
    return np.where(np.isneginf(worst), UNJUDGED, WITHIN + np.where(low, -from_within, from_within))


class Scale(NamedTuple):
    title: str
    ticks: list[str]  # at the boundaries between the grades


def scale_for(limits: Limits) -> Scale:
    """It reads in pu where every bus has the same limits, and otherwise from each bus's own."""
    lows, highs = (np.unique(band[np.isfinite(band)]) for band in (limits.low_pu, limits.high_pu))
    below, above = [*(-step for step in _UNDER_PU[::-1]), 0, _NEAR_PU], [-_NEAR_PU, 0, *_OVER_PU]
    if len(lows) == len(highs) == 1 and highs[0] - lows[0] > 2 * _NEAR_PU:
        ticks = [f"{round(pu, 3):.3f}".removesuffix("0") for pu in (*(lows[0] + below), *(highs[0] + above))]
        return Scale(f"Voltage on the worst phase (pu); the limits are {lows[0]:.4g} and {highs[0]:.4g}", ticks)
    ticks = [f"{step:+.2f}" if step else "limit" for step in (*below, *above)]
    return Scale("Voltage on the worst phase, from the bus's own limits (pu)", ticks)
