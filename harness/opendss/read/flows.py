"""Read the power that some branches carry, from which the effect of switching is estimated."""

from collections.abc import Sequence

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.opendss.compiled import Compiled, complexes


def read_drawn_kva(compiled: Compiled, network: Network, branches: Sequence[int]) -> Array:
    """Return [bus] the kW + j kvar that these branches deliver to it, less what they take away."""
    dss, drawn = compiled.dss, np.zeros(len(network.buses), complex)
    elements = dss.PDElements
    sizes = np.asarray(elements.AllNumConductors()) * elements.AllNumTerminals()
    powers, starts = complexes(elements.AllPowers()), (np.cumsum(sizes) - sizes).tolist()
    number = {name.lower(): k for k, name in enumerate(elements.AllNames())}
    for branch in (network.branches[k] for k in branches):
        k = number[branch.full_name.lower()]
        entering = powers[starts[k] : starts[k] + sizes[k]].reshape(len(branch.buses), -1).sum(axis=1)
        np.subtract.at(drawn, list(branch.buses), entering)
    return drawn
