"""Search the radial layouts by branch exchange: close a tie, and open a switch in the loop that it makes.

It is a tabu search. Each step takes the exchange with the best estimate, even if that is worse, and may not soon
undo it. That leads out of the local optima at which plain branch exchange stops on a feeder with many ties.
"""

from collections.abc import Callable

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.switch_graph import OpenEdges
from harness.search import tuning
from harness.search.layouts.ladder import DEVIATION, OUTSIDE, OVERLOAD, Ladder, Swept


def good_layouts(
    ladder: Ladder, objective: int, most: int, seed: int, effort: float, must_stop: Callable[[], bool]
) -> list[OpenEdges]:
    """Return the best layouts that move at most so many open points, and the best with each smaller number.

    They are sought by the objective alone and, if the best is then outside the voltage limits, by those limits first.
    """
    search = _TabuSearch(ladder, objective, most, np.random.default_rng(seed), effort, must_stop)
    search.run(by_limits=False)
    layouts = search.shortlist(by_limits=False)
    if search.figures[layouts[0] if layouts else ladder.graph.today][OUTSIDE] > 0:
        search.run(by_limits=True)
        layouts = [*search.shortlist(by_limits=True), *layouts]
    return list(dict.fromkeys(layouts))


class _TabuSearch:
    def __init__(
        self,
        ladder: Ladder,
        objective: int,
        most: int,
        rng: np.random.Generator,
        effort: float,
        must_stop: Callable[[], bool],
    ) -> None:
        self._ladder, self._objective, self._most, self._rng, self._must_stop = ladder, objective, most, rng, must_stop
        graph = ladder.graph
        self._today, self._first_tie = graph.today, min(graph.today)
        self.figures: dict[OpenEdges, Array] = {}  # of each layout that has been swept
        self._sweep(self._today, None)
        self._scale = max(float(self.figures[self._today][objective]), 1e-12)
        moving = min(len(self._today), most)
        self._patience = int(tuning.EXCHANGES_PER_TIE * moving * effort)
        self._most_work = tuning.EXCHANGE_WORK * effort
        self._tenure = max(moving // 2, 1)

    def _sweep(self, layout: OpenEdges, near: Swept | None) -> Swept | None:
        tree = self._ladder.graph.radial(layout)
        swept = tree and self._ladder.sweep(tree, near and near.volts[:, near.tree.place])
        self.figures[layout] = self._ladder.figures(swept) if swept else np.full(4, np.inf)
        return swept

    def _merits(self, figures: Array, by_limits: bool) -> Array:
        excess = figures[..., OVERLOAD] + (figures[..., OUTSIDE] if by_limits else 0.0)
        return figures[..., self._objective] / self._scale + tuning.EXCHANGE_PENALTY * excess

    def _ranked(self, by_limits: bool) -> list[OpenEdges]:
        layouts, figures = list(self.figures), np.array(list(self.figures.values()))
        outside = figures[:, OUTSIDE] if by_limits else np.zeros(len(figures))
        order = np.lexsort((figures[:, self._objective], outside, figures[:, OVERLOAD]))
        return [layouts[k] for k in order if np.isfinite(figures[k]).all()]

    def run(self, by_limits: bool) -> None:
        """After a stretch of steps with no gain, it goes back to the best layout and makes a few random exchanges."""
        best, seen = self._ranked(by_limits)[0], set[OpenEdges]()
        layout, swept = best, self._sweep(best, None)
        tabu_until = np.zeros(len(self._ladder.ends), int)
        step = idle = kicks = work = 0
        while swept and idle < self._patience and work < self._most_work and not self._must_stop():
            step, idle = step + 1, idle + 1
            seen.add(layout)
            ties, by_voltage = np.array(sorted(layout)), by_limits or self._objective == DEVIATION
            closed, opened, figures = self._ladder.exchanges(swept, ties, by_voltage)
            work += (len(closed) * (1 + 3 * by_voltage) + tuning.EXCHANGE_OVERHEAD) * swept.volts.size
            merits, least = self._merits(figures, by_limits), self._merits(self.figures[best], by_limits)
            tabu = (np.maximum(tabu_until[closed], tabu_until[opened]) > step) & (merits >= least)
            moved = len(layout - self._today) + 1 * (closed >= self._first_tie) - (opened >= self._first_tie)
            order = self._rng.permutation(len(closed)) if kicks else np.lexsort((merits, tabu))
            kicks, after = max(kicks - 1, 0), None
            for k in order[moved[order] <= self._most].tolist():
                other = layout - {int(closed[k])} | {int(opened[k])}
                if other not in seen and (after := self._sweep(other, swept)):
                    layout, swept = other, after
                    tabu_until[[closed[k], opened[k]]] = step + 1 + self._rng.integers(1, self._tenure + 1, 2)
                    break
                seen.add(other)
            if self._merits(self.figures[layout], by_limits) < least * (1 - tuning.NOISE):
                best, idle = layout, 0
            elif not after or idle % tuning.EXCHANGES_BEFORE_RESTART == 0:
                layout = best if after else list(self.figures)[self._rng.integers(len(self.figures))]
                swept = self._sweep(layout, None) or self._sweep(layout := best, None)
                kicks = int(self._rng.integers(2, self._tenure + 3))

    def shortlist(self, by_limits: bool) -> list[OpenEdges]:
        """The engines decide among near ties, and the price of switching decides how many open points are moved."""
        ranked = [layout for layout in self._ranked(by_limits) if layout != self._today]
        chosen, best_count = ranked[: tuning.BEST_LAYOUTS], len(ranked[0] - self._today) if ranked else 0
        for count in range(1, best_count):
            alike = [layout for layout in ranked if len(layout - self._today) == count]
            chosen += alike[: tuning.BEST_LAYOUTS if count == 1 else 1]
        return chosen
