"""Cut the hours for which buses with no customer are left outside, as far as the feeder's own banks can.

Such a bus is out of the search's reach, so nothing is bought for it. But it often follows the kvar at the source, and
only the year itself shows when each bank is on.
"""

from collections.abc import Collection

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, UPPER_BAND_LIMIT
from harness.model.time.year import YearRun
from harness.planning.all_year.rounds import Rounds
from harness.planning.optimisation.scoring import OUTSIDE
from harness.planning.verification.verified_plan import VerifiedPlan
from harness.search.neighbourhoods import Neighbourhoods
from harness.search.scoring import CAPITAL, COST, VIOLATION, keeps_rules

_SCREENED_STEPS = 8  # of those that are outside; zbus solves as many at once
_FEW_HOURS = 0.02  # of the year; fewer are not worth a further visit, since no load is known so well
_YEARS_RUN = 4  # for each change that is made: the best at those steps


def only_out_of_reach(found: VerifiedPlan) -> bool:
    """Whether it leaves some hours outside, but only at buses with no customer, out of the search's reach."""
    totals = found.verification.totals
    return (
        found.verification.holds
        and totals.hours_outside > _FEW_HOURS * totals.hours
        and not totals.customer_hours_outside
    )


def with_fewest_hours(rounds: Rounds, found: VerifiedPlan, kinds: Collection[str], visit: float) -> VerifiedPlan:
    """It keeps every customer within the limits all year, as `found` does. If that does not, it is returned.

    Each change may add the price of one `visit`, and so may not call for a larger regulator.
    """
    verifier, space, totals = rounds.verifier, rounds.space, found.verification.totals
    banks = [block.kind for block in space.blocks if block.kind in kinds and block.native.edit_sites.banks]
    if not (verifier.years.native and banks and only_out_of_reach(found)):
        return found
    changes, row, year = (
        Neighbourhoods(space, banks, 0, np.random.default_rng(0)),
        found.row,
        found.verification.runs[0].year,
    )
    better: list[Array] = []
    while _hours(year) > _FEW_HOURS * totals.hours and not rounds.stopped:
        reset = [changes.of_measure(row, place, far=False) for place in space.places(row) if place[0].kind in banks]
        # A bank that is to be visited in any case comes first, as a further change to it costs nothing.
        trials = (trial for rows in (reset, [changes.additions(row)]) for trial in _gains(rounds, rows, row, year))
        retuned = (_retuned(rounds, changes, *trial, banks, _hours(year)) for trial in trials)
        most = rounds.evaluate(row[None])[0, CAPITAL] + visit
        if not (change := next((own for own in retuned if rounds.evaluate(own[0][None])[0, CAPITAL] <= most), None)):
            break
        row, year = change
        better.append(row)
    for row in reversed(better):
        if not (other := rounds.candidate(row)).broken_rule:
            return other
    return found


def _gains(rounds: Rounds, parts: list[Array], row: Array, year: YearRun) -> list[tuple[Array, YearRun]]:
    """A few rows of `parts` that have fewer hours outside than `row`, whose `year` this is; the fewest first."""
    rows = np.unique(rounds.space.canonical(np.vstack([row, *parts])), axis=0)
    rows = _likeliest(rounds, rows[keeps_rules(rounds.evaluate(rows)) & (rows != row).any(axis=1)], year)
    gains = [pair for pair in zip(rows, _years(rounds, rows), strict=True) if _hours(pair[1]) < _hours(year)]
    return sorted(gains, key=lambda pair: (_hours(pair[1]), rounds.violation(pair[0])))


def _years(rounds: Rounds, rows: Array) -> list[YearRun]:
    verifier = rounds.verifier
    return verifier.side_by_side(lambda row: verifier.run(rounds.batch(row), verifier.year).year, list(rows))


def _hours(year: YearRun) -> float:
    """Outside the limits; infinite if a customer is, or a step has no solution."""
    totals = year.totals()
    return np.inf if totals.customer_hours_outside or totals.hours_unsolved else totals.hours_outside


def _likeliest(rounds: Rounds, rows: Array, year: YearRun) -> Array:
    """Those that are least outside at some of the steps at which `year` is."""
    verifier, at = rounds.verifier, year.by_step
    outside = year.steps[at.under_pu + at.over_pu > 0]
    steps = np.unique(outside[np.linspace(0, len(outside) - 1, _SCREENED_STEPS).astype(int)])
    band_limit = UPPER_BAND_LIMIT if at.over_pu.sum() > at.under_pu.sum() else LOWER_BAND_LIMIT

    def excess_pu(row: Array) -> float:
        seen = verifier.run(rounds.batch(row), verifier.year, band_limit=band_limit, steps=steps).year.by_step
        return float((seen.under_pu + seen.over_pu + ~seen.solved).sum())

    return rows[np.lexsort((rounds.evaluate(rows)[:, COST], verifier.side_by_side(excess_pu, list(rows))))[:_YEARS_RUN]]


def _retuned(
    rounds: Rounds, changes: Neighbourhoods, row: Array, year: YearRun, banks: Collection[str], hours_before: float
) -> tuple[Array, YearRun]:
    """With less capital, where the rest of the plan can adapt to its banks and still gain on `hours_before`."""
    space = rounds.space
    places = [place for place in space.places(row) if place[0].kind not in banks]
    lesser = [space.without(row, place) for place in places]
    rows = space.canonical(np.vstack([*lesser, *(changes.of_measure(row, place, True) for place in places), row]))
    scores = rounds.evaluate(rows)
    gains = (scores[:, CAPITAL] < scores[-1, CAPITAL]) & (scores[:, VIOLATION] < scores[-1, VIOLATION] + OUTSIDE)
    rows = rows[gains][np.lexsort((scores[gains, VIOLATION], scores[gains, CAPITAL]))[: _YEARS_RUN // 2]]
    for other, own_year in zip(rows, _years(rounds, rows), strict=True):
        if _hours(own_year) < hours_before:
            return _retuned(rounds, changes, other, own_year, banks, hours_before)
    return row, year
