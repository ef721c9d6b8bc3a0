"""A study's prices, ready for arithmetic."""

import numpy as np

from harness.model.cost import Prices
from harness.studies.study import Costs


def resolve_prices(asked: Costs) -> Prices:
    kvar, bank_price = np.array(sorted((c.kvar, c.price) for c in asked.capacitors)).T
    amps, unit_price = np.array(sorted((r.amps, r.price) for r in asked.regulators)).T
    return Prices(
        capacitor_kvar=kvar,
        capacitor_price=bank_price,
        capacitor_installation=asked.capacitor_installation,
        switching=asked.switching,
        regulator_amps=amps,
        regulator_price=unit_price,
        regulator_installation=asked.regulator_installation,
        upkeep=asked.upkeep,
        energy_per_kwh=asked.energy_per_kwh,
        lifetime_years=asked.lifetime_years,
        discount_rate=asked.discount_rate,
    )


def illustrative(asked: Costs, regulators: bool, capacitors: bool, switched: bool) -> bool:
    """Whether any price that this study can use is still the invented default."""
    used = ["energy_per_kwh"]
    used += ["regulators", "regulator_installation"] * regulators
    used += ["capacitors", "capacitor_installation"] * capacitors + ["switching"] * (capacitors and switched)
    return any(getattr(asked, key) == getattr(Costs(), key) for key in used)
