"""The rows of a work order, for any plan on a feeder: what a crew does, where, in which order, and at what price."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from harness.model.feeder.interruptions import Interruption, Interruptions
from harness.model.feeder.landmarks import Locator
from harness.model.feeder.network import Network
from harness.model.feeder.services import find_services
from harness.model.outcome.result import WorkItem
from harness.model.plans.commands import Commands
from harness.model.plans.measure import Measure, Outage, Site, Turn, Work
from harness.model.plans.phasing import Phasing
from harness.model.plans.plan import Plan
from harness.model.plans.rewiring import rewired
from harness.report.map_symbols import tags
from harness.report.maps.coordinates import coordinates_of
from harness.report.site_words import landmark_words, location_words, outage_words

WHAT_COLUMNS = ("item", "kind", "action", "place", "size", "settings", "price")
CREW_COLUMNS = (
    "order", "phases", "phases_today", "service", "bus", "x", "y", "coordinates_of", "distance", "distance_unit",
    "nearest_device", "location", "sensor", "customers_interrupted", "outage",
)  # fmt: skip


def work_rows(
    network: Network, plan: Plan, items: Sequence[WorkItem], in_place: Plan | None = None, crs: str | None = None
) -> pd.DataFrame:
    """Return a row for each measure, in the order of work. Its index is the measure's place in `plan.measures`.

    Args:
        network: The feeder as it is today.
        plan: The measures to list.
        items: Their prices, in the order of `plan.measures`.
        in_place: The whole plan, if `plan` is only a part of it. Its phase moves and its switching decide the phases,
            the distances and the outages.
        crs: The system of the model's coordinates, if the study names it.
    """
    columns = [*WHAT_COLUMNS, *CREW_COLUMNS]
    if not plan.measures:
        return pd.DataFrame(columns=columns)
    feeder = _FeederAtWork(network, plan if in_place is None else in_place, crs)
    entries = [feeder.entry(measure) for measure in plan.measures]
    rows = [
        row | {"item": tag, "price": round(item.price, 2)}
        for (_, row), tag, item in zip(entries, tags(network, plan), items, strict=True)
    ]
    order = sorted(range(len(rows)), key=lambda k: entries[k][0])
    table = pd.DataFrame(rows, columns=columns).iloc[order].assign(order=range(1, len(rows) + 1))
    return table.astype({"x": float, "y": float, "customers_interrupted": "Int64"})


class _FeederAtWork:
    """This is the feeder as the crews find it, which is with the plan's switching done, as that comes first."""

    def __init__(self, network: Network, plan: Plan, crs: str | None) -> None:
        switching, self._lon_lat = Commands(), coordinates_of(network, crs).lon_lat
        for measure in plan.measures:
            measure.switch(network, switching)
        self._today, self._switched = network, rewired(network, switching)
        self._phasing, self._services = Phasing(network, plan), find_services(network)
        self._locator, self._interruptions = Locator(self._switched), Interruptions(self._switched)
        self._locator_today = Locator(network) if switching.switched else self._locator

    def entry(self, measure: Measure) -> tuple[tuple[float, ...], dict[str, Any]]:
        """Return a key that sorts a measure into the order of work, and its row without its label and its price.

        The primary comes before the services, whose fixes assume its new voltage. It is done kind by kind, and from
        the source outwards, as each device sets the voltage of those beyond it. A service is done in one visit.
        """
        work = self._phasing.named(measure).work(self._today)
        mark = measure.mark(self._today)
        number = -1 if measure.turn <= Turn.PHASE_MOVES else int(self._services.of_bus[list(mark.buses)].max())
        service = self._services.each[number] if number >= 0 else None
        sites = work.sites or (Site(mark.buses[0]),)
        locator = self._locator_today if measure.turn == Turn.SWITCHING else self._locator
        row = {
            "kind": measure.kind,
            **{name: getattr(work, name) for name in ("action", "place", "size", "settings", "sensor")},
            "phases": "".join(sorted(self._phasing.letters(measure))),
            "phases_today": "".join(sorted(self._phasing.letters_today(measure))),
            "service": ", ".join(self._today.branches[k].full_name for k in service.transformers) if service else "",
            **self._where(work, sites, locator),
            **self._outage(work.outage, on_primary=service is None),
        }
        outwards = (row["distance"], self._switched.tree.depth[sites[0].bus])
        if service is None:
            return (0, measure.turn, *outwards), row
        return (1, locator.distance(service.primary_bus), number, measure.turn, *outwards), row

    def _where(self, work: Work, sites: Sequence[Site], locator: Locator) -> dict[str, Any]:
        """The columns of figures are for the main site, and `location` has a line for each."""
        buses, locations = self._today.buses, [locator.locate(site.bus, work.equipment) for site in sites]
        main = locations[0]
        mapped = None if main.mapped_bus is None else buses[main.mapped_bus]
        x, y = mapped.xy if mapped and mapped.xy else (None, None)
        pairs = zip(sites, locations, strict=True)
        lines = (location_words(self._today, *pair, locator.in_km, self._lon_lat) for pair in pairs)
        return {
            "bus": buses[sites[0].bus].name,
            "x": x,
            "y": y,
            "coordinates_of": mapped.name if mapped else "",
            "distance": round(main.distance, 4),
            "distance_unit": "km" if locator.in_km else "model length units",
            "nearest_device": landmark_words(main, locator.in_km),
            "location": "\n".join(lines),
        }

    def _outage(self, outage: Outage | None, on_primary: bool) -> dict[str, Any]:
        interruption = Interruption(outage.customers if outage else 0, other_path=False)
        if outage and outage.branches:
            interruption = self._interruptions.of(outage.branches)
        return {
            "customers_interrupted": interruption.customers if outage else None,
            "outage": outage_words(outage, interruption, on_primary),
        }
