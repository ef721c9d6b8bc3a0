"""Cut the hours for which buses with no customer are left outside, as far as the feeder's own banks can.

Such a bus is out of the search's reach, so nothing is bought for it. But it often follows the kvar at the source, and
only the year itself shows when each bank is on.
"""

from collections.abc import Collection

import numpy as np

from harness.model.arrays import Array
from harness.model.power_flow.engine import LOWER_BAND_LIMIT, UPPER_BAND_LIMIT
from harness.model.time.year_run import YearRun
from harness.planning.optimisation.scoring import OUTSIDE
from harness.planning.optimisation.year_search import YearSearch
from harness.planning.verification.verified_plan import VerifiedPlan
from harness.search.neighbourhoods import Neighbourhoods
from harness.search.scoring import CAPITAL, COST, VIOLATION, keeps_rules

_SCREENED_STEPS = 8  # of those that are outside; zbus solves as many at once
_FEW_HOURS = 0.02  # of the year; no load is known so well that fewer are worth another bank's visit, or the margin
_YEARS_RUN = 4  # for each change that is made: the best at those steps


def only_out_of_reach(plan: VerifiedPlan) -> bool:
    """Tell whether it leaves some hours outside, but only at buses with no customer, out of the search's reach."""
    totals = plan.totals
    return plan.feasible and totals.hours_outside > _FEW_HOURS * totals.hours and not totals.customer_hours_outside


def with_fewest_hours(search: YearSearch, plan: VerifiedPlan, kinds: Collection[str]) -> VerifiedPlan:
    """Return a plan with fewer hours outside that keeps every customer within the limits, or else `plan` itself.

    Each change may add the price of one change of settings, and so may not call for a larger regulator.
    """
    verifier, space, totals = search.verifier, search.space, plan.totals
    banks = [block.kind for block in space.blocks if block.kind in kinds and block.native.edit_sites.banks]
    if not (verifier.runner.native and banks and plan.feasible):
        return plan
    neighbourhoods, row, year = (
        Neighbourhoods(space, banks, 0, np.random.default_rng(0)),
        plan.row,
        plan.verification.year,
    )
    better: list[Array] = []
    while 0 < _hours(year) < np.inf and not search.effort.spent():
        reset = [
            neighbourhoods.of_measure(row, place, far=False) for place in space.places(row) if place[0].kind in banks
        ]
        # A bank that is to be changed in any case comes first, as a further change to it costs nothing.
        if _hours(year) > _FEW_HOURS * totals.hours:
            offers = (reset, [neighbourhoods.additions(row)])
            trials = (trial for rows in offers for trial in _gains(search, rows, row, year))
        else:
            trials = (trial for trial in _gains(search, reset, row, year) if search.violation(trial[0]) == 0)
        retuned = (_retuned(search, neighbourhoods, *trial, banks, _hours(year)) for trial in trials)
        most = search.evaluate(row[None])[0, CAPITAL] + search.problem.study.cost.price_of("bank_visit")
        if not (change := next((one for one in retuned if search.evaluate(one[0][None])[0, CAPITAL] <= most), None)):
            break
        row, year = change
        better.append(row)
    for row in reversed(better):
        if (other := search.verify(row)).acceptable:
            return other
    return plan


def _gains(search: YearSearch, parts: list[Array], row: Array, year: YearRun) -> list[tuple[Array, YearRun]]:
    """Return a few rows of `parts` with fewer hours outside than `row`, whose `year` this is.

    Those that still meet the limits with the margin come first, and among them those with the fewest hours.
    """
    rows = np.unique(search.space.canonical(np.vstack([row, *parts])), axis=0)
    rows = _likeliest(search, rows[keeps_rules(search.evaluate(rows)) & (rows != row).any(axis=1)], year)
    gains = [pair for pair in zip(rows, _years(search, rows), strict=True) if _hours(pair[1]) < _hours(year)]
    return sorted(gains, key=lambda pair: (search.violation(pair[0]) > 0, _hours(pair[1])))


def _years(search: YearSearch, rows: Array) -> list[YearRun]:
    verifier = search.verifier
    return verifier.side_by_side(lambda row: verifier.run(search.batch(row), verifier.year).year, list(rows))


def _hours(year: YearRun) -> float:
    """Return the hours outside the limits, which are infinite if a customer is, or a step has no solution."""
    totals = year.totals()
    return np.inf if totals.customer_hours_outside or totals.hours_unsolved else totals.hours_outside


def _likeliest(search: YearSearch, rows: Array, year: YearRun) -> Array:
    """Return the rows that are least outside at some of the steps at which `year` is."""
    verifier, at = search.verifier, year.by_step
    outside = year.steps[at.under_pu + at.over_pu > 0]
    steps = np.unique(outside[np.linspace(0, len(outside) - 1, _SCREENED_STEPS).astype(int)])
    band_limit = UPPER_BAND_LIMIT if at.over_pu.sum() > at.under_pu.sum() else LOWER_BAND_LIMIT

    def excess_pu(row: Array) -> float:
        seen = verifier.run(search.batch(row), verifier.year, band_limit=band_limit, steps=steps).year.by_step
        return float((seen.under_pu + seen.over_pu + ~seen.solved).sum())

    return rows[np.lexsort((search.evaluate(rows)[:, COST], verifier.side_by_side(excess_pu, list(rows))))[:_YEARS_RUN]]


def _retuned(
    search: YearSearch,
    neighbourhoods: Neighbourhoods,
    row: Array,
    year: YearRun,
    banks: Collection[str],
    hours_before: float,
) -> tuple[Array, YearRun]:
    """Spend less capital, where the rest of the plan can adapt to its banks and still gain on `hours_before`."""
    space = search.space
    places = [place for place in space.places(row) if place[0].kind not in banks]
    lesser = [space.without(row, place) for place in places]
    rows = space.canonical(
        np.vstack([*lesser, *(neighbourhoods.of_measure(row, place, True) for place in places), row])
    )
    scores = search.evaluate(rows)
    gains = (scores[:, CAPITAL] < scores[-1, CAPITAL]) & (scores[:, VIOLATION] < scores[-1, VIOLATION] + OUTSIDE)
    rows = rows[gains][np.lexsort((scores[gains, VIOLATION], scores[gains, CAPITAL]))[: _YEARS_RUN // 2]]
    for other, its_year in zip(rows, _years(search, rows), strict=True):
        if _hours(its_year) < hours_before:
            return _retuned(search, neighbourhoods, other, its_year, banks, hours_before)
    return row, year
