"""A study's prices, ready for arithmetic."""

import numpy as np

from harness.model.cost import Prices
from harness.studies.study import Costs


def resolve_prices(asked: Costs) -> Prices:
    kvar, bank_price = np.array(sorted((c.kvar, c.price) for c in asked.capacitors)).T
    amps, unit_price = np.array(sorted((r.amps, r.price) for r in asked.regulators)).T
    return Prices(
        kvar, bank_price, asked.capacitor_installation, asked.switching, amps, unit_price,
        asked.regulator_installation, asked.upkeep, asked.energy_per_kwh, asked.lifetime_years, asked.discount_rate,
    )  # fmt: skip


def illustrative(asked: Costs, regulators: bool, capacitors: bool, switched: bool) -> bool:
    """Whether any price that this study can use is still the invented default."""
    used = ["energy_per_kwh"]
    used += ["regulators", "regulator_installation"] * regulators
    used += ["capacitors", "capacitor_installation"] * capacitors + ["switching"] * (capacitors and switched)
    return any(getattr(asked, key) == getattr(Costs(), key) for key in used)
