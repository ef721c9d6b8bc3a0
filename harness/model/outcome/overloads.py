"""The one rule for which lines and transformers count as overloaded."""

from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.power_flow.metrics import LOADING_SLACK

AT_ITS_PEAK = "at its peak"


@dataclass(frozen=True)
class Overloads:
    """Only a rating that the model states counts. Those over one of OpenDSS's defaults are pointed out apart."""

    network: Network
    loading: Array  # [branch] the most at any load that is judged, with no margin, over the normal rating
    limit: float  # the study's `limits.max_loading`
    when: str = AT_ITS_PEAK  # or the one load that was solved

    @property
    def counted(self) -> list[int]:
        """The branches that are over a stated rating, the worst first."""
        return self._over(stated=True)

    @property
    def over_a_default(self) -> list[int]:
        """The branches that are over a default rating, the worst first."""
        return self._over(stated=False)

    def _over(self, stated: bool) -> list[int]:
        branches, over = self.network.branches, np.flatnonzero(self.loading > self.limit + LOADING_SLACK)
        worst_first = over[np.argsort(-self.loading[over], kind="stable")].tolist()
        return [k for k in worst_first if branches[k].rated and branches[k].stated_rating == stated]
