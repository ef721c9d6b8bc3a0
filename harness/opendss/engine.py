"""The reference engine: OpenDSS itself, running each plan's own commands."""

from harness.model.arrays import Array
from harness.model.errors import SimulatorCrash
from harness.model.plans.edits import Edit
from harness.model.power_flow.engine import Batch, Level, LimitWeights, States
from harness.opendss.feeder import Feeder
from harness.opendss.read.states import StateReader


class OpenDSSEngine:
    name = "opendss"
    supports = frozenset(Edit)

    def __init__(self, feeder: Feeder, level: Level, frozen: bool) -> None:
        self._feeder, self._level, self._frozen = feeder, level, frozen
        network = feeder.network
        acting = len(network.controls) if network.controls_on and not frozen else 0
        self.seconds_per_plan = (7e-4 + 9e-6 * len(network.nodes)) * (1 + min(acting, 10) / 2)
        self.chunk = max(1, min(16, int(0.1 / self.seconds_per_plan)))

    def solve(
        self,
        batch: Batch,
        *,
        loading: bool | Array = False,
        detail: bool = False,
        weights: LimitWeights | None = None,
    ) -> States:
        states = self._solve(batch, loading is not False, detail)
        return states if isinstance(loading, bool) else states._replace(loading=states.loading[:, loading])

    def equivalent(self) -> None:
        return None

    def _solve(self, batch: Batch, loading: bool, detail: bool) -> States:
        try:
            return self._feeder.opendss.solve(
                batch.commands(), batch.ratios, self._level, self._frozen, loading=loading, detail=detail
            )
        except SimulatorCrash:  # a plan that kills OpenDSS ranks last, like one that does not converge
            if len(batch) == 1:
                return StateReader(self._feeder.network).blank(1, batch.ratios, loading, detail)
            return States.join([self._solve(batch[k : k + 1], loading, detail) for k in range(len(batch))])

    def resume(self, batch: Batch, start: States) -> States:
        return self._feeder.opendss.resume(batch.commands(), self._level, self._frozen, start)
