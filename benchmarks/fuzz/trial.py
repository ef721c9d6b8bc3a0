"""Compare the year of one random model with plain OpenDSS's."""

import re
import tempfile
from enum import Enum
from pathlib import Path
from typing import NamedTuple

import numpy as np

import harness
from benchmarks.fuzz.models import Model
from benchmarks.fuzz.plain import plain_steps
from harness.model.arrays import Array

_HOURS = 48  # so that a day's shapes come round again, and storage fills and drains
# The slack that the limits allow for rounding, twice over; and as much of this feeder's load as moves a voltage so.
_SAME_PU, _SAME_KVA = 2e-5, 0.5
# OpenDSS stops an inverter's control short of its curve, and a generator short of the voltage that it holds.
_ITERATED, _LOOSER = r"new (inv|exp)control|new generator.* model=3", 25
# The warnings that say that the year is not the one that plain OpenDSS runs. No other excuses a difference.
_LENT = "OpenDSS itself would keep it constant"  # the year must then be OpenDSS's with those shapes lent
_DEPARTURES = (
    "go through an assumed range|as the model has no shapes|OpenDSS reads outside the shape|loadmodel=admittance, so"
    "|a matter of chance|has two solutions"
)


class Verdict(Enum):
    IN_ZBUS = "right in zbus"
    DECLINED = "sent to OpenDSS by name, and right"
    RESCUED = "taken over by OpenDSS as it checked zbus, and right"
    LENT = "with a shape lent from another mode and a warning of it, and otherwise right"
    WARNED = "different, with a warning that says why"
    SECOND = "another of plain OpenDSS's own solutions, with no warning"
    REFUSED = "refused with an error"
    UNSOLVED = "not solved by plain OpenDSS"
    WRONG = "wrong"


class Trial(NamedTuple):
    verdict: Verdict
    detail: str = ""


def trial(model: Model) -> Trial:
    steps, study = round(_HOURS / model.step_h), {"hours": _HOURS, "step_hours": model.step_h}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if (theirs := plain_steps(model, folder, steps)) is None:
            return Trial(Verdict.UNSOLVED)
        try:
            ours = harness.simulate(model.write(folder), study={"format_version": 2, "year": study}, threads=1)
        except harness.HarnessError as error:
            return Trial(Verdict.REFUSED, str(error))
        warnings = "\n".join(ours.warnings)
        if lent := _LENT in warnings:
            theirs = plain_steps(model, folder, steps, lending=True)
        if theirs is None:
            return Trial(Verdict.UNSOLVED)
        if difference := _difference(model, ours, theirs):
            if re.search(_DEPARTURES, f"{warnings} {ours.year}"):
                return Trial(Verdict.WARNED, warnings)
            again = plain_steps(model, folder, steps, lent, True)
            wrong = again is None or _difference(model, ours, again)
            return Trial(Verdict.WRONG if wrong else Verdict.SECOND, f"{difference}\n{warnings}")
    if ours.engine != "zbus" and "and not in zbus" not in warnings:
        return Trial(Verdict.RESCUED, warnings)
    return Trial(Verdict.LENT if lent else Verdict.IN_ZBUS if ours.engine == "zbus" else Verdict.DECLINED, warnings)


def _difference(model: Model, ours: harness.Simulation, theirs: Array) -> str:
    """The first figure that is not OpenDSS's, or nothing."""
    figures = ["v_min", "v_max", "source_kw", "source_kvar", "losses_kw"]
    if len(ours.steps) != len(theirs) or not ours.steps["solved"].all():
        return f"{ours.steps['solved'].sum()} steps of {len(ours.steps)} are solved, and not {len(theirs)}"
    looser = _LOOSER if re.search(_ITERATED, "\n".join(model.lines)) else 1
    found, allowed = ours.steps[figures].to_numpy(), looser * np.array([_SAME_PU] * 2 + [_SAME_KVA] * 3)
    apart = np.argwhere(~(np.abs(found - theirs) <= allowed))
    if len(apart):
        step, k = apart[0]
        return (
            f"{ours.engine}: {figures[k]} at step {step + 1} is {found[step, k]:.6g}, and not {theirs[step, k]:.6g}; "
            f"{len(set(apart[:, 0]))} steps differ"
        )
    # A step within the tolerance of a limit may count on either side of it.
    excess = np.maximum(0.95 - theirs[:, 0], theirs[:, 1] - 1.05)
    least, most = (model.step_h * np.count_nonzero(excess > side * 2 * allowed[0]) for side in (1, -1))
    hours = ours.totals.hours_outside
    return "" if least - 1e-6 <= hours <= most + 1e-6 else f"{hours:g} hours are outside, and not {least:g}"
