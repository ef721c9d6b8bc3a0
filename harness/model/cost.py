"""What a plan costs to buy and to keep, and what it saves."""

from dataclasses import dataclass

import numpy as np

from harness.model.arrays import Array


@dataclass(frozen=True)
class Prices:
    capacitor_kvar: Array  # catalogue sizes, ascending
    capacitor_price: Array
    capacitor_installation: float
    switching: float  # switch and control, for each switched stage
    regulator_amps: Array  # standard ratings, ascending
    regulator_price: Array  # of one single-phase unit
    regulator_installation: float
    upkeep: float  # share of the capital, each year
    energy_per_kwh: float
    lifetime_years: int
    discount_rate: float

    @property
    def annuity(self) -> float:
        """The present value of 1 a year over the lifetime."""
        rate = self.discount_rate
        return (1 - (1 + rate) ** -self.lifetime_years) / rate if rate else float(self.lifetime_years)

    @property
    def annual_share(self) -> float:
        """The cost each year of 1 of capital."""
        return 1 / self.annuity + self.upkeep

    def rating(self, amps: Array) -> Array:
        """The index of the smallest rating that carries `amps`, or of the largest if none does."""
        return np.minimum(np.searchsorted(self.regulator_amps, amps), len(self.regulator_amps) - 1)

    def regulator_capital(self, amps: Array, units: Array) -> Array:
        return np.where(units > 0, self.regulator_price[self.rating(amps)] * units + self.regulator_installation, 0)

    def capacitor_capital(self, kvar: Array, stages: Array) -> Array:
        """Between catalogue sizes the price is interpolated; above the largest it is proportional."""
        price = np.interp(kvar, self.capacitor_kvar, self.capacitor_price)
        price *= np.maximum(kvar / self.capacitor_kvar[-1], 1.0)
        return np.where(kvar > 0, price + self.capacitor_installation + self.switching * stages, 0.0)


@dataclass(frozen=True)
class Cost:
    """Money in `currency`; annual figures are per year."""

    capital: float
    annual_equipment: float  # capital spread over the lifetime, plus upkeep
    annual_losses_before: float
    annual_losses_after: float
    annual_cost: float  # equipment plus losses after
    net_present_value: float
    payback_years: float | None  # None if savings never cover upkeep
    currency: str
    illustrative: bool  # some price is an invented default


def appraise(
    prices: Prices, capital: float, kwh_before: float, kwh_after: float, currency: str, illustrative: bool
) -> Cost:
    before, after = kwh_before * prices.energy_per_kwh, kwh_after * prices.energy_per_kwh
    equipment = capital * prices.annual_share
    net_saving = before - after - capital * prices.upkeep
    payback = capital / net_saving if net_saving > 0 and capital > 0 else None
    value = net_saving * prices.annuity - capital
    return Cost(
        capital=capital,
        annual_equipment=equipment,
        annual_losses_before=before,
        annual_losses_after=after,
        annual_cost=equipment + after,
        net_present_value=value,
        payback_years=payback,
        currency=currency,
        illustrative=illustrative,
    )
