"""This appraises what a plan costs to buy and to keep, and what it saves."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol


class Terms(Protocol):
    """These terms are common to every appraisal. A study's [cost] table has them."""

    currency: str
    upkeep: float  # share of the capital, each year
    energy_per_kwh: float
    curtailment_per_kwh: float
    lifetime_years: int
    discount_rate: float


def annuity(terms: Terms) -> float:
    """Return the present value of 1 a year over the lifetime."""
    rate = terms.discount_rate
    return (1 - (1 + rate) ** -terms.lifetime_years) / rate if rate else float(terms.lifetime_years)


def annual_share(terms: Terms) -> float:
    """Return the cost each year of 1 of capital: its recovery over the lifetime, and its upkeep."""
    return 1 / annuity(terms) + terms.upkeep


def any_default(prices: Any, keys: Iterable[str]) -> bool:
    """Tell whether any of these keys of a study's [cost] table is still the invented default."""
    defaults = type(prices)()
    return any(getattr(prices, key) == getattr(defaults, key) for key in keys)


@dataclass(frozen=True)
class Cost:
    """This is a plan's cost in `currency`. The annual figures are for one year."""

    capital: float
    annual_equipment: float  # capital spread over the lifetime, plus upkeep
    annual_losses_before: float
    annual_losses_after: float
    annual_cost: float  # equipment, and losses and curtailment after
    net_present_value: float
    payback_years: float | None  # None if savings never cover upkeep
    currency: str
    illustrative: bool  # some price is an invented default
    annual_curtailment_before: float = 0.0  # of PV
    annual_curtailment_after: float = 0.0


def appraise(
    terms: Terms,
    capital: float,
    kwh_before: float,
    kwh_after: float,
    illustrative: bool,
    curtailed_kwh: tuple[float, float] = (0.0, 0.0),
) -> Cost:
    """Appraise a plan by its capital and the year's losses. `curtailed_kwh` are before it and after it."""
    curtailed_before, curtailed_after = (kwh * terms.curtailment_per_kwh for kwh in curtailed_kwh)
    before = kwh_before * terms.energy_per_kwh
    after = kwh_after * terms.energy_per_kwh
    equipment = capital * annual_share(terms)
    net_saving = before - after + curtailed_before - curtailed_after - capital * terms.upkeep
    payback = capital / net_saving if net_saving > 0 and capital > 0 else None
    value = net_saving * annuity(terms) - capital
    return Cost(
        capital=capital,
        annual_equipment=equipment,
        annual_losses_before=before,
        annual_losses_after=after,
        annual_cost=equipment + after + curtailed_after,
        net_present_value=value,
        payback_years=payback,
        currency=terms.currency,
        illustrative=illustrative or any(curtailed_kwh) and any_default(terms, ["curtailment_per_kwh"]),
        annual_curtailment_before=curtailed_before,
        annual_curtailment_after=curtailed_after,
    )
