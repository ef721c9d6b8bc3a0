"""Choose the options that a planner is offered, and the one that is recommended."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from harness.measures import KINDS
from harness.model.arrays import Array
from harness.planning.all_year.polish import polish
from harness.planning.all_year.rounds import Candidate, Rounds
from harness.report.progress import Progress
from harness.search.portfolio import justified, ranked
from harness.search.scoring import COST, EQUIPMENT, VIOLATION
from harness.search.space import Space
from harness.study.schema import Study

NOTHING, SETTINGS, LEAST_CAPITAL, LEAST_COST = "do nothing", "settings only", "least capital", "least annual cost"
PROGRESS = "most progress for its money"  # in place of the last two, where no plan holds
_SETTINGS_SHARE, _CAPITAL_SHARE = 1.0, 0.5  # of a first search's work
_APART_SPANS, _APART_SHARE = 3, 0.15  # two sites differ in substance beyond these, the latter of the feeder's depth
_DEARER = (0.05, 0.3)  # that a runner-up may be: of the annual cost, and besides of the equipment's
_SCANNED = 3000  # plans from the top, for runners-up
_RUNNERS_UP_IF_LARGE = 2  # each further one costs seconds


@dataclass(frozen=True)
class Options:
    by_name: dict[str, Candidate]
    chosen: str
    runners_up: tuple[Candidate, ...]


def find_options(rounds: Rounds, study: Study, progress: Progress) -> Options:
    every = list(rounds.space.offers.in_use)
    settings = [kind for kind in every if not KINDS[kind].buys]
    if settings and not rounds.bare.examination.holds:
        progress.stage("Trying other settings")
        rounds.settle(settings, share=_SETTINGS_SHARE)
    if every and (every != settings or rounds.bare.examination.holds) and not (rounds.stopped and len(rounds.history)):
        progress.stage("Searching for the least annual cost")
        rounds.settle(every)
    best = _best(rounds, every)
    runners_up = _runners_up(rounds, best, study) if not rounds.stopped else []
    if best.examination.holds and best.capital and not rounds.bare.examination.holds and not rounds.stopped:
        progress.stage("Searching for the least capital")
        rounds.settle(every, least_capital=True, share=_CAPITAL_SHARE)

    polish(rounds, _best(rounds, every))
    rounds.drop_what_does_not_pay(_best(rounds, every))
    options, best = {NOTHING: rounds.bare}, _best(rounds, every)
    if (only_settings := _best(rounds, settings)) is not rounds.bare:
        options[SETTINGS] = only_settings
    if not best.examination.holds:
        options[chosen := PROGRESS] = best
    else:
        options[LEAST_CAPITAL] = min(_holding(rounds, every), key=lambda found: (found.capital, found.annual_cost))
        options[LEAST_COST] = best
        holding = [name for name in (NOTHING, SETTINGS) if name in options and options[name].examination.holds]
        as_cheap = options[LEAST_CAPITAL].annual_cost <= best.annual_cost * (1 + study.rules.indifference)
        bought = LEAST_CAPITAL if as_cheap and options[LEAST_CAPITAL] is not best else LEAST_COST
        chosen = [*holding, bought][0] if study.rules.prefer == "settings" else study.rules.prefer
    offered = [found.row for found in options.values()]
    others = [found for found in runners_up if all(_differ(rounds.space, found.row, row) for row in offered)]
    return Options(options, chosen, tuple(others))


def _acceptable(rounds: Rounds, kinds: Collection[str]) -> list[Candidate]:
    return [
        found
        for found in rounds.candidates.values()
        if not found.broken_rule and all(measure.kind in kinds for measure in rounds.space.plan(found.row).measures)
    ]


def _holding(rounds: Rounds, kinds: Collection[str]) -> list[Candidate]:
    return [found for found in _acceptable(rounds, kinds) if found.examination.holds]


def _best(rounds: Rounds, kinds: Collection[str]) -> Candidate:
    if holding := _holding(rounds, kinds):
        return min(holding, key=lambda found: found.annual_cost)
    acceptable = _acceptable(rounds, kinds)
    scores = rounds.evaluate(np.array([found.row for found in acceptable]))
    return acceptable[int(np.argmin(scores[:, COST] + rounds.aim(kinds).price * scores[:, VIOLATION]))]


def _runners_up(rounds: Rounds, best: Candidate, study: Study) -> list[Candidate]:
    """Plans that hold, differ in substance, and have no measure to spare."""
    space, evaluate, every = rounds.space, rounds.evaluate, list(rounds.space.offers.in_use)
    large = rounds.examiner.years.feeder.network.large or not rounds.examiner.years.native
    wanted = min(study.search.runners_up, _RUNNERS_UP_IF_LARGE) if large else study.search.runners_up
    if not best.examination.holds or rounds.bare.examination.holds or not wanted:
        return []
    rows = ranked(evaluate, rounds.aim(every))
    scores, (own,) = evaluate(rows), evaluate(best.row[None])
    dearest = own[COST] * (1 + _DEARER[0]) + own[EQUIPMENT] * _DEARER[1]
    rows = rows[(scores[:, VIOLATION] == 0) & (scores[:, COST] <= dearest)]
    rows = rows[space.first_on_each_set_of_sites(rows)[:_SCANNED]]
    taken = [best.row]
    found: list[Candidate] = []
    for row in rows:
        if len(found) == wanted or len(taken) > 2 * wanted:
            break
        if all(_differ(space, row, other) for other in taken):
            own, *lesser = evaluate(np.vstack([row, space.removals(row)]))
            cheaper = any(score[VIOLATION] == 0 and score[COST] < own[COST] for score in lesser)
            if not cheaper and justified(evaluate, row[None])[0]:
                taken.append(row)
                if rounds.examiner.quick(rounds.batch(row)).holds:
                    found += [rounds.candidate(row)]
    holding = {id(candidate) for candidate in _holding(rounds, every)}
    return sorted((candidate for candidate in found if id(candidate) in holding), key=lambda c: c.annual_cost)


def _differ(space: Space, row: Array, other: Array) -> bool:
    """In the kinds of their measures, or in a place by more than a few spans."""
    tree = space.tree
    apart = max(_APART_SPANS, _APART_SHARE * tree.depth.max())
    for block in space.blocks:
        ours, theirs = ([block.buses[site] for site in block.split(r[None])[0][0] if site >= 0] for r in (row, other))
        near = apart if block.offer.genes.movable else 0
        if len(ours) != len(theirs) or any(min(tree.spans(a, b) for b in theirs) > near for a in ours):
            return True
    return False
