"""Search for the sequence of plans, one for each period of the horizon, with the least present value.

Each period is offered some plans, and its scenarios price them. Dynamic programming chooses the best sequence, which
is then verified year by year. Whatever fails becomes a scenario or a cut, as in the search of one year.
"""

from collections.abc import Iterator, Sequence
from itertools import count, pairwise

import numpy as np

from harness.model.arrays import Array
from harness.model.plans.cost import annual_share
from harness.planning.inputs.outlook import last_year
from harness.planning.stages.offers import Offers
from harness.planning.stages.period import Period
from harness.planning.stages.present_value import cheapest_sequence, weights
from harness.planning.stages.span import runs_of, spans
from harness.planning.stages.succession import Site, Succession
from harness.search import tuning
from harness.search.scoring import CAPITAL, EQUIPMENT, VIOLATION

_IMPROVING_TIME = 0.8  # of what is left; the rest is for mending any year that the best path then fails in


class Staging:
    """A path has a row for each period."""

    def __init__(self, periods: Sequence[Period]) -> None:
        self.periods, last = periods, periods[-1].search
        self._end: Array | None = None  # the one plan that the last period may have, while that is fixed
        self._every_year = False  # until the end, the years inside a stage get only the quick verification
        self._space, self._study, self._effort = last.space, last.problem.study, last.effort
        self.succession = Succession(self._space, self._study.cost)
        self.weights = weights(self._study.cost, [period.outlook.year for period in periods], last_year(self._study))
        self._is_slow = not last.is_quick
        self._offers = Offers(periods, self.succession)
        for period in periods:
            period.others = [other for other in periods if other is not period]
        # By period and plan: the measures that are only for limits, and that no limit needs yet.
        self._unneeded: dict[tuple[int, bytes], list[Site]] = {}

    def best_path(self, final: Array, may_end_otherwise: bool) -> list[Array]:
        """Stage `final`, which is verified in the last period. Any path that ends otherwise has to do better."""
        self._end, self._every_year = final, False
        self._offers.prove(final)
        self.periods[-1].verification(final)
        if self._study.search.method == "exhaustive":
            self._offers.every_plan()
        self._offers.work_back_from(final)
        self._offers.settings_alone()
        path = self._mended(self.settled())
        with self._effort.limited_to(_IMPROVING_TIME):
            if may_end_otherwise:
                self._end = None
                if self._failing(path):
                    self._offers.for_span(range(len(path)), self._space.empty(), None, final)
                if not self._is_slow:
                    self._offers.work_forwards(final)
                path = self.settled(repair=False)
            for _ in range(tuning.STAGE_PASSES[not self._is_slow]):
                if self._effort.spent():
                    break
                self._offers.neighbours(path)
                earlier, path = path, self.settled(repair=False)
                if np.array_equal(earlier, path):
                    break
        self._every_year = True
        return self._mended(self.settled(repair=False))

    def _failing(self, path: Sequence[Array]) -> list[int]:
        return [k for k, row in enumerate(path) if not self.periods[k].passes_quickly(row)]

    def _mended(self, path: list[Array]) -> list[Array]:
        """Where some years fail and a later one does not, its equipment may do for them too, if it is set for them."""
        failing = self._failing(path)
        for span in runs_of([k in failing for k in range(len(path))])[::-1]:
            if span[0] in failing and span.stop < len(path):
                earlier = path[span[0] - 1] if span[0] else self._space.empty()
                if self._offers.for_span(span, earlier, path[span.stop], path[span.stop]) is not None:
                    return self.settled(repair=False)
        return path

    def settled(self, repair: bool = True) -> list[Array]:
        """Return the cheapest path on offer whose every year is as the verification finds it.

        After some setbacks, or once time is up, it tries only the plans that have been feasible in some year. With
        `repair`, each stage that still fails first gets a search of its own.
        """
        for turn in count():
            setbacks_left = tuning.STAGE_SETBACKS[not self._is_slow] - turn
            path, feasible = self._cheapest(proven_only=setbacks_left < 0 or self._effort.spent())
            if not next(self._news(path, feasible), False):
                break
            if repair and not setbacks_left:
                self._repair(path, feasible)
        return path

    def _cheapest(self, proven_only: bool) -> tuple[list[Array], list[bool]]:
        """No saving makes up for a year outside the limits, and an early one weighs most."""
        last, pools, costs = self.periods[-1], [], []
        for period, weight in zip(self.periods, self.weights, strict=True):
            rows, feasible = self._contenders(period, proven_only)
            # A regulator is bought at the size that the last year needs.
            capital = np.nan_to_num(last.scored().evaluate(rows)[:, CAPITAL], posinf=0.0)
            pools.append((rows, feasible))
            costs.append(weight * period.annual_costs(rows, feasible, capital))
        from_then_on = np.cumsum(self.weights[::-1])[::-1] * annual_share(self._study.cost)
        steps = []
        for k, ((earlier, _), (later, _)) in enumerate(pairwise(pools), 1):
            steps.append(self.succession.change_prices(earlier, later) * from_then_on[k])
            for column, row in enumerate(later):
                for site in self._unneeded.get((k, row.tobytes()), ()):
                    steps[-1][[site not in self.succession.devices(before) for before in earlier], column] = np.inf
        costs[0][[bool(self._unneeded.get((0, row.tobytes()))) for row in pools[0][0]]] = np.inf
        any_saving = 1.0 + sum(np.ptp(own[np.isfinite(own)]) for own in (*costs, *steps) if np.isfinite(own).any())
        for k, (own, (_, feasible)) in enumerate(zip(costs, pools, strict=True)):
            own += any_saving * (len(pools) - k) * ~feasible
        chosen = list(zip(pools, cheapest_sequence(costs, steps), strict=True))
        return [rows[k] for (rows, _), k in chosen], [bool(feasible[k]) for (_, feasible), k in chosen]

    def _contenders(self, period: Period, proven_only: bool) -> tuple[Array, Array]:
        if period is self.periods[-1] and self._end is not None:
            return self._end[None], np.array([period.is_feasible(self._end) is not False])
        rows, feasible = period.contenders(self._offers.proven if self._end is None else None)
        wanted = ~feasible | (not proven_only) | np.array([row.tobytes() in self._offers.proven for row in rows])
        if self._end is not None:
            wanted &= self.succession.between(self._space.empty(), self._end)(rows)
        return rows[wanted], feasible[wanted]

    def _news(self, path: Sequence[Array], feasible: Sequence[bool]) -> Iterator[bool]:
        """Verify the path, and yield True wherever it is not as it was taken to be.

        The quick checks come first. A stage's first and last years have every test. Those between need no further year
        with the margin, and no random walk, since their loads lie between the ones that the ends have been tried at.
        """
        periods = self.periods
        stages = runs_of([(row.tobytes(), period.outlook.connected) for row, period in zip(path, periods, strict=True)])
        ends = list(dict.fromkeys(k for span in stages[::-1] for k in (span[-1], span[0])))
        given = None if self._end is None else len(path) - 1
        order = [*ends, *(k for k in range(len(path)) if k not in ends)]
        yield from (True for k in order if feasible[k] and k != given and not periods[k].passes_quickly(path[k]))
        for k in order:
            if k not in ends and not self._every_year and periods[k].passes_quickly(path[k]) == feasible[k]:
                continue
            periods[k].verification(path[k], in_full=k in ends)
            if periods[k].is_feasible(path[k]) != feasible[k] or periods[k].is_barred(path[k]) and k != given:
                yield True
            if k in ends and k != given and not periods[k].inspected(path[k]).acceptable:
                yield True
            if feasible[k] and path[k].tobytes() not in self._offers.proven:
                self._offers.prove(path[k])
        yield from (True for span in spans(path) if self._comes_too_soon(path, span[0]))

    def _comes_too_soon(self, path: Sequence[Array], k: int) -> bool:
        """Verify this stage without each of its new measures, and tell whether that shows anything new."""
        period, row, is_news = self.periods[k], path[k], False
        before = path[k - 1] if k else self._space.empty()
        if self._effort.spent() or not period.is_feasible(row) or (k, row.tobytes()) in self._unneeded:
            return False
        sites = [site for site in self.succession.devices(row) if site not in self.succession.devices(before)]
        lessers = [self.succession.without(row, site) for site in sites]
        for lesser in (before, *lessers):
            if period.is_feasible(lesser) is None and period.passes_quickly(lesser):
                is_news |= period.verification(lesser).feasible
            if period.is_feasible(lesser):
                self._offers.prove(lesser)
        if k < len(path) - 1 or self._end is None:
            unneeded = [
                site
                for site, lesser in zip(sites, lessers, strict=True)
                if self.succession.block(site).candidates.limits_only and self._does_as_well(period, lesser, row)
            ]
            if unneeded:
                self._unneeded[k, row.tobytes()] = unneeded
            is_news |= bool(unneeded)
        return is_news

    def _does_as_well(self, period: Period, lesser: Array, row: Array) -> bool:
        if not period.is_feasible(lesser) or not period.inspected(lesser).acceptable:
            return False
        ours, theirs = period.valuing.evaluate(np.array([lesser, row]))
        helps_customers = period.valuing is not period.search and ours[VIOLATION] > theirs[VIOLATION]
        return bool(ours[EQUIPMENT] <= theirs[EQUIPMENT]) and not helps_customers

    def _repair(self, path: Sequence[Array], feasible: Sequence[bool]) -> None:
        """From the last stage back, search anew for each that fails, or that the next no longer follows from."""
        later, empty = self._end, self._space.empty()
        for span in reversed(spans(path[: None if self._end is None else -1])):
            row, wanted = path[span[0]], [k for k in span if feasible[k]]
            fits = self.succession.between(empty, later)(row[None])[0]
            if wanted and not (fits and all(self.periods[k].verification(row).feasible for k in wanted)):
                found = self._offers.for_span(range(wanted[0], wanted[-1] + 1), empty, later, row if fits else later)
                later = later if found is None else found
            elif wanted:
                self._offers.prove(later := row)
