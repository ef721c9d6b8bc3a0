"""Clean a meter's readings, and list every change. See docs/metered.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.time import meter_faults
from harness.model.time.like_days import Calendar, bridged, runs, usual_peak
from harness.model.time.readings import MAGNITUDES, NAMES, PHASES, Quantity, Readings, phase_angle, power_factor_at
from harness.model.time.transfers import LONGEST_DAYS, Transfers, find_transfers, moved, surprises

Kind = Literal["gap", "dropout", "frozen", "spike", "transfer"]
_KINDS: tuple[Kind, ...] = ("gap", "dropout", "frozen", "spike", "transfer")
MOST_BAD_SHARE = 0.2  # with more, the year's energy and hours would rest on estimates as much as on the meter
_LONGEST_SPIKE_HOURS = 3.0  # a longer one is called a transfer; the two are found and bridged alike
_FEWEST_DAYS = 3  # with fewer, no two days can outvote a third


@dataclass(frozen=True)
class Repair:
    """One run of bad readings, and what stands in for them."""

    kind: Kind
    steps: range
    start: datetime  # the wall-clock time of the first bad reading
    end: datetime  # and that of the last
    quantities: tuple[Quantity, ...]
    phases: str  # such as "B", if only some phases are bad; otherwise it is empty
    raw: Mapping[Quantity, Array]  # the series over `steps`
    bridged: Mapping[Quantity, Array]

    @property
    def when(self) -> str:
        first, last = (f"{time:%Y-%m-%d %H:%M}" for time in (self.start, self.end))
        return f"at {first}" if first == last else f"from {first} to {last}"


@dataclass(frozen=True)
class Cleaning:
    """The readings before and after cleaning. They differ only within the repairs, and `cleaned` has no NaN."""

    raw: Readings
    cleaned: Readings  # without any quantity that is too bad to use, of which a warning tells
    repairs: tuple[Repair, ...]  # in order of time
    warnings: tuple[str, ...]


class _Channel(NamedTuple):
    quantity: Quantity
    phase: int | None


class _Marks:
    """The readings of each channel, with NaN in place of those that are known to be bad, and the kind of each fault."""

    def __init__(self, readings: Readings, kept: Array) -> None:
        self.kept = kept
        self.raw: dict[_Channel, Array] = {}
        for quantity, values in readings.series.items():
            for phase in range(3) if values.ndim == 2 else (None,):
                self.raw[_Channel(quantity, phase)] = values if phase is None else values[:, phase]
        self.good = {channel: values.astype(float) for channel, values in self.raw.items()}
        self.kinds = {channel: np.where(np.isnan(values), 0, -1) for channel, values in self.raw.items()}

    def mark(self, channel: _Channel, steps: Array | slice, kind: Kind) -> None:
        bad = np.zeros(len(self.kept), bool)
        bad[steps] = True
        bad &= (self.kinds[channel] < 0) & ~self.kept
        self.kinds[channel][bad], self.good[channel][bad] = _KINDS.index(kind), np.nan

    def channels(self, *quantities: Quantity) -> list[_Channel]:
        """Return the channels of those quantities that still have a good reading, in that order."""
        usable = [channel for channel, values in self.good.items() if not np.isnan(values).all()]
        return [channel for quantity in quantities for channel in usable if channel.quantity == quantity]


def clean(readings: Readings, enabled: bool = True, keep: Sequence[tuple[datetime, datetime]] = ()) -> Cleaning:
    """Find the bad readings and bridge them. Raises StudyError if too many are bad.

    Args:
        readings: The readings as the file gives them.
        enabled: If it is false, only missing readings are bridged.
        keep: The first and last wall-clock times of each period whose readings are known to be real.
    """
    calendar, times = Calendar.of(readings.axis), readings.axis.times()
    kept = np.zeros(len(times), bool)
    for start, end in keep:
        kept |= (times >= np.datetime64(start)) & (times <= np.datetime64(end))
    marks, warnings = _Marks(readings, kept), []
    if enabled:
        _mark_dropouts(marks, calendar)
        _mark_frozen(marks, calendar)
        _mark_wild(marks, calendar)
        warnings += _mark_transfers(marks, calendar, readings)

    lead = next((quantity for quantity in MAGNITUDES if quantity in readings.series), None)
    series = {}
    for quantity, raw in readings.series.items():
        channels = [channel for channel in marks.raw if channel.quantity == quantity]
        excess = next(filter(None, (_excess(readings, channel, marks.kinds[channel]) for channel in channels)), None)
        if excess and quantity == lead:
            raise StudyError(f"{readings.source}: {excess}")
        if excess:
            warnings.append(f"{readings.source}: the readings of {NAMES[quantity]} are not used, since {excess}")
            continue
        columns = [_bridge(channel, marks.good[channel], calendar) for channel in channels]
        series[quantity] = np.column_stack(columns).reshape(raw.shape)
    cleaned = replace(readings, series=series)
    return Cleaning(readings, cleaned, _repairs(readings, cleaned, marks), tuple(warnings))


def _mark_dropouts(marks: _Marks, calendar: Calendar) -> None:
    sized = marks.channels(*MAGNITUDES, "kvar")
    bands = {channel: meter_faults.NEAR_ZERO * usual_peak(marks.raw[channel], calendar) for channel in sized}
    live = [channel for channel in sized if bands[channel]]  # a column of nothing but zeros says nothing of the others
    # A capacitor bank can bring the kvar near zero at any time, so on their own they must be exactly zero.
    alone = {
        channel: meter_faults.dropouts(marks.raw[channel], calendar, 0 if channel.quantity == "kvar" else band)
        for channel, band in bands.items()
    }
    out = np.zeros(calendar.axis.count, bool)
    if len({channel.quantity for channel in live}) > 1:
        out = meter_faults.dead_meter([marks.raw[channel] for channel in live], [bands[c] for c in live], calendar)
    for channel in live:
        if channel.quantity == live[0].quantity:
            out |= alone[channel]
    for channel, band in bands.items():
        marks.mark(channel, alone[channel] | (out & (np.abs(marks.raw[channel]) <= band)), "dropout")
    for channel in marks.channels("pf"):
        marks.mark(channel, out | (marks.raw[channel] == 0), "dropout")


def _mark_frozen(marks: _Marks, calendar: Calendar) -> None:
    for channel in marks.channels(*MAGNITUDES, "kvar"):  # a power factor may rightly stay the same for days
        for first, stop in runs(meter_faults.frozen(marks.good[channel], calendar)):
            if marks.raw[channel][first] == 0:
                marks.mark(channel, slice(first - 1, stop), "dropout")
                continue
            # Coarse readings, such as whole amps, are known to be frozen by the finer ones that stop with them.
            for other, values in marks.raw.items():
                if other == channel or (channel.quantity in MAGNITUDES and np.ptp(values[first - 1 : stop]) == 0):
                    marks.mark(other, slice(first, stop), "frozen")


def _mark_wild(marks: _Marks, calendar: Calendar) -> None:
    # No capacitor bank is as large as the feeder's kW, however small its kvar usually are.
    largest_bank = max((usual_peak(marks.good[other], calendar) for other in marks.channels("kw", "kva")), default=None)
    for channel in marks.channels(*MAGNITUDES, *(("kvar",) if largest_bank else ())):
        least = largest_bank if largest_bank and channel.quantity == "kvar" else 0.0
        for span in runs(meter_faults.wild(marks.good[channel], calendar, least)):
            marks.mark(channel, slice(*span), _kind_of(span, calendar))


def _mark_transfers(marks: _Marks, calendar: Calendar, readings: Readings) -> list[str]:
    """Mark spikes and transfers in every channel that shows them. Return warnings of what is doubtful and stays."""
    if calendar.days < _FEWEST_DAYS:
        return [f"{readings.source}: the readings cover too few days to tell load transfers from real load."]
    leaders = marks.channels(*MAGNITUDES)
    values = {channel: marks.good[channel] for channel in marks.channels(*NAMES)}
    values |= {channel: phase_angle(values[channel]) for channel in marks.channels("pf")}
    surprise = {channel: surprises(series, calendar) for channel, series in values.items()}
    warnings: dict[int, str] = {}  # by step, so that the phases do not each warn of one event
    for channel in leaders:
        if np.isnan(marks.good[channel]).all():
            continue
        found = find_transfers(marks.good[channel], calendar, apparent=channel.quantity != "kw")
        leads = channel.quantity == leaders[0].quantity
        if leads:
            warnings = _doubts(readings, channel, found, marks.kept) | warnings
        for span in found.spans:
            others = [other for other in surprise if other != channel and moved(surprise[other], span)]
            # A jump of amps or kVA that the kW or kvar share is real: a cloud, or a capacitor bank.
            if not leads and any(other.quantity not in ("amps", "kva") for other in others):
                continue
            for other in (channel, *(others if leads else ())):
                marks.mark(other, slice(*span), _kind_of(span, calendar))
    return [warnings[step] for step in sorted(warnings)]


def _kind_of(span: tuple[int, int], calendar: Calendar) -> Kind:
    return "spike" if span[1] - span[0] <= calendar.axis.steps_in(_LONGEST_SPIKE_HOURS) else "transfer"


def _doubts(readings: Readings, channel: _Channel, found: Transfers, kept: Array) -> dict[int, str]:
    doubts = {
        jump.first: f"{readings.source}: the {_name(channel)} {'rise' if jump.size > 0 else 'fall'} by "
        f"{abs(jump.size):,.0f} at {readings.place(jump.first)}, and no jump within {LONGEST_DAYS} days undoes that. "
        "The readings are kept; check that the model is switched as the feeder was."
        for jump in found.lone_jumps
    }
    for first, stop in found.kept_peaks:
        doubts[first] = (
            f"{readings.source}: the {_name(channel)} jump up at {readings.place(first)} and back after "
            f"{readings.place(stop - 1)}. That may be a load transfer, but it holds the peak, and so is kept."
        )
    return {step: doubt for step, doubt in doubts.items() if not kept[step]}


def _name(channel: _Channel) -> str:
    return NAMES[channel.quantity] + ("" if channel.phase is None else f" on phase {PHASES[channel.phase]}")


def _excess(readings: Readings, channel: _Channel, kinds: Array) -> str | None:
    """Say why a channel has too many bad readings to be bridged, if it has."""
    bad = kinds >= 0
    if not bad.any():
        return None
    first, stop = max(runs(bad), key=lambda span: span[1] - span[0])
    days = (stop - first) * readings.axis.step_hours / 24
    longest = f"from {readings.place(first)} to {readings.place(stop - 1)}"
    advice = "Export a period with better readings" + (
        "; or if these are real, name them in metered.keep or set metered.clean = false." if kinds.max() > 0 else "."
    )
    if bad.mean() > MOST_BAD_SHARE:
        counts = ", ".join(f"{kind}: {n:,}" for kind, n in zip(_KINDS, np.bincount(kinds[bad]), strict=False) if n)
        return (
            f"{100 * bad.mean():.1f} % of the readings of {_name(channel)} are missing or bad ({counts}), and at most "
            f"{100 * MOST_BAD_SHARE:g} % are bridged. The longest run is {longest}. {advice}"
        )
    if days > LONGEST_DAYS:
        return (
            f"the readings of {_name(channel)} are missing or bad for {days:.1f} days, {longest}, and at most "
            f"{LONGEST_DAYS} days are bridged. {advice}"
        )
    return None


def _bridge(channel: _Channel, good: Array, calendar: Calendar) -> Array:
    if channel.quantity != "pf":
        return bridged(good, calendar)
    return np.where(np.isnan(good), power_factor_at(bridged(phase_angle(good), calendar)), good)


def _repairs(raw: Readings, cleaned: Readings, marks: _Marks) -> tuple[Repair, ...]:
    """List the runs of bad readings, as one entry where channels share a run."""
    shared: dict[tuple[int, int, Kind], list[_Channel]] = {}
    for channel, kinds in marks.kinds.items():
        for number, kind in enumerate(_KINDS if channel.quantity in cleaned.series else ()):
            for first, stop in runs(kinds == number):
                shared.setdefault((first, stop, kind), []).append(channel)
    repairs = []
    for (first, stop, kind), channels in sorted(shared.items()):
        quantities = tuple(dict.fromkeys(channel.quantity for channel in channels))
        phases = "".join(sorted({PHASES[channel.phase] for channel in channels if channel.phase is not None}))
        repairs.append(
            Repair(
                kind=kind,
                steps=range(first, stop),
                start=raw.axis.time(first),
                end=raw.axis.time(stop - 1),
                quantities=quantities,
                phases="" if phases == PHASES else phases,
                raw={quantity: raw.series[quantity][first:stop] for quantity in quantities},
                bridged={quantity: cleaned.series[quantity][first:stop] for quantity in quantities},
            )
        )
    return tuple(repairs)
