"""List the years of a study's horizon, each with its load and its connections."""

import logging

from harness.model.text import counted
from harness.model.time.year import Outlook
from harness.opendss.feeder import Feeder
from harness.study.load_tables import Connection
from harness.study.schema import Study

log = logging.getLogger("harness")


def in_order(study: Study) -> list[Connection]:
    """Return the connections as they are made: by year, and within a year as the study lists them."""
    return sorted(study.connections, key=lambda connection: connection.year)


def last_year(study: Study) -> int:
    return study.growth.years if study.growth else max((one.year for one in study.connections), default=0)


def grown_by(study: Study, year: int) -> float:
    return study.growth.factor(year) if study.growth else 1.0


def outlooks(study: Study) -> list[Outlook]:
    """Leave out each year that is like the one before it."""
    listed: list[Outlook] = []
    for year in range(last_year(study) + 1):
        connected = sum(connection.year <= year for connection in study.connections)
        outlook = Outlook(year, grown_by(study, year), None if connected == len(study.connections) else connected)
        if not listed or outlook != listed[-1]._replace(year=year):
            listed.append(outlook)
    return listed


def studies_in(study: Study) -> int:
    """Count its work in studies of one year. The stages take about one more, and each connection repeats it all."""
    return (1 + study.in_stages) * (1 + len(study.connections))


def warn_of_own_growth(feeder: Feeder, study: Study) -> None:
    """Say how the study's growth stands to any that the model has."""
    if not study.growth:
        return
    own, rate = feeder.opendss.own_growth(), f"{100 * study.growth.rate:g} %"
    if own.year:
        log.warning(
            "The model sets year=%d, and its load in that year is year 0 of the study. From there on the model's own "
            "%%growth is set aside, and the load grows by %s a year.",
            own.year,
            rate,
        )
    if own.shaped:
        log.warning(
            "The growth shapes of %s, such as %s, are set aside%s: every load grows by %s a year.",
            counted(len(own.shaped), "load"),
            own.shaped[0],
            " after year 0" if own.year else "",
            rate,
        )
