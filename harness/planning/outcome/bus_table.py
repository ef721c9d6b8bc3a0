"""Per-bus tables."""

import numpy as np
import pandas as pd

from harness.model.arrays import Array
from harness.model.feeder.network import SQRT3, Network
from harness.model.power_flow.metrics import Limits


def bus_table(network: Network, **columns: Array) -> pd.DataFrame:
    """Return a row for each judged voltage."""
    bus = network.points.bus
    names, kv = (np.array([b.name for b in network.buses], object), np.array([b.kv_ln for b in network.buses]) * SQRT3)
    where = {"bus": names[bus], "phase": network.points.phase, "nominal_kv": kv[bus].round(6)}
    return pd.DataFrame({**where, "distance": network.distances()[0][bus].round(6), **columns})


def limit_columns(limits: Limits) -> dict[str, Array]:
    bands = {"lower_limit_pu": limits.low_pu, "upper_limit_pu": limits.high_pu}
    return {name: np.where(np.isfinite(band), band, np.nan) for name, band in bands.items()}
