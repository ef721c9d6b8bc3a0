"""OpenDSS's check of a year that zbus has run. A difference is explained and reported, or OpenDSS takes over."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.circuit import Circuit
from harness.model.plans.commands import Commands
from harness.model.power_flow.metrics import YEAR_SLACK_PU
from harness.model.text import counted
from harness.model.time.year_run import Confirmation, ConfirmedYear, Explained, RunSpec, YearRun
from harness.opendss.feeder import Feeder
from harness.opendss.worker.year_steps import TimeBlock
from harness.planning.confirmation.year_differences import (
    POWERS,
    SECOND_SOLUTION,
    STOPS_SHORT,
    VOLTAGES,
    Comparison,
    Precision,
    block_from,
    is_finite,
)
from harness.planning.confirmation.year_sample import Sample, choose_sample, is_quick_in_opendss
from harness.planning.thread_pools import thread_pool

log = logging.getLogger("harness")
WORTH_A_PROCESS = 400_000  # nodes times steps; below this, starting another OpenDSS takes longer than it saves
_MOST_TRACED = 24  # differences whose cause is sought, where the figures are to be OpenDSS's whatever it is
_RARE_SHARE = 0.2  # of the steps checked. Two right solvers differ at a few steps, and not as a rule

Sampled = tuple[Sample, Comparison]


@dataclass(frozen=True)
class YearChecker:
    """This checks zbus's `run` of the feeder with this plan."""

    feeder: Feeder
    circuit: Circuit
    plan: Commands
    spec: RunSpec
    run: YearRun
    threads: int
    seed: int

    @property
    def is_quick(self) -> bool:
        return is_quick_in_opendss(self.run, len(self.feeder.network.nodes))

    @property
    def _precision(self) -> Precision:
        units = self.feeder.network.equipment.generation
        controlled_kva = sum(unit.kva for unit in units if unit.control or self.plan.inverter_controls)
        return Precision(any(load.law.jumps for load in self.circuit.loads), controlled_kva)

    def sampled(self) -> Sampled:
        """Each span of the sample starts from the taps and banks that zbus had just before it."""
        run = self.run
        sample = choose_sample(run, self.circuit, self.feeder.network, self.plan, self.seed)
        rows = np.concatenate(sample.spans)
        # With nothing to put back, each step can start from the last one's voltages, which is quicker.
        remembers = run.devices or any(one.inverter and one.inverter.remembers for one in self.circuit.drivers.drivers)
        spans = sample.spans if remembers else np.array_split(rows, self._processes(len(rows)))
        theirs = self._solve([block_from(run, span, max(span[0] - 1, 0)) for span in spans])
        return sample, Comparison(run, rows, theirs, self._precision)

    def by_sample(self, sampled: Sampled, whole_year: Callable[[], YearRun]) -> ConfirmedYear:
        """zbus's figures stand only if every difference in the sample is explained, and none bears on the verdict."""
        sample, compared = sampled
        places = compared.worst_first()
        causes = compared.causes(places, self._solve) if is_finite(self.run) else [""] * len(places)
        why, refuted = _unexplained(compared, places, causes)
        if why := why or _beyond_explanation(compared):
            _warn(why)
            return ConfirmedYear(whole_year(), None, why, refuted)
        confirmation = _confirmation(compared, places, causes)
        confirmation = replace(confirmation, regimes=sample.regimes, regimes_covered=sample.regimes_covered)
        return ConfirmedYear(self.run.with_findings_of(compared.theirs), confirmation)

    def by_whole_year(self, theirs: YearRun) -> ConfirmedYear:
        """With OpenDSS's own figures to hand, zbus's stand only if they are the same, but for the inverters' slack."""
        compared = Comparison(self.run, np.arange(len(theirs.steps)), theirs, self._precision)
        places = compared.worst_first()[:_MOST_TRACED]
        causes = compared.causes(places, self._solve) if is_finite(self.run) else [""] * len(places)
        why, refuted = _unexplained(compared, places, causes)
        if why:
            _warn(why)
            return ConfirmedYear(theirs, None, why, refuted)
        if set(causes) - {STOPS_SHORT} or len(places) < compared.differs.sum():
            steps = counted(int(compared.differs.sum()), "step")
            if SECOND_SOLUTION in causes:
                log.warning(
                    "The feeder has two solutions at some steps, as a load's power jumps at its vminpu or vmaxpu. The "
                    "figures are those that OpenDSS found here, and another run of it may find the other."
                )
            return ConfirmedYear(theirs, None, f"they differ at {steps}, where {' or '.join(dict.fromkeys(causes))}")
        if not np.array_equal(_outside(self.run), _outside(theirs)):
            return ConfirmedYear(theirs, None, "a voltage is so near its limit that they count the hours differently")
        return ConfirmedYear(self.run.with_findings_of(theirs), _confirmation(compared, places, causes))

    def _processes(self, steps: int) -> int:
        return min(self.threads, 1 + steps * len(self.feeder.network.nodes) // WORTH_A_PROCESS, steps)

    def _solve(self, time_blocks: Sequence[TimeBlock]) -> YearRun:
        """Solve the blocks in the order given, shared among the cores if that is worth it."""
        parts = min(self._processes(sum(len(time_block.steps) for time_block in time_blocks)), len(time_blocks))
        edges = np.linspace(0, len(time_blocks), parts + 1).astype(int).tolist()

        def solve(first: int, last: int) -> YearRun:
            return self.feeder.opendss.year_steps(self.plan, self.spec, time_blocks[first:last]).run

        with thread_pool(parts) as pool:  # its own, as this may be running in the shared one
            return YearRun.join(list(pool.map(solve, edges, edges[1:])))


def _warn(why: str) -> None:
    log.warning("OpenDSS does not bear out zbus on the year: %s. The figures are OpenDSS's own, for every step.", why)


def _outside(run: YearRun) -> Array:
    """Return [row, count] all that the hours and the customer-hours outside the limits are summed from."""
    at = run.by_step
    return np.column_stack([at.under_pu > 0, at.over_pu > 0, at.buses_outside, at.customers_outside.round(6)])


def _unexplained(compared: Comparison, places: Array, causes: Sequence[str]) -> tuple[str, bool]:
    """Return the worst difference that has no cause, if any; and whether it shows that zbus has the feeder wrong.

    Slight differences at a few steps do not.
    """
    if not is_finite(compared.ours):
        return "a figure of zbus's is not a finite number", True
    left = places[[not cause for cause in causes]] if len(places) else places
    if not len(left):
        return (why := compared.envelope_difference()), bool(why)
    rare = compared.differs.mean() * len(left) / len(places) <= _RARE_SHARE
    return compared.describe(int(left[0])), not (rare and compared.is_slight(left).all())


def _beyond_explanation(compared: Comparison) -> str:
    """Say why a sample will not do, although each of its differences has a cause."""
    ours, theirs = compared.ours.by_step, compared.theirs.by_step
    outside = np.maximum(theirs.under_pu, theirs.over_pu) > YEAR_SLACK_PU
    if ours.solved.all() and not theirs.solved.all():
        return compared.describe(int(np.argmin(theirs.solved)))
    if outside.any() and not (ours.under_pu.any() or ours.over_pu.any()):
        when = compared.ours.year.when(int(compared.theirs.steps[outside.argmax()]))
        return f"at {when}, a voltage is outside its limits, where zbus finds none in the year"
    if compared.differs.mean() > 2 * _RARE_SHARE:  # a sample seeks out the steps at which controls move
        return f"they differ at {compared.differs.sum()} of the {len(compared.rows)} steps that were checked"
    return ""


def _confirmation(compared: Comparison, places: Array, causes: Sequence[str]) -> Confirmation:
    voltage_pu = compared.errors(VOLTAGES)
    explained = tuple(
        Explained(cause, steps, float(voltage_pu[places[[one == cause for one in causes]]].max()))
        for cause, steps in Counter(causes).items()
    )
    return Confirmation(
        steps=len(compared.rows),
        voltage_error_pu=float(voltage_pu.max()),
        loading_error=float(compared.errors(["loading"]).max()),
        power_error_kva=float(compared.errors(POWERS).max()),
        losses_error_kw=float(compared.errors(["losses_kw"]).max()),
        explained=explained,
    )
