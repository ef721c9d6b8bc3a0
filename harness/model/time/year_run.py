"""A run through a year: what it is asked, what it finds, and what OpenDSS has checked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Connections
from harness.model.power_flow.engine import Level
from harness.model.power_flow.metrics import Band, Limits
from harness.model.power_flow.unbalance import PhaseCurrents
from harness.model.time.allocation import Gauge
from harness.model.time.year import Year

_TIE_BREAK = 1e-4  # a tenth of a pu in the mean voltage then counts for no more than the slack in the limits


@dataclass(frozen=True)
class RunSpec:
    """What a run through a year is asked, besides the plan. `Level` explains growth, band_limit and latched."""

    year: Year
    limits: Limits
    target: Band  # what a plan is to keep to: the limits, eased where the search cannot or need not meet them
    ratio_sites: Array  # [1, ratio] of the plan
    growth: float = 1.0
    band_limit: int = 0
    latched: tuple[tuple[str, int], ...] = ()
    walk: bool = False  # the steps are a random history, so its parts need not carry on from each other
    gauges: tuple[Gauge, ...] = ()

    @staticmethod
    def plain(year: Year, limits: Limits, ratio_sites: Array | None = None) -> "RunSpec":
        """With the limits themselves as the target."""
        sites = np.zeros((1, 0), np.int64) if ratio_sites is None else ratio_sites
        return RunSpec(year, limits, Band(limits.low_pu, limits.high_pu), sites)

    def level(self, step: int) -> Level:
        return self.year.level(step, growth=self.growth, band_limit=self.band_limit, latched=self.latched)

    def start(self, read_at: Level) -> Level | None:
        """What is solved before the first step: the snapshot, or the shapes' peak if the feeder was read at that.

        A year that does not follow the shapes then starts from the devices as the script left them. So does a profile.
        """
        if self.year.source == "profile":
            return None
        if outlook := self.year.outlook:
            read_at = replace(read_at, grown=outlook.grown, connected=outlook.connected)
        if read_at.hour is None:
            return read_at
        return replace(read_at, growth=self.growth) if np.isfinite(self.year.steps.hour[0]) else None


class Device(NamedTuple):
    """A tap or a bank that a control moves."""

    name: str  # of the transformer or the capacitor, without its class
    winding: int  # from 1; 0 for a bank
    step: float  # of its position: a tap's ratio, or a bank's steps in service

    def tap_at(self, ratio: float) -> int:
        """Return the steps from neutral of a tap with this position."""
        return round((ratio - 1) / self.step)

    @property
    def full_name(self) -> str:
        return f"transformer.{self.name}" if self.winding else f"capacitor.{self.name}"


@dataclass(frozen=True)
class ByStep:
    """Where a step is not solved, its voltages and powers are those of the last iterate, or NaN."""

    solved: Array
    hunting: Array
    v_min: Array
    v_max: Array
    lowest_point: Array
    highest_point: Array
    under_pu: Array  # by how much the worst voltage is under its limit, new regulators' outputs included; or 0
    over_pu: Array
    under_target_pu: Array  # the same two, against the target
    over_target_pu: Array
    buses_outside: Array
    customers_outside: Array
    customer_pu: Array  # the sum, over those customers, of how far each is outside
    losses_kw: Array
    curtailed_kw: Array
    source_kw: Array
    source_kvar: Array
    loading: Array  # of the most loaded branch
    unbalance: Array  # as in `States`
    unbalanced_bus: Array
    positions: Array  # [step, device]
    gauged: Array  # [step, gauge, KVA or VOLTS, phase]

    @property
    def off_target_pu(self) -> Array:
        return np.maximum(self.under_target_pu, self.over_target_pu)

    @staticmethod
    def blank(steps: int, devices: int, gauges: int = 0) -> "ByStep":
        kinds: dict[str, Any] = {"solved": bool, "hunting": bool}
        kinds |= dict.fromkeys(("lowest_point", "highest_point", "unbalanced_bus"), int)
        columns = {own.name: np.zeros(steps, kinds.get(own.name, float)) for own in fields(ByStep)}
        columns |= {"positions": np.zeros((steps, devices)), "gauged": np.zeros((steps, gauges, 2, 3), complex)}
        return ByStep(**columns)

    @staticmethod
    def join(parts: Sequence["ByStep"]) -> "ByStep":
        return ByStep(*(np.concatenate([getattr(part, own.name) for part in parts]) for own in fields(ByStep)))


@dataclass(frozen=True)
class Extremes:
    """Over all the steps that were solved."""

    point_min: Array  # [point]
    point_max: Array
    bus_hours: Array  # [bus] outside the limits
    load_hours: Array  # [load] outside the limits
    branch_loading: Array  # [branch] against the rating of each step's season
    branch_current: Array  # [branch] the same against `norm_amps` all year, which is what a larger size must carry
    ratio_amps: Array  # [ratio edit] the larger of its input and output currents

    def repeated(self, times: float) -> "Extremes":
        """The same extremes, over steps that last this many times as long."""
        return replace(self, bus_hours=self.bus_hours * times, load_hours=self.load_hours * times)

    @staticmethod
    def join(parts: Sequence["Extremes"]) -> "Extremes":
        return Extremes(
            point_min=np.min([part.point_min for part in parts], axis=0),
            point_max=np.max([part.point_max for part in parts], axis=0),
            bus_hours=np.sum([part.bus_hours for part in parts], axis=0),
            load_hours=np.sum([part.load_hours for part in parts], axis=0),
            branch_loading=np.max([part.branch_loading for part in parts], axis=0),
            branch_current=np.max([part.branch_current for part in parts], axis=0),
            ratio_amps=np.max([part.ratio_amps for part in parts], axis=0),
        )


@dataclass(frozen=True)
class Totals:
    """A year in a few numbers."""

    steps: int
    hours: float
    hours_outside: float
    hours_under: float
    hours_over: float
    hours_unsolved: float
    buses_outside: int  # at any time
    v_min: float
    v_max: float
    losses_kwh: float
    peak_loading: float
    tap_moves: int
    bank_moves: int
    curtailed_kwh: float = 0.0
    # The rest are None in results that were stored without them.
    customers_outside: int | None = None  # at any time
    customer_hours_outside: float | None = None
    customer_mean_excess_pu: float | None = None  # how far outside a customer is, over those hours
    customer_worst_excess_pu: float | None = None
    peak_kw: float | None = None  # at the source
    energy_kwh: float | None = None


@dataclass(frozen=True)
class Moment:
    """Every judged voltage at one time, or at one load level."""

    when: str
    phasors_pu: Array  # [point]

    @property
    def v_pu(self) -> Array:
        return np.abs(self.phasors_pu)


class WorstHours(NamedTuple):
    """The steps that come nearest to the lower and to the upper limit, or go farthest past them."""

    low: Moment
    high: Moment

    @staticmethod
    def among(moments: Sequence[Moment], limits: Limits) -> "WorstHours":
        ranks = np.array([nearness_to_limits(moment.v_pu, limits) for moment in moments])
        return WorstHours(*(moments[k] for k in ranks.argmax(axis=0)))


class PeakCurrents(NamedTuple):
    """These are the currents at the step with the most power at the source."""

    source_kw: float
    when: str
    currents: tuple[PhaseCurrents, ...]


def nearness_to_limits(v_pu: Array, limits: Limits) -> tuple[float, float]:
    """Ranks steps for the lower and for the upper limit. The mean voltage breaks the tie that a stiff source makes."""
    tie_break = _TIE_BREAK * float(v_pu.mean())
    return float((limits.low_pu - v_pu).max()) - tie_break, float((v_pu - limits.high_pu).max()) + tie_break


@dataclass(frozen=True)
class YearRun:
    """Some or all of a year's steps, solved. It grows with nodes plus steps, and not with their product."""

    engine: str
    year: Year
    steps: Array  # of the year
    by_step: ByStep
    extremes: Extremes
    devices: tuple[Device, ...]
    connections: Connections
    limits: Limits
    worst: WorstHours | None = None  # among the steps that OpenDSS has solved
    # Among the same steps, by transformer: the most that flows back through the regulator of which it is a unit.
    reverse_kw: Mapping[str, float] = field(default_factory=dict)
    peak: PeakCurrents | None = None  # among the same steps

    def over(self, year: Year) -> "YearRun":
        """The same steps, standing for the hours that `year` gives them."""
        return replace(self, year=year, extremes=self.extremes.repeated(year.hours.sum() / self.year.hours.sum()))

    @staticmethod
    def join(parts: Sequence["YearRun"]) -> "YearRun":
        """Join runs of the same plan and specification, one after another."""
        moments = [moment for part in parts for moment in part.worst or ()]
        return replace(
            parts[0],
            steps=np.concatenate([part.steps for part in parts]),
            by_step=ByStep.join([part.by_step for part in parts]),
            extremes=Extremes.join([part.extremes for part in parts]),
            worst=WorstHours.among(moments, parts[0].limits) if moments else None,
            reverse_kw=dict(
                sorted((item for part in parts for item in part.reverse_kw.items()), key=lambda item: item[1])
            ),
            peak=max((part.peak for part in parts if part.peak), key=lambda peak: peak.source_kw, default=None),
        )

    def with_findings_of(self, checked: "YearRun") -> "YearRun":
        """With what only OpenDSS records, from its run of some of the same steps."""
        return replace(self, worst=checked.worst, reverse_kw=checked.reverse_kw, peak=checked.peak)

    def moves(self) -> Array:
        """[step, device] taps and steps moved since the step before."""
        positions = self.by_step.positions
        sizes = np.array([device.step for device in self.devices])
        return np.rint(np.abs(np.diff(positions, axis=0, prepend=positions[:1])) / sizes).astype(int)

    def most_moves_a_day(self) -> Array:
        """[device]. A range has no days: its heaviest sweep up and down counts as one."""
        moves, year = self.moves(), self.year
        if year.step_h:
            day = (self.steps * year.step_h // 24).astype(int)
        else:
            day = np.unique(np.nan_to_num(year.steps.sun[self.steps]), return_inverse=True)[1]
        by_day = np.zeros((day.max() + 1, len(self.devices)), int)
        np.add.at(by_day, day, moves)
        return by_day.max(axis=0)

    def totals(self) -> Totals:
        at, hours = self.by_step, self.year.hours[self.steps]
        moves = self.moves().sum(axis=0) * self.year.repeats
        is_tap = np.array([device.winding > 0 for device in self.devices], bool)
        customer_hours, seen = float(hours @ at.customers_outside), self.extremes
        excess_pu = np.maximum(self.limits.low_pu - seen.point_min, seen.point_max - self.limits.high_pu)
        return Totals(
            steps=len(self.steps),
            hours=float(hours.sum()),
            hours_outside=float(hours[(at.under_pu > 0) | (at.over_pu > 0)].sum()),
            hours_under=float(hours[at.under_pu > 0].sum()),
            hours_over=float(hours[at.over_pu > 0].sum()),
            hours_unsolved=float(hours[~at.solved].sum()),
            buses_outside=int(np.count_nonzero(self.extremes.bus_hours)),
            v_min=float(np.nanmin(at.v_min, initial=np.inf)),
            v_max=float(np.nanmax(at.v_max, initial=0.0)),
            losses_kwh=float(np.nansum(hours * at.losses_kw)),
            peak_loading=float(self.extremes.branch_loading.max(initial=0.0)),
            tap_moves=round(moves[is_tap].sum()),
            bank_moves=round(moves[~is_tap].sum()),
            curtailed_kwh=round(float(np.nansum(hours * at.curtailed_kw)), 3),
            customers_outside=round(self.connections.count[seen.load_hours > 0].sum()),
            customer_hours_outside=customer_hours,
            customer_mean_excess_pu=float(hours @ at.customer_pu) / customer_hours if customer_hours else 0.0,
            customer_worst_excess_pu=float(self.connections.worst(excess_pu)[seen.load_hours > 0].max(initial=0.0)),
            peak_kw=float(at.source_kw.max()),
            energy_kwh=float(hours @ at.source_kw),
        )


@dataclass(frozen=True)
class Explained:
    """The checked steps at which zbus and OpenDSS differ for one cause, with neither being wrong."""

    cause: str
    steps: int
    voltage_error_pu: float


@dataclass(frozen=True)
class Confirmation:
    """What OpenDSS has checked of a run. Each error is that of the worst step."""

    steps: int
    voltage_error_pu: float  # of a step's lowest or highest voltage
    # The rest are missing from results that were stored without them.
    loading_error: float | None = None  # of the most loaded branch, as a share of its rating
    power_error_kva: float | None = None  # of the source's kW or kvar, or of the kW curtailed
    losses_error_kw: float | None = None
    explained: tuple[Explained, ...] = ()  # every difference over the tolerance
    regimes: int | None = None  # the states and extremes of the inputs and the controls; None if every step was checked
    regimes_covered: int | None = None


@dataclass(frozen=True)
class ConfirmedYear:
    run: YearRun
    confirmation: Confirmation | None  # None if the run is OpenDSS's own
    overruled: str = ""  # how OpenDSS differs from zbus, if that is why the run is its own
    refuted: bool = False  # that difference shows that zbus has the feeder or the plan wrong


def depends_on_history(run: YearRun) -> bool:
    """Whether a switched bank shares the feeder with another control. The two edges then do not bound every state."""
    return len(run.devices) > 1 and any(not device.winding for device in run.devices)
