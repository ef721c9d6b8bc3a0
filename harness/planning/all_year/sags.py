"""Ask OpenDSS whether larger conductors or transformers would cure a sag that a plan leaves."""

import copy
from collections.abc import Iterator

import numpy as np

from harness.measures.upgrades import fed_bus
from harness.model.metrics import YEAR_SLACK_PU
from harness.planning.all_year.confirm import Offered
from harness.planning.loading import upgrade_offers
from harness.planning.years import Years
from harness.study.schema import Study


def upgrades_for_a_sag(years: Years, study: Study, winner: Offered) -> Iterator[str]:
    """It tries the worst step, with the least impedance in the catalogue all the way to each low bus."""
    network, examination = years.feeder.network, winner.examination
    run = max(examination.runs, key=lambda run: run.year.by_step.under_pu.max())
    low = np.zeros(len(network.buses), bool)
    low[network.points.bus[examination.extremes.point_min < run.question.limits.low_pu - YEAR_SLACK_PU]] = True
    if not low.any():
        return
    feeds_sag, commands, tried = network.tree.any_below(low), copy.deepcopy(winner.commands), []
    for offer in (offer for offer in upgrade_offers(network, study) if offer.table not in study.measures):
        on_the_way = [k for k in offer.candidates() if feeds_sag[fed_bus(network, k)] and offer.larger(k)]
        if strongest := {k: min(offer.larger(k).values(), key=lambda new: new.ohms) for k in on_the_way}:
            offer.write(offer.measures_of(strongest), commands, 0)
            tried.append(offer.table)
    if tried:
        worst = run.year.steps[[int(np.argmax(run.year.by_step.under_pu))]]
        found = years.in_opendss(commands, run.question, worst).by_step
        if found.solved[0] and not found.under_pu[0]:
            yield f"Larger {' and '.join(tried)} would cure the worst sag: add {','.join(tried)} to --measures."
