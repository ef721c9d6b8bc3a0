"""Find spikes and load transfers: stretches that the load jumps into and later jumps back out of.

Switching moves load at once, while weather and people move it by degrees. What moves it at once and is real, such as a
plant's shift, an EV block or a cloud over PV, does so on other days too.
"""

from dataclasses import dataclass, replace

import numpy as np

from harness.model.arrays import Array
from harness.model.time.like_days import Calendar, on_like_days, runs, usual_peak, usual_top, usual_value

LONGEST_DAYS = 35  # a lost month is bridged; across more, the like days belong to another season
_LEAST_JUMP = 0.1  # of the usual daily peak; smaller transfers are lost among large customers' own switching
_PLAIN_JUMP = 0.2  # it takes this to cut a brief rise or the highest reading, or to believe one jump alone
_ROUNDED_SPIKE = 0.5  # and this for a brief rise that takes two steps each way, as a real peak may
_BEYOND_NOISE = 7.5  # median surprises, or five standard deviations, which a year of noise does not reach
_BEYOND_HABIT = 1.4  # times the jump that is often seen at that time of day, as one cloud may outdo the others
_PLAIN_RARITY = 1.25  # times both of those, for a spike, or for a jump whose other end is hidden
_CERTAIN_RARITY = 2.0  # and this, for such a jump to cut the highest reading of all
_SIZE_RATIO = 3.0  # between the jumps in and out, since the load that is moved has its own daily cycle
_SWITCHING_HOURS = 0.25  # for which a jump may go on; it may always take two steps, as a reading averages its interval
_OUTAGE_HOURS = 6.0  # a transfer often follows an outage, so a jump is measured across a gap of up to this
_BRIEF_HOURS = 8.0  # an evening's peak or a passing storm lasts up to this
_SHIFTED_SHARE = 0.75  # of the readings between the jumps must stand apart from like days,
_LEAST_SHIFT = 1 / 3  # by this share of the smaller jump, which leaves room for the weather
_APPARENT_CAUTION = 1.4  # times the evidence, for amps and kVA, in which capacitor banks also make jumps
_MOVED = 4.5  # median surprises, or three standard deviations of noise


@dataclass(frozen=True)
class Jump:
    """A sudden change of load. Step `first` is the first that it touches, and `last` the first that has all of it."""

    first: int
    last: int
    size: float
    rarity: float  # its size over the most that noise and habit explain; it is unusual from 1


@dataclass(frozen=True)
class Transfers:
    """The findings in one series. A span is its first step and the step after its last."""

    spans: tuple[tuple[int, int], ...]
    kept_peaks: tuple[tuple[int, int], ...]  # these may be transfers, but hold the highest reading
    lone_jumps: tuple[Jump, ...]  # the load stays at its new level after these


def surprises(values: Array, calendar: Calendar) -> Array:
    """Return each step's change since the last reading, less the change that like days have over that time."""
    expected = np.nan_to_num(usual_value(np.diff(values, prepend=np.nan), calendar))
    return _changes(values - expected.cumsum(), calendar)


