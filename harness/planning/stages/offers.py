"""Find the plans that each period of the horizon is offered, among which the stages are then chosen."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.measures import KINDS
from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.planning.optimisation.loop import MOST_ROUNDS, generate_constraints
from harness.planning.optimisation.year_search import LATER_SHARE, YearSearch
from harness.planning.stages.period import Period
from harness.planning.stages.span import span_search, spans
from harness.planning.stages.succession import Succession
from harness.search import tuning
from harness.search.enumeration import all_plans
from harness.search.neighbourhoods import Neighbourhoods
from harness.search.scoring import VIOLATION
from harness.search.variable_neighbourhood import Aim, ranked

_ROUNDS_IF_SLOW = 3  # of constraint generation for a span, where each takes seconds


class Offers:
    def __init__(self, periods: Sequence[Period], succession: Succession) -> None:
        self._periods, self._succession, last = periods, succession, periods[-1].search
        self._space, self._study, self._effort = last.space, last.problem.study, last.effort
        self._breadth = int(np.clip(tuning.OFFERED_S / last.evaluate.seconds_per_plan, *tuning.OFFERED_RANGE))
        self._rounds = MOST_ROUNDS if last.is_quick else _ROUNDS_IF_SLOW
        self.proven = {self._space.empty().tobytes()}  # and each plan verified as feasible, with its parts

    def _offer(self, rows: Array, periods: range | None = None) -> None:
        for k in range(len(self._periods)) if periods is None else periods:
            self._periods[k].offer(rows)

    def prove(self, row: Array) -> None:
        """The parts of a plan that has been feasible are worth trying too, since earlier years need less."""
        self._offer(parts := self._parts(row))
        self.proven |= {part.tobytes() for part in parts}

    def every_plan(self) -> None:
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
            kept = {kind for kind, _ in self._succession.devices(later)}
            kinds = {kind for kind in kinds if kind in kept or not KINDS[kind].buys}
        aim = search.aim(kinds, least_capital=self._study.rules.prefer == "least capital")
        return replace(aim, allows=self._succession.between(earlier, later))

    def _leaders(self, search: YearSearch, aim: Aim) -> Array:
        """Return a search's best feasible plans, no two of which have the same equipment."""
        evaluate = search.evaluate
        rows = ranked(evaluate, aim)[: tuning.SCANNED_FOR_LEADERS]
        rows = rows[evaluate(rows)[:, VIOLATION] == 0]
        equipment = [(self._succession.kept(row), frozenset(self._succession.devices(row))) for row in rows]
        firsts = {key: number for number, key in reversed(list(enumerate(equipment)))}
        return rows[sorted(firsts.values())[: min(self._breadth, tuning.MOST_LEADERS)]]

    def _parts(self, row: Array) -> Array:
        """Return the plan, then the same with each measure left out, then with each two, as far as is affordable."""
        parts, latest = [row], row[None]
        while len(latest) and len(parts) < self._breadth:
            latest = np.unique(np.concatenate([self._space.removals(one) for one in latest]), axis=0)
            parts += list(latest)
        return np.array(parts[: self._breadth])

    def work_back_from(self, final: Array) -> None:
        """Offer the parts of a plan as they are set in the end, and then as each earlier year would set them."""
        self._offer(self._parts(final))
        for k in reversed(range(len(self._periods) - 1)):
            if self._effort.spent() or not self._space.counts(final[None]).any():
                return
            search = self._periods[k].scored()
            aim = self._aim(search, self._space.empty(), final)
            final = search.solve(aim, LATER_SHARE, self._study.seed, start=final)
            self._offer(np.vstack([final, self._leaders(search, aim)]))

    def settings_alone(self) -> None:
        """They may put off the first purchase, and a search from the last year's plan seldom gets as far as that."""
        empty, best = self._space.empty(), self._space.empty()
        for period in self._periods[:-1]:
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
            self.prove(best)

    def work_forwards(self, final: Array) -> None:
        """What is cheapest for an earlier year may be no part of the best plan for the last. Offer what it leads to."""
        last, empty = len(self._periods) - 1, self._space.empty()
        self._offer_leaders(last, self._aim(self._periods[last].scored(), empty, None))
        first = next((k for k, period in enumerate(self._periods) if not period.search.bare.feasible), last)
        middle = (first + last) // 2
        for k in dict.fromkeys([middle, first]):
            early = self._suggested(k, empty) if k < last else None
            is_new = early is not None and not self._succession.between(early, None)(final[None])[0]
            if early is not None and is_new and (later := self._suggested(last, early)) is not None:
                self.work_back_from(later)

    def _suggested(self, k: int, earlier: Array) -> Array | None:
        """Offer the best plans for one period that can follow `earlier`, and return the very best. None is verified."""
        if self._effort.spent():
            return None
        aim = self._aim(search := self._periods[k].scored(), earlier, None)
        search.solve(aim, tuning.RESTARTS_FROM_SHARE, self._study.seed, start=earlier)
        return self._offer_leaders(k, aim)

    def _offer_leaders(self, k: int, aim: Aim) -> Array | None:
        """Offer a period's best plans to every period, and return the very best that passes its sweep."""
        search = self._periods[k].search
        self._offer(leaders := self._leaders(search, aim))
        self._offer(retuned := self._periods[k].sweep.retuned(leaders[: tuning.RETUNED_LEADERS], aim))
        return retuned[np.argmin(aim.objective(search.evaluate(retuned)))] if len(retuned) else None

    def for_span(self, span: range, earlier: Array, later: Array | None, start: Array | None) -> Array | None:
        """Return the best plan between these two that is feasible in each of these periods, if one is found."""
        if self._effort.spent():
            return None
        search = span_search([self._periods[k] for k in span])
        aim = self._aim(search, earlier, later)
        generate_constraints(search, aim, LATER_SHARE, self._rounds, start=start)
        self._offer(self._leaders(search, aim))
        sound = [plan for plan in search.acceptable() if plan.feasible and aim.admits(self._space, plan.row[None])[0]]
        for plan in sound:
            self.prove(plan.row)
        if not sound:
            return None
        best = min(sound, key=lambda plan: plan.annual_cost).row
        for k in span:  # a period's cuts were made for other plans, and may exclude it
            self._periods[k].verification(best)
        return best

    def neighbours(self, path: Sequence[Array]) -> None:
        """Offer each stage with one measure less, and with one device changed in that stage and the others alike."""
        near, succession = Neighbourhoods(self._space, (), 0, np.random.default_rng(0)), self._succession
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
