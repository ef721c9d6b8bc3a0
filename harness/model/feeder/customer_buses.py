"""Which buses of a feeder supply a customer."""

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.services import find_services


def customer_buses(network: Network) -> Array:
    """[bus] it has a load, or is on the primary side of a service transformer."""
    supplies = np.zeros(len(network.buses), bool)
    supplies[[load.bus for load in network.customers]] = True
    supplies[[service.primary_bus for service in find_services(network).each]] = True
    return supplies