def moved(surprise: Array, span: tuple[int, int]) -> bool:
    """Tell whether a series jumps at either end of a span that was found in another series."""
    first, stop = span
    ends = surprise[first : min(first + 2, stop)].sum(), surprise[max(stop - 1, first + 1) : stop + 1].sum()
    sample = surprise[:: max(len(surprise) // 10_000, 1)]  # so many steps give the median closely enough
    return bool(max(np.abs(ends)) > _MOVED * np.median(np.abs(sample)))


def find_transfers(values: Array, calendar: Calendar, apparent: bool) -> Transfers:
    """Pair each unusual jump with the jump that undoes it. `apparent` says that the values are amps or kVA."""
    peak = usual_peak(values, calendar)
    if not peak:
        return Transfers((), (), ())
    jumps = _jumps(values, calendar, _LEAST_JUMP * peak)
    if apparent:
        jumps = [replace(jump, rarity=jump.rarity / _APPARENT_CAUTION) for jump in jumps]
    pairs, unpaired = _pair_unusual(values, calendar, [jump for jump in jumps if jump.rarity >= 1])
    rest, lone = values.copy(), []
    for into, out in pairs:
        rest[into.first : out.last] = np.nan
    # One transfer may have spoiled the like days of another, so the rest are tried again without those found.
    more, unpaired = _pair_unusual(rest, calendar, unpaired)
    for into, out in more:
        rest[into.first : out.last] = np.nan
    pairs += more
    for jump in unpaired:
        if np.isnan(rest[jump.first - 1]) and np.isnan(rest[jump.last]):  # it lies within a transfer
            continue
        plain = jump.rarity >= _PLAIN_RARITY and abs(jump.size) >= _PLAIN_JUMP * peak
        if plain and (pair := _pair_with_hidden(rest, calendar, jump, [other for other in jumps if other.rarity < 1])):
            pairs.append(pair)
            rest[pair[0].first : pair[1].last] = np.nan
        elif jump.rarity >= _PLAIN_RARITY and _lasts(rest, calendar, jump):
            lone.append(jump)
    spans: list[tuple[int, int]] = []
    kept: list[tuple[int, int]] = []
    highest = np.nanmax(rest, initial=-np.inf)
    for into, out in pairs:
        if (out.last - into.first) * calendar.axis.step_hours <= _BRIEF_HOURS and not _is_spike(into, out, peak):
            continue
        rarities = into.rarity, out.rarity
        doubtful = max(abs(into.size), abs(out.size)) < _PLAIN_JUMP * peak
        doubtful |= min(rarities) < 1 and max(rarities) < _CERTAIN_RARITY
        holds_peak = np.nanmax(values[into.first : out.last]) > highest
        (kept if doubtful and holds_peak else spans).append((into.first, out.last))
    return Transfers(tuple(spans), tuple(kept), tuple(lone))


def _is_spike(into: Jump, out: Jump, peak: float) -> bool:
    """Tell whether a brief excursion is beyond doubt, as it has too few readings to show a level of its own."""
    size = max(abs(into.size), abs(out.size))
    rounded = into.first < into.last and out.first < out.last  # as a sharp but real peak is
    steepest = max(_per_step(abs(jump.size), jump.first, jump.last) for jump in (into, out))
    plain = steepest >= _PLAIN_JUMP * peak and max(into.rarity, out.rarity) >= _PLAIN_RARITY
    return plain and not (rounded and into.size > 0 and size < _ROUNDED_SPIKE * peak)


def _changes(values: Array, calendar: Calendar) -> Array:
    good = np.flatnonzero(np.isfinite(values))
    changes = np.zeros(len(values))
    close = np.diff(good) <= calendar.axis.steps_in(_OUTAGE_HOURS) + 1
    changes[good[1:]] = np.where(close, np.diff(values[good]), 0)
    return changes


def _jumps(values: Array, calendar: Calendar, least: float) -> list[Jump]:
    """Return the sudden changes of at least `least`, in order of time."""
    surprise, change = surprises(values, calendar), _changes(values, calendar)
    noise, level = _median_by_hour(np.abs(surprise), calendar), _median_by_hour(np.abs(values), calendar)
    longest = max(calendar.axis.steps_in(_SWITCHING_HOURS), 2)
    jumps = []
    for sign in (1, -1):
        # A shift that is missed on a holiday is a surprise, but the load itself does not jump.
        rise = np.where(sign * change > sign * surprise / 4, sign * surprise, 0)
        climbs, sizes = runs(rise > least / 3), np.maximum(rise, 0)
        for start, stop in climbs:
            sizes[start] = rise[start:stop].sum()
        usual_size, usual_change = usual_top(sizes, calendar), usual_top(sign * change, calendar, within_hours=0)
        for start, stop in (climb for climb in climbs if sizes[climb[0]] >= least):
            # Steps at either end that add little to the largest are noise, and no part of the jump.
            strong = start + np.flatnonzero(rise[start:stop] >= rise[start:stop].max() / 4)
            first, last, steepest = int(strong[0]), int(strong[-1]), start + rise[start:stop].argmax()
            size = rise[first : last + 1].sum()
            if size < least or last - first >= longest:
                continue
            # In a heat wave, the noise and the daily ramps grow with the load.
            lower = np.fmin(abs(values[first - 1]), abs(values[last]))
            growth = min(max(lower / max(level[steepest], least), 1), 2)
            rarity = min(
                max(_per_step(size, first, last), rise[steepest])
                / growth
                / max(least, _BEYOND_NOISE * noise[steepest]),
                size / max(_BEYOND_HABIT * usual_size[steepest], least),
            )
            if sign * change[steepest] < usual_change[steepest] + rise[steepest] / 4:  # such as a Saturday's shift
                rarity = 0
            jumps.append(Jump(first, last, float(sign * size), float(rarity)))
    return sorted(jumps, key=lambda jump: jump.first)


def _per_step(size: float, first: int, last: int) -> float:
    """Discount a jump that takes more than one step, since noise and ramps add up to as much more easily."""
    return size if first == last else size / np.sqrt(2)


def _median_by_hour(values: Array, calendar: Calendar) -> Array:
    """Return, for each step, the median of all the values at its hour of the day."""
    hours = [values[(calendar.hour == hour) & np.isfinite(values)] for hour in range(24)]
    return np.array([np.median(hour) if len(hour) else 0.0 for hour in hours])[calendar.hour]


def _pair_unusual(values: Array, calendar: Calendar, jumps: list[Jump]) -> tuple[list[tuple[Jump, Jump]], list[Jump]]:
    """Match the jumps as brackets are matched, so that a spike may lie within a transfer. Return the rest too."""
    pairs: list[tuple[Jump, Jump]] = []
    unpaired: list[Jump] = []
    for out in jumps:
        into = next((jump for jump in reversed(unpaired) if _is_transfer(values, calendar, jump, out)), None)
        if into is None:
            unpaired.append(out)
        else:
            unpaired.remove(into)
            pairs.append((into, out))
    return pairs, unpaired


def _pair_with_hidden(values: Array, calendar: Calendar, jump: Jump, others: list[Jump]) -> tuple[Jump, Jump] | None:
    """Seek a jump's other end among ordinary jumps, such as those of clouds, or at an end of the file within a day.

    That end is where the load comes back to the level of like days.
    """
    axis, count = calendar.axis, len(values)
    day, reach = axis.steps_in(24), axis.steps_in(24 * (LONGEST_DAYS + 1))
    ends = [Jump(end, end, -jump.size, 0) for end in (0, count) if abs(end - jump.first) <= day]
    pairs = []
    for way in (1, -1):
        best, best_score = None, 0.0
        steps = (np.arange(jump.first, count) if way > 0 else np.arange(jump.last)[::-1])[:reach]
        outside = values.copy()
        outside[steps] = np.nan
        shift = (values[steps] - on_like_days(outside, calendar, steps)) / (way * jump.size)
        # The score grows while the load stands more than half the jump from like days, and falls once it is back.
        score = np.nan_to_num(np.clip(shift, 0, 1) - 0.5).cumsum()
        back = np.flatnonzero(np.maximum.accumulate(score) - score > day / 4)
        score = score[: back[0] if len(back) else None]
        for other in (*others, *ends):
            into, out = (jump, other) if way > 0 else (other, jump)
            length = out.last - into.first
            if not 0 < length <= len(score) or score[length - 1] <= max(best_score, score.max() - day / 8):
                continue
            if _is_transfer(values, calendar, into, out):
                best, best_score = (into, out), score[length - 1]
        pairs += [best] if best else []
    return min(pairs, key=lambda pair: pair[1].last - pair[0].first, default=None)  # the shorter changes less


def _is_transfer(values: Array, calendar: Calendar, into: Jump, out: Jump) -> bool:
    """Tell whether the second jump undoes the first, with the load standing apart from like days between them."""
    plateau = np.arange(into.last, out.first)
    if not 0 < len(plateau) * calendar.axis.step_hours <= 24 * LONGEST_DAYS:
        return False
    if not 1 / _SIZE_RATIO <= -out.size / into.size <= _SIZE_RATIO:
        return False
    # Over a few hours, the readings on either side tell how the day's weather differs from that of like days.
    brief = len(plateau) <= calendar.axis.steps_in(_BRIEF_HOURS)
    sides = np.array([step for step in (into.first - 1, out.last) if brief and 0 <= step < len(values)], int)
    outside = values.copy()
    outside[into.first : out.last] = np.nan
    offsets = values[sides] - on_like_days(outside, calendar, sides)
    weather = offsets[np.isfinite(offsets)].mean() if np.isfinite(offsets).any() else 0.0
    size = np.copysign(min(abs(into.size), abs(out.size)), into.size)

    def shifts(guide: Array) -> Array:
        shift = (values[plateau] - on_like_days(guide, calendar, plateau) - weather) / size
        return shift[np.isfinite(shift)]

    shift = shifts(outside)
    if not len(shift) or np.mean(shift > _LEAST_SHIFT) < _SHIFTED_SHARE:
        return False
    # The ordinary weeks after a transfer that went unseen stand apart from earlier days, but not from later ones.
    earlier = np.arange(len(values)) < into.first
    one_sided = () if brief else (shifts(np.where(side, outside, np.nan)) for side in (earlier, ~earlier))
    return all(np.median(shift) > _LEAST_SHIFT / 2 for shift in one_sided if len(shift))


def _lasts(values: Array, calendar: Calendar, jump: Jump) -> bool:
    """Tell whether the week after a jump differs from the week before by at least half of it."""
    length = min(calendar.axis.steps_in(7 * 24), jump.first, len(values) - jump.last)
    sides = values[jump.first - length : jump.first], values[jump.last : jump.last + length]
    if not all(np.isfinite(side).any() for side in sides):
        return False
    return bool((np.nanmean(sides[1]) - np.nanmean(sides[0])) / jump.size > 0.5)
