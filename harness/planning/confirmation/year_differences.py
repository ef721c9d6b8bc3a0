"""Compare zbus's run of a year with OpenDSS's, step by step, and find which of their differences have a known cause."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.metrics import INVERTER_ERROR_PU, LIMIT_CYCLE_PU, LOADING_SLACK
from harness.model.time.year_run import YearRun
from harness.opendss.worker.year_steps import TimeBlock

VOLTAGES = ("v_min", "v_max", "under_pu", "over_pu")
POWERS = ("source_kw", "source_kvar", "curtailed_kw")
FIGURES = (*VOLTAGES, "unbalance", "loading", "losses_kw", *POWERS)  # the fields of `ByStep` that are compared

TAP_APART = "a tap rests one step apart in its band"
SECOND_SOLUTION = "the feeder has a second solution"
NO_REST = "the controls come to rest only from some starts"
STOPS_SHORT = "OpenDSS stops an inverter short of its curve"

_VOLTAGE_PU = 1e-4  # ten times the error that a year's steps are solved to
# An iteration converges more slowly the farther its voltages are from nominal, and so stops farther from the solution.
# The tolerances of a step grow by their own size for each _FAR_OUTSIDE_PU that it is outside the limits, up to a cap.
_FAR_OUTSIDE_PU, _LOOSEST = 0.05, 5.0
_POWER_SHARE = 1e-3  # of the year's peak, at the source or in losses
_LEAST_KW = 1e-3  # so that a feeder with no load or no losses is not held to its rounding
_INVERTER_SHARE = 0.025  # of its kVA: by default, OpenDSS's InvControl rests once its kvar change by less
# Twenty-five times tighter than OpenDSS's defaults, which leave a large inverter's voltage 1e-3 pu from its curve.
_ON_CURVE = "batchedit invcontrol..* voltagechangetolerance=4e-6 varchangetolerance=1e-3 activepchangetolerance=4e-4"
_SAME_POSITION = 0.01  # of a step
_APPROACH_PU = 0.02  # wider than any gap that was seen between two solutions, which is 0.01 pu on EPRI's J1

Solve = Callable[[Sequence[TimeBlock]], YearRun]


@dataclass(frozen=True)
class Precision:
    """These are the things that keep two right solvers from the same answer on one feeder."""

    jumps: bool  # some load's power steps at a voltage, so that there can be two solutions, or none
    inverter_kva: float  # under an InvControl

    @property
    def exact(self) -> bool:
        return not self.jumps and not self.inverter_kva


def is_finite(run: YearRun) -> bool:
    """Tell whether every figure of every solved step is a number, and so is each of the extremes."""
    at = run.by_step
    figures = [getattr(at, field.name)[at.solved] for field in fields(at)]
    extremes = [getattr(run.extremes, field.name) for field in fields(run.extremes)] if at.solved.any() else []
    return all(np.isfinite(values).all() for values in (*figures, *extremes))


def _table(run: YearRun) -> Array:
    """Return [row, figure] the figures that are compared."""
    return np.column_stack([getattr(run.by_step, name) for name in FIGURES])


def _tolerances(run: YearRun, precision: Precision) -> Array:
    """Return the tolerance of each figure."""
    at = run.by_step
    kva, losses_kw, loading = (
        float(np.abs(values[at.solved & np.isfinite(values)]).max(initial=0.0))
        for values in (np.hypot(at.source_kw, at.source_kvar), at.losses_kw, at.loading)
    )
    loose = _INVERTER_SHARE if precision.inverter_kva else 0.0
    by_name = {
        **dict.fromkeys((*VOLTAGES, "unbalance"), INVERTER_ERROR_PU if loose else _VOLTAGE_PU),
        "loading": (LOADING_SLACK + loose) * max(loading, 1.0),
        "losses_kw": (_POWER_SHARE + 2 * loose) * losses_kw + _LEAST_KW,  # they go as the square of the current
        **dict.fromkeys(POWERS, _POWER_SHARE * kva + loose * precision.inverter_kva + _LEAST_KW),
    }
    return np.array([by_name[name] for name in FIGURES])


class Comparison:
    """`theirs` is OpenDSS's run of these `rows` of `ours`. A place is an index into both `rows` and `theirs`."""

    def __init__(self, ours: YearRun, rows: Array, theirs: YearRun, precision: Precision) -> None:
        self.ours, self.rows, self.theirs, self.precision = ours, rows, theirs, precision
        outside_pu = np.nan_to_num(np.maximum(theirs.by_step.under_pu, theirs.by_step.over_pu))
        looser = np.minimum(1 + outside_pu / _FAR_OUTSIDE_PU, _LOOSEST)
        self._figures, self._tolerances = _table(ours)[rows], np.outer(looser, _tolerances(ours, precision))
        self._solved, every = ours.by_step.solved[rows], np.arange(len(rows))
        self.both_solved = self._solved & theirs.by_step.solved
        with np.errstate(invalid="ignore"):
            self._errors = np.where(self.both_solved[:, None], np.abs(self._figures - _table(theirs)), 0.0)
        self._apart = self._steps_apart(every, theirs)
        # A step that neither solves has no figures, and where hunting controls stop is chance.
        self.differs = ~self._agrees(every, theirs) & (self._solved | theirs.by_step.solved)

    def errors(self, names: Sequence[str]) -> Array:
        """Return [place] the largest difference among these figures, which is 0 unless both solved the step."""
        return self._errors[:, [FIGURES.index(name) for name in names]].max(axis=1)

    def is_slight(self, places: Array) -> Array:
        """Mark where zbus only failed to solve the step, or is off by no more than an early stop would explain."""
        if self.precision.exact:
            near = (self._errors[places] <= _LOOSEST * self._tolerances[places]).all(axis=1) & self.both_solved[places]
            near &= ~self._apart[places].any(axis=1)
        else:
            near = self.errors(VOLTAGES)[places] <= LIMIT_CYCLE_PU
        return near | ~self._solved[places]

    def worst_first(self) -> Array:
        """Return the places that differ. Those with the controls in the same positions have less excuse, and lead."""
        places = np.flatnonzero(self.differs)
        size = np.nan_to_num((self._errors / self._tolerances).max(axis=1), nan=np.inf)
        return places[np.lexsort((-size[places], self._apart[places].any(axis=1)))]

    def describe(self, place: int) -> str:
        """Say what differs the most at this place, and when."""
        when = self.ours.year.when(int(self.theirs.steps[place]))
        if not self.both_solved[place]:
            return f"at {when}, only {'zbus' if self._solved[place] else 'OpenDSS'} finds a solution"
        errors = np.nan_to_num(self._errors[place] / self._tolerances[place], nan=np.inf)
        if errors.max() <= 1:
            return f"at {when}, the controls rest in other positions"
        k = int(errors.argmax())
        return f"at {when}, {FIGURES[k]} is {_table(self.theirs)[place, k]:.5g} and not {self._figures[place, k]:.5g}"

    def _steps_apart(self, places: Array, other: YearRun) -> Array:
        """Return [place, device of ours] how many steps apart the two runs leave it."""
        column = {device[:2]: k for k, device in enumerate(other.devices)}
        ours = self.ours.by_step.positions[self.rows[places]]
        apart = np.zeros(ours.shape)
        for k, device in enumerate(self.ours.devices):
            if device[:2] in column:
                apart[:, k] = np.abs(ours[:, k] - other.by_step.positions[:, column[device[:2]]]) / device.step
        return np.where(apart <= _SAME_POSITION, 0.0, apart)

    def _agrees(self, places: Array, other: YearRun) -> Array:
        """Mark where the two runs agree. Each test is one that a value which is not a number fails."""
        with np.errstate(invalid="ignore"):
            close = (np.abs(self._figures[places] - _table(other)) <= self._tolerances[places]).all(axis=1)
        return close & self._solved[places] & other.by_step.solved & ~self._steps_apart(places, other).any(axis=1)

    def envelope_difference(self) -> str:
        """Each bus and branch has its own extremes in the result, which a step's worst figures do not vouch for."""
        if self.precision.jumps or self.differs.any() or not self.both_solved.all():
            return ""  # a second solution, or a step that hunts, moves them by any amount
        ours, theirs, whole = self.ours.extremes, self.theirs.extremes, len(self.rows) == len(self.ours.steps)
        for what, figure, beyond in (
            ("a bus's lowest voltage", "v_min", ours.point_min - theirs.point_min),
            ("a bus's highest voltage", "v_max", theirs.point_max - ours.point_max),
            ("a branch's loading", "loading", theirs.branch_loading - ours.branch_loading),
        ):
            error = (np.abs(beyond) if whole else beyond).max(initial=0.0)
            if not error <= self._tolerances[:, FIGURES.index(figure)].max():
                return f"{what} differs by {error:.2g} pu"
        return ""

    def causes(self, places: Array, solve: Solve) -> list[str]:
        """Say for each place why both solvers may be right there, or "" if OpenDSS shows no such reason.

        OpenDSS is started again from zbus's own taps and banks. It stays on a true solution, and leaves a wrong one.
        """
        if not len(places):
            return []
        again = solve(self._restarts(places, 0.0))
        stays, causes = self._agrees(places, again), np.full(len(places), "", object)
        taps = np.array([device.winding > 0 for device in self.ours.devices], bool)
        one_tap = (self._apart[places] <= taps + _SAME_POSITION).all(axis=1) & self._apart[places].any(axis=1)
        # From the same start, exact solvers switch alike: a bank that rests elsewhere has been given a wrong threshold.
        causes[stays & (self._inherited()[places] | (not self.precision.exact))] = SECOND_SOLUTION
        causes[stays & one_tap] = TAP_APART
        causes[stays & ~self._apart[places].any(axis=1) & bool(self.precision.inverter_kva)] = STOPS_SHORT
        causes[stays & ~self.both_solved[places] & (not self.precision.exact)] = NO_REST
        causes[~self._solved[places] & ~again.by_step.solved] = NO_REST
        at_rest = ~self._apart[places].any(axis=1) | ~self._steps_apart(places, again).any(axis=1)
        unsure = np.flatnonzero((causes == "") & at_rest & self.both_solved[places] & self.precision.jumps)
        if len(unsure):
            causes[unsure[self._between_solutions(places[unsure], solve)]] = SECOND_SOLUTION
        return causes.tolist()

    def _inherited(self) -> Array:
        """Mark where the two runs left the step before in other positions, and so did not start alike."""
        return np.concatenate([[False], (np.diff(self.rows) == 1) & self._apart[:-1].any(axis=1)])

    def _restarts(self, places: Array, approach_pu: float) -> list[TimeBlock]:
        restarts = (block_from(self.ours, np.array([row]), row) for row in self.rows[places].tolist())
        commands = (_ON_CURVE,) if self.precision.inverter_kva else ()
        return [replace(restart, dispatch=commands, approach_pu=approach_pu) for restart in restarts]

    def _between_solutions(self, places: Array, solve: Solve) -> Array:
        """Mark where OpenDSS finds two solutions, from higher and from lower voltages, and ours is no farther off.

        With many loads at a jump in their law there are many solutions, of which these two are the outermost.
        """
        restarted = solve([*self._restarts(places, _APPROACH_PU), *self._restarts(places, -_APPROACH_PU)])
        (above, below), ours = np.split(_table(restarted), 2), self._figures[places]
        gap = np.abs(above - below) + self._tolerances[places]
        between = ((np.abs(ours - above) <= gap) & (np.abs(ours - below) <= gap)).all(axis=1)
        # A load may also flip for ever between its two powers, and each solver stops on either side.
        flips = ~np.logical_and(*np.split(restarted.by_step.solved, 2)) & np.isfinite(gap).all(axis=1)
        scale = LIMIT_CYCLE_PU / _VOLTAGE_PU
        return between | flips & (self._errors[places] <= scale * self._tolerances[places]).all(axis=1)


def block_from(run: YearRun, rows: Array, start_row: int) -> TimeBlock:
    """Return these rows for OpenDSS to solve from the taps and banks that the run has at `start_row`."""
    start = dict(zip(run.devices, run.by_step.positions[start_row].tolist(), strict=True))
    return TimeBlock(run.steps[rows], start=start)
