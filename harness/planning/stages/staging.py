"""Search for the sequence of plans, one for each period of the horizon, with the least present value.

Each period is offered some plans, and its scenarios price them. Dynamic programming chooses the best sequence, which
is then verified year by year. Whatever fails becomes a scenario or a cut, as in the search of one year.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby, pairwise

import numpy as np

from harness.measures import KINDS
from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.plans.cost import annual_share
from harness.planning.inputs.outlook import last_year
from harness.planning.optimisation.loop import MOST_ROUNDS, generate_constraints
from harness.planning.optimisation.year_search import LATER_SHARE, YearSearch
from harness.planning.stages.period import Period
from harness.planning.stages.present_value import cheapest_sequence, weights
from harness.planning.stages.span import span_search
from harness.planning.stages.succession import Site, Succession
from harness.search import tuning
from harness.search.exhaustive import all_plans
from harness.search.neighbourhoods import Neighbourhoods
from harness.search.scoring import CAPITAL, EQUIPMENT, VIOLATION
from harness.search.variable_neighbourhood import Aim, ranked

_IMPROVING_TIME = 0.8  # of what is left; the rest is for mending any year that the best path then fails in
_ROUNDS_IF_SLOW = 3  # of constraint generation for a span, where each takes seconds


def runs_of(keys: Sequence[object]) -> list[range]:
    """Return the places of each run of equal keys."""
    runs = (list(run) for _, run in groupby(range(len(keys)), key=keys.__getitem__))
    return [range(run[0], run[-1] + 1) for run in runs]


def spans(path: Sequence[Array]) -> list[range]:
    """Return the periods for which each plan stands."""
    return runs_of([row.tobytes() for row in path])


class Staging:
    """A path has a row for each period."""

    def __init__(self, periods: Sequence[Period]) -> None:
        self.periods, last = periods, periods[-1].search
        self._end: Array | None = None  # the one plan that the last period may have, while that is fixed
        self._every_year = False  # until the end, the years inside a stage get only the quick verification
        self._space, self._study, self._effort = last.space, last.problem.study, last.effort
        self.succession = Succession(self._space, self._study.cost)
        self.weights = weights(self._study.cost, [period.outlook.year for period in periods], last_year(self._study))
        self._breadth = int(np.clip(tuning.OFFERED_S / last.evaluate.seconds_per_plan, *tuning.OFFERED_RANGE))
        self._is_slow = not last.is_quick
        self._proven = {self._space.empty().tobytes()}  # and each plan verified as feasible, with its parts
        for period in periods:
            period.others = [other for other in periods if other is not period]
        # By period and plan: the measures that are only for limits, and that no limit needs yet.
        self._unneeded: dict[tuple[int, bytes], list[Site]] = {}

    def best_path(self, final: Array, may_end_otherwise: bool) -> list[Array]:
        """Stage `final`, which is verified in the last period. Any path that ends otherwise has to do better."""
        self._end, self._every_year = final, False
        self._prove(final)
        self.periods[-1].verification(final)
        if self._study.search.method == "exhaustive":
            self._offer_every_plan()
        self._work_back_from(final)
        self._offer_settings_alone()
        path = self._mended(self.settled())
        with self._effort.limited_to(_IMPROVING_TIME):
            if may_end_otherwise:
                self._end = None
                if self._failing(path):
                    self._for_span(range(len(path)), self._space.empty(), None, final)
                if not self._is_slow:
                    self._work_forwards(final)
                path = self.settled(repair=False)
            for _ in range(tuning.STAGE_PASSES[not self._is_slow]):
                if self._effort.spent():
                    break
                self._offer_neighbours(path)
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
                if self._for_span(span, earlier, path[span.stop], path[span.stop]) is not None:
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
        rows, feasible = period.contenders(self._proven if self._end is None else None)
        wanted = ~feasible | (not proven_only) | np.array([row.tobytes() in self._proven for row in rows])
        if self._end is not None:
            wanted &= self.succession.between(self._space.empty(), self._end)(rows)
        return rows[wanted], feasible[wanted]

    def _news(self, path: Sequence[Array], feasible: Sequence[bool]) -> Iterator[bool]:
        """Verify the path, and yield True wherever it is not as it was taken to be.

        The quick checks come first. A stage's first and last years tell most, and have the building rules too.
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
            periods[k].verification(path[k])
            if periods[k].is_feasible(path[k]) != feasible[k] or periods[k].is_barred(path[k]) and k != given:
                yield True
            if k in ends and k != given and not periods[k].inspected(path[k]).acceptable:
                yield True
            if feasible[k] and path[k].tobytes() not in self._proven:
                self._prove(path[k])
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
                self._prove(lesser)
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

    def _offer(self, rows: Array, periods: range | None = None) -> None:
        for k in range(len(self.periods)) if periods is None else periods:
            self.periods[k].offer(rows)

    def _prove(self, row: Array) -> None:
        """The parts of a plan that has been feasible are worth trying too, since earlier years need less."""
        self._offer(parts := self._parts(row))
        self._proven |= {part.tobytes() for part in parts}

    def _offer_every_plan(self) -> None:
        if (plans := self._space.size()) > tuning.MOST_ENUMERATED:
            raise StudyError(
                f"An exhaustive search in stages takes up to {tuning.MOST_ENUMERATED:,} plans, and this study has "
                f"{plans:,}. Use fewer devices, sites or sizes, or the default search."
            )
        for rows in all_plans(self._space, tuning.MOST_ENUMERATED) if self._space.length else ():
            self._offer(rows)

    def _aim(self, search: YearSearch, earlier: Array, later: Array | None) -> Aim:
        """It admits only the plans that can come between these two."""
        kinds = set(self._space.candidate_set.in_use)
        if later is not None:  # it can have no other purchase
            kinds -= {kind for kind in kinds if KINDS[kind].buys} - {kind for kind, _ in self.succession.devices(later)}
        aim = search.aim(kinds, least_capital=self._study.rules.prefer == "least capital")
        return replace(aim, allows=self.succession.between(earlier, later))

    def _leaders(self, search: YearSearch, aim: Aim) -> Array:
        """Return a search's best feasible plans, no two of which have the same equipment."""
        evaluate = search.evaluate
        rows = ranked(evaluate, aim)[: tuning.SCANNED_FOR_LEADERS]
        rows = rows[evaluate(rows)[:, VIOLATION] == 0]
        equipment = [(self.succession.kept(row), frozenset(self.succession.devices(row))) for row in rows]
        firsts = {key: number for number, key in reversed(list(enumerate(equipment)))}
        return rows[sorted(firsts.values())[: min(self._breadth, tuning.MOST_LEADERS)]]

    def _parts(self, row: Array) -> Array:
        """Return the plan, then the same with each measure left out, then with each two, as far as is affordable."""
        parts, latest = [row], row[None]
        while len(latest) and len(parts) < self._breadth:
            latest = np.unique(np.concatenate([self._space.removals(one) for one in latest]), axis=0)
            parts += list(latest)
        return np.array(parts[: self._breadth])

    def _work_back_from(self, final: Array) -> None:
        """Offer the parts of a plan as they are set in the end, and then as each earlier year would set them."""
        self._offer(self._parts(final))
        for k in reversed(range(len(self.periods) - 1)):
            if self._effort.spent() or not self._space.counts(final[None]).any():
                return
            search = self.periods[k].scored()
            aim = self._aim(search, self._space.empty(), final)
            final = search.solve(aim, LATER_SHARE, self._study.seed, start=final)
            self._offer(np.vstack([final, self._leaders(search, aim)]))

    def _offer_settings_alone(self) -> None:
        """They may put off the first purchase, and a search from the last year's plan seldom gets as far as that."""
        empty, best = self._space.empty(), self._space.empty()
        for period in self.periods[:-1]:
            if period.search.bare.feasible:
                continue
            search = period.scored()
            aim = self._aim(search, empty, empty)
            if self._effort.spent() or not aim.kinds:
                return
            best = search.solve(aim, LATER_SHARE, self._study.seed, start=best)
            self._offer(np.vstack([best, self._leaders(search, aim)]))
            if search.violation(best) > 0:
                return
            self._prove(best)

    def _work_forwards(self, final: Array) -> None:
        """What is cheapest for an earlier year may be no part of the best plan for the last. Offer what it leads to."""
        last, empty = len(self.periods) - 1, self._space.empty()
        self._offer_leaders(last, self._aim(self.periods[last].scored(), empty, None))
        first = next((k for k, period in enumerate(self.periods) if not period.search.bare.feasible), last)
        middle = (first + last) // 2
        for k in dict.fromkeys([middle, first]):
            early = self._suggested(k, empty) if k < last else None
            is_new = early is not None and not self.succession.between(early, None)(final[None])[0]
            if early is not None and is_new and (later := self._suggested(last, early)) is not None:
                self._work_back_from(later)

    def _suggested(self, k: int, earlier: Array) -> Array | None:
        """Offer the best plans for one period that can follow `earlier`, and return the very best. None is verified."""
        if self._effort.spent():
            return None
        aim = self._aim(search := self.periods[k].scored(), earlier, None)
        search.solve(aim, tuning.RESTARTS_FROM_SHARE, self._study.seed, start=earlier)
        return self._offer_leaders(k, aim)

    def _offer_leaders(self, k: int, aim: Aim) -> Array | None:
        """Offer a period's best plans to every period, and return the very best that passes its sweep."""
        search = self.periods[k].search
        self._offer(leaders := self._leaders(search, aim))
        self._offer(retuned := self.periods[k].sweep.retuned(leaders[: tuning.RETUNED_LEADERS], aim))
        return retuned[np.argmin(aim.objective(search.evaluate(retuned)))] if len(retuned) else None

    def _for_span(self, span: range, earlier: Array, later: Array | None, start: Array | None) -> Array | None:
        """Return the best plan between these two that is feasible in each of these periods, if one is found."""
        if self._effort.spent():
            return None
        search = span_search([self.periods[k] for k in span])
        aim = self._aim(search, earlier, later)
        generate_constraints(search, aim, LATER_SHARE, _ROUNDS_IF_SLOW if self._is_slow else MOST_ROUNDS, start=start)
        self._offer(self._leaders(search, aim))
        sound = [plan for plan in search.acceptable() if plan.feasible and aim.admits(self._space, plan.row[None])[0]]
        for plan in sound:
            self._prove(plan.row)
        if not sound:
            return None
        best = min(sound, key=lambda plan: plan.annual_cost).row
        for k in span:  # a period's cuts were made for other plans, and may exclude it
            self.periods[k].verification(best)
        return best

    def _repair(self, path: Sequence[Array], feasible: Sequence[bool]) -> None:
        """From the last stage back, search anew for each that fails, or that the next no longer follows from."""
        later, empty = self._end, self._space.empty()
        for span in reversed(spans(path[: None if self._end is None else -1])):
            row, wanted = path[span[0]], [k for k in span if feasible[k]]
            fits = self.succession.between(empty, later)(row[None])[0]
            if wanted and not (fits and all(self.periods[k].verification(row).feasible for k in wanted)):
                found = self._for_span(range(wanted[0], wanted[-1] + 1), empty, later, row if fits else later)
                later = later if found is None else found
            elif wanted:
                self._prove(later := row)

    def _offer_neighbours(self, path: Sequence[Array]) -> None:
        """Offer each stage with one measure less, and with one device changed in that stage and the others alike."""
        near, succession = Neighbourhoods(self._space, (), 0, np.random.default_rng(0)), self.succession
        stages = [(path[span[0]], span) for span in spans(path)]
        for row, _ in stages:
            self._offer(np.vstack([row, self._space.removals(row)]))
        for site in succession.devices(path[-1]):
            held = [(row, span) for row, span in stages if site in succession.devices(row)]
            block, devices = succession.block(site), [succession.devices(row)[site] for row, _ in held]
            genes = [np.array([device.genes for device in devices])]
            for (row, _), device in zip(held, devices, strict=True):
                genes.append(block.view(near.of_measure(row, (block, device.slot), far=True))[:, device.slot])
                genes.append(block.view(near.of_one_setting(row, (block, device.slot)))[:, device.slot])
            distinct = np.array(list(dict.fromkeys(map(tuple, np.concatenate(genes).tolist()))))[: self._breadth]
            for row, span in held:
                beside = range(max(span[0] - 1, 0), min(span[-1] + 2, len(path)))
                self._offer(succession.with_genes(row, site, distinct), beside)
