"""The gauss-seidel engine."""

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import UnsupportedFeeder
from harness.model.feeder.circuit import Circuit
from harness.model.feeder.network import Network
from harness.model.plans.edits import Edit, Edits, EditSites
from harness.model.power_flow.engine import Batch, LimitWeights, States, require_edits
from harness.solvers.balance import node_places, phase_turns
from harness.solvers.gauss_seidel.groups import tight_groups
from harness.solvers.gauss_seidel.matrix import Ybus, admittance_matrix, with_regulators
from harness.solvers.gauss_seidel.perunit import per_unit
from harness.solvers.gauss_seidel.sweeps import gauss_seidel
from harness.solvers.jit import announcing

ACCELERATION = 1.6
TOLERANCE_PU = 1e-8  # of power mismatch at any bus, with the feeder's load as the base
MAX_SWEEPS = 200_000


class GaussSeidelEngine:
    name = "gauss-seidel"
    supports = frozenset({Edit.FIXED_RATIO, Edit.SHUNT})
    chunk = 8

    def __init__(
        self, network: Network, circuit: Circuit, sites: EditSites, frozen: bool, acceleration: float = ACCELERATION
    ) -> None:
        self.model = per_unit(network, circuit, sites, max(network.source_kva, 1.0))
        controls = [c.name for c in circuit.tap_controls] + [c.name for c in circuit.bank_controls]
        regulating = [der.name for der in circuit.ders if not (frozen and der.controlled)]
        require_edits(self.supports, sites)
        missing = [
            *circuit.unmodelled,
            *(f"{name}, which answers the voltage" for name in regulating),
            *(() if frozen else (*controls, *circuit.unmodelled_controls)),
        ]
        if missing:
            raise UnsupportedFeeder(f"it does not model {missing[0]}")
        self._network, self._sites, self._acceleration = network, sites, float(acceleration)
        self._shunt_bus = np.array([site.bus for site in sites.shunts], int)
        self._per_amp = np.array([1 / b.norm_amps if b.rated else 0.0 for b in network.branches])
        self._second_weight = np.array([b.winding_weights[1] if b.winding_weights else 0.0 for b in network.branches])
        points, number = network.points, node_places(network)[1]
        turn = phase_turns(number)
        across = turn[points.a] - turn[points.b]
        self._point_scale = across / np.abs(across)
        self.seconds_per_plan = 1e-4 + 6e-8 * len(network.buses) * int(network.tree.depth.max()) ** 2
        with announcing(self.name):
            self.solve(Batch.bare())

    def matrix(self, edits: Edits, row: int) -> tuple[Array, Ybus]:
        """One plan's branches, and its bus admittance matrix."""
        model = self.model
        ratios = edits.ratio_site[row] >= 0
        sites = model.regulator_sites[edits.ratio_site[row, ratios]]
        branches = with_regulators(model.branches, len(model.shunts), sites, edits.tap[row, ratios, 0])
        shunts = np.concatenate([model.shunts, np.zeros(len(sites))])
        banks = edits.shunt_site[row] >= 0
        np.add.at(shunts, self._shunt_bus[edits.shunt_site[row, banks]], 1j * edits.kvar[row, banks] / model.base_kva)
        return branches, admittance_matrix(branches, shunts)

    def solve(
        self,
        batch: Batch,
        *,
        loading: bool | Array = False,
        detail: bool = False,
        weights: LimitWeights | None = None,
    ) -> States:
        network, edits = self._network, batch.edits
        controls = len(network.controls) if detail else None
        branches_read = len(self._per_amp) if loading is not False else 0
        states = States.blank(len(batch), len(network.points.bus), batch.ratios, branches_read, controls)
        for row in range(len(batch)):
            branches, y = self.matrix(edits, row)
            states.converged[row], states.iterations[row], v = self._iterate(branches, y, edits.ratio_site[row])
            if states.converged[row]:
                self._record(branches, v, edits, states, row)
        return states if isinstance(loading, bool) else states._replace(loading=states.loading[:, loading])

    def equivalent(self) -> None:
        return None

    def _iterate(self, branches: Array, y: Ybus, regulator_sites: Array) -> tuple[bool, int, Array]:
        model, tree = self.model, self._network.tree
        groups = tight_groups(branches, len(y.diagonal), model.slack)
        # Outwards from the source, with each new bus just before the line that it feeds.
        far = [self._sites.ratios[site].far_bus for site in regulator_sites if site >= 0]
        order = np.insert(tree.order, tree.rank[far], len(model.shunts) + np.arange(len(far)))
        # Round-off in the strongest branch sets a floor under the mismatch.
        tolerance = TOLERANCE_PU + 1e-15 * np.abs(branches["y"]).max()
        total = 0
        for alpha in dict.fromkeys((self._acceleration, 1.0)):  # acceleration can diverge where plain sweeps do not
            v = groups.shape * model.slack_v[0]
            v[model.slack] = model.slack_v
            converged, sweeps = gauss_seidel(y, model.demand, groups, order, v, alpha, tolerance, MAX_SWEEPS)
            total += sweeps
            if converged:
                break
        return converged, total, v

    def _record(self, branches: Array, v: Array, edits: Edits, states: States, row: int) -> None:
        model, own = self.model, len(self._per_amp)
        v_i, v_j = v[branches["i"]], v[branches["j"]]
        drop = branches["t"] * v_i - v_j
        series = branches["y"] * drop
        phasors = v[self._network.points.bus] * self._point_scale
        states.v_pu[row] = np.abs(phasors)
        states.phasors_pu[row] = phasors[: states.phasors_pu.shape[1]]
        lost = drop * series.conj() + branches["shunt_i"] * np.abs(v_i) ** 2 + branches["shunt_j"] * np.abs(v_j) ** 2
        sources = slice(own, len(model.branches))
        supplied = (v_j * series.conj())[sources].sum() * model.base_kva
        states.losses_kw[row] = lost[:own].real.sum() * model.base_kva
        states.source_kw[row], states.source_kvar[row] = supplied.real, supplied.imag
        if states.loading.shape[1]:
            first, last = model.base_amps[[(b.buses[0], b.buses[-1]) for b in self._network.branches]].T
            entering = (branches["t"].conj() * series + branches["shunt_i"] * v_i)[:own]
            leaving = (series - branches["shunt_j"] * v_j)[:own]
            amps = np.maximum(np.abs(entering) * first, np.abs(leaving) * last * self._second_weight)
            states.loading[row] = amps * self._per_amp
        for new, k in enumerate(np.flatnonzero(edits.ratio_site[row] >= 0), len(model.branches)):
            states.output_pu[row, k] = abs(v_j[new])
            states.taps[row, k] = edits.tap[row, k, 0]
            states.amps[row, k] = abs(series[new]) * model.base_amps[branches["i"][new]]
