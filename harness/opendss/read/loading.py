"""Read the loading of every branch from a solved feeder."""

from collections.abc import Mapping

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.opendss.compiled import Compiled, complexes

_SNAPSHOT = 0  # OpenDSS's code for that mode


class LoadingReader:
    """It works from the currents. OpenDSS's own percentages see only a first winding, and are infinite for an
    element that lists seasonal ratings while those are off.
    """

    def __init__(self, network: Network) -> None:
        self._network, self._currents = network, -1
        self._amps = np.array([branch.norm_amps if branch.rated else np.inf for branch in network.branches])
        self._places = self._weights = self._firsts = np.zeros(0, int)
        self._new_ratings: Mapping[str, float] = {}
        self._planned_amps, self._seasons = self._amps, network.seasons

    def read(self, compiled: Compiled, new_ratings: Mapping[str, float]) -> Array:
        """[branch] `new_ratings` are the plan's, by full name."""
        currents = complexes(compiled.dss.PDElements.AllCurrents())
        if len(currents) != self._currents:  # elements are only ever added, at the end
            self._currents = len(currents)
            self._find_conductors(compiled)
        if new_ratings != self._new_ratings:
            self._rerate(new_ratings)
        amps = np.maximum.reduceat(np.abs(currents[self._places]) * self._weights, self._firsts)
        return amps / self._planned_amps * self.season_factors(compiled)

    def season_factors(self, compiled: Compiled) -> Array | float:
        """[branch] What the season makes of the loading that was last read; see `Seasons.factors`."""
        seasons, solution = self._seasons, compiled.dss.Solution
        if seasons is None or seasons.factors is None or solution.Mode() == _SNAPSHOT:
            return 1.0
        return seasons.factors[seasons.at(np.array(solution.DblHour()))]

    def _rerate(self, new_ratings: Mapping[str, float]) -> None:
        network = self._network
        replaced = [network.branch_index[name] for name in new_ratings]
        self._new_ratings, self._planned_amps = dict(new_ratings), self._amps.copy()
        self._planned_amps[replaced] = list(new_ratings.values())
        self._seasons = network.seasons and network.seasons.without(replaced)

    def _find_conductors(self, compiled: Compiled) -> None:
        """Where each branch's rated conductors are among the currents of all the elements."""
        elements = compiled.dss.PDElements
        conductors = np.asarray(elements.AllNumConductors())
        sizes = conductors * elements.AllNumTerminals()
        starts, widths = (np.cumsum(sizes) - sizes).tolist(), conductors.tolist()
        number = {name.lower(): k for k, name in enumerate(elements.AllNames())}
        places: list[int] = []
        weights: list[float] = []
        firsts = []
        for branch in self._network.branches:
            firsts.append(len(places))
            if (k := number.get(branch.full_name.lower())) is None:  # a tie that this plan has not added
                places.append(0)
                weights.append(0.0)
                continue
            for terminal, weight in enumerate(branch.winding_weights or (1.0,)):
                first = starts[k] + terminal * widths[k]
                places += range(first, first + branch.phases)
                weights += [weight] * branch.phases
        self._places, self._weights, self._firsts = np.array(places, int), np.array(weights), np.array(firsts, int)
