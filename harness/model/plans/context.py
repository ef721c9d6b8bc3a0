"""A study tells each kind of measure the same things, so that it can list its candidates on one feeder."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harness.model.arrays import Array
from harness.model.feeder.network import Network
from harness.model.feeder.services import Services
from harness.model.feeder.switching_order import Switching


@dataclass(frozen=True)
class BaseCaseStatistics:
    """These say what the year does to the feeder with no plan. Measures choose their sites and sizes by them."""

    peak_amps: Array  # [branch] at its first terminal; 0 where it has no rating to tell by
    feeds_trouble: Array  # [bus] it, or a bus downstream of it, is outside its limits at some time
    feeds_unregulated_trouble: Array  # [bus] the same, with no regulator between them that has range left
    loss_share: float  # the losses over the power at the source, at the peak
    loading: Array  # [branch] the highest, with the load margin and with the controls at their dead-band limits too
    current: Array  # [branch] the same against `norm_amps` all year, whatever the season
    feeds_undervoltage: Array  # [bus] it, or a bus downstream of it, has an undervoltage at some time
    section: Array  # [bus] the first bus of its section of the primary; on a long feeder, a section has one site
    services: Services  # these are fixed one by one, and so have no sites in the search of the primary
    lowest_pu: Array  # [point]
    highest_pu: Array
    hunts: bool = False  # the feeder's controls hunt at some step
    reverse_kw: Mapping[str, float] = field(default_factory=dict)  # the peak reverse flow, by regulator transformer

    @staticmethod
    def empty(network: Network) -> "BaseCaseStatistics":
        """Return the statistics of a feeder whose year has not been run: no current and no violation is known."""
        buses, branches = len(network.buses), len(network.branches)
        return BaseCaseStatistics(
            peak_amps=np.zeros(branches),
            feeds_trouble=np.zeros(buses, bool),
            feeds_unregulated_trouble=np.zeros(buses, bool),
            loss_share=0.0,
            loading=np.zeros(branches),
            current=np.zeros(branches),
            feeds_undervoltage=np.zeros(buses, bool),
            section=np.arange(buses),
            services=Services((), np.full(buses, -1), np.full(branches, -1)),
            lowest_pu=np.ones(len(network.points.bus)),
            highest_pu=np.ones(len(network.points.bus)),
        )


@dataclass(frozen=True)
class Context:
    """Candidates are made from these data. Every study supplies all of them."""

    path: str  # of the feeder, for messages
    network: Network
    study: Any  # a `Study`, for its tables of measures, prices and rules
    low_pu: Array  # [bus] the voltage limits
    high_pu: Array
    kinds: Collection[str]  # those that the search may use; any other need only check and write its measures
    site_buses: Array  # [bus] a new device may stand there, unless its table in the study names voltage levels
    lateral_buses: Array  # [bus] a new device that serves it may have fewer than three phases
    exact_counts: bool  # a plan has just as many new devices as the study counts, and not at most as many
    schedule_entries: tuple[int, ...]  # by load level: its entry in a device's schedule, whose first is the heaviest
    statistics: BaseCaseStatistics
    as_modelled: bool  # a plan is judged at the study's load levels alone, and may have any number of moves
    switchings: Sequence[Switching] = ()  # the radial layouts that are worth searching the other measures on
