"""Resolve a study's limits onto one network."""

import numpy as np

from harness.model.arrays import Array
from harness.model.errors import StudyError
from harness.model.feeder.customer_buses import customer_buses
from harness.model.feeder.network import Network
from harness.model.feeder.voltage_levels import at_kv, bus_kv, primary_kv, require_kv
from harness.model.plans.edits import EditSites
from harness.model.power_flow.metrics import Limits
from harness.study import schema


def bus_bands(network: Network, asked: schema.Limits) -> tuple[Array, Array]:
    """Return [bus] the lowest and highest voltage that a customer there may have, whatever `limits.at` says."""
    kv = bus_kv(network)
    low, high = (np.full(len(kv), limit) for limit in schema.DEFAULT_BAND_PU)
    if asked.preset == "arconel":
        low[:], high[:] = 0.94, 1.06
    elif asked.preset == "ansi-c84.1-a":  # service voltage
        low[kv > 0.601] = 0.975
    for band in (asked, *asked.by_kv):
        chosen = np.ones(len(kv), bool)
        if isinstance(band, schema.KvBand):
            require_kv(network, band.kv, "limits.by_kv")
            chosen = at_kv(network, [band.kv])
        low[chosen] = low[chosen] if band.v_min is None else band.v_min
        high[chosen] = high[chosen] if band.v_max is None else band.v_max
    if (low >= high).any():
        k = np.argmax(low >= high)
        raise StudyError(f"limits: v_min ({low[k]:g}) must be below v_max ({high[k]:g}).")
    if asked.primary_only:
        other = ~at_kv(network, [primary_kv(network)])
        low[other], high[other] = -np.inf, np.inf
    return low, high


def resolve_limits(network: Network, sites: EditSites, asked: schema.Limits) -> Limits:
    """With `limits.at = "customers"`, new regulators' outputs and buses with no customer get a wider band."""
    low, high = bus_bands(network, asked)
    wider_by = asked.wider_by if asked.at == "customers" else 0.0
    leeway = np.where(customer_buses(network), 0.0, wider_by) if wider_by else 0.0
    outputs = [site.bus for site in sites.ratios]
    lagging = asked.pf_min if asked.pf_min is not None else 0.96 if asked.preset == "arconel" else 0.0
    return Limits(
        low_pu=(low - leeway)[network.points.bus],
        high_pu=(high + leeway)[network.points.bus],
        output_low_pu=np.append(low[outputs] - wider_by, 0),
        output_high_pu=np.append(high[outputs] + wider_by, 2),
        output_amps=np.array([*(site.max_amps for site in sites.ratios), np.inf]),
        pf_lagging=lagging,
        pf_leading=lagging if asked.pf_min_leading is None else asked.pf_min_leading,
        unbalance=asked.max_unbalance or np.inf,
    )
