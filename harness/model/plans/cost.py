"""This appraises what a plan costs to buy and to keep, and what it saves."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

Source: TypeAlias = Literal["study", "published", "filled in", "invented"]  # of a price


class Terms(Protocol):
    """These terms are common to every appraisal. A study's [cost] table has them."""

    currency: str
    upkeep: float  # share of the capital, each year
    energy_per_kwh: float
    demand_per_kw: float  # a year, for each kW that is lost at the peak
    curtailment_per_kwh: float
    lifetime_years: int
    discount_rate: float

    def illustrative(self, items: Iterable[str]) -> bool:
        """Tell whether the price of any of these items is invented or filled in."""


def annuity(terms: Terms) -> float:
    """Return the present value of 1 a year over the lifetime."""
    rate = terms.discount_rate
    return (1 - (1 + rate) ** -terms.lifetime_years) / rate if rate else float(terms.lifetime_years)


def annual_share(terms: Terms) -> float:
    """Return the cost each year of 1 of capital: its recovery over the lifetime, and its upkeep."""
    return 1 / annuity(terms) + terms.upkeep


def price_of_losses(terms: Terms, kwh: Any, peak_kw: Any) -> Any:
    """Return the price of a year's losses: that of their energy, and that of their kW at the peak."""
    return kwh * terms.energy_per_kwh + peak_kw * terms.demand_per_kw


@dataclass(frozen=True)
class Price:
    """This is one row of the list of the prices that a study could use."""

    item: str
    key: str  # of the study file
    price: str  # in words, as it may be a list of sizes; the stored study has the numbers
    source: Source
    note: str = ""  # how a published figure was applied, or the rule that filled this one in
    credit: str = ""  # who published it


@dataclass(frozen=True)
class Cost:
    """This is a plan's cost in `currency`. The annual figures are for one year."""

    capital: float
    annual_equipment: float  # capital spread over the lifetime, plus upkeep
    annual_losses_before: float  # their energy, and their demand at the peak
    annual_losses_after: float
    annual_cost: float  # equipment, and losses and curtailment after
    net_present_value: float
    payback_years: float | None  # None if savings never cover upkeep
    currency: str
    illustrative: bool  # some price is invented or filled in
    annual_curtailment_before: float = 0.0  # of PV
    annual_curtailment_after: float = 0.0
    annual_demand_before: float = 0.0  # the part of the losses' cost that is for their kW at the peak
    annual_demand_after: float = 0.0


def appraise(
    terms: Terms,
    capital: float,
    kwh_before: float,
    kwh_after: float,
    illustrative: bool,
    curtailed_kwh: tuple[float, float] = (0.0, 0.0),
    *,
    peak_kw: tuple[float, float],
) -> Cost:
    """Appraise a plan by its capital and the year's losses. The pairs are before it and after it.

    `peak_kw` are the losses at the peak.
    """
    curtailed_before, curtailed_after = (kwh * terms.curtailment_per_kwh for kwh in curtailed_kwh)
    before = price_of_losses(terms, kwh_before, peak_kw[0])
    after = price_of_losses(terms, kwh_after, peak_kw[1])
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
        illustrative=illustrative or any(curtailed_kwh) and terms.illustrative(["curtailment_per_kwh"]),
        annual_curtailment_before=curtailed_before,
        annual_curtailment_after=curtailed_after,
        annual_demand_before=peak_kw[0] * terms.demand_per_kw,
        annual_demand_after=peak_kw[1] * terms.demand_per_kw,
    )
